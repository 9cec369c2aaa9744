"""Each kind of misread file in another shape than that of tests/cases, and files that only look like one."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sparecast.data.options import ReadOptions
from sparecast.data.read import read
from support import cli, one_series

TIMES = pd.date_range("2024-03-01", periods=48, freq="h")
VALUES = (5 + np.random.default_rng(0).normal(0, 1, 48)).round(2)
EPOCHS = [int(time.timestamp()) for time in TIMES]
ROWS = "".join(f"{time},{value}\n" for time, value in zip(TIMES, VALUES, strict=True))


@pytest.fixture
def values_in(tmp_path):
    """{id: values} of a text, and its data set."""

    def run(content, **options):
        (tmp_path / "data").write_text(content if isinstance(content, str) else json.dumps(content, indent=1))
        run.dataset = read(tmp_path / "data", ReadOptions(**options))
        return {series.id: pytest.approx(series.values.tolist(), nan_ok=True) for series in run.dataset.series}

    return run


def lines(header, row):
    return f"{header}\n" + "".join(f"{row(at, TIMES[at], VALUES[at])}\n" for at in range(len(TIMES)))


def times_of(dataset):
    return dataset.clock.format(dataset.series[0].ticks())


@pytest.mark.parametrize("marks", [[-9999], [-99.9], [9999.9], [-999, -9999], [np.float32(-999.9)], [1e20], [-32768]])
def test_marks_are_missing_unless_kept(marks):
    values = VALUES.copy()
    values[10 : 10 + len(marks)] = marks
    assert np.isnan(read(one_series(values)).series[0].values).sum() == len(marks)
    assert read(one_series(values), ReadOptions(keep="marks")).series[0].values.tolist() == values.tolist()


def test_a_series_that_passes_through_a_mark_keeps_it_beside_one_that_does_not():
    frame = pd.DataFrame({"ds": TIMES, "depth": -975.0 - np.arange(48), "rain": VALUES, "dead": -999.0})
    frame.loc[[3, 4], "rain"] = -999
    depth, rain = read(frame).series
    assert depth.values.tolist() == frame["depth"].tolist() and np.isnan(rain.values).sum() == 2


@pytest.mark.parametrize(
    "values", [np.arange(-952, -1000, -1), np.arange(952, 1000), [0, 999] * 24, [-99, *-VALUES[1:] * 15]]
)
def test_a_mark_that_is_only_the_end_of_a_range_is_a_value(values):
    assert read(one_series(np.array(values, float))).series[0].values.tolist() == list(values)


TOTAL = f"{VALUES.sum():.2f}"


@pytest.mark.parametrize(
    "content",
    [
        f"time,kwh\n{ROWS},{TOTAL}\n",
        f"time,kwh\n{ROWS}{TIMES[-1]},{TOTAL}\n",
        f"time,kwh\n{ROWS}2024-03-03 00:00:00,{TOTAL}\n",
        f"time,kwh\n{TIMES[0]},{TOTAL}\n{ROWS}",
        f"time,kwh\n{ROWS}Totaal,{TOTAL}\n",
        lines(
            "time,kwh",
            lambda at, time, value: f"{time},{value}" + f"\n,{VALUES[at - 23 : at + 1].sum():.2f}" * (at % 24 == 23),
        ),
        lines("time,kwh", lambda at, time, value: f"{time},{value}" + "\nSubtotal,1" * (at == 23)),
        lines(
            "time,kwh",
            lambda at, time, value: (
                f"{time},{value}" + f"\n{time.date()} 00:00:00,{VALUES[at - 23 : at + 1].sum():.2f}" * (at % 24 == 23)
            ),
        ),
        lines("meter,time,y", lambda at, time, value: f"kwh,{time},{value}") + f",{TIMES[0]},{TOTAL}\n",
        "kwh\n" + "".join(f"{value}\n" for value in VALUES) + f"\n{TOTAL}\n",
    ],
    ids=range(10),
)
def test_totals_are_left_out(values_in, content):
    assert values_in(content) == {"kwh": VALUES.tolist()}


def test_a_row_of_totals_below_a_row_for_each_series_is_left_out(values_in):
    content = "shop,2019,2020,2021,2022,2023\na,1,2,3,4,5\nb,2,2,2,2,3\n,3,4,5,6,8\n"
    assert values_in(content) == {"a": [1, 2, 3, 4, 5], "b": [2, 2, 2, 2, 3]}


@pytest.mark.parametrize("values", [[1, 0, 1, 0, 0, 1, 0, 3], [1, 1, *(2 ** np.arange(1, 20))]])
def test_a_last_value_that_equals_the_sum_by_chance_stays(values):
    assert read(one_series(values)).series[0].values.tolist() == values


def test_a_value_with_no_time_that_is_no_total_is_still_refused(refusal):
    assert "line 50: an empty cell" in refusal(f"time,kwh\n{ROWS},4.25\n")


@pytest.mark.parametrize(("old", "new", "count"), [("h", "10min", 6), ("D", "h", 24), ("MS", "D", 31)])
def test_after_the_rate_rises_a_value_is_in_the_step_that_contains_it(old, new, count):
    early = pd.date_range("2019-01-01", periods=60, freq=old)
    late = pd.date_range(early[-1] + early.freq, periods=count, freq=new)
    dataset = read(pd.DataFrame({"ds": early.append(late), "y": [1.0] * 60 + [*range(count)]}))
    assert dataset.series[0].values.tolist() == [1] * 60 + [(count - 1) / 2]
    assert f"changes at {late[0].date()}" in dataset.notes[0]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,RECORD,kwh", lambda at, time, value: f"{time},{at + 700},{value}"),
        ("reading,time,kwh", lambda at, time, value: f"{at + 1},{time},{value}"),
        ("time,Zählpunkt,kwh", lambda at, time, value: f"{time},{52001234 if at < 30 else 61807777},{value}"),
        ("time,kwh,estimated", lambda at, time, value: f"{time},{value},{int(at % 7 == 0)}"),
        ("time,kwh,ok", lambda at, time, value: f"{time},{value},{['1', '0', 'TRUE'][at % 3]}"),
    ],
)
def test_counters_meter_numbers_and_flags_are_no_series(values_in, header, row):
    assert values_in(lines(header, row)) == {"kwh": VALUES.tolist()}


def test_a_constant_or_binary_measurement_is_still_a_series(values_in):
    content = lines("time,kwh,setpoint,occupied", lambda at, time, value: f"{time},{value},21,{at % 2}")
    assert list(values_in(content)) == ["kwh", "setpoint", "occupied"]


def test_a_number_that_counts_the_series_is_neither_their_id_nor_a_series(values_in):
    content = lines("group,time,reading,what", lambda at, time, value: f"1,{time},{value},gas\n2,{time},{at},heat")
    assert values_in(content) == {"gas": VALUES.tolist(), "heat": [*range(48)]}


def test_a_no_break_space_makes_no_other_series(values_in):
    content = lines("id,time,y", lambda at, time, value: f"Hall{chr(160 if at % 5 else 32)}7,{time},{value}")
    assert values_in(content) == {"Hall 7": VALUES.tolist()}


@pytest.mark.parametrize(
    "content",
    [
        lines("Tag;HH;kwh", lambda at, time, value: f"{time:%Y%m%d};{time.hour};{value}"),
        lines("when,kwh", lambda at, time, value: f"{time:%Y%m%d%H%M},{value}"),
        lines("Year,DOY,CET,kwh", lambda at, time, value: f"{time:%Y,%j},{100 * time.hour},{value}"),
        "date,"
        + ",".join(f"H{hour + 1}" for hour in range(24))
        + ",Total\n"
        + "".join(
            f"2024-03-0{day + 1},{','.join(map(str, values))},9\n" for day, values in enumerate(VALUES.reshape(2, 24))
        ),
    ],
    ids=range(4),
)
def test_times_in_other_shapes(values_in, content):
    assert list(values_in(content).values()) == [VALUES.tolist()]
    assert times_of(values_in.dataset) == [time.isoformat() for time in TIMES]


def test_times_of_day_that_end_their_interval_end_at_midnight(values_in):
    content = "meter,day,06:00,12:00,18:00,00:00\n" + "".join(
        f"{meter},2024-03-0{day},1,2,3,{day}\n" for meter in "ab" for day in (1, 2)
    )
    assert values_in(content) == {meter: [1, 2, 3, 1, 1, 2, 3, 2] for meter in "ab"}
    assert times_of(values_in.dataset)[-1] == "2024-03-03T00:00:00"
    assert len(values_in(content, keep="columns")) == 8


def test_store_numbers_beside_a_date_are_no_times_of_day(values_in):
    content = "date,shop,sales\n" + "".join(
        f"2024-03-{day:02},{shop},{day * shop}\n" for day in range(1, 9) for shop in range(101, 111)
    )
    assert len(values_in(content)) == 10


@pytest.mark.parametrize(("freq", "step"), [("SMS-16", "1st/16th"), ("SME", "15th/last"), ("14D", "2 weeks")])
def test_twice_a_month_keeps_its_days(freq, step):
    times = pd.date_range("2022-01-01", periods=52, freq=freq)
    dataset = read(pd.DataFrame({"ds": times[:48], "y": VALUES}))
    assert (str(dataset.clock.frequency), dataset.notes) == (step, [])
    assert dataset.clock.format(dataset.series[0].grid.ticks(np.arange(52))) == [str(time.date()) for time in times]


def test_business_days_stay_so_with_a_stray_sunday():
    times = pd.bdate_range("2024-01-01", periods=47).append(pd.DatetimeIndex(["2024-01-21"]))
    assert str(read(pd.DataFrame({"ds": times, "y": VALUES})).clock.frequency) == "1 business day"


@pytest.mark.parametrize(
    "cell",
    [
        lambda value: f"{value * 1000:.0f} mA" if value < 5 else f"{value} A",
        lambda value: f"{value / 1000:.5f}kWh" if value < 5 else f"{value}Wh",
        lambda value: f"'{value}",
        lambda value: f'"=""{value}"""',
        lambda value: str(value).translate({ord(plain): ord(plain) + 0xFEE0 for plain in "0123456789."}),
    ],
    ids=["milli", "attached", "apostrophe", "formula", "full-width"],
)
def test_decorated_numbers(values_in, cell):
    assert values_in(lines("time,kwh", lambda at, time, value: f"{time},{cell(value)}")) == {"kwh": VALUES.tolist()}


