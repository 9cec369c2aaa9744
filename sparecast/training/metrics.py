"""Forecast errors. Each is worked out for every series and then averaged, so that all series count alike."""

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.training.panel import Panel, Windows, bounded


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


def scores(panel: Panel, windows: Windows, forecast: Floats) -> dict[str, float | None]:
    """RMSE on scaled series, as in the AALF paper, MASE against the one-step naive error in training, and SMAPE, MAE
    and MAPE on the values as they are."""
    forecast = bounded(panel.floor, windows, forecast)
    error = np.abs(forecast - windows.target)
    naive = panel.naive[np.unique(windows.series)]
    mae = series_means(np.nanmean(error, axis=1), windows.series)
    mase = mae[naive > 0] / naive[naive > 0]
    return {
        "rmse": rmse(row_loss(panel, windows, forecast), windows.series),
        "smape": smape(forecast, windows.target, windows.series),
        "mase": float(mase.mean()) if len(mase) else None,
        "mae": float(mae.mean()),
        "mape": mape(error, windows.target, windows.series),
    }


def smape(forecast: Floats, target: Floats, series: Ints) -> float:
    """From 0 to 2. A forecast of 0 for a value of 0 has no error."""
    size = np.abs(forecast) + np.abs(target)
    ratios = 2 * np.abs(forecast - target) / np.where(size > 0, size, 1.0)
    return float(series_means(np.nanmean(ratios, axis=1), series).mean())


def centred_smape(panel: Panel, windows: Windows, forecast: Floats) -> float:
    """The AALF paper's form, on values less their training mean. It is near 2 for any series that stays near that mean,
    so it serves only to match the paper's table."""
    center = panel.center[windows.series, None]
    return smape(bounded(panel.floor, windows, forecast) - center, windows.target - center, windows.series)


def mape(error: Floats, target: Floats, series: Ints) -> float | None:
    """A percentage means nothing at 0, or for a series with both signs, so those are left out."""
    both_signs = np.bincount(series, (target < 0).any(axis=1)) * np.bincount(series, (target > 0).any(axis=1)) > 0
    rows, steps = np.nonzero((np.abs(target) > 1e-100) & ~both_signs[series, None])
    return (
        float(series_means(error[rows, steps] / np.abs(target[rows, steps]), series[rows]).mean())
        if len(rows)
        else None
    )


def gain_stands_out(before: Floats, after: Floats, series: Ints, horizon: int) -> bool:
    """Whether the RMSE fell by more than noise, at 5% one-sided, given each row's loss `before` and `after`.

    Neighbouring rows share their luck, so they are summed in blocks.
    """
    rows = np.bincount(series)[series]
    level = np.sqrt(np.bincount(series, before + after)[series] / rows)
    gain = (before - after) / (rows * np.maximum(level, 1e-12))
    block = max(1, min(max(10, 2 * horizon), len(gain) // 8))
    sums = np.add.reduceat(gain, np.arange(0, len(gain), block))
    return len(sums) > 1 and bool(sums.mean() > 1.645 * sums.std(ddof=1) / np.sqrt(len(sums)))
