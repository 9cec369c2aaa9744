import io
import json
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparecast
from sparecast.core import extras
from sparecast.core.clock import Clock, Frequency
from sparecast.core.covariates import Covariate, Design, Periods
from sparecast.edge.covariates import _note_once
from support import cli, covariate_data, fit, one_series

pytestmark = pytest.mark.slow

LOAD, DAILY = covariate_data()
OPTIONS = {"lags": 30, "horizon": 3, "past": ["temp", "price"], "future": "holiday", "covariate_lags": 4}
METHODS = {
    "aalf": {"deep": "fcnn", "first": "student", "deep_budget": 0.3},
    "mixture": {"experts": "regression,svr", "prune": False},
}


def train(data=LOAD, covariates=DAILY, **options):
    return sparecast.train(data, covariates=covariates, progress=False, **(OPTIONS | options))


def run(command, bundle, folder, load=LOAD, daily=DAILY, *flags):
    load.to_csv(folder / "load.csv", index=False)
    daily.to_csv(folder / "daily.csv", index=False)
    return cli(command, bundle, folder / "load.csv", "--covariates", folder / "daily.csv", *flags)


def by_time(series):
    return {"price": LOAD[LOAD["unique_id"] == series].set_index("ds")["price"], **DAILY.set_index("date")}


@pytest.fixture(scope="module", params=METHODS)
def bundle(request, tmp_path_factory):
    return train(method=request.param, **METHODS[request.param]).export(tmp_path_factory.mktemp("covariates") / "b")


@pytest.fixture(scope="module")
def linear(tmp_path_factory):
    return train(deep="none").export(tmp_path_factory.mktemp("covariates") / "linear")


@pytest.mark.parametrize(
    ("step", "rate", "known", "horizon", "now", "sizes", "last"),
    [
        ("1h", "1d", "past", 24, "2024-03-05T23:00", (2, 0), "2024-03-04"),
        ("1h", "1d", "past", 24, "2024-03-06T00:00", (2, 0), "2024-03-05"),
        ("1h", "1d", "future", 24, "2024-03-05T23:00", (2, 2), "2024-03-06"),
        ("1h", "1d", "future", 1, "2024-03-05T22:00", (2, 1), "2024-03-05"),
        ("1h", "1h", "past", 2, "2024-03-05T10:00", (24, 0), "2024-03-05T10:00:00"),
        ("1h", "1h", "future", 2, "2024-03-05T10:00", (24, 2), "2024-03-05T12:00:00"),
        ("1h", "15min", "past", 2, "2024-03-05T10:00", (24, 0), "2024-03-05T10:00:00"),
        ("1d", "1h", "future", 1, "2024-03-05", (24, 24), "2024-03-06T23:00:00"),
        ("1d", "1mo", "past", 1, "2024-03-31", (2, 0), "2024-02-01"),
        ("1mo", "1d", "future", 1, "2024-01-31", (24, 31), "2024-02-29"),
        ("B", "1d", "future", 1, "2024-03-08", (24, 2), "2024-03-11"),
    ],
)
def test_which_values_a_forecast_sees(step, rate, known, horizon, now, sizes, last):
    clock, periods = Clock(Frequency.parse(step)), Periods(Frequency.parse(rate))
    covariate = Covariate.covering("x", known, periods, clock.frequency, 48, horizon, 24)
    last_periods = Design((covariate,), clock, horizon).last_periods(covariate, np.array([clock.wall(now)]))
    assert ((covariate.lags, covariate.ahead), periods.names(last_periods, clock)) == (sizes, [last])


