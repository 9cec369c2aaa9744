import bz2
import gzip
import io
import json
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import polars as pl
import pytest

from sparecast.data.describe import tidy_rows
from sparecast.data.read import read
from support import cli

CLEAN = "id,time,value\nZürich,2024-03-01,1234.5\nZürich,2024-03-02,-2\nZürich,2024-03-03,0.25\n"
ROWS = [("Zürich", "2024-03-01", 1234.5), ("Zürich", "2024-03-02", -2), ("Zürich", "2024-03-03", 0.25)]
HEADER, BODY = CLEAN.split("\n", 1)


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(**sheets):
    book, packed = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(packed)
    return packed.getvalue()


def column(*cells, delimiter=";"):
    return f"t{delimiter}v\n" + "".join(f'{step}{delimiter}"{cell}"\n' for step, cell in enumerate(cells))


TYPED = [(name, datetime.fromisoformat(time), value) for name, time, value in ROWS]
RECORDS = [dict(zip(HEADER.split(","), row, strict=True)) for row in ROWS]
SAVED_AGAIN = {
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "stated delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "byte order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "title rows": f"Meter export\nFrom:,2024-03-01\n\n{CLEAN}",
    "padded title": f"Meter export,,\n,,\n{CLEAN}",
    "units row": f"{HEADER}\n,,kW\n{BODY}",
    "empty rows": "\n\n" + CLEAN.replace("-2\n", "-2\n\n,,\n   \n") + "\n\n",
    "header case and spaces": f" ID , Time,VALUE \n{BODY}",
    "padded cells": CLEAN.replace(",", " ,\u00a0"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "row numbers": pd.read_csv(io.StringIO(CLEAN)).to_csv(),
    "total below": CLEAN + "Total,,1232.75\nMade by the meter portal\n",
    "comments": "# export\n" + CLEAN.replace("-2\n", "-2\n# restarted\n"),
    "joined files": CLEAN.replace("-2\n", f"-2\n{HEADER}\n"),
    "newest first": "\n".join([HEADER, *reversed(BODY.split())]),
    "wide": "time,Zürich\n" + BODY.replace("Zürich,", ""),
    "sideways": "id,2024-03-01,2024-03-02,2024-03-03\nZürich,1234.5,-2,0.25\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zip": zipped({"export/data.csv": CLEAN, "__MACOSX/._data.csv": "x", "README.txt": "x"}),
    "json lines": "".join(json.dumps(record) + "\n" for record in RECORDS),
    "json array": json.dumps(RECORDS, indent=1),
    "parquet": pd.DataFrame(TYPED, columns=HEADER.split(",")).to_parquet(),
    "xlsx": workbook(About=[["Meter export"]], Data=[["Export"], [], HEADER.split(","), *TYPED]),
    "tsf": "@relation r\n@attribute n string\n@attribute s date\n@frequency daily\n@data\n"
    "Zürich:2024-03-01 00-00-00:1234.5,-2,0.25\n",
}


@pytest.mark.parametrize("way", SAVED_AGAIN)
def test_a_file_saved_another_way_reads_like_the_clean_one(tidy, way):
    assert tidy(SAVED_AGAIN[way]) == ROWS


def test_standard_input_is_read_even_when_packed():
    assert cli("inspect", "-", "--tidy", stdin=gzip.compress(CLEAN.encode())).table()["y"].tolist() == [
        1234.5,
        -2,
        0.25,
    ]


def test_frames_read_like_the_file():
    frame = pd.DataFrame(TYPED, columns=["id", "time", "value"])
    series = frame.set_index("time")["value"].rename("Zürich")
    for data in (
        frame.astype({"id": "category"}),
        frame.astype(object),
        series,
        series.to_period("D"),
        pl.from_pandas(frame).lazy(),
    ):
        assert list(tidy_rows(read(data)))[1:] == ROWS


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1250", "Łódź Śródmieście"),
        ("cp1251", "Москва центральная"),
        ("cp932", "東京の電力メーター"),
        ("cp1252", "Außen °C"),
    ],
)
def test_a_code_page_is_detected_and_the_guess_is_told(inspect, encoding, name):
    ran = inspect(CLEAN.replace("Zürich", name).encode(encoding), "--tidy")
    assert set(ran.table()["unique_id"]) == {name} and "--encoding" in ran.err


def test_a_name_that_fits_several_encodings_is_asked_about(refusal, tidy):
    content = CLEAN.replace("Zürich", "必街村涝必街").encode("gbk")
    assert "gb18030" in refusal(content)
    assert tidy(content, "--encoding", "gb18030")[0][0] == "必街村涝必街"


def test_one_stray_byte_does_not_garble_utf8(refusal):
    assert "line 7: the text is not valid utf-8" in refusal((CLEAN + BODY).encode()[:-20] + b"\xfc,2024-03-04,1\n")


