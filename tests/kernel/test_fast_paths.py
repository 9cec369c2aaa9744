"""The kernel's quick ways in, each against the general way that it stands for."""

from dataclasses import fields
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from kernel_cases import made_up_calls, one_of

import sparecast
from sparecast.core.effects.effects import CLOSED, combined
from sparecast.core.outliers import OUTLIER_LIMITS
from sparecast.core.rows import RawRows
from sparecast.edge.repairs import NumpyRepairs
from sparecast.edge.streaming.record import to_bytes
from sparecast.kernel.engine import KernelTables
from support import ROOT, fit, hourly_frame, needs_kernel

START, HOUR = datetime(2024, 2, 5), timedelta(hours=1)


@pytest.fixture(autouse=True)
def kernel():
    needs_kernel()


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """With no lags given, a series gets forecasts from its first value on."""
    return fit(hourly_frame(300), tmp_path_factory.mktemp("plain") / "b", deep="none", horizon=26)


def assert_same(ours, reference):
    assert (ours is None) == (reference is None)
    for field in fields(ours) if ours else ():
        np.testing.assert_array_equal(getattr(ours, field.name), getattr(reference, field.name), field.name)


def observations(count=500):
    """Mostly the next step, among every other kind: jittered, missing, repeated, late, skipped, and a jump back."""
    rng, hour, sent = np.random.default_rng(0), 0, []
    for number in range(count):
        kind = rng.choice(["next", "jitter", "missing", "again", "late", "skip"], p=[0.75, 0.1, *[0.0375] * 4])
        hour += {"again": 0, "late": 0, "skip": 3}.get(kind, 1) + {300: 100, 330: -110}.get(number, 0)
        value = 10 + np.sin(hour / 4) + rng.normal(0, 0.2) + 20 * (200 <= number < 215)
        time = START + HOUR * (hour - 2 * (kind == "late") + rng.choice([-0.5, -0.2, 0.5]) * (kind == "jitter"))
        sent.append(sent[-1] if kind == "again" and sent else (None if kind == "missing" else float(value), time))
    return sent


@pytest.mark.parametrize("options", [{}, {"level": 80, "learn": True}, {"level": 90, "quantiles": [0.1, 0.5]}])
@pytest.mark.parametrize(("name", "series"), [("bundle", "a"), ("plain", "a"), ("plain", "stranger")])
def test_an_ordinary_push_gives_the_answer_and_the_state_of_the_general_rules(request, name, series, options):
    model = sparecast.load(request.getfixturevalue(name), engine="native")
    quick, general = model.stream(**options), model.stream(**options)
    general._observer.next_step, next_step, taken, alarms = None, quick._observer.next_step, [], 0
    take = next_step.take
    next_step.take = lambda *arguments: taken.append(answer := take(*arguments)) or answer
    for number, (value, time) in enumerate(observations()):
        given = time if number % 3 else time.isoformat()
        assert_same(answer := quick.push(series, value, given), general.push(series, value, given))
        assert to_bytes(quick._in_memory[series]) == to_bytes(general._in_memory[series])
        alarms += bool(answer and answer.anomaly)
    assert sum(answer is not False for answer in taken) > 200 and alarms


@pytest.mark.parametrize(
    "time", [START, START.replace(microsecond=250), datetime(1931, 7, 1, 5), START.replace(tzinfo=UTC), "2024-02-05"]
)
@pytest.mark.parametrize("series", ["b", "stranger", None, 7])
def test_a_call_reads_its_id_and_its_time_as_a_batch_does(plain, series, time):
    model, history = sparecast.load(plain, engine="native"), 10 + np.sin(np.arange(300))
    one, many = model.forecast(history, series, time), model.forecast_many([history], series, time)
    np.testing.assert_array_equal(one.values, many.values[0])
    assert one.pooled == many.pooled[0] == (series != "b")


def test_quantiles_that_were_asked_for_before_are_not_mixed_up(plain):
    model, history = sparecast.load(plain, engine="native"), 10 + np.sin(np.arange(300))
    asked = [[0.1, 0.9], (0.9, 0.1), np.array([0.1, 0.9]), 0.1, [0.1]]
    for quantiles in 2 * asked:
        expected = sparecast.load(plain).forecast_many([history], "a", START, quantiles=quantiles).quantiles[0]
        np.testing.assert_array_equal(model.forecast(history, "a", START, quantiles=quantiles).quantiles, expected)
    for quantiles in ([], [0.1, 9], [[0.1], 0.9], np.array([[0.1, 0.9]])):
        with pytest.raises(sparecast.SparecastError, match="quantiles"):
            model.forecast(history, "a", START, quantiles=quantiles)


@pytest.fixture(scope="module")
def with_covariates():
    model = sparecast.load(ROOT / "tests/fixtures/bundle-3-state-3/bundle", 0, engine="native")
    return model, one_of(made_up_calls(model, 0), 1)


@pytest.mark.parametrize("form", [np.array, list, pd.Series, lambda values: np.repeat(values, 2)[::2]])
def test_covariates_give_the_same_forecast_in_any_form(with_covariates, form):
    model, call = with_covariates
    given = {name: form(values.tolist()) for name, values in call["covariates"].items()}
    by_kernel = model._kernel_call(model._rules, call["history"], call["series"], call["time"], given, None, None)
    assert (by_kernel is None) == (form is pd.Series)
    expected = model.forecast_many([call["history"]], call["series"], call["time"], covariates=call["covariates"])
    np.testing.assert_array_equal(model.forecast(**call | {"covariates": given}).values, expected.values[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda values: None, "is missing"),
        (lambda values: values[:0], "has 0 values"),
        (lambda values: values * np.inf, "infinite"),
        (lambda values: values * np.nan, "lacks too many"),
        (lambda values: ["warm"] * len(values), "only numbers"),
    ],
)
def test_a_bad_covariate_keeps_its_error(with_covariates, change, message):
    model, call = with_covariates
    name, values = next(iter(call["covariates"].items()))
    with pytest.raises(sparecast.SparecastError, match=message):
        model.forecast(**call | {"covariates": call["covariates"] | {name: change(values)}})


@pytest.mark.parametrize("lags", [13, 100, 201])
def test_counting_finds_the_outliers_that_sorting_does(tmp_path, lags):
    """On heavy tails, on ties, with holes, and where the spread is far from the usual one."""
    bundle = sparecast.load(fit(hourly_frame(900), tmp_path / "b", deep="none", lags=lags))._bundle
    rng, count = np.random.default_rng(lags), 1500
    noise = rng.standard_t(3, (count, lags)) * rng.lognormal(0, 1, (count, 1)) * bundle.arrays[OUTLIER_LIMITS][0, 2]
    histories = bundle.usual[0, 0] + noise
    histories[::3] = histories[::3].round()
    histories[::4][rng.random((len(histories[::4]), lags)) < 0.1] = np.nan
    raw = RawRows(histories, np.zeros(count, np.int64), 1.7e9 + 3600.0 * np.arange(count), np.empty((count, 0)))
    ours, reference = KernelTables(bundle).repair(raw), NumpyRepairs(bundle).repair(raw)
    for one, other in zip(ours, reference, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-9)
    assert 0.05 < np.mean(reference[3] > 0) < 0.95


def test_a_share_of_minus_one_closes_a_step_whatever_came_before():
    before = np.random.default_rng(0).uniform(-0.9, 5, (1, 1000))
    total = combined(iter([before, np.full_like(before, -1), before]), np.ones((1, 1), bool))
    assert (total > -1).any() and (total <= CLOSED).all()
