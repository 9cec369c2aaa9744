"""Each series' own autoregression, as a correction of the pooled regression. It alone sees the covariates."""

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.training.linear.least_squares import Autoregression, correction
from sparecast.training.linear.rows import in_current_regime
from sparecast.training.panel import Panel, subsample
from sparecast.training.workers import Workers

_MOST_WINDOWS = 30_000
_FEWEST_WINDOWS, _FEWEST_HORIZONS = 60, 4
_LARGEST_RESIDUAL = 3  # mean absolute ones, for a series that may have outliers
# A shorter window cannot tell a noisy series' level, so the formula may then pull toward the mean of training.
LAGS_FOR_LEVEL = 12


def fit_per_series(
    panel: Panel, pooled: Autoregression, seed: int, workers: Workers, chosen: Ints | None = None
) -> Autoregression:
    """A series with too few windows keeps the pooled formula, and so does one that is not among the `chosen`."""
    lags, horizon = pooled.weights.shape[1:]
    changes = np.zeros((len(panel) + 1, lags + panel.width + 1, horizon))
    if len(chosen := np.arange(len(panel)) if chosen is None else chosen):
        jobs = (
            (panel.take(part), pooled.weights[part], pooled.intercept[part], seed) for part in panel.parts(lags, chosen)
        )
        changes[chosen] = np.concatenate(workers.map(_corrections, jobs))
    on_covariates = np.ascontiguousarray(changes[:, lags:-1])
    return Autoregression(
        pooled.weights + changes[:, :lags], on_covariates, pooled.intercept + changes[:, -1], pooled.windows
    )


def _corrections(panel: Panel, weights: Floats, intercept: Floats, seed: int) -> Floats:
    """[series, lags + width + 1, horizon]"""
    lags, horizon = weights.shape[1:]
    cutoffs = panel.cutoffs("train", lags, horizon)
    changes = np.zeros((len(panel), lags + panel.width + 1, horizon))
    fewest = 1 if panel.width or lags < LAGS_FOR_LEVEL else max(_FEWEST_WINDOWS, _FEWEST_HORIZONS * horizon)
    for series, series_cutoffs in enumerate(np.split(cutoffs, np.searchsorted(cutoffs, panel.boundaries[1:, 0]))):
        if len(series_cutoffs) >= fewest:
            rows = subsample(series_cutoffs, _MOST_WINDOWS, lags + horizon + panel.width, seed)
            windows = panel.windows("train", rows, lags, horizon)
            windows = windows.where(in_current_regime(windows))
            # An unknown residual is taken to be 0, so that one solution serves every step.
            residual = np.nan_to_num(windows.target - windows.history @ weights[series] - intercept[series])
            limit = _LARGEST_RESIDUAL * np.abs(residual).mean(axis=0)
            residual = (
                residual.clip(-limit, limit)
                if panel.outlier_limits is not None and np.isfinite(panel.outlier_limits[series, 0])
                else residual
            )
            changes[series] = correction(windows, residual, with_level=lags < LAGS_FOR_LEVEL)
    return changes