@pytest.mark.parametrize("mark", [-999, -32768, -9999.9])
def test_a_mark_for_a_missing_value_is_not_converted_with_its_unit(values_in, mark):
    def row(at, time, value):
        return f"{time},{mark} kW" if at == 7 else f"{time},{value} W"

    expected = np.where(np.arange(len(VALUES)) == 7, np.nan, VALUES)
    assert values_in(lines("time,power", row)) == {"power": expected.tolist()}


def test_full_width_dates_are_read_and_full_width_ids_kept(values_in):
    wide = {ord(plain): ord(plain) + 0xFEE0 for plain in "0123456789/"}
    assert values_in("id,date,y\n" + "".join(f"店1,2024/03/0{day},{day}\n".translate(wide) for day in (1, 2, 3))) == {
        "店1".translate(wide): [1, 2, 3]
    }


@pytest.mark.parametrize("cell", ["1.03 kWh", "<0.5", "12.5*"])
def test_advice_never_drops_a_reading(refusal, cell):
    message = refusal(lines("time,power", lambda at, time, value: f"{time},{cell if at == 9 else f'{value} W'}"))
    assert "line 11" in message and "--na" not in message


def test_each_of_two_columns_of_one_name_is_a_series(values_in):
    content = lines("time,value,value", lambda at, time, value: f"{time},{value},{at}")
    assert values_in(content) == {"value": VALUES.tolist(), "value (2)": [*range(48)]}
    assert list(values_in(content, value="value (2)")) == ["value (2)"]


