"""The errors that training chooses by. Each is worked out for every series and then averaged, so all count alike."""

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.training.panel import Panel, Windows, bounded

LARGEST_CORRECTION = 30  # of the linear forecast, in spreads; a row beyond it is an outlier, and would mislead


def row_loss(panel: Panel, windows: Windows, forecast: Floats) -> Floats:
    """The mean squared error [n] of each row, on series scaled by their training part."""
    error = bounded(panel.floor, windows, forecast) - windows.target
    return np.nanmean((error / panel.scale[windows.series, None]) ** 2, axis=1)


def series_means(values: Floats, series: Ints) -> Floats:
    """The mean of `values` [n] for each series that has rows."""
    counts = np.bincount(series)
    return np.bincount(series, values)[counts > 0] / counts[counts > 0]


def rmse(loss: Floats, series: Ints) -> float:
    return float(np.sqrt(series_means(loss, series)).mean())


def mean_absolute_errors(panel: Panel, windows: Windows, forecast: Floats) -> Floats:
    """For each series that has rows, in its units."""
    error = np.abs(bounded(panel.floor, windows, forecast) - windows.target)
    return series_means(np.nanmean(error, axis=1), windows.series)


def mase(panel: Panel, windows: Windows, forecast: Floats) -> float | None:
    """Against the one-step naive error in training. Series for which that is 0 are left out."""
    naive = panel.naive[np.unique(windows.series)]
    ratios = mean_absolute_errors(panel, windows, forecast)[naive > 0] / naive[naive > 0]
    return float(ratios.mean()) if len(ratios) else None


def mape(panel: Panel, windows: Windows, forecast: Floats) -> float | None:
    """A percentage means nothing at 0, or for a series with both signs, so those are left out."""
    target, series = windows.target, windows.series
    error = np.abs(bounded(panel.floor, windows, forecast) - target)
    both_signs = np.bincount(series, (target < 0).any(axis=1)) * np.bincount(series, (target > 0).any(axis=1)) > 0
    rows, steps = np.nonzero((np.abs(target) > 1e-100) & ~both_signs[series, None])
    return (
        float(series_means(error[rows, steps] / np.abs(target[rows, steps]), series[rows]).mean())
        if len(rows)
        else None
    )


def gain_stands_out(before: Floats, after: Floats, series: Ints, horizon: int) -> bool:
    """Whether the RMSE fell by more than noise, at 5% one-sided, given each row's loss `before` and `after`.

    Neighbouring rows have correlated errors, so they are summed in blocks.
    """
    rows = np.bincount(series)[series]
    level = np.sqrt(np.bincount(series, before + after)[series] / rows)
    gain = (before - after) / (rows * np.maximum(level, 1e-12))
    block = max(1, min(max(10, 2 * horizon), len(gain) // 8))
    sums = np.add.reduceat(gain, np.arange(0, len(gain), block))
    return len(sums) > 1 and bool(sums.mean() > 1.645 * sums.std(ddof=1) / np.sqrt(len(sums)))
