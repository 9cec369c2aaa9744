"""Formats that say themselves what their times and values mean: NEM12, Green Button, Prometheus, JSON and frames."""

import json
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sparecast.core.errors import DataError
from sparecast.data.formats.source import Source
from sparecast.data.options import ReadOptions
from sparecast.data.read import read
from support import cli

HOUR, DAY = 3600, 86400
NOISE = np.random.default_rng(0).integers(100, 900, 2000).tolist()


def read_text(content, **options):
    text = content if isinstance(content, str) else json.dumps(content)
    return read(Source("data", text.encode()), ReadOptions(**options))


def values_of(dataset):
    return {series.id: pytest.approx(series.values.tolist(), nan_ok=True) for series in dataset.series}


def times_of(dataset):
    return dataset.clock.format(dataset.series[0].ticks())


def forecasts(tmp_path, trained_on, later):
    """Those of one bundle, from its own file and from a later one."""
    for name, content in (("old", trained_on), ("new", later)):
        (tmp_path / name).write_text(content)
    assert cli("train", tmp_path / "old", "-o", tmp_path / "b", "--deep", "none").status == 0
    return [cli("forecast", tmp_path / "b", tmp_path / name, "--horizon", 30).table() for name in ("old", "new")]


def nem12(first="2024-03-01", days=3, values=NOISE):
    rows = (
        f"300,{date:%Y%m%d},{','.join(str(value / 1000) for value in values[48 * at : 48 * at + 48])},A,,,,\n"
        for at, date in enumerate(pd.date_range(first, periods=days))
    )
    return f"100,NEM12,202403050000,A,B\n200,NMI0000001,E1,1,E1,N1,M1,kWh,30,\n{''.join(rows)}900\n"


def each_line(change):
    return lambda text: "".join(f"{change(line)}\n" for line in text.splitlines())


@pytest.mark.parametrize(
    ("first", "start"), [("2024-04-06", "2024-04-06T01:00:00+11:00"), ("2024-10-05", "2024-10-05T00:00:00+10:00")]
)
def test_nem12_keeps_every_interval_when_sydney_changes_its_clocks(first, start):
    dataset = read_text(nem12(first), timezone="Australia/Sydney")
    assert values_of(dataset) == {"NMI0000001/E1": [value / 1000 for value in NOISE[:144]]}
    assert times_of(dataset)[0] == start


NEM12_SHAPES = {
    "as it is": lambda text: text,
    "no 900": lambda text: text.removesuffix("900\n"),
    "padded": each_line(lambda line: line + "," * (60 - line.count(","))),
    "quoted": each_line(lambda line: ",".join(f'"{cell}"' for cell in line.split(","))),
    "whole lines quoted": each_line(lambda line: f'"{line}"'),
    "a comma in quotes": lambda text: text.replace("M1", '"shed, north"'),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", ", "),
    "BOM": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "blank lines": each_line(lambda line: f"\n,,,\n{line}"),
    "a title": lambda text: "My usage\n" + text,
    "500": lambda text: text.replace("A,,,,\n", "A,,,,\n500,O,S01,20240301120000,001123.5\n"),
}


@pytest.mark.parametrize("has_100", [True, False])
@pytest.mark.parametrize("shape", NEM12_SHAPES)
def test_a_messy_nem12_file(shape, has_100):
    text = nem12().replace("NMI0000001", "<my meter>")
    dataset = read_text(NEM12_SHAPES[shape](text if has_100 else text.partition("\n")[2]))
    assert values_of(dataset) == {"<my meter>/E1": [value / 1000 for value in NOISE[:144]]}
    assert times_of(dataset)[0] == "2024-03-01T00:00:00+10:00"


def test_rows_that_start_with_200_and_300_need_not_be_nem12():
    rows = "".join(f"{store},202403{day:02},{NOISE[day + store]}\n" for day in range(1, 30) for store in (200, 300))
    assert set(values_of(read_text("store_id,date,sales\n" + rows))) == {"200", "300"}


