import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

import sparecast
from sparecast.core.bundle import FORMAT_VERSION
from sparecast.data.options import ReadOptions
from sparecast.data.read import read
from support import cli, export_model

DATES = pd.date_range("2024-01-01", periods=60)
DAILY = pd.Series(np.random.default_rng(0).normal(10, 3, 60).round(3), DATES)


def copied(hour_ending=False, step="1h", daily=DAILY):
    """A series that follows each day's value, with that value copied to the day's rows."""
    starts = pd.date_range(daily.index[0], daily.index[-1] + pd.Timedelta("1D"), freq=step, inclusive="left")
    temp = daily[starts.floor("D")].to_numpy()
    noise = np.random.default_rng(1).normal(size=len(starts))
    return pd.DataFrame({"ds": starts + int(hour_ending) * pd.Timedelta(step), "y": temp + noise, "temp": temp})


def changed(frame, rows, values=99.0):
    frame = frame.copy()
    frame.loc[rows, "temp"] = values
    return frame


def train(frame, **options):
    role = {} if "future" in options else {"past": "temp"}
    return sparecast.train(frame, **{"lags": 48, "deep": "none", "progress": False} | role | options)


def rate(trained):
    return trained.report["covariates"][0]["frequency"]


def column(frame, test_share=None, **options):
    share = {"test_share": test_share} if test_share else {}
    dataset = read(frame, ReadOptions(past=("temp",), **options), **share)
    return dataset.covariates[0], " ".join(dataset.notes)


def values(covariate):
    return next(iter(covariate.tracks.values())).values


def run(command, bundle, folder, frame, *flags, covariates=None):
    frame.to_csv(folder / "main.csv", index=False)
    if covariates is not None:
        covariates.to_csv(folder / "temp.csv", index=False)
        flags += ("--covariates", folder / "temp.csv")
    return cli(command, bundle, folder / "main.csv", *flags)


@pytest.fixture(scope="module")
def past(tmp_path_factory):
    return export_model(train(copied(True), first="linear"), tmp_path_factory.mktemp("rates") / "past")


@pytest.fixture(scope="module")
def future(tmp_path_factory):
    return export_model(train(copied(True), future="temp"), tmp_path_factory.mktemp("rates") / "future")


@pytest.mark.parametrize("separate", [False, True])
@pytest.mark.parametrize("rows", [[1400], range(1300, 1440)], ids=["one cell", "most days"])
def test_the_test_part_has_no_say_in_the_rate(rows, separate):
    frame = changed(copied(), rows, np.arange(len(rows)) + 50.0)
    trained = train(frame[["ds", "y"]], covariates=frame[["ds", "temp"]]) if separate else train(frame)
    notes = " ".join(trained.report["notes"])
    assert rate(trained) == "1 day" and "one value a day" in notes and "odd cell" not in notes


def test_the_test_part_has_no_say_in_the_step_of_a_file():
    days, hours = DAILY[:30], pd.Series(np.arange(720.0), pd.date_range(DATES[30], periods=720, freq="h"))
    file = pd.concat([days, hours]).rename("temp").rename_axis("ds").reset_index()
    covariate, _ = column(copied()[["ds", "y"]], 0.5, covariates=(file,))
    np.testing.assert_allclose(values(covariate), [*days, *hours.resample("D").mean()])


def test_rolling_validation_infers_the_rate_before_its_folds(tmp_path):
    changed(copied(), range(900, 1440), np.arange(540.0)).to_csv(tmp_path / "main.csv", index=False)
    flags = ("--past", "temp", "--deep", "none", "--lags", 24, "--folds", 2, "--last", 0.4)
    ran = cli("validate", tmp_path / "main.csv", *flags)
    assert "one value a day" in ran.out + ran.err


@pytest.mark.parametrize(("days", "varying"), [(30, range(600, 720)), (2, [])])
def test_a_shared_covariate_is_judged_before_the_earliest_test_part_that_leaves_enough(days, varying):
    frame = changed(copied(), varying, np.arange(len(varying), dtype=float))
    main = pd.concat([frame[: 24 * days].assign(unique_id="short"), frame.assign(unique_id="long")])
    covariate, _ = column(main.drop(columns="temp"), 0.2, covariates=(frame[["ds", "temp"]],))
    assert str(covariate.periods.frequency) == "1 day"