@pytest.mark.parametrize(
    ("cells", "delimiter", "expected"),
    [
        (["1.234,5", "12", "1.234"], ";", [1234.5, 12, 1234]),
        (["1 234,5", "1\u202f000", "−3"], ";", [1234.5, 1000, -3]),
        (["1'234.5", "(7)", "2-"], ";", [1234.5, -7, -2]),
        (["1,234,567", "1,234", "12,34,567"], ",", [1234567, 1234, 1234567]),
        (["1,234", "2,345"], ";", [1.234, 2.345]),
        (["1.234", "2.345"], ",", [1.234, 2.345]),
        (["987", "1.012", "1.100"], ";", [987, 1012, 1100]),
        (["1,5E+03", "2e-1"], ";", [1500, 0.2]),
        (["$1,200.50", "-$3.00"], ",", [1200.5, -3]),
        (["12.5 kW", "3 kW"], ",", [12.5, 3]),
        (["1", "NA", "n/a", "-", "–", "null", "NaN", "#N/A", "unavailable", "?", "", "2"], ",", [1, *[None] * 10, 2]),
    ],
)
def test_numbers(tidy, cells, delimiter, expected):
    assert [value for *_, value in tidy(column(*cells, delimiter=delimiter))] == expected


def test_a_number_that_could_be_either_is_asked_about(refusal, tidy):
    content = column("12.345", "23.456")
    assert 'line 2: "12.345" in column "v" could have a decimal mark or a thousands separator' in refusal(content)
    assert [tidy(content, "--decimal", mark)[0][2] for mark in ".,"] == [12.345, 12345]
    assert tidy("t;a;b\n0;12.345;0,5\n1;23.456;1,5\n")[0][2] == 12345  # the other column settles it


def test_na_names_other_marks_and_matches_numbers_by_value(tidy, refusal):
    content = column("1,5", "-200,0", "n/a kW", "2")
    assert 'data.csv, line 4: "n/a kW" in column "v" is not a number. Pass --na "n/a kW"' in refusal(content)
    assert [value for *_, value in tidy(content, "--na", "n/a kW", "--na", "-200")] == [1.5, None, None, 2]


def test_ids_stay_text(inspect):
    ids = ["007", "1e3", "7", "7.0", "NA"]
    long = "store,day,sales\n" + "".join(f"{name},{day},1.5\n" for name in ids for day in (1, 2))
    wide = f"day,{','.join(ids)}\n1,1,2,3,4,5\n2,1,2,3,4,5\n"
    for content in (long, wide):
        assert [line.split(",")[0] for line in inspect(content, "--tidy").out.split()[1::2]] == ids


def test_an_id_may_take_two_columns_and_each_value_column_is_a_series(tidy):
    rows = [f"2024-01-0{day},{store},{item},ok,1.5,2.5" for day in (1, 2) for store in "AB" for item in (1, 2)]
    ids = {name for name, *_ in tidy("\n".join(["date,shop,item,status,sold,price", *rows]))}
    assert ids == {f"{store}/{item}/{value}" for store in "AB" for item in (1, 2) for value in ("sold", "price")}


def test_a_label_that_is_not_an_id_is_left_aside(inspect):
    ran = inspect(
        "date,weather,sales\n"
        + "".join(f"2024-01-{day:02},{'sun' if day % 3 else 'rain'},{day}\n" for day in range(1, 30))
    )
    assert "Series:        1" in ran.out and 'Columns not used: "weather"' in ran.out


@pytest.mark.parametrize(
    "content", ["y\n1.5\n2\n3.5\n", "1.5\n2\n3.5", "y\n1,5\n2\n3,5\n", "Load\n\ny\n1.5\n2\n3.5\n\n\n"]
)
def test_a_single_column(tidy, content):
    assert [row[1:] for row in tidy(content)] == [(0, 1.5), (1, 2), (2, 3.5)]


def test_an_empty_row_in_a_single_column_is_asked_about(tidy, refusal):
    content = "y\n1\n\n3\n4\n"
    assert "line 3 is empty" in refusal(content)
    assert [row[2] for row in tidy(content, "--empty-rows", "missing")] == [1, None, 3, 4]
    assert [row[2] for row in tidy(content, "--empty-rows", "skip")] == [1, 3, 4]
    assert [row[2] for row in tidy('y\n1\n""\n3\n')] == [1, None, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "has no rows of data"),
        (CLEAN + "Zürich,2024-03-04,1,5\n", "line 5 has 4 cells"),
        (CLEAN + '"Zürich,2024-03-04,1\nZürich,2024-03-05,2\n', "line 5: a quote opens here"),
        (CLEAN + "Zürich,,1\n", 'line 5: an empty cell in column "time"'),
        (CLEAN + ",2024-03-04,1\n", 'line 5: an empty cell in column "id"'),
        (CLEAN + 'Zürich,2024-03-04,"1,5"\n', 'line 5: "1,5" in column "value" does not fit the decimal mark'),
        (CLEAN + "Zürich,2024-03-04,inf\n", "infinite"),
        (f"{HEADER}\nZürich,soon,1\n{BODY}", 'line 2: "soon" in column "time" is not a date'),
        (column("1 kW", "2 kW", "3 V"), '"3 V" in column "v" is not a plain number'),
        ('{"t": 1, "y": 2}\n{"t": 2, "y":\n', "line 2 is not valid JSON"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "binary data"),
        (gzip.compress(CLEAN.encode())[:-9], "cannot be unpacked"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), 'several files ("a.csv", "b.csv")'),
        (zipped({"[Content_Types].xml": "x"}), "cannot be read as xlsx"),
        (b"PAR1\0\0\0", "cannot be read as Parquet"),
        ("@relation r\n@attribute n string\n@data\nT1:1,x,3\n", 'line 4: "x" is not a number'),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_a_fault_is_named(refusal, content, message):
    assert message in refusal(content)