@pytest.mark.parametrize(
    ("content", "ids"),
    [
        (f"# Meter: North\ntime,kwh\n{ROWS}# Meter: South\ntime,kwh\n{ROWS}", ["North", "South"]),
        (
            f"Usage report\n\nSite,North\ntime,kwh\n{ROWS}Total,{TOTAL}\n\nSite,South\ntime,kwh\n{ROWS}",
            ["North", "South"],
        ),
        (f"time,gas\n{ROWS}\nstart,water,note\n{ROWS.replace(chr(10), ',ok' + chr(10))}", ["gas", "water"]),
        (
            "Friday\ntime,kwh\n" + ROWS.replace("2024-03-02 00:00:00", "\nSaturday\ntime,kwh\n2024-03-02 00:00:00"),
            ["kwh"],
        ),
    ],
    ids=range(4),
)
def test_several_blocks(values_in, content, ids):
    assert values_in(content) == dict.fromkeys(ids, VALUES.tolist())


def test_aligned_columns_with_no_header(values_in):
    days = pd.date_range("2023-12-01", periods=400)
    content = "".join(f"  {day.year}  {day.month:2}  {day.day:2}   {at / 4:7.2f}\n" for at, day in enumerate(days))
    assert values_in(content) == {"column 4": (np.arange(400) / 4).tolist()}
    assert times_of(values_in.dataset)[-1] == str(days[-1].date())


