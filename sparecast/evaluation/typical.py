"""The error in a series' own units. A mean over series cannot give it, as their units may differ."""

from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.evaluation.held_out import HeldOut
from sparecast.evaluation.seasonal_naive import SEASONAL_NAIVE
from sparecast.training import losses
from sparecast.training.panel import Panel
from sparecast.training.seasons import main_cycles


def series_errors(panel: Panel, test: HeldOut, name: str) -> Floats:
    """The named model's scaled RMSE [series with test windows]."""
    rows = test.windows
    return np.sqrt(losses.series_means(losses.row_loss(panel, rows, test.forecasts[name]), rows.series))


def typical_and_worst(errors: Floats) -> tuple[int, int]:
    """The places of the median and of the largest of the `errors`."""
    order = np.argsort(-errors, kind="stable")
    return int(order[len(order) // 2]), int(order[0])


def typical_error(panel: Panel, test: HeldOut) -> dict[str, Any]:
    """The typical series' `mae` and mean absolute value, or `size`, and how all the `scored` series compare."""
    rows, errors = test.windows, series_errors(panel, test, "model")
    at, _ = typical_and_worst(errors)
    index = np.unique(rows.series)[at]
    mae = losses.mean_absolute_errors(panel, rows, test.forecasts["model"])
    return {
        "series": panel.ids[index],
        "mae": float(mae[at]),
        "size": float(np.nanmean(np.abs(rows.target[rows.series == index]))),
        "mae_range": [float(mae.min()), float(mae.max())],
        "scored": len(errors),
        "beat_seasonal_naive": int((errors < series_errors(panel, test, SEASONAL_NAIVE)).sum()),
        "season": int(main_cycles(panel)[0]),
    }
