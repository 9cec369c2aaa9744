"""ETS and ARIMA from statsforecast, which is no dependency of Sparecast. A model is chosen and fitted once for a
series, and then run forward to each cutoff with its parameters fixed, as the other methods are."""

import warnings
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.evaluation.seasonal_naive import seasonal_naive

ETS, ARIMA = STATISTICAL = ("ets", "arima")
HOW_TO_GET_THEM = "statsforecast is not installed. Get it with: pip install statsforecast"
LONGEST_ARIMA_SEASON = 24  # its state grows with the season, and the search for its orders then takes minutes a series
_FITTED_VALUES, _FITTED_SEASONS = 1000, 4
# ARIMA forgets, so a forecast needs only the newest values. ETS must start from where its first state was fitted.
_ARIMA_VALUES, _ARIMA_SEASONS = 200, 12


def is_installed() -> bool:
    return find_spec("statsforecast") is not None


def statistical_forecasts(name: str, values: Floats, cutoffs: Ints, horizon: int, season: int) -> tuple[Floats, int]:
    """The forecasts [n, horizon] from the values up to each of the `cutoffs`, by a model fitted up to the first.

    Seasonal naive fills the holes, and stands in where the model fails. The number of those forecasts comes second.
    """
    values, first_known = values.astype(np.float64), int(np.isnan(values).argmin())
    holes = first_known + np.flatnonzero(np.isnan(values[first_known:]))
    values[holes] = seasonal_naive(values, holes - 1, 1, season)[:, 0]
    fallback = seasonal_naive(values, cutoffs, horizon, season)
    season = 1 if name == ARIMA and season > LONGEST_ARIMA_SEASON else season
    start = max(first_known, int(cutoffs[0]) + 1 - max(_FITTED_VALUES, _FITTED_SEASONS * season))
    read = max(_ARIMA_VALUES, _ARIMA_SEASONS * season) if name == ARIMA else len(values)
    forecast, model = np.full_like(fallback, np.nan), _model(name, season)
    # statsforecast warns of every order that does not converge, and raises a bare Exception if no model fits.
    with warnings.catch_warnings(action="ignore"), suppress(Exception):
        model.fit(values[start : cutoffs[0] + 1])
        for row, end in enumerate((cutoffs + 1).tolist()):
            with suppress(Exception):
                forecast[row] = model.forward(values[max(start, end - read) : end], horizon)["mean"]
    failed = ~np.isfinite(forecast.sum(axis=1))
    return np.where(failed[:, None], fallback, forecast), int(failed.sum())


def _model(name: str, season: int) -> Any:
    from statsforecast.models import AutoARIMA, AutoETS

    # Approximation is for the search alone, and is the default of R's auto.arima on all but the shortest series.
    return AutoETS(season_length=season) if name == ETS else AutoARIMA(season_length=season, approximation=True)
