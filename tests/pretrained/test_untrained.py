"""A pretrained model with no training, wherever a bundle may stand."""

import json
import pickle
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import sparecast
from checkpoints import CONTEXT
from sparecast.core.clock import Clock, Frequency
from sparecast.core.covariates import Covariate, Design, Periods
from sparecast.core.covariates.by_step import covariates_by_step, with_context
from sparecast.edge import costs
from sparecast.edge.covariates import design_rows
from sparecast.pretrained.network import Network
from support import cli, covariate_data, hourly_frame, one_series, weather_load

FRAME = hourly_frame(200)
ONE = FRAME[FRAME["unique_id"] == "a"]
VALUES, TIMES = ONE["y"].to_numpy(), ONE["ds"].tolist()


@pytest.fixture(scope="module")
def model(tiny):
    return sparecast.load(tiny, freq="1h", horizon=4)


def test_every_way_in_gives_the_same_forecast(tiny, model, tmp_path):
    one = model.forecast(VALUES, level=80)
    assert one.route == "deep" and (one.lower < one.values).all() and (one.values < one.upper).all()
    table = sparecast.load(tiny).predict(FRAME, horizon=4, level=80)
    assert table["ds"][0] == TIMES[-1] + pd.Timedelta("1h") and set(table["route"]) == {"deep"}
    FRAME.to_csv(data := tmp_path / "data.csv", index=False)
    stream = model.stream(level=80)
    pushed = [stream.push("new", value, time) for time, value in zip(TIMES, VALUES, strict=True)]
    lines = cli("run", tiny, "--freq", "1h", "--horizon", 4, stdin=ONE.to_csv(index=False).encode()).out.splitlines()
    ways = [
        table["forecast"][:4],
        model.forecast_many([FRAME["y"][-50:], VALUES]).values[1],
        cli("forecast", tiny, data, "--horizon", 4).table()["forecast"][:4],
        json.loads(cli("explain", tiny, data, "--horizon", 4, "--series", "a", "--json").out)["values"],
        pushed[-1].values,
        stream.explain("new")["values"],
        json.loads(lines[-1])["values"],
        pickle.loads(pickle.dumps(model)).predict(ONE)["forecast"],
        sparecast.load(tiny, horizon=4).forecast(VALUES, time=TIMES[-1]).values,
    ]
    np.testing.assert_allclose(ways, [one.values] * len(ways), 1e-9)
    np.testing.assert_allclose([table["hi-80"][:4], pushed[-1].upper], [one.upper] * 2, 1e-9)
    assert {result.route for result in pushed} == {"deep"} and pushed[0].values.tolist() == [VALUES[0]] * 4
    rows = cli("backtest", tiny, data, "--horizon", 4, "--last", 0.05).table()
    np.testing.assert_allclose(rows["forecast"][:4], pushed[-11].values, 1e-9)


def test_a_rows_answer_does_not_depend_on_its_batch(model):
    histories = [VALUES[:length] * 10.0**power for power, length in enumerate([3, 9, 10, 50, 96, 150, 200])]
    many = model.forecast_many(histories * 20, level=90)
    for row, history in enumerate(histories):
        assert np.array_equal(model.forecast(history, level=90).upper, many.upper[row + 70])


def test_bounds_and_repairs_apply(model):
    rare = np.tile([0.0, 0, 0, 5], 20)
    assert (model.forecast(rare, level=99).lower == 0).all() and (model.forecast(rare - 1, level=99).lower < -1).all()
    holed = VALUES.copy()
    holed[-20] = np.nan
    for fault in (-9999, 50_000):
        np.testing.assert_allclose(model.forecast(np.nan_to_num(holed, nan=fault)).values, model.forecast(holed).values)
    np.testing.assert_allclose(model.forecast(VALUES + 1e9).values - 1e9, model.forecast(VALUES).values, atol=0.01)
    assert model.context == max(CONTEXT, model.lags)


def test_components_come_from_the_cheap_formula_and_add_up(tiny, model):
    table = model.components(FRAME)
    assert list(table)[4:] == ["level", "time of day and week", "recent movement", "adjustment", "limit"]
    np.testing.assert_allclose(table.iloc[:, 4:].sum(axis=1), table["forecast"])
    week = np.tile(10 + np.sin(np.arange(168) * np.pi / 12), 2)
    cheap = sparecast.load(tiny, route="linear", freq="1h", horizon=30).forecast(week)
    np.testing.assert_allclose(cheap.values, week[:30])