STAMPS, RECORDS = (
    list(map(str, TIMES)),
    [{"t": str(time), "kwh": value} for time, value in zip(TIMES, VALUES, strict=True)],
)
PAIRS = [[1000 * epoch, value] for epoch, value in zip(EPOCHS, VALUES, strict=True)]


@pytest.mark.parametrize(
    ("document", "ids"),
    [
        ({"count": 48, "links": [{"rel": "self"}], "data": {"items": RECORDS}}, ["kwh"]),
        ({"latitude": 48.1, "hourly": {"time": STAMPS, "kwh": VALUES.tolist()}}, ["kwh"]),
        ({"meters": [{"name": name, "height": at + 0.5, "rows": RECORDS} for at, name in enumerate("ab")]}, ["a", "b"]),
        ({"a": RECORDS, "b": RECORDS}, ["a", "b"]),
        ({"1234567890": RECORDS, "1234567891": RECORDS}, ["1234567890", "1234567891"]),
        ({"seconds": EPOCHS, "kinds": [{"name": name, "data": VALUES.tolist()} for name in "ab"]}, ["a", "b"]),
        ({"frame": {"values": [EPOCHS, VALUES.tolist()]}}, ["value"]),
        ([["date", "kwh"], *([row["t"], row["kwh"]] for row in RECORDS)], ["kwh"]),
        ([[{"entity_id": name} | RECORDS[0], *RECORDS[1:]] for name in "ab"], ["a", "b"]),
        ([row | {"position": [1, 2, 3], "speed": [4, 5, 6]} for row in RECORDS], ["kwh"]),
        *(
            (json.loads(pd.DataFrame({"kwh": VALUES}, TIMES).to_json(orient=orient, date_format="iso")), ids)
            for orient, ids in (("split", ["kwh"]), ("index", ["kwh"]), ("columns", ["value"]))
        ),
        (json.loads(pd.DataFrame(RECORDS).to_json()), ["kwh"]),
        ([{"label": name, "data": PAIRS} for name in "ab"], ["a", "b"]),
        ({"results": [{"series": [{"columns": ["time", "kwh"], "values": PAIRS}]}]}, ["kwh"]),
        ({"meta": {"zone": "UTC"}, "by time": {row["t"]: {"kwh": row["kwh"]} for row in RECORDS}}, ["kwh"]),
        ([[{"entity_id": name} | row for row in RECORDS] for name in "ab"], ["a", "b"]),
        (
            [{"t": row["t"], "tags": ["x", "y"], "meter": {"now": {"kwh": row["kwh"]}}} for row in RECORDS],
            ["meter.now.kwh"],
        ),
    ],
    ids=range(19),
)
def test_nested_json(values_in, document, ids):
    assert values_in(document) == dict.fromkeys(ids, VALUES.tolist())