def test_the_linear_model_finds_each_covariates_effect(linear):
    model, rows = sparecast.load(linear), LOAD[LOAD["unique_id"] == "a"]
    assert [tuple(covariate.values()) for covariate in model.covariates] == [
        ("temp", "past", "1 day", 2, 0),
        ("price", "past", "1 hour", 4, 0),
        ("holiday", "future", "1 day", 6, 2),
    ]
    given = {"temp": [0, 0], "price": [1, 1, 1, 1], "holiday": [0, 0, 0, 0]}
    base, dearer = (
        model.forecast(rows["y"], "a", covariates=given | change).values for change in ({}, {"price": [1, 1, 1, 2]})
    )
    assert dearer[0] - base[0] == pytest.approx(-2, abs=0.1)
    errors = (
        json.loads((linear / "report.json").read_text()),
        train(LOAD.drop(columns="price"), None, deep="none", past=None, future=None).report,
    )
    assert errors[0]["test"]["model"]["rmse"] < 0.9 * errors[1]["test"]["model"]["rmse"]


@settings(max_examples=8)
@given(hour=st.integers(1100, 1430), change=st.floats(1, 1e6))
def test_changing_a_past_covariate_after_the_forecast_time_never_changes_the_forecast(
    bundle, tmp_path_factory, hour, change
):
    now, folder = LOAD["ds"][hour], tmp_path_factory.mktemp("property")
    load = LOAD.assign(price=LOAD["price"] + change * (LOAD["ds"] > now))
    daily = DAILY.assign(temp=DAILY["temp"] + change * (DAILY["date"] + pd.Timedelta("1D") > now))
    one, other = (
        run("backtest", bundle, folder, *data, "--last", 0.25).table() for data in ((LOAD, DAILY), (load, daily))
    )
    past = one["cutoff"] <= now.isoformat()
    assert past.any() and one[past].equals(other[past]) and not one.equals(other)
    model, history = sparecast.load(bundle), LOAD["y"][: hour + 1]
    changed = {"price": load[:1440].set_index("ds")["price"], **daily.set_index("date")}
    np.testing.assert_array_equal(
        *(model.forecast(history, "a", now, covariates=covariates).values for covariates in (by_time("a"), changed))
    )


def test_python_the_command_line_and_the_runner_agree(bundle, tmp_path):
    model, rows = sparecast.load(bundle), LOAD[LOAD["unique_id"] == "b"]
    now = rows["ds"].iloc[-1]
    one = model.forecast(rows["y"], "b", now, covariates=by_time("b"))
    in_order = {"temp": DAILY["temp"][:59], "price": rows["price"], "holiday": DAILY["holiday"][57:61].tolist()}
    np.testing.assert_array_equal(model.forecast(rows["y"], "b", now, covariates=in_order).values, one.values)
    many = model.forecast_many([rows["y"][:-5], rows["y"]], "b", rows["ds"].iloc[[-6, -1]], covariates=by_time("b"))
    np.testing.assert_allclose(
        [many.values[1], run("forecast", bundle, tmp_path).table()["forecast"][3:]], [one.values] * 2
    )

    tail, lines = rows.tail(24 * 5), []
    for at, (_, time, value, price) in enumerate(tail.itertuples(index=False)):
        daily = {
            name: {str(day.date()): reading for day, reading in column.tail(12).items()}
            for name, column in DAILY.set_index("date").items()
        }
        lines.append(
            json.dumps(
                {
                    "series": "b",
                    "time": time.isoformat(),
                    "value": value,
                    "Price": price,
                    "covariates": {} if at else daily,
                }
            )
        )
    answers = []
    for part in (lines[:70], lines[70:]):  # the covariates must survive a restart
        answers += map(
            json.loads,
            cli("run", bundle, "--state", tmp_path / "state.db", stdin="\n".join(part).encode()).out.splitlines(),
        )
    backtest = run("backtest", bundle, tmp_path, tail, DAILY, "--last", 1).table().groupby("cutoff").first()
    assert (
        answers[28]["values"] is None and [answer["route"] for answer in answers[29:-1]] == backtest["route"].tolist()
    )
    np.testing.assert_allclose([answer["values"][0] for answer in answers[29:-1]], backtest["forecast"])