def test_covariates_reach_it_by_every_way_in(tiny):
    frame = weather_load(6)
    history, weather = frame[:-4], frame.set_index("ds")["temperature"]
    model = sparecast.load(tiny, freq="1h", horizon=4, future="temperature")
    right = model.predict(frame.assign(y=history["y"]))["forecast"]
    now, stream = history["ds"].iloc[-1], model.stream()
    for time, value in history[["ds", "y"]].to_numpy():
        pushed = stream.push("y", value, time, {"temperature": weather[time : time + pd.Timedelta("4h")]})
    ways = [
        model.forecast(history["y"], time=now, covariates={"temperature": given}).values
        for given in (weather, weather.to_numpy())
    ]
    np.testing.assert_allclose([*ways, pushed.values], [right] * 3, 1e-9)
    hotter = model.forecast(history["y"], time=now, covariates={"temperature": weather + 9 * (weather.index > now)})
    assert not np.allclose(hotter.values, right, 1e-4)
    with pytest.raises(sparecast.SparecastError, match='"temperature" is missing'):
        model.predict(history)


def test_a_covariate_that_never_changed_has_no_effect_when_it_does(tiny):
    model = sparecast.load(tiny, horizon=2, future="promotion")
    without, with_it = (
        model.forecast(VALUES, covariates={"promotion": [0] * 200 + [flag] * 2}).values for flag in (0, 1)
    )
    assert np.array_equal(without, with_it)


@pytest.mark.parametrize("known", ["future", "past"])
def test_a_daily_covariate_is_matched_to_the_hours_across_a_change_of_the_clocks(known):
    clock, days = Clock(Frequency.parse("1h"), "Europe/Berlin"), pd.date_range("2024-10-20", "2024-10-30")
    covariate = with_context(
        Covariate.covering("day", known, Periods(Frequency("day")), clock.frequency, 48, 24, 24), clock, 72
    )
    design, hours = (
        Design((covariate,), clock, 24),
        pd.date_range(end="2024-10-27 23:00", periods=96, freq="h", tz="Europe/Berlin"),
    )
    row = design_rows(design, {"day": pd.Series(days.day * 1.0, days)}, hours[71], 1)
    ((_, values),) = covariates_by_step(design, row[:, design.width :], np.array([clock.wall(hours[71]) / 1e6]), 72)
    np.testing.assert_array_equal(
        values[0], np.where((known == "future") | (hours.day < hours[71].day), hours.day, np.nan)
    )


def test_a_daily_file_of_covariates_is_used(tiny):
    main, daily = covariate_data(10)
    model, main = sparecast.load(tiny), main.drop(columns="price")
    tables = [
        model.predict(main, horizon=24, covariates=table, future="temp")
        for table in (daily, daily.assign(temp=daily["temp"][::-1].to_numpy()))
    ]
    assert not np.allclose(tables[0]["forecast"], tables[1]["forecast"])


def test_a_smaller_budget_draws_lots_and_a_stream_carries(tiny):
    model = sparecast.load(tiny, 0.2, freq="1h", horizon=4)
    assert 25 < model.forecast_many([VALUES[:end] for end in range(1, 201)]).routes.count("deep") < 55
    stream = model.stream(level=80)
    routes = [stream.push("a", value, time).route for time, value in zip(TIMES, VALUES, strict=True)]
    assert 36 <= routes.count("deep") <= 40 and routes.count("carried") > 140


def test_the_profile_takes_it(tiny):
    ran = cli("profile", tiny, "--freq", "1h", "--horizon", 4, "--seconds", 0.01, "--deep-budget", 0.1, "--json")
    routes = json.loads(ran.out)["routes"]
    assert routes["carried"]["mean_us"] < routes["model"]["mean_us"] < routes["deep"]["mean_us"]
    assert "carried" in cli("profile", tiny, "-", "--seconds", 0.01, stdin=FRAME.to_csv(index=False).encode()).out