@pytest.mark.parametrize("hour_ending", [False, True])
@pytest.mark.parametrize("count", [1, 2, 28])
def test_odd_cells_change_neither_the_rate_nor_the_values(count, hour_ending):
    rows = np.random.default_rng(count).choice(1440, count, replace=False)
    covariate, notes = column(changed(copied(hour_ending), rows))
    np.testing.assert_array_equal(values(covariate), DAILY)
    assert f"Ignored {count} odd cell" in notes and ("01:00 to 24:00" in notes) == hour_ending


def test_two_odd_cells_do_not_hide_a_few_holidays():
    holidays = pd.Series(np.isin(np.arange(60), [10, 31]).astype(float), DATES)
    np.testing.assert_array_equal(values(column(changed(copied(daily=holidays), [100, 900], 1.0))[0]), holidays)


def test_a_bundle_ignores_odd_cells_as_training_did(tmp_path):
    clean, odd = copied(), changed(copied(), [30, 500, 1400])
    bundles = [export_model(train(frame), tmp_path / name) for name, frame in (("clean", clean), ("odd", odd))]
    expected = run("forecast", bundles[0], tmp_path, clean).table()["forecast"]
    np.testing.assert_array_equal(run("forecast", bundles[1], tmp_path, odd).table()["forecast"], expected)
    answer = sparecast.load(bundles[1]).forecast(odd["y"], time=odd["ds"].iloc[-1], covariates=odd)
    np.testing.assert_allclose(answer.values, expected)


def test_a_bundle_trained_on_a_daily_file_takes_the_mean_of_hours(tmp_path):
    frame = copied()
    trained = train(frame[["ds", "y"]], covariates=DAILY.rename("temp").rename_axis("ds").reset_index())
    model, showers = (
        sparecast.load(export_model(trained, tmp_path / "b")),
        changed(frame.assign(temp=0.0), [1400], 24.0),
    )
    answers = [
        model.forecast(frame["y"], time=frame["ds"].iloc[-1], covariates=given).values
        for given in (showers, {"temp": [0, 1]})
    ]
    np.testing.assert_array_equal(*answers)


