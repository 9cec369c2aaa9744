"""A robust regression for all series on a few means of the window, some of them at the same time as the step to come.

It has under twenty weights for each step, where an autoregression has one for each lag. So a few weeks teach it.
"""

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.training.linear.rows import NewestWindows, scaled_rows
from sparecast.training.panel import Panel

_ROWS, _MOST_TARGETS, _FEWEST_ROWS = 20_000, 1_000_000, 50
_ROUNDS = 4
_HUBER = 0.7  # mean absolute errors
_PRIOR_ROWS = 30


def fit_seasonal(panel: Panel, newest: NewestWindows, smoothing: Floats, span: int, seed: int) -> Floats:
    """The weights [series + 1, lags, horizon]. Each step's sum to 1. Too few windows leave those of `smoothing`."""
    lags, horizon = smoothing.shape[1:]
    rows = scaled_rows(panel, newest, horizon, span, min(_ROWS, _MOST_TARGETS // horizon), seed)
    kept = ~newest.intermittent[rows.windows.series]
    windows, unit = rows.windows[kept], rows.unit[kept, None]
    cycles = [cycle for cycle in panel.cycles if 1 < cycle < lags]
    shared = _means_of_window(lags, cycles)
    base = shared[:, len(_half_lives(lags)) // 2]
    level = windows.history @ base[:, None]
    history, target = (windows.history - level) / unit, ((windows.target - level) / unit).clip(-1e3, 1e3)
    of_window, evenly = history @ shared, 1 / np.bincount(windows.series)[windows.series]
    weights = smoothing.copy()
    members = np.append(~newest.intermittent, newest.intermittent.mean() <= 0.5)
    for step in range(horizon):
        if np.count_nonzero(known := ~np.isnan(target[:, step])) < _FEWEST_ROWS:
            break
        own = np.column_stack([np.empty((lags, 0)), *(_means_at_phase(lags, cycle, step + 1) for cycle in cycles)])
        design = np.hstack([of_window, history @ own])[known]
        solution = _robust_ridge(design, target[known, step], evenly[known], np.sqrt(step + 1))
        weights[members, :, step] = np.hstack([shared, own]) @ solution + (1 - solution.sum()) * base
    return weights


def _half_lives(lags: int) -> Floats:
    return 3.0 ** np.arange(np.ceil(np.log(lags) / np.log(3)) + 1)


def _means_of_window(lags: int, cycles: list[int]) -> Floats:
    """[lags, k]: means that fade at several speeds, the two newest values, and what was usual at the newest's time."""
    ages = np.arange(lags)[::-1, None]
    columns = [0.5 ** (ages / _half_lives(lags)), ages == np.arange(min(2, lags)), *(ages < cycle for cycle in cycles)]
    means = np.hstack(columns) / np.hstack(columns).sum(axis=0)
    return np.hstack([means, *(_means_at_phase(lags, cycle, 0) for cycle in cycles)])


def _means_at_phase(lags: int, cycle: int, step: int) -> Floats:
    """[lags, k]: of the values a whole number of cycles before a step: the latest, a fading mean, and the mean. The
    last also takes in their neighbours."""
    distance = np.arange(lags)[::-1] + step
    is_same = (distance % cycle == 0) & (distance > 0)
    cycles_back = distance // cycle - distance[is_same].min() // cycle
    beside = np.isin(distance % cycle, (1, cycle - 1)) & (distance > cycle / 2)
    means = np.column_stack(
        [is_same * (cycles_back == 0), is_same * 0.65 ** cycles_back.clip(0), is_same, beside | is_same]
    )
    return means / means.sum(axis=0)


def _robust_ridge(design: Floats, target: Floats, evenly: Floats, overlap: float) -> Floats:
    """Neighbouring rows `overlap`, so they count for less against the prior."""
    trust, prior = np.ones(len(target)), np.eye(design.shape[1]) * _PRIOR_ROWS * overlap / len(target)
    errors = np.abs(target)
    for _ in range(_ROUNDS):
        usual = float(np.average(errors, weights=evenly * trust)) + 1e-9
        trust = np.minimum(_HUBER * usual / (errors + 1e-300), 1)
        weighted = design * (evenly * trust / (evenly @ trust))[:, None]
        gram = weighted.T @ design
        penalty = prior * usual**2 + 1e-12 * np.diag(gram.diagonal())  # an exact fit would leave none
        solution = np.linalg.solve(gram + penalty, weighted.T @ target)
        errors = np.abs(target - design @ solution)
    return solution
