"""One linear regression for all series, on windows that are freed of their level and scale.

It learns what the series have in common: how far to trust the newest values and the smoothing forecast, the shape of
the season, and any drift. Two traits of each series shift a few of its weights, so series of unlike kinds can differ.
"""

from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.training.linear.least_squares import by_own_table
from sparecast.training.linear.rows import HUBER, NewestWindows, ScaledRows, window_scale

_ROUNDS, _STEP_GROUPS = 2, 12
_LEAST_RIDGE, _RIDGE_ROWS = 0.05, 200
_SUMMARIES = 5
_BLOCK_ROWS = 1024
_BASE = 0.5  # the regression corrects a mean of smoothing's forecast, with this share, and the newest value


@dataclass(frozen=True)
class _Inputs:
    """Beside the window itself, the regression sees a few `summaries` [series + 1, lags, summaries] of it and a drift.
    Each comes as it is, and times each of the series' `traits` [series + 1, 3], of which the first is 1."""

    summaries: Floats
    traits: Floats


def fit_pooled(rows: ScaledRows, newest: NewestWindows, smoothing: Floats, cycle: int) -> tuple[Floats, Floats]:
    """The weights [series + 1, lags, horizon] and the intercept [series + 1, horizon].

    Intermittent series have a regression of their own, by plain least squares, so that it gives their expected rate.
    """
    lags, horizon = smoothing.shape[1:]
    inputs = _Inputs(_summaries(smoothing, cycle), _traits(rows, cycle, len(smoothing)))
    weights = _BASE * smoothing
    weights[:, -1] += 1 - _BASE
    drift = np.zeros((len(weights), horizon))
    intermittent = np.append(newest.intermittent, newest.intermittent.mean() > 0.5)
    for is_intermittent in np.unique(intermittent).tolist():
        members = intermittent == is_intermittent
        if not (chosen := members[rows.windows.series]).any():
            weights[members] = smoothing[members]
            continue
        solution = _solve(rows.where(chosen), inputs, smoothing, np.inf if is_intermittent else HUBER)
        by_trait = np.tensordot(inputs.traits[members], solution[lags:].reshape(-1, _SUMMARIES + 1, horizon), 1)
        change = solution[:lags] + inputs.summaries[members] @ by_trait[:, :_SUMMARIES]
        change[:, -1] -= change.sum(axis=1)  # the regression saw the window less its newest value
        weights[members] += change
        drift[members] = by_trait[:, _SUMMARIES]
    return _with_drift(weights, drift, cycle, newest)


def _with_drift(weights: Floats, drift: Floats, cycle: int, newest: NewestWindows) -> tuple[Floats, Floats]:
    """`drift` is in units of scale. For a positive series it becomes a rate of growth, which follows the level when
    that changes, and for others a constant. An unknown series has no scale, and so no drift. Nor has one that has
    stopped at 0."""
    recent = min(max(cycle, 3), weights.shape[1])
    level = newest.history[:, -recent:].mean(axis=1)
    drift = drift[:-1] * (newest.scale * ((level != 0) | newest.intermittent))[:, None]
    positive = (newest.history.min(axis=1) >= 0) & (level > newest.scale / 4)
    growth = drift * (positive / np.where(positive, level, 1))[:, None]
    weights[:-1, -recent:] += growth[:, None] / recent
    return weights, np.vstack([drift * ~positive[:, None], np.zeros(drift.shape[1])])


def _summaries(smoothing: Floats, cycle: int) -> Floats:
    """The means of the last cycle, of the one before and of the window, and smoothing's first and mean forecast."""
    lags, length = smoothing.shape[1], max(cycle, 4)
    ages = np.arange(lags)[::-1]
    spans = np.column_stack([ages < length, (ages >= length) & (ages < 2 * length), ages >= 0])
    means = np.broadcast_to(spans / np.maximum(spans.sum(axis=0), 1), (len(smoothing), lags, 3))
    return np.dstack([means, smoothing[:, :, 0], smoothing.mean(axis=2)])