def prometheus(*metrics):
    samples = [[epoch + 0.5, str(value)] for epoch, value in zip(EPOCHS, VALUES, strict=True)]
    results = [{"metric": metric, "values": samples} for metric in metrics]
    return {"status": "success", "data": {"resultType": "matrix", "result": results}}


def test_prometheus_series_keep_their_ids_in_a_later_reply(tmp_path):
    metrics = [{"job": "node", "cpu": cpu, "mode": mode} for cpu in "01" for mode in ("idle", "user")]
    for name, reply in (("all", prometheus(*metrics)), ("one", prometheus(metrics[3]))):
        (tmp_path / name).write_text(json.dumps(reply))
    assert cli("train", tmp_path / "all", "-o", tmp_path / "b", "--deep", "none").status == 0
    assert cli("forecast", tmp_path / "b", tmp_path / "one").table()["unique_id"].tolist() == ["1/user"]


def test_nem12_with_two_channels_null_intervals_and_a_new_meter(values_in):
    def day(date, count, value, quality="A"):
        return f"300,{date},{','.join([str(value)] * count)},{quality},,,20240301000000,\n"

    content = (
        "100,NEM12,202403050000,A,B\n200,NMI0000001,E1B1,1,E1,N1,M1,kWh,30,\n"
        + day(20240301, 48, 0.5)
        + "200,NMI0000001,E1B1,1,E1,N1,M2,Wh,5,\n"
        + day(20240302, 288, 100)
        + "200,NMI0000001,E1B1,2,B1,N1,M1,kWh,30,\n"
        + day(20240301, 48, 2, "V")
        + "400,1,2,A,,\n400,3,4,N,,\n400,5,48,A,,\n900\n"
    )
    assert values_in(content) == {
        "NMI0000001/E1": [0.5] * 48 + [0.6] * 48,
        "NMI0000001/B1": [2, 2, np.nan, np.nan] + [2] * 44,
    }


def test_green_button_applies_each_meters_multiplier(values_in):
    readings = "".join(
        f"<e:IntervalReading><e:cost>9</e:cost><e:timePeriod><e:start>{epoch}</e:start></e:timePeriod>"
        f"<e:value>{round(100 * value)}</e:value></e:IntervalReading>"
        for epoch, value in zip(EPOCHS, VALUES, strict=True)
    )
    entries = "".join(
        f'<entry><link rel="self" href="/UsagePoint/{meter}/MeterReading/1"/>'
        f'<link rel="related" href="/ReadingType/{meter}"/></entry>'
        f'<entry><link rel="self" href="/ReadingType/{meter}"/><content><e:ReadingType><e:powerOfTenMultiplier>{power}'
        f"</e:powerOfTenMultiplier></e:ReadingType></content></entry>"
        f'<entry><link rel="up" href="/UsagePoint/{meter}/MeterReading/1/IntervalBlock"/><content><e:IntervalBlock>'
        f"<e:interval><e:start>5</e:start></e:interval>{readings}</e:IntervalBlock></content></entry>"
        for meter, power in (("gas", -2), ("power", 0))
    )
    content = f'<feed xmlns:e="http://naesb.org/espi">{entries}</feed>'
    assert values_in(content) == {"gas/1": VALUES.tolist(), "power/1": (100 * VALUES).tolist()}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities are not read"),
        ('<?xml version="1.0"?><rows><row>1</row></rows>', "other XML is not read"),
        (",".join(map(str, range(300_000))) + "\n", "300,000 columns, and the limit is 50,000"),
        ("\n".join([";".join(["sensor_reading"] * 300_000)] * 2), "300,000 columns, and the limit is 50,000"),
        ("[" * 100_000 + "]" * 100_000, "nested more than 50 levels"),
        ('{"a":' * 80 + "1" + "}" * 80, "nested more than 50 levels"),
        ('{"a":' * 100_000 + "1" + "}" * 100_000, "nested more than 50 levels"),
        ('{"status": "error", "errorType": "bad_data"}', "query_range"),
        ("100,NEM12,1,A,B\n200,NMI0000001,E1,1,E1,N1,M1,kWh,30,\n300,20240301,1,2,A\n", "line 3"),
    ],
    ids=range(9),
)
def test_a_refusal_names_the_true_cause(refusal, content, words):
    assert words in refusal(content)