def test_explanations_name_the_covariates_and_add_up(bundle, tmp_path):
    rows, model = LOAD[LOAD["unique_id"] == "a"], sparecast.load(bundle, deep_budget=0)
    for end in range(1400, 1440, 3):
        explanation = model.explain(rows["y"][:end], "a", rows["ds"][end - 1], covariates=by_time("a"))
        parts = {part["name"]: part for part in explanation["contributions"]}
        assert "limit" not in parts and parts["price lag 1"]["value"] == rows["price"][end - 1]
        np.testing.assert_allclose(
            np.sum([part["contribution"] for part in parts.values()], axis=0), explanation["values"]
        )
    assert {part.get("covariate") for part in parts.values()} == {
        None,
        "temp",
        "price",
        "holiday",
    } and "holiday ahead 2" in parts
    ran = run("explain", bundle, tmp_path, LOAD, DAILY, "--series", "a", "--plot", tmp_path / "why.svg")
    assert "price " in ran.out.partition("= forecast")[0] and "price" in (tmp_path / "why.svg").read_text()


def test_cutting_profiling_and_refreshing_keep_the_covariates(bundle, tmp_path):
    assert cli("export", bundle, "--series", "b", "-o", tmp_path / "cut").status == 0
    rows = LOAD[LOAD["unique_id"] == "b"]
    np.testing.assert_array_equal(
        *(
            sparecast.load(path).forecast(rows["y"], "b", rows["ds"].iloc[-1], covariates=by_time("b")).values
            for path in (bundle, tmp_path / "cut")
        )
    )
    ran = run("refresh", bundle, tmp_path, LOAD, DAILY, "-o", tmp_path / "new", "--last", 0.1)
    assert "Recalibrated the intervals" in ran.out
    assert cli("profile", bundle, "--seconds", 0.01).status == 0


def test_a_missing_covariate_is_named_everywhere(linear, tmp_path):
    model, rows = sparecast.load(linear), LOAD[LOAD["unique_id"] == "a"]
    now = rows["ds"].iloc[-1]
    for covariates, message in [
        (None, '"temp" is missing. Pass its values by time, or 2 values in steps of 1 day'),
        (by_time("a") | {"holiday": [0] * 9}, r'covariates\["holiday"\] has 9 values'),
        (by_time("a") | {"holiday": by_time("a")["holiday"][:60]}, r'"holiday"\] lacks.*the last for 2024-03-01'),
        (by_time("a") | {"temp": {"yesterday": 1}}, r'"temp"\].*Its keys must be times'),
        (by_time("a") | {"temp": ["a", "b"]}, r'"temp"\] must hold only numbers'),
        ([1, 2], "must map each name"),
    ]:
        with pytest.raises(sparecast.SparecastError, match=message):
            model.forecast(rows["y"], "a", now, covariates=covariates)
    assert (
        'The covariate "temp" is missing' in cli("forecast", linear, "-", stdin=LOAD.to_csv(index=False).encode()).err
    )
    ran = run("forecast", linear, tmp_path, LOAD, DAILY[:60])
    assert ran.status == 2 and '"holiday" is missing for the series "a"' in ran.err and "2024-03-01" in ran.err
    assert "for want of covariates" in run("backtest", linear, tmp_path, LOAD, DAILY[:58]).err
    for options, message in [
        ({"past": "wind"}, 'The covariate "wind" is missing'),
        ({"past": "holiday"}, "two roles"),
        ({"covariates": DAILY[:5]}, 'windows in the train part have their covariates. The covariate "temp"'),
        ({"method": "tsms"}, "own past alone"),
        ({"covariates": DAILY.assign(unique_id="a")}, 'no values for the series "b"'),
    ]:
        with pytest.raises(sparecast.SparecastError, match=message):
            train(**options)


