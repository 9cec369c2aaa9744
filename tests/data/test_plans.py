"""A read plan is saved, corrected and kept by a bundle."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sparecast
from sparecast.core import extras
from sparecast.data.describe import tidy_rows
from sparecast.data.formats.source import Source
from sparecast.data.options import ReadOptions
from sparecast.data.read import read
from support import CASES, cli, fit

DAYS = pd.date_range("2024-01-01", periods=60)
WEEK = np.arange(60) % 7 + 10.5
SALES = "date,store,sales,price\n" + "".join(
    f"{day:%Y-%m-%d},{store},{units + more},{at % 3}.5\n"
    for store, more in (("north", 0), ("south", 100))
    for at, (day, units) in enumerate(zip(DAYS, WEEK, strict=True))
)
REFUSED = ("tasmota", "yyyymmdd-no-header", ".later", "order-lines")


@pytest.fixture
def plan_of(inspect, tmp_path):
    """Save the plan of a text, with some entries changed, and give its path."""

    def run(content, **changes):
        inspect(content, "--save-plan", path := tmp_path / "plan.json")
        path.write_text(json.dumps(json.loads(path.read_text("utf-8")) | changes))
        return path

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    "file", [path.name for path in sorted(CASES.iterdir()) if not any(word in path.name for word in REFUSED)]
)
def test_a_saved_plan_reads_its_file_as_before(file, tmp_path):
    plan = tmp_path / "plan.json"
    assert cli("inspect", CASES / file, "--save-plan", plan).status == 0
    guessed, planned = read(CASES / file), read(CASES / file, ReadOptions(plan=plan))
    assert list(tidy_rows(guessed)) == list(tidy_rows(planned)) and guessed.clock == planned.clock
    assert guessed.read_plan.freq == planned.read_plan.freq


def test_inspect_gives_a_reason_for_each_guess(inspect):
    out = inspect("Sales by day\n\n" + SALES.replace(",", ";").replace(".", ",")).out
    assert "semicolons, header in row 3, data from row 4" in out and "decimal comma" in out
    assert all(f"Why the {topic}:" in out for topic in ("table", "time", "id", "value", "decimal", "step"))


@pytest.mark.parametrize(
    ("changes", "ids", "count"),
    [
        ({"value": ["price"]}, ["north", "south"], 120),
        ({"id": [], "value": ["sales"]}, ["sales"], 60),
        ({"id": None, "value": None}, ["north/price", "north/sales", "south/price", "south/sales"], 240),
        ({"first_row": 32, "last_row": 61, "value": ["sales"]}, ["north"], 30),
        ({"delimiter": None, "first_row": 32, "last_row": 61, "value": ["sales"]}, ["north"], 30),
        ({"header_row": None, "first_row": None, "last_row": 31, "value": ["sales"]}, ["north"], 30),
        ({"step": "1 week", "value": ["sales"]}, ["north", "south"], 18),
        ({"names": ["a", "b", "c", "d"], "time": {"date": "a"}, "id": ["b"], "value": ["c"]}, ["north", "south"], 120),
        ({"time": {}, "value": ["sales"], "step": None}, ["north", "south"], 120),
    ],
)
def test_a_correction_is_followed(plan_of, tidy, changes, ids, count):
    rows = tidy(SALES, "--plan", plan_of(SALES, **changes))
    assert sorted({name for name, *_ in rows}) == ids and len(rows) == count


def test_a_flag_wins_over_the_plan(plan_of, tidy):
    assert tidy(SALES, "--plan", plan_of(SALES, value=["price"]), "--value", "sales")[0][2] == 10.5


def test_a_file_that_is_refused_still_gives_a_plan_to_correct(plan_of, tidy, refusal):
    content = "t,v\n1,5\n2,6k\n3,7\n4,8k\n"
    assert "not a plain number" in refusal(content)
    assert [value for *_, value in tidy(content, "--plan", plan_of(content, flags=["k"]))] == [5, 6, 7, 8]


def test_the_plan_may_say_that_months_are_steps_and_a_bundle_keeps_that(plan_of, tmp_path):
    content = "ds,y\n" + "".join(f"{202201 + at},{at}\n" for at in range(12))
    plan = plan_of(content, time_format="steps", step=None)
    assert cli("train", tmp_path / "data.csv", "-o", tmp_path / "b", "--plan", plan).status == 0
    assert cli("forecast", tmp_path / "b", tmp_path / "data.csv").table()["ds"].tolist() == [202213]


def test_a_bundle_keeps_a_corrected_header(plan_of, tmp_path):
    content = "one,two\nyyyy-mm-dd,sales\n" + "".join(
        f"{day:%Y-%m-%d},{y}\n" for day, y in zip(DAYS, WEEK, strict=True)
    )
    plan = plan_of(content, header_row=2, time={"date": "yyyy-mm-dd"}, value=["sales"])
    assert cli("train", tmp_path / "data.csv", "-o", tmp_path / "b", "--deep", "none", "--plan", plan).status == 0
    ran = cli("forecast", tmp_path / "b", tmp_path / "data.csv")
    assert ran.table()["unique_id"].tolist() == ["sales"] and "worked out again" not in ran.err


def test_python_takes_a_plan_as_a_dict():
    frame = pd.read_csv(io.StringIO(SALES))
    assert fit(frame, deep="none", plan={"value": ["price"]}).series == ["north", "south"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"vlaue": ["sales"]}, 'there is "value"'),
        ({"value": "sales"}, "value must be a list"),
        ({"value": ["units"]}, 'no column named "units"'),
        ({"layout": "sideways"}, '"dates across"'),
        ({"layout": "months across", "time": {"year": "date"}}, "does not have the header"),
        ({"time": {"hour": "date"}}, '"date" or a "year"'),
        ({"header_row": 0}, "at least 1"),
        ({"step": "often"}, "is not a frequency"),
        ({"agg": "median"}, "agg must be one of"),
        ({"delimiter": "::"}, "one character"),
    ],
)
def test_a_wrong_plan_is_refused_by_its_entry(plan_of, refusal, changes, words):
    assert words in refusal(SALES, "--plan", plan_of(SALES, **changes))


def test_the_plan_never_overwrites_the_data(refusal, tmp_path):
    assert "overwrite" in refusal(SALES, "--save-plan", tmp_path / "data.csv")
    assert (tmp_path / "data.csv").read_text() == SALES


def test_only_a_file_of_another_layout_is_guessed_again_and_a_note_says_so(tmp_path):
    (tmp_path / "first.csv").write_text("Export\nof today\n" + SALES)
    path = fit(tmp_path / "first.csv", tmp_path / "b", deep="none", value="sales")
    alike, other = (
        cli("forecast", path, "-", stdin=content.encode())
        for content in (SALES.replace(",", ";"), SALES.replace("date,store,sales,price", "day,site,y,price"))
    )
    assert alike.table().equals(other.table())
    assert "worked out again" in other.err and "worked out again" not in alike.err


def test_a_later_file_with_no_row_of_units_loses_no_row(tmp_path):
    (tmp_path / "first.csv").write_text(SALES.replace("price\n", "price\n,,kg,EUR\n"))
    model = fit(tmp_path / "first.csv", deep="none", value="sales")
    (tmp_path / "later.csv").write_text(SALES)
    assert model.anomalies(tmp_path / "later.csv")["y"].count() == 120


def test_a_new_column_of_a_wide_file_is_a_new_series_and_a_lost_one_is_no_fault():
    model = fit(frame := pd.DataFrame({"ds": DAYS, "a": WEEK, "b": 2 * WEEK}), deep="none")
    assert model.predict(frame.drop(columns="a").assign(c=WEEK))["unique_id"].tolist() == ["b", "c"]


def test_a_new_column_that_parts_the_series_is_named():
    frame = pd.read_csv(io.StringIO(SALES)).assign(item="tea").drop(columns="price")
    model = fit(frame[frame["store"] == "north"].drop(columns="store"), deep="none")
    with pytest.raises(sparecast.SparecastError, match='"store" tells apart'):
        model.predict(frame)
    assert len(model.predict(frame, agg="sum")) == 1


def test_an_implausible_reading_stops_and_shows_the_choices(refusal, tidy):
    content = "store,day,sales\n" + "".join(f"s{store},{day},1.5\n" for store in range(300) for day in (1, 2))
    assert "300 series of 2 steps" in refusal(content) and 'the layout "rows"' in refusal(content)
    assert len(tidy(content, "--id", "store")) == 600


def test_a_frame_is_taken_at_its_word():
    frame = pd.DataFrame({"date": DAYS, "sales": np.append(WEEK[:-1], WEEK[:-1].sum()), "zip": ["1,234", "2"] * 30})
    (series,) = read(frame).series
    assert series.values.tolist() == frame["sales"].tolist()


@pytest.mark.parametrize(
    "rows",
    [
        "".join(f"a,2022{month:02},1\n" for month in range(1, 13)),
        "a,1,1_000\na,2,3\n",
        "a,1,1\na,2,3\nTotal,2,4\n",
        "a,2024-W01-1,1\na,2024-W02-1,1\n",
    ],
)
def test_the_base_install_refuses_what_it_would_read_in_another_way(rows, monkeypatch):
    monkeypatch.setattr(extras, "missing", lambda feature: ["pyarrow"])
    with pytest.raises(sparecast.SparecastError, match="the base install reads only"):
        read(Source("data.csv", f"unique_id,ds,y\n{rows}".encode()))


def test_the_base_install_reads_a_tidy_file_as_the_whole_reader_does(monkeypatch):
    source = Source("data.csv", b"unique_id,ds,y\nb,1,987\na,1,5\nb,2,1.012\na,3,\nb,3,1.100\na,2,6\nb,3,2\n")
    whole = list(tidy_rows(read(source)))
    monkeypatch.setattr(extras, "missing", lambda feature: ["pyarrow"])
    assert list(tidy_rows(read(source))) == whole


def test_one_far_cell_of_a_sheet_costs_nothing(tidy):
    book, packed = openpyxl.Workbook(), io.BytesIO()
    for row in [("date", "y"), *zip(DAYS, WEEK, strict=True)]:
        book.active.append(row)
    book.active["XFD1048576"] = "x"
    book.save(packed)
    assert [value for *_, value in tidy(packed.getvalue())] == WEEK.tolist()


@pytest.mark.slow
def test_a_file_of_nearly_the_most_columns_is_read():
    lines = ["date," + ",".join(f"meter {at}" for at in range(49_000))]
    lines += [f"{day:%Y-%m-%d}" + ",10.5" * 49_000 for day in DAYS[:5]]
    assert len(read(Source("wide.csv", "\n".join(lines).encode())).series) == 49_000


def test_running_out_of_memory_is_a_clear_error(refusal, monkeypatch):
    monkeypatch.setattr("pyarrow.csv.read_csv", lambda *_: bytearray(2**60))
    assert "not enough memory" in refusal(SALES)
