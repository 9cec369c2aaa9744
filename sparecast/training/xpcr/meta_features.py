"""What is known of a data set before any network is trained. None of it depends on the data's units."""

import numpy as np

from sparecast.training import losses
from sparecast.training.features import choose_calendar
from sparecast.training.linear.least_squares import fit_autoregression
from sparecast.training.panel import Panel

# The first five span orders of magnitude, and regressors see their logarithms.
META_FEATURES = (
    "series",
    "length",
    "values",
    "lags",
    "horizon",
    "calendar_waves",
    "zero_share",
    "autocorrelation",
    "linear_rmse",
    "linear_gain",
)
COUNTS = 5
_SAMPLED_SERIES, _SAMPLED_ROWS = 100, 10_000


def meta_features(panel: Panel, lags: int, horizon: int) -> dict[str, float]:
    """`linear_rmse` is the linear model's on validation, and `linear_gain` how far that is below the last value's."""
    lengths = panel.boundaries[:, 1] - panel.boundaries[:, 0]
    sample = panel.every(1 + len(panel) // _SAMPLED_SERIES)
    trained = [sample.training_values(series) for series in range(len(sample))]
    scaled = [(values - sample.center[at]) / sample.scale[at] for at, values in enumerate(trained)]
    rows = sample.sample("validation", lags, horizon, _SAMPLED_ROWS, seed=0)
    linear = naive = 1.0
    if len(rows):
        forecasts = fit_autoregression(sample, lags, horizon, seed=0).predict(rows), rows.history[:, -1:]
        linear, naive = (losses.rmse(losses.row_loss(sample, rows, forecast), rows.series) for forecast in forecasts)
    feature_values = (
        len(panel),
        np.median(lengths),
        lengths.sum(),
        lags,
        horizon,
        len(choose_calendar(panel)),
        np.mean(np.concatenate(trained) == 0),
        np.median([np.nansum(series[1:] * series[:-1]) / max(np.nansum(series**2), 1e-12) for series in scaled]),
        min(linear, 3.0),
        max(1 - linear / naive, -1.0) if naive else 0.0,
    )
    return {name: float(value) for name, value in zip(META_FEATURES, feature_values, strict=True)}
