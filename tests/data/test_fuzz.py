"""Damaged files of every format end in a result or in our own error, quickly and with no warning.

For a long campaign: python tests/data/test_fuzz.py 5000 [FORMAT ...] [--seed N] [--keep FOLDER]
"""

import argparse
import io
import json
import random
import re
import time
import traceback
import warnings
import zipfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sparecast.core.errors import SparecastError
from sparecast.data.formats.source import Source
from sparecast.data.read import read

COUNT = 30  # for each format
SECONDS = 3  # of processor time for one file, which takes about a hundredth of that
TIMES = pd.date_range("2024-03-19", periods=24, freq="3h")
VALUES = (50 + np.random.default_rng(0).normal(0, 9, 24)).round(1).tolist()
ROWS = list(zip(TIMES, VALUES, strict=True))
RECORDS = [{"time": moment.isoformat(), "value": value} for moment, value in ROWS]
SAMPLES = [[int(moment.timestamp()), str(value)] for moment, value in ROWS]
FRAME = pd.DataFrame({"unique_id": ["a", "b"] * 12, "ds": TIMES, "y": VALUES})

WORDS = [
    *"0 -1 1 99 1e308 -1e308 1e999 1e-999 nan inf 86400 2147483648 9223372036854775808 1,5 1.2.3 ٣ ² é Total".split(),
    *"0000-00-00 9999-12-31 0001-01-01 2024-02-30 25:61 +99:99 99991231 XFD1048576 null true [] {} [[]]".split(),
    *("", " ", "9" * 400, "9" * 5000, "a" * 5000, "\\ud800", "\ufeff", "\0"),
]
MARKS = [bytes([mark]) for mark in b",;\t \r\n\"'[]{}<>:/-.#@&\\\0\xff"]
JSON_NODES = [None, True, 0, "", "x", "2024-03-01", [], {}, [[]], [{}], [None], {"series": True}, [1, 2, 3], "\ud800"]


def lines(header, row):
    return header + "".join(f"{row(moment, value)}\n" for moment, value in ROWS)


def green_button():
    start = SAMPLES[0][0] + 5 * 3600
    spans = [(start + 86400 * day, 86400) for day in (-2, -1)] + [(start + 7200 * at, 7200) for at in range(14)]
    readings = "\n".join(
        f"<IntervalReading><timePeriod><duration>{duration}</duration><start>{at}</start></timePeriod>"
        f"<value>{round(value)}</value></IntervalReading>"
        for (at, duration), value in zip(spans, VALUES, strict=False)
    )
    return (
        '<?xml version="1.0"?><feed>\n<entry><LocalTimeParameters><dstEndRule>B40E2000</dstEndRule><dstOffset>3600'
        "</dstOffset><dstStartRule>360E2000</dstStartRule><tzOffset>-18000</tzOffset></LocalTimeParameters></entry>\n"
        f"<entry><ReadingType><powerOfTenMultiplier>3</powerOfTenMultiplier><uom>72</uom></ReadingType></entry>\n"
        f'<entry><link rel="up" href="/UsagePoint/1/MeterReading/1/IntervalBlock"/>\n{readings}\n</entry></feed>'
    )


def nem12():
    days = "".join(f"300,2024030{day},{','.join(map(str, VALUES))},V,,,\n400,1,2,N,,\n" for day in (1, 2, 3))
    return f"100,NEM12,202403050000,A,B\n200,NMI0000001,E1,1,E1,N1,M1,kWh,60,\n{days}500,O,S1,,\n900\n"


def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [("time", "kwh"), *ROWS]:
        book.active.append(row)
    book.save(file)
    # Without the time of saving, so that each run damages the same bytes.
    return zipped({name: re.sub(rb"\d{4}-[\d:T-]+Z", b"2024-01-01T00:00:00Z", part) for name, part in unzipped(file)})


def unzipped(file):
    with zipfile.ZipFile(file) as archive:
        return [(name, archive.read(name)) for name in archive.namelist()]


