"""Exponential smoothing, Theta and a damped trend, on seasonally adjusted values, as linear formulas of the window.

With its parameters fixed, each of these is a weighted sum of the window's values. So a grid of them is laid out once,
and each series takes an average over the grid, weighted by how well each forecast its recent past.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.training.linear.rows import newest_windows, scaled_rows
from sparecast.training.panel import Panel
from sparecast.training.workers import Workers


class Trend(NamedTuple):
    """Holt's slope follows the errors by `beta` and fades by `damping`. Theta adds `theta` of the window's slope."""

    beta: float = 0.0
    damping: float = 0.0
    theta: float = 0.0


class Seasonality(NamedTuple):
    """Each older cycle counts `decay` times as much as the next. The indices are scaled by `strength`."""

    decay: float
    strength: float = 1.0


_ALPHAS = (0.04, 0.1, 0.2, 0.35, 0.6, 1.0)
_TRENDS = (Trend(), Trend(theta=0.5), Trend(theta=1.0), Trend(0.1, 0.95), Trend(0.4, 0.9))
_SEASONALITIES = (Seasonality(1.0, 0.5), Seasonality(1.0), Seasonality(0.7), Seasonality(0.35))
_SCORED_STEPS, _ROWS_A_SERIES, _FEWEST_ROWS = 5, 200, 4000
# How sharply a series follows its own errors, for each square root of a row, and those of all the series.
_OWN_EVIDENCE, _SHARED_EVIDENCE = 3.0, 10.0


@dataclass(frozen=True)
class SmootherGrid:
    """Smoother (i, j) forecasts level[i, j] + slope[i, j] * shapes[j] + indices[i], for seasonal variant i and
    smoothing variant j. `level` and `slope` [i, j, lags] and `indices` [i, lags, horizon] are weights on the window."""

    level: Floats
    slope: Floats
    shapes: Floats
    indices: Floats

    @classmethod
    def of(cls, lags: int, horizon: int, cycles: tuple[int, ...]) -> Self:
        variants = [_level_and_slope(lags, horizon, alpha, trend) for alpha, trend in product(_ALPHAS, _TRENDS)]
        level, slope, shapes = (np.array(part) for part in zip(*variants, strict=True))
        levels, slopes = [level], [slope]
        ahead: list[Floats] = [np.zeros((lags, horizon))]
        for cycle, seasonality in product([cycle for cycle in cycles if 1 < cycle < lags], _SEASONALITIES):
            indices = _seasonal_indices(lags, cycle, seasonality)
            phases = np.arange(-lags, 0) % cycle
            by_phase = np.eye(cycle)[phases]
            levels.append(level - level @ by_phase @ indices.T)
            slopes.append(slope - slope @ by_phase @ indices.T)
            ahead.append(indices[:, np.arange(horizon) % cycle])
        return cls(np.array(levels), np.array(slopes), shapes, np.array(ahead))

    def at_steps(self, steps: Ints) -> Floats:
        """Every smoother's weights [lags, steps, i, j]."""
        trend = np.einsum("ijl,js->lsij", self.slope, self.shapes[:, steps])
        return self.level.transpose(2, 0, 1)[:, None] + trend + self.indices[:, :, steps].transpose(1, 2, 0)[..., None]

    def weights(self, shares: Floats) -> Floats:
        """[n, lags, horizon] for averages with `shares` [n, i, j]."""
        level = np.tensordot(shares, self.level, 2)[:, :, None]
        slope = np.einsum("nij,ijl->nlj", shares, self.slope, optimize=True) @ self.shapes
        return level + slope + np.tensordot(shares.sum(axis=2), self.indices, 1)