def test_a_bundle_remembers_every_reading_flag(tmp_path):
    """Without its flag, each of these would be refused or read in another way."""
    rows = [
        f"Łódź;x;{day:02}/{month:02}/2024 {hour:02}:00;{'oops' if day == 5 else f'1.{month:02}{hour % 9}'};7"
        for month in range(1, 13)
        for day in range(1, 13)
        for hour in (9, 10)
        if pd.Timestamp(2024, day, month).weekday() < 5
    ]
    file, bundle = tmp_path / "data.csv", tmp_path / "b"
    file.write_bytes("\n".join(["town;sensor;at;amount;other", *rows]).encode("iso8859_2"))
    flags = (
        "--id town --time at --value amount --freq B --agg max --na oops --decimal , --monthfirst --encoding iso8859_2 "
        "--timezone Europe/Warsaw --absent zero --keep marks"
    ).split()
    assert cli("train", file, "-o", bundle, "--deep", "none", *flags).status == 0
    for command in ("forecast", "backtest"):
        with_flags, without = cli(command, bundle, file, *flags), cli(command, bundle, file)
        assert without.table().equals(with_flags.table()) and set(without.table()["unique_id"]) == {"Łódź"}


def test_a_bundle_remembers_its_sheet_and_what_an_empty_row_is(tmp_path):
    book = openpyxl.Workbook()
    for sheet, level in ((book.active, 0), (book.create_sheet("second"), 100)):
        for value in ["y", *(level + VALUES[:20]), None, *(level + VALUES[20:])]:
            sheet.append([value])
    book.save(file := tmp_path / "data.xlsx")
    assert (
        cli(
            "train", file, "-o", tmp_path / "b", "--deep", "none", "--sheet", "second", "--empty-rows", "missing"
        ).status
        == 0
    )
    ((step, value),) = cli("forecast", tmp_path / "b", file).table()[["ds", "forecast"]].to_numpy()
    assert step == 49 and value == pytest.approx(105, abs=2)


def test_a_later_export_is_read_in_the_unit_and_with_the_block_names_of_training(tmp_path):
    def block(name, unit, size):
        return f"Meter {name}\n" + lines("time,power", lambda at, time, value: f"{time},{value * size:.2f} {unit}")

    (tmp_path / "first").write_text(block("North", "kW", 1) + block("South", "kW", 1))
    (tmp_path / "later").write_text(block("South", "W", 1000))
    assert cli("train", tmp_path / "first", "-o", tmp_path / "b", "--deep", "none").status == 0
    first, later = (cli("forecast", tmp_path / "b", tmp_path / name).table() for name in ("first", "later"))
    assert later[["unique_id", "forecast"]].to_numpy().tolist() == [["South", pytest.approx(first["forecast"][1])]]


def test_a_prefix_shows_that_three_digits_are_decimals(values_in):
    assert values_in("t,p\n0,910 W\n1,1.111 kW\n2,0\n3,1.739\xa0kW\n") == {"p": [910, 1111, 0, 1739]}