def test_a_stream_stores_a_value_that_lacks_a_covariate_and_answers_when_it_comes(linear, caplog):
    model, rows = sparecast.load(linear), LOAD[LOAD["unique_id"] == "a"][:72]
    _note_once.cache_clear()
    stream, known = model.stream(), by_time("a")
    for _, time, value, price in rows[:-1].itertuples(index=False):
        stream.push("a", value, time, {"price": price, "temp": known["temp"][:3], "holiday": known["holiday"]})
    _, time, value, price = LOAD.iloc[71]
    assert stream.push("a", value, time, {"price": price}) is not None
    for _, time, value, price in LOAD[72:120].itertuples(index=False):
        assert stream.push("a", value, time, {"price": price}) is not None
    assert 'Filled a hole in the covariate "temp"' in caplog.text
    _, time, value, price = LOAD.iloc[120]
    with pytest.raises(sparecast.SparecastError, match=r'"temp" is missing.*2024-01-04 to 2024-01-05.*was stored'):
        stream.push("a", value, time, {"price": price})
    again = stream.push("a", value, time, {"temp": known["temp"][:5]})
    np.testing.assert_allclose(again.values, model.forecast(LOAD["y"][:121], "a", time, covariates=known).values)
    assert stream.explain("a")["values"] == again.values.tolist()


def test_a_daily_value_copied_to_its_hours_is_still_daily_and_rows_ahead_hold_the_future(linear, tmp_path):
    ahead = pd.DataFrame({"unique_id": ["a", "b"], "ds": LOAD["ds"].max() + pd.Timedelta("1h")})
    merged = (
        pd.concat([LOAD, ahead]).assign(date=lambda frame: frame["ds"].dt.floor("D")).merge(DAILY).drop(columns="date")
    )
    merged["holiday"] = np.where(merged["holiday"], "Yes", "no")
    merged.to_csv(tmp_path / "merged.csv", index=False)
    trained = train(tmp_path / "merged.csv", None, deep="none")
    assert 'The covariate "temp" has one value a day' in " ".join(trained.report["notes"])
    one = cli("forecast", trained.export(tmp_path / "b"), tmp_path / "merged.csv").table()
    pd.testing.assert_frame_equal(one, run("forecast", linear, tmp_path).table())
    assert (
        '"price", past, in steps of 1 hour, for each series'
        in cli("inspect", tmp_path / "merged.csv", "--past", "price").out
    )


def test_days_keep_to_the_local_calendar_across_zones_and_daylight_saving(tmp_path):
    times = pd.date_range("2024-02-20", periods=1000, freq="h", tz="America/New_York")
    days = pd.date_range("2024-02-15", periods=60, freq="D", tz="UTC")
    hourly = pd.DataFrame({"time": times.tz_convert("UTC"), "wind": np.arange(1000.0) % 13})
    frames = [pd.DataFrame({"day": days, "temp": np.arange(60.0)}), hourly]
    load = pd.DataFrame({"time": times, "y": np.random.default_rng(0).normal(size=1000)})
    path = fit(load, tmp_path / "b", covariates=frames, lags=24, deep="none")
    for name, frame in zip(("load", "days", "hours"), [load[:700], *frames], strict=True):
        frame.to_csv(tmp_path / name, index=False)
    ran = cli(
        "explain",
        path,
        tmp_path / "load",
        "--covariates",
        tmp_path / "days",
        "--covariates",
        tmp_path / "hours",
        "--json",
    )
    values = {part["name"]: part["value"] for part in json.loads(ran.out)[0]["contributions"]}
    assert str(times[699]) == "2024-03-20 04:00:00-04:00"
    assert (values["temp lag 1"], values["wind lag 1"]) == (days.get_loc("2024-03-19"), 699 % 13)


def test_the_base_install_reads_tidy_covariates(linear, tmp_path):
    expected = run("forecast", linear, tmp_path, LOAD, DAILY.rename(columns={"date": "ds"})).table()
    with mock.patch.object(extras, "missing", lambda feature: ["pandas"]):
        ran = cli("forecast", linear, tmp_path / "load.csv", "--covariates", tmp_path / "daily.csv")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(ran.out)), expected)


def test_a_bundle_without_covariates_refuses_them(trained, frame, tmp_path):
    trained.export(tmp_path / "b")
    with pytest.raises(sparecast.SparecastError, match="trained without any"):
        sparecast.load(tmp_path / "b").forecast(frame["y"], "a", frame["ds"][0], covariates={"temp": [1]})