def test_mistakes_name_their_remedy(tiny, bundle, csv_file):
    with pytest.raises(sparecast.SparecastError, match='Start it with freq, such as "1h"'):
        sparecast.load(tiny).stream().push("a", 1.0, "2024-03-01 10:00")
    with pytest.raises(sparecast.SparecastError, match="horizon must be a whole number"):
        sparecast.load(tiny, horizon=0)
    with pytest.raises(sparecast.SparecastError, match="horizon is set in training, and is 2"):
        sparecast.load(bundle, horizon=24)
    assert "not trained with" in cli("forecast", bundle, csv_file, "--future", "rain").err
    assert "needs a bundle's folder" in cli("export", tiny, "--c", "firmware").err


def seen_by_the_network(call):
    with mock.patch.object(Network, "quantiles", autospec=True, side_effect=Network.quantiles) as network:
        call()
    return network.call_args.args[1][0, 0]


@pytest.mark.parametrize("flags", [(0, 1), ("none", "sale")])
def test_a_spike_that_a_covariate_explains_reaches_the_model_and_another_does_not(tiny, flags):
    values, flag = 100 + np.random.default_rng(0).normal(0, 2, 92), np.full(92, flags[0])
    values[[20, 51, 70]], values[-2:], flag[[20, 51, 91]] = 300, np.nan, flags[1]
    frame = one_series(values, "D").assign(sale=flag)
    context = seen_by_the_network(lambda: sparecast.load(tiny).predict(frame, horizon=2, future="sale"))[-90:]
    np.testing.assert_array_equal(context[[20, 51, 70]], [300, 300, np.nan])


@pytest.mark.parametrize("route", ["linear", "deep"])
def test_a_meter_is_repaired_and_never_forecast_to_fall(tiny, route):
    model, readings = (
        sparecast.load(tiny, route=route, freq="1h", horizon=4),
        1000 + np.cumsum(np.abs(VALUES[:90] - 10)),
    )
    for ending, newest in (([], readings[-1]), ([0.0], readings[-1]), ([0.0, 1.0], 1.0)):
        one = model.forecast([*readings, *ending], level=80)
        assert (np.diff([newest, *one.values]) >= 0).all() and one.values[-1] < newest + 20
        assert (one.lower >= newest).all() and one.repaired == bool(ending)


def test_opening_hours_set_the_season(tiny):
    times = pd.date_range("2024-01-01", periods=6 * 168, freq="h")
    times, day = times[(times.day_of_week < 5) & (times.hour >= 9) & (times.hour <= 17)], [1, 2, 3, 6, 9, 6, 3, 2, 1]
    table = sparecast.load(tiny, route="linear").predict(pd.DataFrame({"ds": times, "y": day * 30}), horizon=9)
    np.testing.assert_allclose(table["forecast"], day)


def test_a_first_reading_has_an_interval_and_a_second_in_its_step_moves_the_forecast(model):
    stream = model.stream(level=80)
    assert (lambda one: one.lower[0] < 10 < one.upper[0])(stream.push("a", 10, TIMES[0]))
    before = [stream.push("a", value, time) for value, time in zip((11, 12), TIMES[1:], strict=False)][-1]
    after = stream.push("a", 20, TIMES[2] + pd.Timedelta("10min"))
    assert after.route == "carried" and 3 < after.values[0] - before.values[0] <= 4


def test_histories_of_different_lengths_take_covariates_that_start_with_them(tiny):
    model, histories = sparecast.load(tiny, horizon=2, future="x"), [VALUES[:70], VALUES[:9]]
    covariates = [np.cos(np.arange(len(history) + 2)).tolist() for history in histories]
    alone = [
        model.forecast(history, covariates={"x": own}).values
        for history, own in zip(histories, covariates, strict=True)
    ]
    np.testing.assert_array_equal(model.forecast_many(histories, covariates={"x": covariates}).values, alone)


def test_a_cost_is_measured_once_for_each_size_of_call(tiny, caplog):
    with mock.patch.object(costs, "share_for", side_effect=costs.share_for) as measuring:
        model = sparecast.load(tiny, "0.01us")
        assert {model.predict(ONE, horizon=horizon)["route"][0] for horizon in (1, 3, 3, 1)} == {"linear"}
    assert measuring.call_count == 2 and "even with no deep call" in caplog.text