def test_a_short_block_within_a_long_one_is_a_series_of_its_own(values_in):
    last_rows = "".join(ROWS.splitlines(keepends=True)[-3:])
    content = f"Import\ntime,kwh\n{ROWS}\nExport (3 rows)\ntime,kwh\n{last_rows}"
    assert values_in(content) == {"Import": VALUES.tolist(), "Export": VALUES[-3:].tolist()}


def test_a_comment_among_the_rows_starts_no_block(values_in):
    content = "time,kwh\n" + ROWS.replace("2024-03-02 00", "# restarted, new battery\n2024-03-02 00")
    assert values_in(content) == {"kwh": VALUES.tolist()}


def test_a_sensor_that_gave_only_marks_is_left_out():
    assert [series.id for series in read(pd.DataFrame({"ds": TIMES, "a": VALUES, "b": -999.0})).series] == ["a"]


@pytest.mark.parametrize("values", [[299] * 20 + [349] * 3 + [999] * 25, [*VALUES[2:] * 10, -9.99, -9.99]])
def test_a_price_or_a_refund_is_no_mark(values):
    assert read(one_series(values)).series[0].values.tolist() == values


@pytest.mark.parametrize("freq", ["h", "MS"])
def test_24_numbered_columns_are_series_unless_each_row_is_a_day(freq):
    frame = pd.DataFrame(VALUES[:, None] + np.arange(24), pd.date_range("2024-01-01", periods=48, freq=freq))
    assert len(read(frame).series) == 24


def test_a_day_that_starts_at_six_goes_on_past_midnight_and_its_id_may_come_last(values_in):
    rows = (f"2024-03-0{day},1,2,3,{day},{meter}\n" for meter in "ab" for day in (1, 2))
    content = "gas day,06:00,12:00,18:00,00:00,meter\n" + "".join(rows)
    assert values_in(content) == {meter: [1, 2, 3, 1, 1, 2, 3, 2] for meter in "ab"}


def test_an_id_that_looks_like_a_date_is_an_id(values_in):
    rows = (f"{sku},{week},{week}\n" for sku in (20110315, 20120704, 20130101) for week in range(1, 31))
    assert len(values_in("sku,step,units\n" + "".join(rows))) == 3


@pytest.mark.parametrize("label", ["Razem", "March Total", "合計"])
def test_a_total_in_any_language_is_known_by_its_sum(values_in, label):
    assert values_in(f"time,kwh\n{ROWS}{label},{TOTAL}\n") == {"kwh": VALUES.tolist()}


@pytest.mark.parametrize("days", [(0, 2, 4), (2, 5)])
def test_weekdays_that_never_have_a_row_are_closed(days):
    times = pd.date_range("2024-01-01", periods=200)
    dataset = read(pd.DataFrame({"ds": times[times.day_of_week.isin(days)][:48], "y": VALUES}))
    assert dataset.series[0].values.tolist() == VALUES.tolist() and dataset.clock.hours.slots.tolist() == list(days)


DAYS = pd.date_range("2024-03-01", periods=12).strftime("%Y-%m-%d")
QUARTERS = "".join(f"{2000 + at // 4} Q{at % 4 + 1},{at}\n" for at in range(20))


def test_an_empty_column_beside_a_gap_is_left_out(values_in):
    assert values_in("t,a,b\n1,1,\n2,2,\n4,3,\n4,5,\n") == {"a": [1, 2, np.nan, 4]}


def test_a_few_late_months_do_not_displace_the_quarters(values_in):
    assert values_in(f"date,y\n{QUARTERS}2005 JAN,7\n2005 FEB,8\n") == {"y": [*range(20)]}


def test_a_quarterly_series_stays_beside_a_monthly_one(values_in):
    months = "".join(f"m,{2000 + at // 12}-{at % 12 + 1:02},{at}\n" for at in range(60))
    quarters = "".join(f"q,{line}\n" for line in QUARTERS.splitlines())
    assert list(values_in(f"id,date,y\n{months}{quarters}")) == ["m", "q"]


