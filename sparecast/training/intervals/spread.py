"""Fits the tables of `QuantileTables` to a model's errors. Each function takes errors, and runs no model."""

import numpy as np
from scipy.special import ndtri

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.formulas.quantiles import (
    LEVELS,
    POOLED_GROUP,
    PROBABILITIES,
    ZERO_SHARES,
    QuantileTables,
    movement,
    ordinary_and_unusual,
    relative_level,
)
from sparecast.core.windows import mean_change
from sparecast.training.intervals import conformal
from sparecast.training.panel import Panel, Windows

# A series' unit is partly fixed, and that part counts as so many values beside the window's, within these shares.
_FIXED_VALUES, _FIXED_SHARES = 15, (0.1, 0.3)
_LEVEL_SHARES = np.array([0.0, 0.3, 0.6, 0.8])
_EFFECT_SHARES = (0.02, 0.05, 0.1, 0.2, 0.4)  # never 0, as a rare effect fits the data that it was learnt from
_PRIOR_FORECASTS = 5
_LARGEST_ERROR = 20.0  # in means; one spike must not set a series' spread
FEWEST_SCORES = 100
_KEPT_BIAS = 0.35
NORMAL_OFFSETS = 1.25 * ndtri(PROBABILITIES)  # in mean absolute errors


def follows_seasons(season: int, lags: int, horizon: int) -> bool:
    """Whether the spread also follows the window's change from season to season."""
    return 1 < season <= min(2 * horizon, lags / 3)


def fit_spread(panel: Panel, recent: Windows, forecast: Floats, fitted: Bools) -> QuantileTables:
    """Tables whose spread is about the mean absolute error of the `forecast` of `recent` training windows.

    They have no offsets yet. A series that is not `fitted` has no fixed unit, and is in the pooled group.
    """
    count = len(fitted)
    lags, horizon = (recent.history.shape[1], forecast.shape[1])
    ordinary, unusual = (
        ordinary_and_unusual(recent, panel.effects, horizon) if panel.effects else (recent.history, None)
    )
    change = mean_change(ordinary, recent.n_padded) if lags > 1 else np.abs(recent.history[:, 0])
    usual = np.bincount(recent.series, change, count) / np.maximum(np.bincount(recent.series, None, count), 1)
    fitted = fitted & (usual > 0)
    zero_shares, season_weight = np.append(panel.zero_shares(), 0), None
    # A window that is nearly all zeros says little of the size of the next sale.
    fixed = np.maximum(np.clip(_FIXED_VALUES / lags, *_FIXED_SHARES), 1.9 * zero_shares - 1)
    units = np.where(fitted[:, None], np.column_stack([fixed * usual, 1 - fixed]), [0, 1])
    if follows_seasons(panel.cycle, lags, horizon):
        is_full = recent.n_padded == 0
        by_step, by_season = (
            np.bincount(recent.series, is_full * part, count)
            for part in (change, mean_change(ordinary, recent.n_padded, panel.cycle))
        )
        season_weight = np.divide(by_step, by_season, np.zeros(count), where=fitted & (by_season > 1e-3 * by_step))
        change = movement(ordinary, recent.n_padded, panel.cycle, season_weight[recent.series])
    group = np.where(fitted, np.searchsorted(ZERO_SHARES, zero_shares), POOLED_GROUP)

    kept = fitted[recent.series]
    series = recent.series[kept]
    level = relative_level(recent.history[kept], forecast[kept])
    errors = np.abs(forecast - recent.target)[kept] / (units[series, 0] + units[series, 1] * change[kept])[:, None]
    is_zero = recent.target[kept] == 0
    errors[is_zero & (errors < 1e-9)] = 0  # a forecast that has faded to nothing
    evidence = np.bincount(series, (~is_zero & ~np.isnan(errors)).sum(axis=1), count)  # a zero says little of a sale
    level_share = _level_shares(errors, level, series, group) * np.isfinite(panel.floor[:, 0]) * fitted
    share = level_share[series, None]
    errors, effect_share = errors / (1 - share + share * level), None
    growth = _growth(errors, series, evidence)
    if unusual is not None:
        unusual = (
            unusual[kept] / (units[series, 0] + units[series, 1] * change[kept])[:, None] / (1 - share + share * level)
        )
        effect_share = _effect_share(errors / growth[series], unusual / growth[series])
        growth = _growth(errors / (1 + effect_share * unusual / growth[series]), series, evidence)
    return QuantileTables(
        units, growth, level_share, group, np.empty(0), np.ones((2, lags)), effect_share, season_weight
    )