@pytest.mark.parametrize(
    ("old", "new"), [("20240302", "20240231"), (",A,", ",1,A,"), ("900\n", "400,0,2,N\n"), ("200,", "2,")]
)
def test_a_damaged_nem12_record_is_named(old, new):
    with pytest.raises(DataError, match=r"line \d: the NEM12 record"):
        read_text(nem12().replace(old, new))


def test_a_bundle_from_nem12_with_no_zone_forecasts_the_same_wall_times(tmp_path):
    times = pd.date_range("2024-03-01", periods=48 * 21, freq="30min")
    values = (NOISE[: len(times)] + 900 * (times.hour > 16)).tolist()
    as_released = pd.DataFrame({"unique_id": "NMI0000001/E1", "ds": times, "y": np.divide(values, 1000)})
    old, new = forecasts(tmp_path, as_released.to_csv(index=False), nem12(days=21, values=values))
    pd.testing.assert_frame_equal(old, new.assign(ds=new["ds"].str.removesuffix("+10:00")))


def clock(standard=-18000, saving=3600, start="360E2000", end="B40E2000"):
    return (
        f"<entry><content><LocalTimeParameters><dstEndRule>{end}</dstEndRule><dstOffset>{saving}</dstOffset>"
        f"<dstStartRule>{start}</dstStartRule><tzOffset>{standard}</tzOffset></LocalTimeParameters></content></entry>"
    )


def spans(first, length, values):
    """(start, duration, value) on New York's clock."""
    edges = pd.date_range(first, periods=len(values) + 1, freq=length, tz="America/New_York").as_unit("s").asi8
    return list(zip(edges[:-1], np.diff(edges), values, strict=True))


def meter(intervals, uom=72, name="a", accumulation=4):
    readings = "".join(
        f"<IntervalReading><timePeriod><duration>{duration}</duration><start>{start}</start></timePeriod>"
        f"<value>{value}</value></IntervalReading>\n"
        for start, duration, value in intervals
    )
    return (
        f'<entry><link rel="self" href="/MeterReading/{name}"/><link rel="related" href="/ReadingType/{name}"/></entry>'
        f'<entry><link rel="self" href="/ReadingType/{name}"/><content><ReadingType><uom>{uom}</uom>'
        f"<accumulationBehaviour>{accumulation}</accumulationBehaviour></ReadingType></content></entry>"
        f'<entry><link rel="up" href="/MeterReading/{name}/IntervalBlock"/><content>{readings}</content></entry>'
    )


def feed(*entries):
    return f'<?xml version="1.0"?><feed>{"".join(entries)}</feed>'


@pytest.mark.parametrize(
    ("parameters", "timezone"),
    [
        (clock(), "America/New_York"),
        (clock(-28800), "America/Los_Angeles"),
        (clock(start="B40E2000"), "America/New_York"),
        (clock(3600, start="3E0E2000", end="AE0E3000"), "Europe/Berlin"),
        (clock(36000, start="A40E2000", end="440E3000"), "Australia/Sydney"),
        (clock(-25200, saving=0), "-07:00"),
        (clock(-25200, start="FFFFFFFF", end="FFFFFFFF"), "-07:00"),
        (clock(10**9), "UTC"),
        (clock() + clock(-28800), "UTC"),
        ("", "UTC"),
    ],
    ids=range(10),
)
def test_green_button_has_its_zone_even_in_a_file_of_one_winter(parameters, timezone):
    dataset = read_text(feed(parameters, meter(spans("2024-01-08", "h", NOISE[:48]))))
    assert (dataset.clock.timezone, values_of(dataset)) == (timezone, {"a": NOISE[:48]})