def test_sections_under_one_header_are_series_of_their_own(values_in):
    content = "time,kwh\n" + "".join(f"Store {name},\n{ROWS}" for name in ("north", "south"))
    assert values_in(content) == dict.fromkeys(["north", "south"], VALUES.tolist())


def test_series_that_cannot_be_told_apart_are_never_averaged(refusal):
    once = "".join(f"{name * (day == DAYS[0])},{day},1\n" for name in ("north", "south") for day in DAYS)
    assert "leaves a value with no series" in refusal(f"store,date,sales\n{once}")
    assert "another series began" in refusal(f"time,kwh\n{ROWS}# south\n{ROWS}".replace("# south", "# south,1"))


@pytest.mark.parametrize(("name", "label"), [("Time", "{:02}:00"), ("Hour", "{}")])
def test_hours_down_and_days_across(values_in, name, label):
    rows = "".join(f"{label.format(hour)},{hour},{24 + hour},{48 + hour}\n" for hour in range(24))
    assert values_in(f"{name},{','.join(DAYS[:3])}\n{rows}") == {"value": [*range(72)]}


@pytest.mark.parametrize("style", ["%b", "%m"])
def test_months_down_and_years_across(values_in, style):
    months = pd.date_range("2021", periods=12, freq="MS").strftime(style)
    rows = "".join(f"{month},{at},{12 + at},{24 + at}\n" for at, month in enumerate(months))
    assert values_in(f"Month,2021,2022,2023\n{rows}") == {"value": [*range(36)]}
    assert times_of(values_in.dataset)[-1] == "2023-12-01"


def test_financial_years_are_no_months(values_in):
    assert values_in("year,y\n" + "".join(f"{2001 + at}-{2 + at:02},{at}\n" for at in range(15))) == {"y": [*range(15)]}


def test_months_from_april_are_steps_of_a_product_and_never_series(values_in, refusal):
    months = ",".join(pd.date_range("2021-04", periods=12, freq="MS").strftime("%b"))
    numbers = ",".join(map(str, range(12)))
    by_item = values_in(f"item,{months}\ntea,{numbers}\njam,{numbers}\n")
    assert by_item == {name: [*range(12)] for name in ("tea", "jam")}
    assert "month's name" in refusal(f"Year,{months}\n" + "".join(f"{2000 + at},{numbers}\n" for at in range(9)))


def test_a_numbered_store_is_the_id_when_the_value_is_named(values_in):
    rows = "".join(f"{day},{store},{'ns'[store // 3]},{store}\n" for day in DAYS for store in (1, 2, 3))
    assert list(values_in(f"date,store,region,sales\n{rows}", value="sales", static="region")) == ["1", "2", "3"]


def test_the_newest_column_may_come_first(values_in):
    assert values_in("d_4,d_3,d_2,d_1,id\n4,3,2,1,a\n8,7,6,5,b\n") == {"a": [1, 2, 3, 4], "b": [5, 6, 7, 8]}
    assert values_in("Q4,Q3,Q2,Q1,Year\n4,3,2,1,2022\n8,7,6,5,2023\n") == {"value": [*range(1, 9)]}


@pytest.mark.parametrize("style", ["{:.2E}", "{:.2f}"])
def test_a_period_may_be_written_like_any_number(values_in, style):
    content = lines("date,period,kwh", lambda at, time, value: f"{time.date()},{style.format(time.hour + 1)},{value}")
    assert values_in(content) == {"kwh": VALUES.tolist()}


def test_a_row_with_no_value_in_a_sheet_of_blocks_is_no_title(tmp_path):
    book = openpyxl.Workbook()
    for name in ("north", "south"):
        for row in [[f"Site {name}"], ["date", "y"], *([day, at if at != 5 else None] for at, day in enumerate(DAYS))]:
            book.active.append(row)
    book.save(tmp_path / "data.xlsx")
    assert {one.id: np.nansum(one.values) for one in read(tmp_path / "data.xlsx").series} == {"north": 61, "south": 61}