@pytest.mark.parametrize(
    ("step", "stamp", "now", "usable"),
    [
        ("1y", "2015-07-01", "2019-06-01", "2017-07-01"),
        ("1y", "2015-06-30", "2019-07-01", "2018-07-01"),
        ("1q", "2015-03-31", "2019-04-01", "2019-01-01"),
    ],
)
def test_a_fiscal_period_is_not_used_before_it_ends(step, stamp, now, usable):
    clock = Clock(Frequency("month"))
    covariate = Covariate("x", "past", periods := Periods.through(Frequency.parse(step), clock.wall(stamp)), 1, 0)
    assert periods.names(
        Design((covariate,), clock, 1).last_periods(covariate, np.array([clock.wall(now)])), clock
    ) == [usable]


@pytest.mark.parametrize("blank", [False, True])
def test_a_weekly_value_in_a_daily_file_is_weekly(blank):
    frame = one_series(np.random.default_rng(0).normal(size=210), freq="D")
    frame["week"] = frame.groupby(frame.index // 7)["y"].transform("mean").mask(blank & (frame.index % 7 > 0))
    report = sparecast.train(frame, past="week", lags=7, deep="none", progress=False).report
    assert report["covariates"][0]["frequency"] == "1 week" and "seven days from a Monday" in " ".join(report["notes"])


def test_frames_are_matched_by_their_times_and_doubtful_input_is_refused(linear, tmp_path):
    model, rows, daily = sparecast.load(linear), LOAD[LOAD["unique_id"] == "a"], dict(DAILY.set_index("date"))
    call = (rows["y"][:500], "a", rows["ds"][499])
    expected, merged = (
        model.forecast(*call, covariates=by_time("a")).values,
        rows.assign(date=rows["ds"].dt.floor("D")).merge(DAILY).drop(columns="date"),
    )
    for covariates in (merged, pl.from_pandas(merged), by_time("a") | {"temp": daily["temp"].to_period("D")}):
        np.testing.assert_allclose(model.forecast(*call, covariates=covariates).values, expected)
    per_series = daily | {"price": [by_time(name)["price"] for name in "ba"]}
    np.testing.assert_allclose(
        model.forecast_many([call[0]] * 2, ["b", "a"], call[2], covariates=per_series).values[1], expected
    )
    for covariates, message in [
        (merged.drop(columns="ds"), "a frame needs its times"),
        (daily | {"price": LOAD.set_index("ds")["price"]}, "different values for the step"),
        (daily | {"price": by_time("a")["price"].resample("15min").interpolate()}, "in steps of 1 hour"),
    ]:
        with pytest.raises(sparecast.SparecastError, match=message):
            model.forecast(*call, covariates=covariates)

    DAILY.to_csv(tmp_path / "daily.csv", index=False)
    for prices, message in [
        (LOAD.query("unique_id == 'b'"), 'no values for the series "a"'),
        (LOAD.drop(columns="unique_id"), "several rows for many of its times"),
    ]:
        prices.drop(columns="y").to_csv(tmp_path / "prices.csv", index=False)
        files = ("--covariates", tmp_path / "daily.csv", "--covariates", tmp_path / "prices.csv")
        assert (
            message
            in cli("forecast", linear, "-", *files, stdin=rows.drop(columns="price").to_csv(index=False).encode()).err
        )


def test_a_stream_takes_the_mean_of_a_steps_readings_as_training_did(tmp_path):
    rows = LOAD[LOAD["unique_id"] == "a"]
    path = fit(rows, tmp_path / "b", past="price", freq="1d", agg="sum", lags=3, deep="none")
    stream = sparecast.load(path).stream()
    for _, time, value, price in rows[-120:].itertuples(index=False):
        answer, _ = (stream.push("a", value, time, {"price": price}) for _ in range(2))
    assert answer.values[0] == pytest.approx(
        cli("forecast", path, "-", stdin=rows.to_csv(index=False).encode()).table()["forecast"][0]
    )
