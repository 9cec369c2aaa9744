"""A robust regression for all series on a few means of the window, some of them at the same time as the step to come.

It has under twenty weights for each step, where an autoregression has one for each lag. So a few weeks teach it.
"""

from itertools import product

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.training.linear.rows import NewestWindows, ScaledRows

_MOST_TARGETS, _FEWEST_ROWS = 1_000_000, 50
_ROUNDS = 4
_HUBER = 0.7  # mean absolute errors
_PRIOR_ROWS = 30
_MEANS_AT_PHASE = 4


def fit_seasonal(
    rows: ScaledRows, newest: NewestWindows, smoothing: Floats, seasons: tuple[int, ...], seed: int
) -> Floats:
    """The weights [series + 1, lags, horizon]. Each step's sum to 1. Too few windows leave those of `smoothing`."""
    lags, horizon = smoothing.shape[1:]
    is_drawn = np.random.default_rng(seed).random(len(rows.unit)) * len(rows.unit) * horizon < _MOST_TARGETS
    rows = rows.where(is_drawn & ~newest.intermittent[rows.windows.series])
    history, evenly = rows.windows.history, rows.evenly()
    cycles = [cycle for cycle in seasons if 1 < cycle < lags]
    shared = _means_of_window(lags, cycles)
    own = np.empty((horizon, _MEANS_AT_PHASE * len(cycles), lags))
    for step, (at, cycle) in product(range(horizon), enumerate(cycles)):
        own[step, _MEANS_AT_PHASE * at :][:_MEANS_AT_PHASE] = _means_at_phase(lags, cycle, step + 1).T
    base = shared[:, len(_half_lives(lags)) // 2]
    target = (rows.windows.target.T - history @ base).clip(-1e3, 1e3)
    of_window = (shared.T - base) @ history.T
    at_phase = ((own - base).reshape(-1, lags) @ history.T).reshape(*own.shape[:2], len(history))
    weights = smoothing.copy()
    members = np.append(~newest.intermittent, newest.intermittent.mean() <= 0.5)
    for step in range(horizon):
        if np.count_nonzero(known := ~np.isnan(target[step])) < _FEWEST_ROWS:
            break
        design = np.vstack([of_window, at_phase[step]])
        prior = _PRIOR_ROWS * np.sqrt(step + 1) / known.sum()  # neighbouring rows overlap, so count for less
        solution = _robust_ridge(design, np.where(known, target[step], 0), evenly * known, prior)
        weights[members, :, step] = np.hstack([shared, own[step].T]) @ solution + (1 - solution.sum()) * base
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


def _robust_ridge(design: Floats, target: Floats, evenly: Floats, prior: float) -> Floats:
    """`design` is [columns, n]."""
    trust, errors, weighted = np.ones(len(target)), np.abs(target), np.empty_like(design)
    for _ in range(_ROUNDS):
        usual = float((errors * evenly) @ trust / (evenly @ trust)) + 1e-9
        trust = np.minimum(_HUBER * usual / (errors + 1e-300), 1)
        root = np.sqrt(evenly * trust / (evenly @ trust))
        np.multiply(design, root, out=weighted)
        gram = weighted @ weighted.T
        penalty = np.diag(prior * usual**2 + 1e-12 * gram.diagonal())  # an exact fit would leave none
        solution = np.linalg.solve(gram + penalty, weighted @ (root * target))
        errors = np.abs(target - solution @ design)
    return solution
