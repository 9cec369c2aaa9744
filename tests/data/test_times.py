import numpy as np
import pandas as pd
import pytest

import sparecast
from support import cli, fit


def table(times, values=None):
    return "time;y\n" + "".join(f"{time};{value}\n" for time, value in zip(times, values or range(10**6), strict=False))


def stamps(tidy, times, *flags):
    return [time for _, time, _ in tidy(table(times), *flags)]


AFTERNOON = pd.date_range("2024-03-13 11:00", periods=3, freq="h")
ISO = [time.isoformat() for time in AFTERNOON]


@pytest.mark.parametrize(
    "style",
    [
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d/%m/%y %H.%M.%S",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%Y %H:%M:%S",
        "%A, %B %d, %Y %I:%M:%S %p",
        "%Y%m%d%H%M",
        "%Y%m%dT%H%M%S",
        "%d.%m.%Y %H:%M - %d.%m.%Y %H:59",
        "%Y-%m-%dT%H:%M/%Y-%m-%dT%H:59",
    ],
)
def test_ways_of_writing_a_time(tidy, style):
    assert stamps(tidy, AFTERNOON.strftime(style)) == ISO


@pytest.mark.parametrize(
    ("header", "style"),
    [
        ("Date;Time", "%d/%m/%Y;%H:%M"),
        ("Date;Time", "%d/%m/%Y;%H.%M.%S"),
        ("Date;Slot", "%Y-%m-%d;%H:%M-%H:59"),
        ("date;hour", "%Y%m%d;%H"),
        ("YEAR;MO;DY;HR", "%Y;%m;%d;%H"),
        ("day;month;year;hour;minute", "%d;%b;%Y;%H;%M"),
        ("from;to", "%Y-%m-%d %H:%M;%Y-%m-%d %H:59"),
    ],
)
def test_a_time_over_several_columns(tidy, header, style):
    content = f"{header};load\n" + "".join(f"{time};1.5\n" for time in AFTERNOON.strftime(style))
    assert tidy(content) == [("load", time, 1.5) for time in ISO]


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (["2023-11", "2023-12", "2024-01"], ["2023-11-01", "2023-12-01", "2024-01-01"]),
        (["202311", "202312", "202401"], ["2023-11-01", "2023-12-01", "2024-01-01"]),
        (["Dec-99", "Jan-00"], ["1999-12-01", "2000-01-01"]),
        (["Dec-59", "Jan-60"], ["1959-12-01", "1960-01-01"]),
        (["2023 Q4", "2024 Q1"], ["2023-10-01", "2024-01-01"]),
        (["2020-W53", "2021-W01"], ["2020-12-28", "2021-01-04"]),
        (["2024-01-01 23:00", "2024-01-01 24:00"], ["2024-01-01T23:00:00", "2024-01-02T00:00:00"]),
        ([1700000000, 1700000060], ["2023-11-14T22:13:20+00:00", "2023-11-14T22:14:20+00:00"]),
        ([1700000000000, 1700000060000], ["2023-11-14T22:13:20+00:00", "2023-11-14T22:14:20+00:00"]),
        (
            ["2024-01-01 10:00+0530", "2024-01-01 11:00+0530"],
            ["2024-01-01T10:00:00+05:30", "2024-01-01T11:00:00+05:30"],
        ),
        (
            ["2024-01-01 10:00:00-03", "2024-01-01 11:00:00-03"],
            ["2024-01-01T10:00:00-03:00", "2024-01-01T11:00:00-03:00"],
        ),
        ([10, 15, 25], [10, 15, 20, 25]),
        ([1999, 2000, 2001], [1999, 2000, 2001]),
    ],
)
def test_other_kinds_of_time(tidy, times, expected):
    assert stamps(tidy, times) == expected


@pytest.mark.parametrize("style", ["%d/%m/%Y", "%m/%d/%Y"])
def test_day_and_month_are_settled_by_the_whole_column_or_by_the_regular_step(tidy, style):
    for times in (pd.date_range("2024-03-01", periods=13), pd.date_range("2022-01-01", periods=30, freq="MS")):
        assert stamps(tidy, times.strftime(style)) == times.strftime("%Y-%m-%d").tolist()


def test_when_both_orders_are_regular_the_user_is_asked(tidy, refusal):
    times = ["01/01/2024", "02/01/2024", "03/01/2024"]
    assert "Pass --dayfirst or --monthfirst" in refusal(table(times))
    assert stamps(tidy, times, "--dayfirst")[-1] == "2024-01-03"
    assert stamps(tidy, times, "--monthfirst")[-1] == "2024-03-01"


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["13/01/2024", "14/01/2024", "01/15/2024"], 'line 4: "01/15/2024" in column "time" is not a real date'),
        (["2023-02-27", "2023-02-28", "2023-02-29"], "line 4"),
        (["2024-01-01 10:00Z", "2024-01-01 11:00"], "has no offset, but other rows do"),
        (["2024-01-01 10:00", "2024-01-01 25:00"], "not a real time of day"),
        (["10:00", "11:00"], "time of day with no date"),
    ],
)
def test_a_bad_time_is_named(refusal, times, message):
    assert message in refusal(table(times))