def _traits(rows: ScaledRows, cycle: int, count: int) -> Floats:
    """How high a series' level is against its scale, and how seasonal it is. Both are 0 for an average series."""
    windows, tiny = rows.windows, 1e-6 * rows.unit
    level = np.abs(rows.newest + rows.unit * windows.history[:, -max(cycle, 3) :].mean(axis=1))
    by_step = rows.unit * window_scale(windows.history, windows.n_padded, 1)
    height = np.clip(np.log((level + tiny) / (rows.scale + tiny)), 0, 4) / 2
    trend = np.clip(np.log((rows.scale + tiny) / (by_step + tiny)), -1.5, 1.5)
    counts = np.bincount(windows.series, None, count)
    traits = np.zeros((count, 3))
    for column, values in enumerate((height, trend), 1):
        means = np.bincount(windows.series, values, len(counts))[counts > 0] / counts[counts > 0]
        traits[counts > 0, column] = means - means.sum() / max(len(means), 1)
    traits[:, 0] = 1
    return traits


def _solve(rows: ScaledRows, inputs: _Inputs, smoothing: Floats, huber: float) -> Floats:
    """The coefficients [lags + traits * (summaries + 1), horizon], by iteratively reweighted ridge regression."""
    windows = rows.windows
    target = windows.target - _BASE * by_own_table(windows.history, smoothing, windows.series)
    summaries = np.column_stack(
        [by_own_table(windows.history, inputs.summaries, windows.series), rows.scale / rows.unit]
    )
    by_trait = inputs.traits[windows.series][:, :, None] * summaries[:, None]
    design = np.hstack([windows.history, by_trait.reshape(len(windows), -1)])
    known = ~np.isnan(target)
    target = np.nan_to_num(target).clip(-1e3, 1e3)

    known_steps = known.shape[1] - known[:, ::-1].argmax(axis=1)
    evenly = rows.evenly()
    ridge = _LEAST_RIDGE + _RIDGE_ROWS * np.sqrt(target.shape[1]) / len(windows)
    fitted = np.zeros_like(target)
    for _ in range(_ROUNDS + 1):
        error = (np.abs(target - fitted) * known).sum(axis=1) / known.sum(axis=1)
        weights = evenly / np.maximum(error / huber, 1)
        noise = min(float(np.average(error, weights=weights)) ** 2, 1.0) + 1e-9
        solution = _ridge(design, np.where(known, target, fitted), weights, known_steps, ridge * noise)
        fitted = design @ solution
    return solution


def _ridge(design: Floats, target: Floats, weights: Floats, known_steps: Ints, penalty: float) -> Floats:
    """The newest rows of a series know only their first `known_steps` targets, and serve only those steps. So steps
    are solved from the furthest to the nearest, and each adds its further rows to the normal equations."""
    columns, horizon = design.shape[1], target.shape[1]
    gram = np.zeros((columns, columns))
    moments = np.zeros((columns, horizon))
    solution = np.zeros((columns, horizon))
    total, longer, solved = 0.0, horizon + 1, 0
    for steps in np.array_split(np.arange(horizon), min(horizon, _STEP_GROUPS))[::-1]:
        added, longer = (known_steps > steps[-1]) & (known_steps < longer), steps[-1] + 1
        for block in np.array_split(np.flatnonzero(added), 1 + added.sum() // _BLOCK_ROWS):
            root, weighted = np.sqrt(weights[block, None]), design[block]
            weighted *= root
            gram += weighted.T @ weighted
            moments += weighted.T @ (root * target[block])
        if (total := total + weights[added].sum()) > 0:
            solution[:, steps] = np.linalg.solve(gram / total + penalty * np.eye(columns), moments[:, steps] / total)
            solved = max(solved, steps[-1] + 1)
    if solved:  # steps that no series is long enough to show are taken to be like the furthest that one is
        solution[:, solved:] = solution[:, solved - 1 : solved]
    return solution