@pytest.mark.parametrize("parameters", [clock(), ""], ids=["local", "UTC"])
def test_hours_of_energy_add_up_to_days_and_a_part_of_one_is_left_out(parameters):
    intervals = spans("2024-01-01", "D", [24_000] * 10) + spans("2024-01-11", "h", [1000] * (24 * 20 + 5))
    del intervals[40]
    dataset = read_text(feed(parameters, meter(intervals)))
    assert values_of(dataset) == {"a": [24_000] * 11 + [np.nan] + [24_000] * 18 + [np.nan]}
    assert "2 steps that they cover only in part" in " ".join(dataset.notes)


@pytest.mark.parametrize(("first", "hours"), [("2024-03-09", 23), ("2024-11-02", 25)])
@pytest.mark.parametrize("uom", [72, 38])
def test_a_day_on_which_the_clocks_change_is_whole(first, hours, uom):
    days = spans(pd.Timestamp(first) + pd.Timedelta(days=3), "D", [7, 8, 9])
    dataset = read_text(feed(clock(), meter(spans(first, "h", [10] * (48 + hours)) + days, uom)))
    assert values_of(dataset) == {"a": [*([240, 10 * hours, 240] if uom == 72 else [10] * 3), 7, 8, 9]}


def test_power_is_averaged_beside_energy_that_is_summed():
    intervals = spans("2024-01-01", "h", NOISE[:24]) + spans("2024-01-02", "15min", [100, 200, 300, 400] * 24)
    dataset = read_text(feed(clock(), meter(intervals, 38, "W"), meter(intervals, 72, "Wh")))
    assert values_of(dataset) == {"W": NOISE[:24] + [250] * 24, "Wh": NOISE[:24] + [1000] * 24}


def test_a_running_total_is_not_summed():
    totals = np.cumsum(NOISE[:40]).tolist()
    intervals = spans("2024-01-01", "h", totals[:32]) + spans("2024-01-02 08:00", "30min", totals[32:])
    (series,) = read_text(feed(meter(intervals, accumulation=1))).series
    assert series.values.max() <= totals[-1]


HOURS = spans("2024-01-01", "h", NOISE[:240])
BILLS = spans("2023-06-01", "MS", [9000 + value for value in NOISE[:8]])


@pytest.mark.parametrize(
    ("entries", "note"),
    [
        (meter(BILLS + HOURS), "8 intervals of more than a day"),
        (meter(HOURS) + meter(BILLS, 169, "gas"), 'all of "gas"'),
        (meter(HOURS + spans("2024-01-01", "D", [12_000] * 10)), "10 intervals that shorter ones cover"),
        (meter(HOURS + HOURS[:24]), "24 repeats"),
        (meter(HOURS + spans("2024-01-11", "2h", [5])), "1 longer interval"),
        (meter([(start, HOUR - value % 2, value) for start, _, value in HOURS]), ""),
        (meter([(1000 * start, "", value) for start, _, value in HOURS]), ""),
    ],
    ids=range(7),
)
def test_hours_stay_hours(entries, note):
    dataset = read_text(feed(clock(), entries))
    assert values_of(dataset) == {"a": NOISE[:240]} and note in " ".join(dataset.notes)


def test_bills_alone_are_months():
    dataset = read_text(feed(clock(), meter(BILLS)))
    assert (str(dataset.clock.frequency), values_of(dataset)) == ("1 month", {"a": [bill[2] for bill in BILLS]})


@pytest.mark.parametrize("interval", [("soon", HOUR, 1), (1704085200, 10**30, 1), (1704085200, HOUR, "9" * 400)])
def test_a_damaged_green_button_interval_is_named(interval):
    with pytest.raises(DataError, match="line 241: the "):
        read_text(feed(meter([*HOURS, interval])))


