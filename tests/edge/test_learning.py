"""Streams that learn."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparecast
from support import ROOT, cli, export_model, fit, hourly_frame, one_series

HOURS = np.arange(3000)
TIMES = pd.date_range("2024-03-04", periods=len(HOURS), freq="h").to_pydatetime().tolist()
NOISE = np.random.default_rng(1).normal(0, 0.2, len(HOURS))
# Not what the bundle was trained on: the rush comes in the evening, and there is more noise.
CHANGED = 10 + np.sin(2 * np.pi * HOURS / 24) + 3 * ((HOURS % 24 == 18) & (HOURS // 24 % 7 < 5)) + NOISE


def pushed(stream, values, series="a"):
    return [stream.push(series, value, time) for value, time in zip(np.asarray(values).tolist(), TIMES, strict=False)]


def rmse(answers, values, start, stop=None):
    forecasts = [answer.values[0] for answer in answers[start : (stop or len(values)) - 1]]
    return np.sqrt(np.mean((forecasts - values[start + 1 : stop]) ** 2))


@pytest.fixture(scope="module")
def learning(model):
    return pushed(model.stream(learn=True, level=90, quantiles=[0.9, 0.1, 0.5]), CHANGED)


@pytest.mark.parametrize("series", ["a", "stranger"])
def test_a_changed_or_unknown_series_learns_its_own_shape(model, series):
    plain, adapted = (
        rmse(pushed(model.stream(learn=learn), CHANGED, series), CHANGED, 1500) for learn in (False, True)
    )
    assert adapted < 0.3 < 0.5 < plain  # the noise alone gives 0.2


def test_a_series_that_the_bundle_already_knows_is_not_made_worse(tmp_path):
    walk = 100 + np.cumsum(NOISE)
    model = sparecast.load(fit(one_series(walk), tmp_path, horizon=6, deep="none"))
    plain, adapted = (rmse(pushed(model.stream(learn=learn), walk), walk, 200) for learn in (False, True))
    assert adapted < 1.01 * plain


def test_intervals_and_quantiles_cover_as_promised_and_never_cross(model, learning):
    def coverage(answers, step):
        truth = CHANGED[1001 + step :]
        return np.mean([a.lower[step] <= y <= a.upper[step] for a, y in zip(answers[1000:], truth, strict=False)])

    assert coverage(pushed(model.stream(level=90), CHANGED), 0) < 0.8
    assert [coverage(learning, step) for step in (0, 1)] == pytest.approx([0.9, 0.9], abs=0.02)
    high, low, median = np.array([answer.quantiles[0] for answer in learning[1000:-1]]).T
    assert np.mean((low <= CHANGED[1001:]) & (CHANGED[1001:] <= high)) == pytest.approx(0.8, abs=0.02)
    assert (low <= median).all() and (median <= high).all()


def test_each_quantile_holds_its_own_share_of_skewed_errors(model):
    values = CHANGED + np.random.default_rng(2).exponential(1, len(HOURS))
    quantiles = [
        answer.quantiles[0] for answer in pushed(model.stream(learn=True, quantiles=[0.1, 0.5, 0.9]), values)[1000:-1]
    ]
    assert (values[1001:, None] <= quantiles).mean(axis=0) == pytest.approx([0.1, 0.5, 0.9], abs=0.02)


def test_a_stream_with_no_level_leaves_the_intervals_of_another_alone(model, tmp_path):
    values = 10 + 20 * NOISE[:625]
    for start, stop, level in ((0, 600, 90), (600, 601, None), (601, 625, 90)):
        with model.stream(tmp_path / "state.db", learn=True, level=level) as stream:
            answer = [stream.push("a", values[at], TIMES[at]) for at in range(start, stop)][-1]
    unbroken = pushed(model.stream(learn=True, level=90), values)[-1]
    assert answer.upper - answer.lower == pytest.approx(unbroken.upper - unbroken.lower, rel=0.15)


def test_steps_that_are_zero_by_having_no_row_are_learnt_from(tmp_path):
    rng = np.random.default_rng(0)
    sales = (rng.random(2000) < 0.3) * (1.0 + rng.poisson(9, 2000))
    frame = one_series(sales, "D").query("y > 0")
    model = sparecast.load(fit(frame[:100], tmp_path, absent="zero", lags=14, deep="none"))
    stream = model.stream(learn=True)
    answers = [stream.push(name, value, time) for name, time, value in frame.values]
    assert np.mean([answer.values[0] for answer in answers[300:]]) == pytest.approx(3, abs=0.7)


def test_the_first_part_of_a_step_is_not_learnt_as_its_whole(tmp_path):
    trained = sparecast.train(one_series(CHANGED[:400]), agg="sum", lags=24, deep="none", progress=False)
    model, quarters = (
        sparecast.load(export_model(trained, tmp_path)),
        one_series(np.repeat(CHANGED[:500] / 4, 4), "15min"),
    )
    plain, adapted = (
        [stream.push(name, value, time) for name, time, value in quarters.values][403::4]
        for stream in (model.stream(), model.stream(learn=True))
    )
    assert [answer.values[0] for answer in adapted] == [answer.values[0] for answer in plain]


def test_quantiles_of_a_stream_that_does_not_learn_are_the_stateless_ones(bundle, tmp_path):
    model = sparecast.load(bundle, deep_budget=0)
    stream = model.stream(tmp_path / "state.db", quantiles=[0.1, 0.9], level=80)
    expected = model.forecast(CHANGED[:30], "a", TIMES[29], quantiles=[0.1, 0.9]).quantiles
    for answers in (pushed(stream, CHANGED[:30]), pushed(stream, CHANGED[:30])):
        np.testing.assert_array_equal(answers[-1].quantiles, expected)


@pytest.mark.parametrize(
    ("fault", "value"),
    [(slice(1500, 1501), 1e9), (slice(1100, 1500), 7.0), (slice(1100, 1500), 0)],
)
def test_a_spike_or_a_stuck_sensor_does_no_lasting_harm(model, learning, fault, value):
    values = CHANGED.copy()
    values[fault] = value
    start = fault.stop + 24
    assert rmse(pushed(model.stream(learn=True), values), CHANGED, start) < 1.15 * rmse(learning, CHANGED, start)


BAD_STRETCHES = {
    "1,000 times too large": lambda values, rng: values * 1000,
    "10 times too large": lambda values, rng: values * 10,
    "1,000 times too small": lambda values, rng: values / 1000,
    "junk of any size": lambda values, rng: 10 ** rng.uniform(0, 9, len(values)) * rng.choice([-1, 1], len(values)),
    "junk of its own size": lambda values, rng: rng.uniform(0, 30, len(values)),
}


@pytest.mark.parametrize("steps", [20, 200, 900])
@pytest.mark.parametrize("fault", BAD_STRETCHES)
def test_once_a_bad_stretch_has_left_the_window_learning_does_no_harm(model, fault, steps):
    usual = 10 + np.sin(2 * np.pi * HOURS / 24) + NOISE
    values, stretch = usual.copy(), slice(1000, 1000 + steps)
    values[stretch] = BAD_STRETCHES[fault](usual[stretch], np.random.default_rng(0))
    start = stretch.stop + model.lags
    plain, adapted = (pushed(model.stream(learn=learn), values[: start + 501]) for learn in (False, True))
    assert rmse(adapted, usual, start, start + 501) < 1.2 * rmse(plain, usual, start, start + 501)


@pytest.mark.parametrize("engine", ["native", "onnx"])
@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_after_a_lasting_change_of_unit_the_interval_fits_again(tmp_path, factor, engine):
    bundle = fit(one_series(CHANGED[:1000]), tmp_path, lags=48, deep="none")
    values = np.where(HOURS < 500, 1, factor)[:1600] * CHANGED[:1600]
    answers = pushed(sparecast.load(bundle, engine=engine).stream(learn=True, level=90), values)
    lower, upper = np.array([(answer.lower[0], answer.upper[0]) for answer in answers[1200:-1]]).T
    assert np.mean((lower <= values[1201:]) & (values[1201:] <= upper)) == pytest.approx(0.9, abs=0.06)
    assert np.median(upper - lower) < 2 * 3.3 * rmse(answers, values, 1200)


def test_a_spike_before_anything_is_known_does_no_lasting_harm_either(model, learning):
    values = np.where(HOURS == 14, 1e6, CHANGED)
    assert rmse(pushed(model.stream(learn=True), values), CHANGED, 500) < 1.15 * rmse(learning, CHANGED, 500)


def test_a_new_level_is_followed_and_learnt_again(model):
    values = CHANGED + 1000 * (HOURS > 1200)
    plain, adapted = (pushed(model.stream(learn=learn), values, "stranger") for learn in (False, True))
    assert rmse(adapted, values, 1220, 1400) < 1.2 * rmse(plain, values, 1220, 1400)
    assert rmse(adapted, values, 2200) < 0.35


def test_rare_demand_keeps_zero_in_its_interval_and_is_never_negative(tmp_path):
    sales = np.random.default_rng(0).poisson(0.3, len(HOURS)).astype(float)
    model = sparecast.load(fit(one_series(sales[:900]), tmp_path, deep="none"))
    answers = pushed(model.stream(learn=True, level=90), sales)[1500:]
    assert np.mean([answer.lower[0] == 0 for answer in answers]) > 0.95
    assert min(answer.values[0] for answer in answers) >= 0
    assert np.mean([answer.values[0] for answer in answers]) == pytest.approx(0.3, abs=0.05)


@settings(max_examples=10)
@given(cut=st.integers(100, 299), later=st.floats(-1e6, 1e6), holes=st.sets(st.integers(0, 299), max_size=30))
def test_no_backtest_forecast_depends_on_a_later_value(bundle, cut, later, holes):
    def forecasts(values):
        frame = one_series(np.where(np.isin(HOURS[:301], list(holes)), np.nan, values))
        table = cli("backtest", bundle, "-", "--last", 1, "--learn", stdin=frame.to_csv(index=False).encode()).table()
        return table[pd.to_datetime(table["cutoff"]) <= frame["ds"][cut]]["forecast"].tolist()

    assert forecasts(CHANGED[:301]) == forecasts(np.where(HOURS[:301] > cut, CHANGED[:301] + later, CHANGED[:301]))


def test_a_backtest_learns_as_a_stream_does(model, bundle):
    frame = hourly_frame(500, seed=5)
    frame["y"] = frame["y"].mask((frame.index % 37 == 5) | frame.index.isin(range(300, 330)))
    tables = [
        cli("backtest", bundle, "-", "--last", 1, *flags, stdin=frame.to_csv(index=False).encode()).table()
        for flags in (["--learn"], [])
    ]
    stream = model.stream(learn=True)
    answers = {(name, time.isoformat()): stream.push(name, value, time) for name, time, value in frame.values}
    steps = (pd.to_datetime(tables[0]["ds"]) - pd.to_datetime(tables[0]["cutoff"])) // pd.Timedelta("1h")
    keys = zip(tables[0]["unique_id"], tables[0]["cutoff"], steps, strict=True)
    expected = [answers[name, cutoff].values[step - 1] for name, cutoff, step in keys]
    np.testing.assert_allclose(tables[0]["forecast"], expected, rtol=1e-6)
    assert not np.allclose(tables[0]["forecast"], tables[1]["forecast"])


def test_a_restart_a_resend_and_another_level_lose_nothing_and_teach_nothing_twice(model, learning, tmp_path):
    for start, stop, level in ((0, 300, 90), (280, 400, None), (390, 450, 50)):
        with model.stream(tmp_path / "state.db", learn=True, level=level) as stream:
            for at in range(start, stop):
                answer = stream.push("a", CHANGED[at], TIMES[at])
                assert at < 11 or answer.values.tolist() == learning[at].values.tolist()


def test_a_replaced_bundle_starts_afresh_and_one_that_does_not_learn_answers_plainly(model, frame, tmp_path):
    other = sparecast.load(fit(frame, tmp_path / "b", lags=4, deep="none"))
    with model.stream(tmp_path / "state.db", learn=True) as stream:
        pushed(stream, CHANGED[:400])
    with model.stream(tmp_path / "state.db") as stream:
        assert (
            stream.push("a", CHANGED[400], TIMES[400]).values[0] == pushed(model.stream(), CHANGED[:401])[-1].values[0]
        )
    with other.stream(tmp_path / "state.db", learn=True) as stream:
        answer = stream.push("a", CHANGED[401], TIMES[401])
    assert answer.values.tolist() == other.forecast(CHANGED[:402], "a", TIMES[401]).values.tolist()


def test_an_explanation_has_the_correction_as_a_part_and_still_sums(model):
    stream, routes = model.stream(learn=True, level=90), set()
    pushed(stream, CHANGED[:500])
    for at in range(500, 600):
        answer = stream.push("a", None if at == 550 else CHANGED[at], TIMES[at])
        explanation = json.loads(json.dumps(stream.explain("a")))
        assert explanation["values"] == pytest.approx(answer.values.tolist()) and "late" not in explanation["reason"]
        assert any(explanation["correction"]) == (at != 550)
        routes.add(answer.route)
        if answer.route != "deep":
            assert explanation["contributions"][-1]["name"] == "learnt correction"
            total = np.sum([part["contribution"] for part in explanation["contributions"]], axis=0)
            np.testing.assert_allclose(total, answer.values)
    assert routes == {"linear", "deep"}


@pytest.mark.parametrize("fixture", ["bundle-1-state-1", "bundle-2-state-2-tsms"])
def test_a_released_bundle_learns_too(fixture):
    model = sparecast.load(ROOT / "tests/fixtures" / fixture / "bundle")
    values = CHANGED[:1200] + 10
    plain, adapted = (pushed(model.stream(learn=learn, level=90), values, model.series[0]) for learn in (False, True))
    assert rmse(adapted, values, 600) < 0.8 * rmse(plain, values, 600)
