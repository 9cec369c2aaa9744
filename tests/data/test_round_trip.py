"""Random tables, written in random dialects, must read back as they were."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparecast.data.read import read

pytestmark = pytest.mark.slow

NAMES = ["north", "Zürich Süd", "007", "7", "a,b", "x;y", 'say "hi"', "=SUM(A1)", "<script>", "Größe °C"]
STYLES = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M",
    "%d.%m.%Y %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%d %b %Y %H:%M",
    "%d/%m/%y %H:%M",
]
DIALECTS = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t|"),
        "marks": st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'")]),
        "style": st.sampled_from(STYLES),
        "missing": st.sampled_from(["", "NA", "-", "null", "n/a", "NaN"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "ending": st.sampled_from(["\n", "\r\n"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "case": st.sampled_from([str.lower, str.upper, " {} ".format]),
        "titles": st.sampled_from([[], [["Energy report"]], [["Energy report"], ["Site:", "Main"], []]]),
        "wide": st.booleans(),
        "shuffled": st.booleans(),
        "empty_rows": st.booleans(),
        "gzip": st.booleans(),
    }
)


def write(names, times, values, dialect, rng):
    def number(value):
        marks = {ord("."): dialect["marks"][0], ord(","): dialect["marks"][1]}
        return dialect["missing"] if np.isnan(value) else f"{value:,.2f}".translate(marks)

    stamps, case = times.strftime(dialect["style"]), dialect["case"]
    if dialect["wide"]:
        header, rows = (
            [case("time"), *names],
            [[stamp, *map(number, row)] for stamp, row in zip(stamps, values, strict=True)],
        )
    else:
        header = [case("meter"), case("time"), case("power")]
        rows = [
            [name, stamp, number(values[row, at])] for at, name in enumerate(names) for row, stamp in enumerate(stamps)
        ]
    if dialect["shuffled"]:
        rng.shuffle(rows)
    for _ in range(3 * dialect["empty_rows"]):
        rows.insert(rng.integers(len(rows)), [""] * len(header) * rng.integers(2))
    text = io.StringIO()
    writer = csv.writer(
        text, delimiter=dialect["delimiter"], lineterminator=dialect["ending"], quoting=dialect["quoting"]
    )
    writer.writerows([*dialect["titles"], header, *rows])
    content = text.getvalue().encode(dialect["encoding"])
    return gzip.compress(content) if dialect["gzip"] else content


@settings(max_examples=300)
@given(
    names=st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True),
    freq=st.sampled_from(["15min", "h", "D", "W", "B", "ME"]),
    length=st.integers(25, 60),
    size=st.sampled_from([1, 1e3, 1e7]),
    seed=st.integers(0, 999),
    dialect=DIALECTS,
)
def test_a_random_table_in_a_random_dialect_reads_back(tmp_path_factory, names, freq, length, size, seed, dialect):
    rng = np.random.default_rng(seed)
    times = pd.date_range("2015-11-23", periods=length, freq=freq)
    values = (size * rng.normal(size=(length, len(names)))).round(2)
    values[1:-1][rng.random((length - 2, len(names))) < 0.15] = np.nan
    path = tmp_path_factory.getbasetemp() / "random.csv"
    path.write_bytes(write(names, times, values, dialect, rng))

    by_id = {series.id: series for series in read(path).series}
    assert sorted(by_id) == sorted(names)
    for at, name in enumerate(names):
        np.testing.assert_array_equal(by_id[name].values, values[:, at])
        np.testing.assert_array_equal(by_id[name].ticks().astype("M8[us]"), times.to_numpy())