def test_a_bundle_from_green_button_in_utc_forecasts_the_same(tmp_path):
    intervals = spans("2024-03-01", "h", [value + 900 * (at % 24 > 16) for at, value in enumerate(NOISE[:500])])
    as_released = "unique_id,timestamp,y\n" + "".join(f"a,{start},{value}\n" for start, _, value in intervals)
    pd.testing.assert_frame_equal(*forecasts(tmp_path, as_released, feed(clock(), meter(intervals))))


def prometheus(*metrics):
    samples = [[1_709_251_200 + 60 * at, str(value)] for at, value in enumerate(NOISE[:60])]
    results = [{"metric": metric, "values": samples} for metric in metrics]
    return {"status": "success", "data": {"resultType": "matrix", "result": results}}


@pytest.mark.parametrize("label", ["value", "timestamp", "Value", "y", "time", "target"])
def test_a_prometheus_label_may_have_any_name(label):
    assert values_of(read_text(prometheus({label: "1"}, {label: "2"}))) == dict.fromkeys("12", NOISE[:60])


def test_a_label_named_value_names_the_series_of_a_later_reply(tmp_path):
    replies = prometheus({"value": "on"}, {"value": "off"}), prometheus({"value": "off"})
    assert set(forecasts(tmp_path, *map(json.dumps, replies))[1]["unique_id"]) == {"off"}


def test_prometheus_is_quoted():
    with pytest.raises(DataError, match=r'"bad_data: 1:5: parse error\\n\\x1b"'):
        read_text({"status": "error", "errorType": "bad_data", "error": "1:5: parse error\n\x1b"})
    with pytest.raises(DataError, match="matched no values"):
        read_text(prometheus())
    assert (
        'Prometheus warned: "a store is down".' in read_text(prometheus({}) | {"warnings": ["a store is down"]}).notes
    )


DAYS = [str(day.date()) for day in pd.date_range("2024-01-01", periods=30)]
RECORDS = [{"dateTime": day, "value": value} for day, value in zip(DAYS, NOISE, strict=False)]


def water(name, rows):
    variable = {"variableCode": [{"value": "00060"}], "noDataValue": 12.0}
    return {"variable": variable, "values": [{"value": rows, "method": [{"methodID": 1}]}], "name": name}


WRAPPERS = {
    "WaterML": water,
    "plain": lambda name, rows: {"name": name, "data": rows},
    "null": lambda name, rows: {"name": name, "data": rows or None},
    "no key": lambda name, rows: {"name": name} | ({"data": rows} if rows else {}),
    "dated": lambda name, rows: {"name": name, "updated": "2024-05-01", "data": rows},
    "remarks": lambda name, rows: {"name": name, "remarks": [{"on": "2024-05-01", "text": "x"}], "data": rows},
    "pairs": lambda name, rows: {"name": name, "tags": [["a", "b"]], "data": [list(row.values()) for row in rows]},
    "columns": lambda name, rows: {"name": name, "time": DAYS[: len(rows)], "value": NOISE[: len(rows)]},
    "by time": lambda name, rows: {"name": name, "data": dict(row.values() for row in rows)},
}


@pytest.mark.parametrize("as_lines", [False, True])
@pytest.mark.parametrize(("before", "after"), [(1, 0), (0, 1), (25, 0)])
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_an_empty_json_series_is_left_out(wrapper, before, after, as_lines):
    rows = [*[("x", [])] * before, ("a", RECORDS), ("b", RECORDS), *[("x", [])] * after]
    series = [WRAPPERS[wrapper](*both) for both in rows]
    dataset = read_text("\n".join(map(json.dumps, series)) if as_lines else {"value": {"timeSeries": series}})
    assert values_of(dataset) == dict.fromkeys("ab", NOISE[:30])
    assert f"Left out {before + after} series with no rows like the others'." in dataset.notes


def test_a_declared_number_for_no_data_is_missing():
    rows = [row | {"value": "12"} if at == 3 else row for at, row in enumerate(RECORDS)]
    dataset = read_text([water("a", rows), {"name": "b", "values": [{"value": rows}]}])
    assert values_of(dataset) == {"a": [*NOISE[:3], np.nan, *NOISE[4:30]], "b": [*NOISE[:3], 12, *NOISE[4:30]]}


