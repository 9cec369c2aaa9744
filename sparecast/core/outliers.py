"""Completes windows: finds the outliers that the effects do not explain, and fills them along with the holes.

An *outlier* lies far further from its window's median than the series' values usually get, as in a spike, a stock-out
or a lockdown. A run of them that has not ended yet is left alone, as it may be a new level. The zeros
before a launch are outliers too, however many they are.
"""

from collections.abc import Callable

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.effects import put_back, taken_out

OUTLIER_LIMITS = "series.outlier_limits"
NO_LIMITS = (np.inf, np.inf, 1.0, 0.0)
FEWEST_IDLE = 6


def completed(
    windows: Floats,
    effect: Floats | None,
    is_proportional: Bools,
    limits: Floats | None,
    fill: Callable[[Floats, Ints], Ints],
) -> tuple[Ints, Ints]:
    """Changes `windows` [n, lags] in place, and counts each one's padded values and runs of outliers.

    `fill` gets the windows that lack values, without their `effect`, and their numbers. So a hole on a holiday gets a
    holiday's value, but none below 0 unless the window has one. `limits` [n, 4] are how far below and above the
    median a value may lie, in a window whose median absolute deviation is at most the third. The fourth is 1 for a
    series that may be launched.
    """
    ordinary = windows if effect is None else taken_out(windows, effect, is_proportional)
    n_padded, runs = np.zeros((2, len(windows)), np.int64)
    if limits is not None and len(
        rows := np.flatnonzero((limits[:, 3] > 0) & (windows[:, :FEWEST_IDLE] == 0).all(axis=1))
    ):
        idle = _before_launch(windows[rows])
        ordinary[rows], runs[rows] = np.where(idle, np.nan, ordinary[rows]), idle[:, 0]
    if limits is not None and len(rows := np.flatnonzero(reaches_limits(ordinary, limits))):
        outlying = find_outliers(ordinary[rows], limits[rows])
        ordinary[rows] = np.where(outlying, np.nan, ordinary[rows])
        runs[rows] += (outlying[:, :-1] > outlying[:, 1:]).sum(axis=1)
    missing = np.isnan(ordinary)
    if len(rows := np.flatnonzero(missing.any(axis=1))):
        n_padded[rows] = fill(filled := ordinary[rows], rows)
        if effect is not None:
            least = np.where(np.fmin.reduce(windows[rows], axis=1, keepdims=True) < 0, -np.inf, 0.0)
            filled = np.maximum(put_back(filled, effect[rows], is_proportional[rows]), least)
        windows[rows] = np.where(missing[rows], filled, windows[rows])
    return n_padded, runs


def reaches_limits(windows: Floats, limits: Floats) -> Bools:
    """A quick test, by the mean, of whether a window is to be searched."""
    mean = windows.mean(axis=1)
    if (has_holes := np.isnan(mean)).any():
        mean[has_holes] = np.nanmean(windows[has_holes], axis=1)
    least, most = np.fmin.reduce(windows, axis=1), np.fmax.reduce(windows, axis=1)
    return (mean - least > limits[:, 0]) | (most - mean > limits[:, 1])


def medians(windows: Floats) -> Floats:
    """Of the known values [n, 1]."""
    count = (~np.isnan(windows)).sum(axis=1, keepdims=True)
    return np.take_along_axis(np.sort(windows, axis=1), np.hstack([count - 1, count]) // 2, axis=1).mean(
        axis=1, keepdims=True
    )


def _before_launch(windows: Floats) -> Bools:
    """The first zeros of each window that ends with another value, if under a third of the values since are 0."""
    is_idle, is_zero = np.logical_and.accumulate(windows == 0, axis=1), windows == 0
    is_since = ~is_idle & ~np.isnan(windows)
    is_running = (np.abs(windows[:, -1]) > 0) & (3 * (is_since & is_zero).sum(axis=1) < is_since.sum(axis=1))
    return is_idle & is_running[:, None]


def find_outliers(windows: Floats, limits: Floats) -> Bools:
    distance = windows - medians(windows)
    scale = np.maximum(medians(np.abs(distance)) / limits[:, 2:3], 1)
    is_far = (-distance > scale * limits[:, :1]) | (distance > scale * limits[:, 1:2])
    has_ended = np.logical_or.accumulate((~is_far & ~np.isnan(windows))[:, ::-1], axis=1)[:, ::-1]
    return is_far & has_ended