def _effect_share(errors: Floats, unusual: Floats) -> Floats:
    """The one that is most likely if errors follow a Laplace distribution. Both arguments are in usual spreads."""
    known = np.isfinite(errors)
    if not (known.any() and errors[known].any()):
        return np.array(_EFFECT_SHARES[0])
    spreads = (1 + share * unusual[known] for share in _EFFECT_SHARES)
    losses = [np.log((errors[known] / spread).mean()) + np.log(spread).mean() for spread in spreads]
    return np.array(_EFFECT_SHARES[int(np.argmin(losses))])


def _level_shares(errors: Floats, level: Floats, series: Ints, group: Ints) -> Floats:
    """[series + 1]: for each group, the share that is most likely if errors follow a Laplace distribution."""
    known, losses = ~np.isnan(errors), []
    counts = np.maximum(np.bincount(series, known.sum(axis=1), len(group)), 1)
    for share in _LEVEL_SHARES:
        factor = 1 - share + share * level
        mean_error = np.bincount(series, np.nansum(errors / factor, axis=1), len(group)) / counts
        mean_log = np.bincount(series, (np.log(factor) * known).sum(axis=1), len(group)) / counts
        losses.append(np.bincount(group, np.log(mean_error + 1e-9) + mean_log, POOLED_GROUP + 1))
    return _LEVEL_SHARES[np.argmin(losses, axis=0)][group]


def _growth(errors: Floats, series: Ints, evidence: Ints) -> Floats:
    """[series + 1, horizon]: the mean error of all series at each step, with each series' own size and steepness.

    Those count by the `evidence` [series + 1], which is how many of its errors tell of them.
    """
    known, count, horizon = ~np.isnan(errors), len(evidence), errors.shape[1]
    if not np.nansum(errors) > 0:
        return np.tile(np.sqrt(np.arange(1.0, horizon + 1)) * (1e-9 if known.any() else 1.0), (count, 1))
    counts, totals = np.zeros((2, count, horizon))
    np.add.at(counts, series, known)
    rows = np.maximum(counts.sum(axis=1), 1)
    typical = np.bincount(series, np.nansum(errors, axis=1), count) / rows
    np.add.at(totals, series, np.minimum(np.nan_to_num(errors), _LARGEST_ERROR * typical[series, None]))
    size = totals.sum(axis=1) / rows
    seen = size > 0
    profile = _extended((totals[seen] / size[seen, None]).sum(axis=0), counts[seen].sum(axis=0))

    # Sizes differ by multiples, so they are shrunk toward that of all series on a log scale.
    size = totals.sum(axis=1) / np.maximum(counts @ profile, 1e-300)
    logs = np.log(np.where(seen, size, 1))
    independent = seen * evidence / horizon**1.5
    trust = independent / (independent + _PRIOR_FORECASTS)
    shrunk = np.exp(trust * logs + (1 - trust) * np.median(logs[seen]))
    steps = np.log(np.arange(1, horizon + 1))
    steps = steps - (counts @ steps / rows)[:, None]
    excess = totals / (np.where(seen, size, 1)[:, None] * profile) - counts
    steepness = trust * (excess * steps).sum(axis=1) / np.maximum((counts * steps**2).sum(axis=1), 1e-9)
    return shrunk[:, None] * profile * np.exp(steepness.clip(-0.5, 0.5)[:, None] * steps)