@pytest.mark.parametrize("document", [[], {"data": []}, [{"name": "a", "data": []}, {"name": "b", "data": []}]])
def test_json_with_no_rows_is_refused(document):
    with pytest.raises(DataError):
        read_text(document)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: [{f"key {at}": 1} for at in range(9000)], "different keys"),
        (lambda: prometheus(*({f"l{at}": "x"} for at in range(2000))), "different keys"),
        (lambda: [{"name": name * 200_000, "rows": RECORDS * 100} for name in "ab"], "characters each"),
        (lambda: nem12(days=30).replace("NMI", "N" * 200_000), "characters each"),
        (lambda: [{"k" * 200_000: dict.fromkeys(DAYS, 1)}], "more than 1,000 characters"),
    ],
    ids=range(5),
)
def test_a_small_file_does_not_become_a_huge_table(make, words):
    with pytest.raises(DataError, match=words):
        read_text(make())


TIDY = {"unique_id": ["a"] * 30, "ds": pd.to_datetime(DAYS).to_numpy(), "y": NOISE[:30]}


@pytest.mark.parametrize(
    ("cell", "kind"),
    [
        (1, pl.Int128),
        (2**100, pl.Int128),
        ([1], pl.List(pl.Int128)),
        ({"a": 1}, pl.Struct({"a": pl.Int128})),
        (object(), pl.Object),
        ({"a": 1}, None),
        ([1], None),
        (b"\xff", pl.Binary),
        (Decimal("1.5"), None),
        ("a", pl.Enum(["a"])),
        (None, pl.Null),
    ],
    ids=range(11),
)
def test_an_unused_polars_column_may_have_any_type(cell, kind):
    frame = pl.DataFrame(TIDY | {"other": pl.Series([cell] * 30, dtype=kind)})
    assert values_of(read(frame)) == {"a": NOISE[:30]} == values_of(read(frame.lazy()))


@pytest.mark.parametrize(
    "column",
    [
        np.arange(30) + 1j,
        pd.interval_range(0, 30),
        pd.cut(NOISE[:30], 3),
        pd.Categorical(pd.period_range("2024", periods=30)),
        pd.arrays.SparseArray(NOISE[:30]),
        [[1, 2]] * 30,
        [uuid.UUID(int=1)] * 30,
        pd.Series(["\ud800"] * 30, dtype=object),
    ],
    ids=range(8),
)
def test_an_unused_pandas_column_may_have_any_type(column):
    frame = pd.DataFrame(TIDY | {"sensor": column})
    assert values_of(read(frame)) == {"a": NOISE[:30]}
    assert read(frame.drop(columns="unique_id")).series


@pytest.mark.parametrize("number", [7, 2**100 + 1])
def test_polars_integers_of_128_bits_are_read(number):
    columns = {"unique_id": [number] * 30, "ds": range(30), "y": [number * value for value in NOISE[:30]]}
    frame = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.Int128))
    assert values_of(read(frame)) == {str(number): list(map(float, columns["y"]))}


def test_polars_objects_are_read_as_what_they_show():
    frame = pl.DataFrame(TIDY | {"unique_id": pl.Series([uuid.UUID(int=1) for _ in DAYS], dtype=pl.Object)})
    assert values_of(read(frame)) == {str(uuid.UUID(int=1)): NOISE[:30]}


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_time_past_the_year_9999_matters_only_if_it_is_used(zone):
    times = pl.Series([2**61, *range(29)]).cast(pl.Datetime("us", zone))
    assert values_of(read(pl.DataFrame(TIDY | {"until": times}))) == {"a": NOISE[:30]}
    with pytest.raises(DataError, match="row 1"):
        read(pl.DataFrame(TIDY | {"ds": times}))