def zipped(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(zipfile.ZipInfo(name), part)
    return file.getvalue()


def prometheus():
    results = [{"metric": {"__name__": "up", "job": job}, "values": SAMPLES} for job in "ab"]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": results}})


def nested():
    series = [
        {"name": name, "variable": {"noDataValue": -9}, "values": [{"value": rows, "method": [{"id": 1}]}]}
        for name, rows in (("a", []), ("b", RECORDS[:8]), ("c", RECORDS[:8]))
    ]
    return json.dumps({"value": {"timeSeries": series}})


FORMATS = {
    "csv-long": lambda: FRAME.to_csv(index=False),
    "csv-wide": lambda: lines("time,a,b\n", lambda at, value: f'{at:%Y-%m-%dT%H:%M}+01:00,{value},"{2 * value} kW"'),
    "csv-european": lambda: lines(
        "Export\n\nDatum;Zeit;Wert\n", lambda at, value: f"{at:%d.%m.%Y;%H:%M};{str(value).replace('.', ',')}"
    ),
    "csv-across": lambda: pd.DataFrame([VALUES] * 2, ["a", "b"], pd.date_range("2024", periods=24).date).to_csv(),
    "csv-one-column": lambda: lines("", lambda _, value: value),
    "aligned": lambda: lines("# station 4\n", lambda at, value: f" {at.year} {at.month:3} {at:%d  %H} {value:8.2f}"),
    "json-records": lambda: json.dumps(RECORDS),
    "json-columns": lambda: json.dumps({"hourly": {"time": list(map(str, TIMES)), "kwh": VALUES}}),
    "json-lists": lambda: json.dumps({"columns": ["time", "kwh"], "a": SAMPLES, "b": SAMPLES}),
    "json-by-time": lambda: json.dumps({str(moment): {"kwh": value} for moment, value in ROWS}),
    "json-nested": nested,
    "json-lines": lambda: "\n".join(map(json.dumps, RECORDS)),
    "prometheus": prometheus,
    "nem12": nem12,
    "green-button": green_button,
    "tsf": lambda: (
        "@relation r\n@attribute series_name string\n@attribute start_timestamp date\n@frequency daily\n@horizon 2\n"
        + "@data\n"
        + "".join(f"{name}:2024-03-01 00-00-00:{','.join(map(str, VALUES))}\n" for name in "ab")
    ),
    "xlsx": workbook,
    "parquet": lambda: FRAME.to_parquet(compression=None),
}


@cache
def valid(name: str) -> bytes:
    content = FORMATS[name]()
    return content if isinstance(content, bytes) else content.encode()


def with_other_bytes(content: bytes, rng: random.Random) -> bytes:
    """One change: to a byte, a word or a line."""
    at = rng.randrange(len(content) + 1)
    words = [word.span() for word in re.finditer(rb"[\w.+-]+", content)]
    start, end = rng.choice(words or [(0, 0)])
    rows = content.splitlines(keepends=True) or [b""]
    row, word = rng.randrange(len(rows)), rng.choice(WORDS).encode()
    changes = [
        lambda: content[:at],
        lambda: content[:at] + content[at + rng.randint(1, 30) :],
        lambda: content[:at] + rng.randbytes(1) + content[at + 1 :],
        lambda: content[:at] + rng.choice(MARKS) * rng.choice([1, 1, 2, 3000]) + content[at:],
        lambda: content.replace(rng.choice(MARKS), rng.choice(MARKS)),
        lambda: content.replace(content[start:end], word, 50),
        lambda: b"".join([*rows[:row], *[rows[row]] * rng.choice([0, 2, 9]), *rows[row + 1 :]]),
        lambda: b"".join([*rows[:row], rng.choice(rows), *rows[row:]]),
        *[lambda: content[:start] + word + content[end:]] * 5,
    ]
    return rng.choice(changes)()


def with_other_node(node, rng: random.Random):
    """Changed bytes seldom leave JSON valid, so this changes its structure."""
    if not isinstance(node, dict | list) or not node or rng.random() < 0.2:
        return rng.choice([*JSON_NODES, rng.choice(WORDS), [node], [node, node], {"a": node, "b": node}])
    changed = node.copy()
    key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
    changed[key] = with_other_node(node[key], rng)
    if isinstance(node, dict) and rng.random() < 0.2:
        changed[rng.choice(WORDS)] = changed.pop(key)
    return changed


def damaged(name: str, rng: random.Random) -> bytes:
    content, changes = valid(name), range(rng.choice([1, 1, 2, 4]))
    if name == "xlsx" and rng.random() < 0.9:
        parts = dict(unzipped(io.BytesIO(content)))
        part = rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * 12])
        for _ in changes:
            parts[part] = with_other_bytes(parts[part], rng)
        return zipped(parts)
    if name == "parquet" and rng.random() < 0.9:  # its offsets hold only while its length does
        changed = bytearray(content)
        for _ in changes:
            changed[rng.randrange(len(changed))] = rng.randrange(256)
        return bytes(changed)
    if name.startswith(("json", "prometheus")) and name != "json-lines" and rng.random() < 0.6:
        document = json.loads(content)
        for _ in changes:
            document = with_other_node(document, rng)
        return json.dumps(document).encode()
    for _ in changes:
        content = with_other_bytes(content, rng)
    return content


def fault_of(content: bytes) -> str | None:
    started = time.process_time()
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        try:
            read(Source("data", content))
        except SparecastError:
            pass
        except Exception as error:
            ours = [frame for frame in traceback.extract_tb(error.__traceback__) if "sparecast" in frame.filename]
            return f"{type(error).__name__} at {Path(ours[-1].filename).name}:{ours[-1].lineno}: {str(error)[:80]!r}"
    if warned:
        return f"{warned[0].category.__name__} at {Path(warned[0].filename).name}:{warned[0].lineno}"
    return f"took more than {SECONDS} s" if time.process_time() - started > SECONDS else None


def faults(name: str, count: int, seed: int = 0) -> Iterator[tuple[int, str, bytes]]:
    """Each file has a generator of its own, so its number is enough to make it again."""
    for number in range(count):
        content = damaged(name, random.Random(f"{name} {seed} {number}"))
        if fault := fault_of(content):
            yield number, fault, content


@pytest.mark.parametrize("name", FORMATS)
def test_a_damaged_file_ends_in_a_result_or_in_our_error(name):
    assert read(Source("data", valid(name))).series
    assert [(number, fault) for number, fault, _ in faults(name, COUNT)] == []


def campaign() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, help="files for each format")
    parser.add_argument("formats", nargs="*", help=", ".join(FORMATS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="folder for the first file of each fault")
    given, seen = parser.parse_args(), set()
    for name in given.formats or FORMATS:
        for number, fault, content in faults(name, given.count, given.seed):
            if (place := (name, fault.partition(": ")[0])) not in seen:
                seen.add(place)
                print(f"{name}-{number}: {fault}", flush=True)
                if given.keep:
                    given.keep.mkdir(parents=True, exist_ok=True)
                    (given.keep / f"{name}-{number}").write_bytes(content)
    return int(bool(seen))


if __name__ == "__main__":
    raise SystemExit(campaign())
