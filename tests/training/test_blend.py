"""The default linear model: smoothing, a pooled regression and each series' own autoregression, as one formula."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparecast
from sparecast.core.windows import WindowRule
from sparecast.evaluation.seasonal_naive import seasonal_naive
from sparecast.training.linear.smoothing import SmootherGrid
from support import fit, one_series

SEASON = np.array([0, 1, 3, 6, 8, 9, 9, 7, 4, 2, 1, 0.0])


def fitted(frame, path, **options):
    return sparecast.load(fit(frame, path / "b", deep="none", **options))


def monthly_panel(lengths, seed=0):
    """Rising seasonal series of all sizes, and the year that follows each."""
    rng, parts, following = np.random.default_rng(seed), [], []
    for at, length in enumerate(lengths):
        steps = np.arange(length + 12)
        values = 10.0 ** (at % 5) * (50 + 0.2 * steps + SEASON[(steps + at) % 12] + rng.normal(0, 0.5, len(steps)))
        parts.append(one_series(values[:length], "MS", f"s{at}"))
        following.append(values[length:])
    return parts, np.array(following)


def test_short_series_do_not_set_the_lags_and_are_forecast_too(tmp_path):
    parts, truth = monthly_panel([96] * 30 + [14, 7, 2, 1])
    model = fitted(pd.concat(parts), tmp_path, horizon=12)
    assert model.lags >= 48
    many = model.forecast_many([part["y"] for part in parts], [f"s{at}" for at in range(34)], level=90)
    error, width = (np.abs(table / truth).mean(axis=1) for table in (many.values - truth, many.upper - many.lower))
    naive = np.mean([np.abs(part["y"].to_numpy()[-12:] / truth[at] - 1).mean() for at, part in enumerate(parts[:30])])
    assert error[:30].mean() < 0.4 * naive and error[30] < 0.05 and error[31:].max() < 0.2
    assert width[31:].min() > 2 * np.median(width[:30])


def test_an_interval_widens_as_the_history_shortens_and_still_covers(tmp_path):
    parts, truth = monthly_panel([96] * 60)
    model, widths = fitted(pd.concat(parts), tmp_path, horizon=12), []
    for count in (96, 13, 1):
        many = model.forecast_many([part["y"][-count:] for part in parts], [f"s{at}" for at in range(60)], level=90)
        assert ((many.lower <= truth) & (truth <= many.upper)).mean() > 0.8
        widths.append(((many.upper - many.lower) / truth).mean())
    assert widths == sorted(widths) and widths[2] > 2 * widths[0]


def test_yearly_growth_is_carried_on(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.lognormal(5, 2, (80, 1)) * np.exp(np.cumsum(rng.normal(0.06, 0.03, (80, 26)), axis=1))
    frame = pd.concat(one_series(row[:20], "YS", f"s{at}") for at, row in enumerate(values))
    forecast = fitted(frame, tmp_path, horizon=6).forecast_many(values[:, :20], [f"s{at}" for at in range(80)]).values
    assert np.abs(forecast / values[:, 20:] - 1).mean() < 0.35 * np.abs(values[:, 19:20] / values[:, 20:] - 1).mean()


@pytest.mark.parametrize("options", [{}, {"refit": False}, {"horizon": 24}])
@pytest.mark.slow
def test_the_forecast_follows_a_late_shift_in_level(options, tmp_path):
    values = np.repeat([30.0, 60.0], [800, 100]) + np.random.default_rng(0).normal(0, 1, 900)
    assert fitted(one_series(values), tmp_path, **options).forecast(values).values == pytest.approx(60, abs=2)


def test_an_old_regime_does_not_outweigh_the_recent_one(tmp_path):
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.lognormal(7.5, 0.6, 60), 15.5 + np.cumsum(rng.normal(0, 0.15, 216))])
    one = fitted(one_series(values, "MS"), tmp_path, horizon=6).forecast(values, level=90)
    assert one.values == pytest.approx(values[-1], abs=1) and (one.upper - one.lower).max() < 5


def test_the_blend_explains_itself_exactly_on_a_short_history(tmp_path):
    parts, _ = monthly_panel([60] * 8)
    model = fitted(pd.concat(parts), tmp_path, horizon=3)
    explanation = model.explain(parts[0]["y"][-15:], "s0")
    total = np.sum([part["contribution"] for part in explanation["contributions"]], axis=0)
    assert total == pytest.approx(model.forecast(parts[0]["y"][-15:], "s0").values)


@pytest.mark.parametrize(("lags", "cycles"), [(1, (1,)), (12, (1,)), (14, (12,)), (48, (12,)), (60, (7, 28))])
def test_every_smoother_keeps_a_constant(lags, cycles):
    weights = SmootherGrid.of(lags, 15, cycles).at_steps(np.arange(15))
    assert weights.sum(axis=0) == pytest.approx(1)


def test_some_smoother_carries_on_a_trend_with_a_season():
    values = 0.5 * np.arange(60) + np.tile(SEASON, 5)
    forecasts = np.tensordot(values[:48], SmootherGrid.of(48, 12, (12,)).at_steps(np.arange(12)), 1)
    assert np.abs(forecasts - values[48:, None, None]).max(axis=0).min() < 0.5


def test_padding_repeats_the_first_season_or_else_is_the_mean():
    nan = np.nan
    windows = np.array([[nan, nan, nan, nan, 1, 2, 3], [nan, nan, nan, nan, nan, 2, 4], [1, 2, nan, 4, 5, 6, 7]])
    assert WindowRule(7, season=3).fill(windows).tolist() == [4, 5, 0]
    assert windows[:2].tolist() == [[3, 1, 2, 3, 1, 2, 3], [3, 3, 3, 3, 3, 2, 4]]
    assert not np.isnan(windows).any()


@given(st.lists(st.none() | st.integers(-9, 9), min_size=1, max_size=30), st.integers(1, 7), st.integers(1, 9))
def test_seasonal_naive_takes_the_newest_known_value_of_the_phase(cells, season, horizon):
    values = np.array([1, *cells], dtype=float)
    forecasts = seasonal_naive(values, np.arange(len(values)), horizon, season)
    for cutoff, step in np.ndindex(forecasts.shape):
        known = [at for at in range(cutoff + 1) if not np.isnan(values[at])]
        in_phase = [at for at in known if (cutoff + 1 + step - at) % season == 0]
        assert forecasts[cutoff, step] == values[(in_phase or known)[-1]]
