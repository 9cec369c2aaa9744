"""The errors that Sparecast reports. Each is worked out for every series and then averaged."""

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.training import losses
from sparecast.training.losses import series_means
from sparecast.training.panel import Panel, Windows, bounded


def scores(panel: Panel, windows: Windows, forecast: Floats) -> dict[str, float | None]:
    """RMSE is on series scaled by their training part, as in the AALF paper. MAE is in the data's units."""
    return {
        "rmse": losses.rmse(losses.row_loss(panel, windows, forecast), windows.series),
        "smape": smape(bounded(panel.floor, windows, forecast), windows.target, windows.series),
        "mase": losses.mase(panel, windows, forecast),
        "mae": float(losses.mean_absolute_errors(panel, windows, forecast).mean()),
        "mape": losses.mape(panel, windows, forecast),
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
