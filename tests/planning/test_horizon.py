"""The horizon at the call: a shorter one is cut, and a longer one is rolled forward."""

import numpy as np
import pandas as pd
import pytest

import sparecast
from support import ROOT, cli, covariate_data, fit, one_series, promoted_sales


@pytest.fixture(scope="module")
def sales():
    frame = promoted_sales(items=3, days=330)
    model = fit(
        frame[frame["ds"] < "2023-10-29"], horizon=7, future=["promotion", "display"], static="kind", deep="none"
    )
    return frame, model


def steps(forecasts, count):
    return forecasts.groupby("unique_id").head(count).reset_index(drop=True)


def test_each_horizon_is_the_start_of_a_longer_one(model, frame):
    longest = model.predict(frame, horizon=9, level=80, quantiles=[0.3])
    assert longest.groupby("unique_id")["ds"].diff().dropna().eq(pd.Timedelta("1h")).all()
    for horizon in (1, 2, 5):
        pd.testing.assert_frame_equal(
            model.predict(frame, horizon=horizon, level=80, quantiles=[0.3]), steps(longest, horizon)
        )


def test_rolling_is_forecasting_from_the_forecasts(model, frame):
    first = model.predict(frame).rename(columns={"forecast": "y"})[frame.columns]
    second = model.predict(pd.concat([frame, first]))
    rolled = model.predict(frame, horizon=4).groupby("unique_id").tail(2)
    np.testing.assert_allclose(rolled["forecast"], second["forecast"], rtol=1e-6)


def test_a_random_walks_intervals_widen_with_the_root_of_the_step_and_those_of_noise_hardly():
    shocks = np.random.default_rng(0).normal(size=(2, 4000))
    frame = pd.concat([one_series(500 + shocks[0].cumsum(), name="walk"), one_series(500 + shocks[1], name="noise")])
    forecasts = fit(frame, deep="none", lags=24).predict(frame, horizon=36, level=80).set_index("unique_id")
    walk, noise = (
        (rows["hi-80"] - rows["lo-80"]).to_numpy() for rows in (forecasts.loc["walk"], forecasts.loc["noise"])
    )
    assert 4.5 < walk[-1] / walk[0] < 7.5 and (np.diff(walk) > 0).all()
    assert 0.95 < noise[-1] / noise[0] < 1.4


def test_a_promotion_in_the_rolled_steps_is_forecast_and_explained(sales):
    frame, model = sales
    forecasts = model.components(frame, cutoff="2023-10-28", horizon=24).merge(
        frame, on=["unique_id", "ds"], suffixes=("", " given")
    )
    later = forecasts[forecasts["ds"] > "2023-11-04"]
    assert later["promotion given"].sum() > 2 and (later["forecast"] / later["y"] - 1).abs().max() < 0.2
    parts = model.components(frame, cutoff="2023-10-28", horizon=24)
    np.testing.assert_allclose(parts.iloc[:, 4:].sum(axis=1), parts["forecast"])


@pytest.mark.parametrize("horizon", [2, 10])
def test_future_covariates_are_needed_up_to_the_last_step_and_no_further(sales, horizon):
    frame, model = sales
    cutoff = pd.Timestamp("2023-10-28")
    just_enough = model.predict(
        frame[frame["ds"] <= cutoff + pd.Timedelta(days=horizon)], cutoff=cutoff, horizon=horizon
    )
    whole = model.predict(frame, cutoff=cutoff, horizon=14)
    np.testing.assert_allclose(just_enough["forecast"], steps(whole, horizon)["forecast"], rtol=0.02)
    with pytest.raises(sparecast.SparecastError, match=r"The covariate .* is missing"):
        model.predict(frame[frame["ds"] <= cutoff + pd.Timedelta(days=horizon)], cutoff=cutoff, horizon=3 * horizon)


@pytest.mark.parametrize("horizon", [3, 17])
def test_arrays_give_what_frames_give(sales, horizon):
    frame, model = sales
    cutoff = pd.Timestamp("2023-10-28")
    rows = frame[(frame["unique_id"] == "item 1") & (frame["ds"] <= cutoff + pd.Timedelta(days=horizon))]
    expected = model.predict(rows, cutoff=cutoff, horizon=horizon, level=80)
    history, covariates = rows["y"][rows["ds"] <= cutoff], rows.set_index("ds")[["promotion", "display"]]
    one = model.forecast(history, "item 1", cutoff, 80, covariates=covariates, horizon=horizon)
    many = model.forecast_many([history] * 2, "item 1", cutoff, 80, covariates=covariates, horizon=horizon)
    for found in ((one.values, one.upper), (many.values[1], many.upper[1])):
        np.testing.assert_allclose(found, expected[["forecast", "hi-80"]].T)