def fit_smoothing(panel: Panel, lags: int, horizon: int, span: int, seed: int, workers: Workers) -> Floats:
    """The weights [series + 1, lags, horizon]. The last row is for unknown series."""
    grid = SmootherGrid.of(lags, horizon, panel.cycles)
    each = max(_ROWS_A_SERIES, _FEWEST_ROWS // len(panel))
    scored = workers.map(_errors, ((panel.take(part), grid, span, each, seed) for part in panel.parts()))
    errors, rows = (np.concatenate(part) for part in zip(*scored, strict=True))
    regret = np.log(errors + 1e-6)
    regret -= regret.min(axis=(1, 2), keepdims=True)
    shared = regret[rows > 0].mean(axis=0) if rows.any() else _without_evidence(grid)
    logits = -_OWN_EVIDENCE * np.sqrt(np.append(rows, 0))[:, None, None] * np.concatenate([regret, shared[None]])
    logits -= _SHARED_EVIDENCE * shared
    shares = np.exp(logits - logits.max(axis=(1, 2), keepdims=True))
    shares /= shares.sum(axis=(1, 2), keepdims=True)
    return np.concatenate([grid.weights(part) for part in np.array_split(shares, 1 + len(shares) // 1000)])


def _without_evidence(grid: SmootherGrid) -> Floats:
    """With nothing to learn from, follow the newest values, with no trend or season."""
    regret = np.ones(grid.level.shape[:2])
    regret[0, -2 * len(_TRENDS) :: len(_TRENDS)] = 0
    return regret


def _errors(panel: Panel, grid: SmootherGrid, span: int, each: int, seed: int) -> tuple[Floats, Floats]:
    """Each smoother's mean error [series, i, j] on a few steps of the horizon, and the rows [series] behind it."""
    lags, horizon = grid.indices.shape[1:]
    newest = newest_windows(panel, lags)
    rows = scaled_rows(panel, newest, horizon, span, each * len(panel), seed)
    windows = rows.windows
    errors = np.zeros((len(panel), *grid.level.shape[:2]))
    counts = np.zeros(len(panel))
    steps = np.unique(np.geomspace(1, horizon, _SCORED_STEPS).round().astype(int)) - 1
    history, target = windows.history.astype(np.float32), windows.target[:, steps].clip(-1e3, 1e3)
    known = ~np.isnan(target)
    target = np.nan_to_num(target).astype(np.float32)
    counted = (known / np.sqrt(1 + steps)).astype(np.float32)  # far steps have larger errors
    weights = grid.at_steps(steps).reshape(lags, -1).astype(np.float32)
    for series, at in windows.by_series():
        error = (history[at] @ weights).reshape(target[at].size, -1)
        error -= target[at].reshape(-1, 1)
        counts[series] = known[at].sum() / len(steps)
        power = 2 if newest.intermittent[series] else 1  # absolute errors would favour forecasting 0
        total = counted[at].ravel() @ (np.square if power == 2 else np.abs)(error, out=error)
        errors[series].flat = (total / max(counts[series], 1e-9)) ** (1 / power)
    return errors, counts


@lru_cache(1024)  # choosing the lags, fitting and refitting ask for the same ones
def _level_and_slope(lags: int, horizon: int, alpha: float, trend: Trend) -> tuple[Floats, Floats, Floats]:
    """The window's weights in the final level and slope, and what the slope adds at each step [horizon]."""
    centred = np.arange(lags) - (lags - 1) / 2
    fitted_slope = centred / max(float(centred @ centred), 1e-9)
    steps = np.arange(1, horizon + 1)
    start = min(lags, max(3, int(1 / alpha)))
    level = (np.arange(lags) < start) / start
    slope = fitted_slope * (trend.beta > 0)
    for newest in range(lags):
        expected = level + trend.damping * slope
        error = -expected
        error[newest] += 1
        level, slope = expected + alpha * error, trend.damping * slope + alpha * trend.beta * error
    if trend.theta:  # as Hyndman and Billah (2003) showed, Theta is simple smoothing with a drift
        return level, trend.theta * fitted_slope, steps - 1 + 1 / alpha
    return level, slope, np.cumsum(trend.damping**steps)


def _seasonal_indices(lags: int, cycle: int, seasonality: Seasonality) -> Floats:
    """The window's weights [lags, cycle] in each phase's additive index. Phase 0 is that of the first step ahead."""
    ages = np.arange(lags)[::-1]
    by_phase = np.eye(cycle)[np.arange(-lags, 0) % cycle] * seasonality.decay ** (ages // cycle)[:, None]
    by_phase /= by_phase.sum(axis=0)
    indices = by_phase - _moving_average(lags, cycle).T @ by_phase
    return seasonality.strength * (indices - indices.mean(axis=1, keepdims=True))


def _moving_average(lags: int, cycle: int) -> Floats:
    """Row t holds the weights of the trend at t: the mean over one cycle around it, carried on at the window's ends."""
    kernel = np.ones(cycle) / cycle if cycle % 2 else np.concatenate([[0.5], np.ones(cycle - 1), [0.5]]) / cycle
    half, trend = len(kernel) // 2, np.zeros((lags, lags))
    for at, row in enumerate(trend):
        centre = min(max(at, half), lags - 1 - half)
        # Near an end, most of the rise over the nearest cycle is taken to go on.
        rise = 0.7 * abs(at - centre) / cycle if lags >= len(kernel) + cycle else 0.0
        row[centre - half : centre + half + 1] += (1 + rise) * kernel
        if rise:
            inner = centre - cycle if at > centre else centre + cycle
            row[inner - half : inner + half + 1] -= rise * kernel
    return trend