@pytest.mark.parametrize("freq", ["s", "10s", "7min", "15min", "h", "D", "W-WED", "28D"])
@pytest.mark.parametrize("jitter", [0, 0.08])
def test_the_frequency_is_found_despite_gaps_and_jitter(tidy, freq, jitter):
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-01-03", periods=400, freq=freq)
    jitter *= freq != "28D"
    kept = np.flatnonzero((rng.random(400) > 0.4) & (np.arange(400) // 100 != 1))
    written = (times + (times[1] - times[0]) * rng.uniform(-jitter, jitter, 400)).round("ms")[kept]
    rows = [row for row in tidy(table(written.strftime("%Y-%m-%d %H:%M:%S.%f"), kept.tolist())) if row[2] is not None]
    assert [value for *_, value in rows] == kept.tolist()
    assert [pd.Timestamp(time) for _, time, _ in rows] == times[kept].tolist()


@pytest.mark.parametrize(
    ("times", "following"),
    [
        (pd.bdate_range(end="2024-03-08", periods=40), ["2024-03-11", "2024-03-12"]),
        (pd.date_range(end="2023-12-31", periods=40, freq="ME"), ["2024-01-31", "2024-02-29"]),
        (pd.date_range(end="2023-02-28", periods=40, freq="ME"), ["2023-03-31", "2023-04-30"]),
        (pd.date_range(end="2023-12-01", periods=40, freq="MS") + pd.Timedelta(days=14), ["2024-01-15", "2024-02-15"]),
        (pd.date_range(end="2023-09-30", periods=40, freq="QE"), ["2023-12-31", "2024-03-31"]),
        (pd.date_range(end="2023-07-01", periods=40, freq="YS-JUL"), ["2024-07-01", "2025-07-01"]),
        (pd.Index(range(0, 200, 5)), [200, 205]),
    ],
)
def test_a_forecast_keeps_the_anchor(tmp_path, times, following):
    frame = pd.DataFrame({"ds": times, "y": np.sin(np.arange(40))}).drop(index=7)
    path = fit(frame, tmp_path / "b", horizon=2)
    assert cli("forecast", path, "-", stdin=frame.to_csv(index=False).encode()).table()["ds"].tolist() == following


BERLIN = pd.date_range("2023-03-25", "2023-10-30", freq="30min", tz="Europe/Berlin")


def test_daylight_saving_with_offsets_or_with_a_zone_loses_nothing(tidy):
    expected = [("y", time.isoformat(), step) for step, time in enumerate(BERLIN)]
    naive, steps = BERLIN.tz_localize(None), list(range(len(BERLIN)))
    assert tidy(table(BERLIN)) == expected
    assert tidy(table(BERLIN.tz_convert("UTC")), "--timezone", "Europe/Berlin") == expected
    assert tidy(table(naive), "--timezone", "Europe/Berlin") == expected
    assert tidy(table(naive[::-1], steps[::-1]), "--timezone", "Europe/Berlin") == expected


def test_daylight_saving_with_no_zone_keeps_the_local_clock_and_says_so(inspect):
    ran = inspect(table(BERLIN.tz_localize(None)), "--tidy")
    rows = ran.table()
    assert rows["ds"][rows["y"].isna()].tolist() == ["2023-03-26T02:00:00", "2023-03-26T02:30:00"]
    assert "2 repeated values" in ran.err and "Pass --timezone" in ran.err


def test_local_days_stay_days_across_daylight_saving(tidy):
    days = pd.date_range("2023-03-20", periods=14, tz="Europe/Berlin")
    assert stamps(tidy, days) == [day.isoformat() for day in days]
    assert [
        pd.Timestamp(time) for time in stamps(tidy, days.tz_convert("UTC"), "--timezone", "Europe/Berlin")
    ] == days.tolist()


def test_the_calendar_follows_the_local_clock_in_training_and_on_the_edge(tmp_path):
    times = pd.date_range("2024-03-01", periods=1200, freq="h", tz="America/New_York")
    frame = pd.DataFrame({"ds": times, "y": 5.0 * (times.hour == 8) + np.random.default_rng(0).normal(0, 0.1, 1200)})
    path = fit(frame, tmp_path / "b", lags=3, deep="fcnn")
    model = sparecast.load(path, route="deep")
    for same in (["2024-01-10T07:00", "2024-01-10T12:00Z"], ["2024-07-10T07:00-04:00", "2024-07-10T13:00+02:00"]):
        one, other = model.forecast_many(np.zeros((2, 3)), "y", same).values[:, 0]
        assert one == other == pytest.approx(5, abs=0.7)
    utc = table(["2024-07-10T09:00Z", "2024-07-10T10:00Z", "2024-07-10T11:00Z"], [0, 0, 0])
    printed = cli("forecast", path, "-", "--route", "deep", stdin=utc.encode()).table()
    assert (printed["ds"][0], printed["forecast"][0]) == ("2024-07-10T08:00:00-04:00", pytest.approx(one))


@pytest.mark.parametrize(
    ("rule", "expected"), {"mean": 4, "sum": 12, "first": 3, "last": 2, "min": 2, "max": 7}.items()
)
def test_repeated_stamps_are_combined_by_the_rule_and_counted(inspect, rule, expected):
    ran = inspect(table([1, 2, 3, 2, 2, 4], [0, 3, 0, 7, 2, 0]), "--tidy", "--agg", rule)
    assert ran.table()["y"].tolist() == [0, expected, 0, 0] and f"by their {rule}: 2 repeated values" in ran.err


def test_a_coarser_step_sums_whole_periods_from_their_start(inspect):
    times = pd.date_range("2024-01-01 00:30", periods=19, freq="15min")
    ran = inspect(table(times), "--tidy", "--freq", "1h", "--agg", "sum")
    assert ran.table().values.tolist() == [["y", f"2024-01-01T0{hour}:00:00", 16 * hour - 2] for hour in range(1, 5)]
    assert "Left out 2 sums at the ends" in ran.err


def test_uneven_events_get_a_step_that_leaves_few_gaps(inspect):
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(
        np.random.default_rng(0).exponential(400, 2000).cumsum(), "s"
    ).round("s")
    rows = inspect(table(times, [1] * 2000), "--tidy", "--agg", "sum").table().dropna()
    assert rows["y"].tolist() == times.floor("10min").value_counts().sort_index().tolist()


def test_a_sum_keeps_a_short_month_and_drops_a_part_of_one(tidy):
    def sums(times):
        return [value for *_, value in tidy(table(times, [1] * len(times)), "--freq", "1mo", "--agg", "sum")]

    assert sums(pd.date_range("2023-11-01", "2024-02-29")) == [30, 31, 31, 29]
    assert sums(pd.bdate_range("2024-01-01", "2024-04-03")) == [23, 21, 21]


def test_events_weeks_apart_are_put_in_calendar_months(tidy):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(
        np.sort(np.random.default_rng(0).choice(540, 30, replace=False)), "D"
    )
    assert {time[-3:] for time in stamps(tidy, days)} == {"-01"}


def test_steps_of_several_hours_keep_to_the_clock_that_they_follow(tidy):
    local = pd.date_range("2024-03-01", periods=400, freq="3h").tz_localize("Europe/Berlin")
    for times in (local, pd.date_range("2024-03-01", periods=400, freq="3h", tz="Europe/Berlin")):
        assert stamps(tidy, times) == [time.isoformat() for time in times]


@pytest.mark.parametrize(
    ("header", "style"),
    [
        ("Date,Time,AM/PM,kWh", "%m/%d/%Y,%I:%M,%p,"),
        ("Date,Hour,Period,kWh", "%Y-%m-%d,%I,%p,"),
        ("year,month,day,hour,minute,half,kWh", "%Y,%m,%d,%I,%M,%p,"),
        ("Half,Stamp,kWh", "%p,%Y-%m-%d %I:%M,"),
        ("Date,Time,AM/PM,kWh", "%Y-%m-%d,%H:%M,%p,"),
        ("Date Time kWh", "%m/%d/%Y %I:%M %p "),
    ],
)
def test_am_or_pm_in_a_column_of_its_own_is_part_of_the_time(tidy, header, style):
    times = pd.date_range("2024-03-13", periods=96, freq="h")
    rows = tidy(f"{header}\n" + "".join(f"{time.strftime(style)}{at % 7}.5\n" for at, time in enumerate(times)))
    assert [row[1:] for row in rows] == [(time.isoformat(), at % 7 + 0.5) for at, time in enumerate(times)]


def test_series_named_am_and_pm_are_not_moved_by_half_a_day(tidy):
    times = pd.date_range("2024-03-13", periods=48, freq="h")
    text = "ticker,time,price\n" + "".join(f"{name},{time},{time.hour}.5\n" for name in ("AM", "PM") for time in times)
    assert tidy(text)[48] == ("PM", "2024-03-13T00:00:00", 0.5)


def test_a_cell_that_is_neither_am_nor_pm_is_named(refusal):
    lines = [f"{time:%Y-%m-%d,%I:%M,%p},1.5" for time in pd.date_range("2024-03-13", periods=2000, freq="h")]
    lines[1001] = lines[1001].replace("PM", "PN")
    assert 'line 1003: "PN"' in refusal("\n".join(["Date,Time,Half,kWh", *lines]))