def _extended(totals: Floats, counts: Floats) -> Floats:
    """The mean at each step. Past the last step with a few errors, it grows as a random walk's errors do."""
    steps = np.arange(1, len(counts) + 1)
    enough = (counts >= min(5, counts.max())) & (totals > 0)
    means = np.interp(steps, steps[enough], totals[enough] / counts[enough]) if enough.any() else np.ones(len(steps))
    return means * np.sqrt(np.maximum(steps / steps[enough].max(initial=1), 1))


def step_factors(scores: Floats) -> Floats:
    """[horizon]: how much larger the held-out `scores` [n, horizon] are at each step than over all of them.

    Errors on training data grow more slowly with the step than errors on new data do. The factors follow a power of
    the step, so that a few errors are enough to fit them.
    """
    sizes = np.abs(scores)
    known = ~np.isnan(sizes)
    steps = np.log(np.arange(1, scores.shape[1] + 1))
    if known.sum() < FEWEST_SCORES or not (cap := np.quantile(sizes[known], 0.98)) > 0:
        return np.ones(len(steps))
    totals = np.nansum(np.minimum(sizes, cap), axis=0)
    counts = known.sum(axis=0)
    steps -= counts @ steps / counts.sum()
    slope = (totals * counts.sum() / totals.sum() - counts) @ steps / (counts @ steps**2 + FEWEST_SCORES)
    return np.exp(np.clip(slope, -0.5, 0.5) * steps)


def fit_offsets(scores: Floats, floors: Floats, fallback: Floats, fewest: int = FEWEST_SCORES) -> Floats:
    """The offsets [probabilities] from held-out errors in spreads, or the `fallback` if those are too few.

    `scores` [n, horizon] are the truth less the forecast, or NaN, and `floors` are the floor less the forecast.
    """
    known = np.isfinite(scores)
    if known.sum() < fewest:
        return fallback
    independent = known.sum() / scores.shape[1]
    scores = scores[known]
    floors = floors[known]
    median = np.median(scores)
    below, above = (
        conformal.quantiles(side[:, None] if len(side) else np.zeros((1, 1)))[0]
        for side in (median - scores[scores <= median], scores[scores >= median] - median)
    )
    # Only what the median and the mean agree on is bias, and the rest is skew. Much of the bias is a passing shock
    # that all series shared. A few errors understate the tails.
    bias = np.median([0, median, np.clip(scores, *np.quantile(scores, [0.01, 0.99])).mean()])
    offsets = median - (1 - _KEPT_BIAS) * bias + np.concatenate([-below[:0:-1], above]) * (1 + 1 / max(independent, 2))
    if (scores <= floors + 1e-9).mean() > ZERO_SHARES[0]:
        central = np.abs(PROBABILITIES - 0.5) <= LEVELS[-8] / 200
        offsets[central] = _least_pinball(scores, floors, PROBABILITIES[central])
    offsets = np.sort(offsets)
    # Intervals of 80% and more always hold the forecast.
    offsets[PROBABILITIES <= 0.1] = np.minimum(offsets[PROBABILITIES <= 0.1], 0)
    offsets[PROBABILITIES >= 0.9] = np.maximum(offsets[PROBABILITIES >= 0.9], 0)
    return offsets


def _least_pinball(scores: Floats, floors: Floats, probabilities: Floats) -> Floats:
    """The offsets with the least pinball loss once quantiles are raised to the floor. Where many values lie on the
    floor, these are lower than the scores' own quantiles, and make the median of rare demand exactly 0."""
    floors = np.clip(floors, scores.min() - 1, scores)
    candidates = np.quantile(np.concatenate([scores, floors]), np.linspace(0, 1, 400))

    def total_excess(values: Floats) -> Floats:
        values = np.sort(values)
        below = np.searchsorted(values, candidates)
        return below * candidates - np.concatenate([[0], np.cumsum(values)])[below]

    return candidates[(total_excess(scores) - probabilities[:, None] * total_excess(floors)).argmin(axis=1)]