def hourly_covariates():
    random, hours = np.random.default_rng(2), np.arange(1440)
    yield "rain", np.where(random.random(1440) < 0.015, random.random(1440), 0)
    yield "two events", np.isin(hours, [240, 743])
    yield "short events and a whole day", np.isin(hours, random.choice(1440, 12)) | (hours // 24 == 20)
    yield "outages", ((hours >= 245) & (hours < 266)) | ((hours >= 602) & (hours < 647))
    yield "price", random.random(1440)[np.cumsum(random.random(1440) < 0.12)]
    yield "slow price", random.random(1440)[np.cumsum(random.random(1440) < 0.01)]
    yield "daily peak", copied()["temp"] + 5 * (hours % 24 == 18)


@pytest.mark.parametrize("temp", [pytest.param(temp, id=name) for name, temp in hourly_covariates()])
def test_an_hourly_covariate_that_is_mostly_constant_stays_hourly(temp):
    covariate, notes = column(copied().assign(temp=np.asarray(temp, dtype=float)))
    assert str(covariate.periods.frequency) == "1 hour" and "one value" not in notes


def test_a_daily_peak_of_a_quarter_hour_is_no_odd_cell():
    frame = copied(step="15min")
    assert str(column(changed(frame, frame.index[72::96]))[0].periods.frequency) == "15 minutes"


@pytest.mark.parametrize(("step", "first"), [("1h", "01:00"), ("30min", "00:30"), ("15min", "00:15")])
def test_hour_ending_days_are_recognised_and_named(step, first, tmp_path):
    covariate, _ = column(frame := copied(True, step))
    np.testing.assert_array_equal(values(covariate), DAILY)
    frame.to_csv(tmp_path / "main.csv", index=False)
    shown = cli("inspect", tmp_path / "main.csv", "--past", "temp").out
    assert "1 day (hour-ending)" in shown and f"from {first} to 24:00" in " ".join(shown.split())


def test_hour_ending_days_are_recognised_in_gathered_steps_and_across_daylight_saving():
    np.testing.assert_allclose(values(column(copied(True, "15min"), freq="1h")[0])[:60], DAILY)
    frame = copied(True, daily=DAILY.shift(45, "D"))
    frame["ds"] = frame["ds"].dt.tz_localize("America/New_York", nonexistent="NaT")
    np.testing.assert_array_equal(values(column(frame.dropna())[0]), DAILY)


@pytest.mark.parametrize(("period", "name"), [("W-TUE", "week"), ("M", "month")])
def test_hour_ending_weeks_and_months(period, name):
    days = pd.date_range("2024-01-01", "2024-09-30")
    numbers = pd.factorize(days.to_period(period))[0]
    covariate, notes = column(copied(True, daily=pd.Series(numbers**2.0, days)))
    assert f"one value a {name}" in notes and "hour-ending" in notes and ("Wednesday" in notes) == (name == "week")
    np.testing.assert_array_equal(values(covariate)[: numbers[-1] + 1], np.unique(numbers) ** 2)


@pytest.mark.parametrize("varying", [False, True])
def test_a_backtest_sees_an_hour_ending_day_from_its_end_on(past, varying, tmp_path):
    frame, rows = copied(True), np.arange(55 * 24, 56 * 24)
    other = changed(frame, rows, 50.0 + varying * np.arange(24))
    before, after = (run("backtest", past, tmp_path, data, "--last", 0.2).table() for data in (frame, other))
    assert before["cutoff"][before["forecast"] != after["forecast"]].min() == DATES[56].isoformat()


@pytest.mark.parametrize("hour", [23, 24, 25])
@pytest.mark.parametrize("known", ["past", "future"])
def test_an_hour_ending_bundle_takes_the_same_days_however_they_are_given(known, hour, request, tmp_path):
    bundle, frame, end = request.getfixturevalue(known), copied(True), 50 * 24 + hour
    model, now = sparecast.load(bundle), frame["ds"][end - 1]
    last = (50 if hour >= 24 else 49) + (known == "future")
    in_order = DAILY[last + 1 - (3 if known == "future" else 2) : last + 1].tolist()
    expected = model.forecast(frame["y"][:end], time=now, covariates={"temp": in_order}).values
    for given in (
        DAILY,
        DAILY.to_period("D"),
        DAILY.shift(12, "h"),
        {str(day.date()): value for day, value in DAILY.items()},
        {day.date(): value for day, value in DAILY.items()},
        frame.set_index("ds")["temp"],
        copied().set_index("ds")["temp"],
    ):
        answer = model.forecast(frame["y"][:end], time=now, covariates={"temp": given})
        np.testing.assert_array_equal(answer.values, expected)
    for file in (DAILY.rename("temp").rename_axis("ds").reset_index(), frame[["ds", "temp"]]):
        ran = run("forecast", bundle, tmp_path, frame[["ds", "y"]][:end], covariates=file)
        np.testing.assert_allclose(ran.table()["forecast"], expected)


SENDERS = {
    "hour-ending numbers": lambda time, temp: temp,
    "calendar numbers": lambda time, temp: DAILY[time.floor("D")],
    "one date": lambda time, temp: {str(time.date()): DAILY[time.floor("D")]},
    "daily series": lambda time, temp: DAILY[: time + pd.Timedelta("1D")].tail(3),
    "calendar hours": lambda time, temp: {time + pd.Timedelta(m, "min"): DAILY[time.floor("D")] for m in (0, 30)},
}


@pytest.mark.parametrize("sender", SENDERS)
def test_a_stream_keeps_hour_ending_days(past, sender):
    model, frame = sparecast.load(past), copied(True)[:110]
    stream = model.stream()
    for row, time, value, temp in frame.itertuples():
        answer = stream.push(model.series[0], value, time, {"temp": SENDERS[sender](time, temp)})
        if row >= 90:
            expected = model.forecast(frame["y"][: row + 1], time=time, covariates={"temp": DAILY})
            np.testing.assert_allclose(answer.values, expected.values)


def test_midnights_that_could_be_either_day_are_refused_and_messages_name_dates(past, tmp_path):
    model, frame = sparecast.load(past), copied(True)[:250]
    midnights = frame.assign(temp=frame["temp"].where(frame["ds"].dt.hour == 0))
    for given, message in [
        (DAILY[9:10], "could be that date or the end of the day before"),
        (midnights.set_index("ds")["temp"], "could be that date or the end of the day before"),
        ({date(2024, 1, 8): 1.0}, "needs it for 2024-01-09 to 2024-01-10, in steps of 1 day[.]"),
    ]:
        with pytest.raises(sparecast.SparecastError, match=message):
            model.forecast(frame["y"], time=frame["ds"].iloc[-1], covariates={"temp": given})
    assert "values only at midnight" in run("forecast", past, tmp_path, midnights).err


def test_a_daily_series_takes_hour_ending_days_by_their_dates(tmp_path):
    hours, main = copied(True)[["ds", "temp"]], pd.DataFrame({"ds": DATES, "y": 2 * DAILY.to_numpy()})
    bundle = export_model(train(main, covariates=hours, future="temp", lags=2), tmp_path / "b")
    forecast = run("forecast", bundle, tmp_path, main[:-1], covariates=hours).table()["forecast"]
    assert forecast[0] == pytest.approx(2 * DAILY.iloc[-1], rel=0.02)
    assert json.loads((bundle / "manifest.json").read_text())["format_version"] == FORMAT_VERSION


def period_values(period, days):
    """A new value for each week or month, copied to its days."""
    dates = pd.date_range("2024-01-01", periods=days)
    return pd.Series(pd.factorize(dates.to_period(period))[0] ** 2.0, dates)


@pytest.mark.parametrize(("step", "hour_ending"), [("1D", False), ("1h", False), ("1h", True)])
@pytest.mark.parametrize(
    ("period", "days", "name"), [("M", 202, "month"), ("M", 101, "month"), ("W", 46, "week"), ("W-WED", 36, "week")]
)
def test_a_few_changes_on_every_boundary_mark_a_copy(period, days, name, step, hour_ending):
    covariate, notes = column(copied(hour_ending, step, period_values(period, days)), 0.1)
    assert str(covariate.periods.frequency) == f"1 {name}" and "suggests" not in notes


@pytest.mark.parametrize(
    ("change_days", "expected"),
    [
        pytest.param([31], "1 day", id="one first of a month"),
        pytest.param([31, 91, 152], "1 month", id="three firsts of a month"),
        pytest.param([31, 91, 152, 160], "1 day", id="and one other day"),
        pytest.param([7, 14, 70, 77], "1 day", id="two weeks of holidays"),
        pytest.param([7, 14, 70, 77, 140], "1 week", id="five Mondays"),
    ],
)
@pytest.mark.parametrize("series_count", [1, 8])
def test_a_few_changes_on_some_boundaries_mark_a_copy_only_if_chance_would_not(change_days, expected, series_count):
    levels = np.searchsorted(change_days, np.arange(200), side="right").astype(float)
    frame = copied(step="1D", daily=pd.Series(levels, pd.date_range("2024-01-01", periods=200)))
    covariate, _ = column(pd.concat([frame.assign(unique_id=f"s{number}") for number in range(series_count)]))
    assert str(covariate.periods.frequency) == expected


def test_a_few_changes_mark_no_copy_if_a_cell_is_odd():
    frame = changed(copied(step="1D", daily=period_values("M", 150)), [45])
    assert str(column(frame)[0].periods.frequency) == "1 day"


@pytest.mark.parametrize("separate", [False, True])
def test_a_coarser_rate_that_needs_the_test_part_gets_a_warning_whose_remedy_works(separate):
    frame = copied(daily=period_values("W", 42))
    main, files = (frame[["ds", "y"]], (frame[["ds", "temp"]],)) if separate else (frame, ())
    covariate, notes = column(main, 0.5, covariates=files)
    assert str(covariate.periods.frequency) == "1 day"
    assert "suggests one value a week" in notes and "a file of its own, with one row a week" in notes
    assert "suggests" not in " ".join(read(main, ReadOptions(future="temp", covariates=files), test_share=0.5).notes)
    covariate, notes = column(frame[["ds", "y"]], 0.5, covariates=(frame[["ds", "temp"]][::168],))
    assert str(covariate.periods.frequency) == "1 week" and "suggests" not in notes