def test_rolling_follows_a_daily_covariate_and_never_sees_a_later_past_one():
    frame, daily = covariate_data()
    model = fit(frame, horizon=6, lags=24, covariates=daily, past=["price", "temp"], future="holiday", deep="none")
    cutoff = pd.Timestamp("2024-02-20 13:00")
    call = {"cutoff": cutoff, "horizon": 60}
    forecasts = model.predict(frame, covariates=daily, **call)
    changed = frame.assign(price=frame["price"].mask(frame["ds"] > cutoff, 9))
    hotter = daily.assign(temp=daily["temp"].mask(daily["date"] >= "2024-02-20", 40))
    pd.testing.assert_frame_equal(model.predict(changed, covariates=hotter, **call), forecasts)
    off, on = (
        model.predict(
            frame, covariates=daily.assign(holiday=daily["holiday"].mask(daily["date"] == "2024-02-22", flag)), **call
        )
        for flag in (0, 1)
    )
    effect = (on["forecast"] - off["forecast"])[on["unique_id"] == "a"].groupby(on["ds"].dt.day).mean()
    assert effect[22] == pytest.approx(-3, abs=0.5) and abs(effect[20]) < 0.01


@pytest.mark.parametrize("folder", sorted(path.name for path in (ROOT / "tests/fixtures").glob("bundle-[123]*")))
def test_released_bundles_roll_and_sample(folder):
    model = sparecast.load(ROOT / "tests/fixtures" / folder / "bundle")
    if model.covariates:
        with pytest.raises(sparecast.SparecastError, match="is missing"):
            model.forecast(np.ones(400), time="2024-03-01", horizon=3 * model.horizon)
        return
    history = 50 + np.random.default_rng(0).normal(size=400).cumsum()
    own, longer = (
        model.forecast(history, time="2024-03-01 09:00", level=80, horizon=h) for h in (None, 4 * model.horizon)
    )
    np.testing.assert_allclose(longer.upper[: model.horizon], own.upper)
    assert (longer.upper - longer.lower)[-1] > 1.3 * (own.upper - own.lower)[-1]
    total = model.predict(one_series(history), horizon=12, over="sum", level=80).iloc[0]
    assert total["lo-80"] < total["forecast"] < total["hi-80"]


@pytest.mark.parametrize(
    ("horizon", "fault"), [(201, "at most 100 times"), (10**9, "1 to 2,048"), (0, "whole"), (2.5, "whole")]
)
def test_a_horizon_past_the_limit_is_refused(model, frame, bundle, csv_file, horizon, fault):
    for call in (
        model.predict,
        model.sample,
        model.backtest,
        lambda _, **more: model.forecast([1.0] * 20, time="2024-03-01", **more),
    ):
        with pytest.raises(sparecast.SparecastError, match=fault):
            call(frame, horizon=horizon)
    assert cli("forecast", bundle, csv_file, "--horizon", horizon).status == 2


def test_the_command_takes_it_and_an_explanation_does_not(bundle, csv_file, model, frame):
    table = cli("forecast", bundle, csv_file, "--horizon", 5).table()
    np.testing.assert_allclose(table["forecast"], model.predict(frame, horizon=5)["forecast"])
    assert "explanations keep to that" in cli("explain", bundle, csv_file, "--horizon", 5).err


def test_rolled_steps_know_that_a_past_covariate_has_run_out():
    rng, times = np.random.default_rng(0), pd.date_range("2024", periods=1500, freq="h")
    leader = rng.normal(size=1500)
    frame = pd.DataFrame({"ds": times, "leader": leader, "y": 50 + 5 * np.roll(leader, 3) + rng.normal(0, 0.5, 1500)})
    model = fit(frame[:1100], horizon=3, past="leader", deep="none")
    by_step = model.backtest(frame, start=times[1100], stride=1, horizon=6, level=80, summary=True).by_step
    assert by_step["mae"][:3].max() < 1 and by_step["mae"].max() < 4.6
    assert by_step["coverage-80"].between(0.7, 0.92).all()


def test_a_backtest_of_a_shorter_horizon_goes_on_to_the_end_of_the_covariates(sales):
    frame, model = sales
    rows = model.backtest(frame, start=frame["ds"].max() - pd.Timedelta(days=9), stride=1, horizon=1)
    assert len(rows) == 3 * 9
    for cutoff in rows["cutoff"].iloc[[0, 8]]:
        expected = model.predict(frame, cutoff=cutoff, horizon=1)
        np.testing.assert_allclose(rows["forecast"][rows["cutoff"] == cutoff], expected["forecast"])
