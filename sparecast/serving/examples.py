"""Made-up requests that fit the bundle that is being served."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.clock import SECOND, Grid
from sparecast.core.formulas.stored import scaler_from
from sparecast.edge.forecaster import ArrayForecaster
from sparecast.edge.pipeline import Pipeline
from sparecast.serving.step_times import shown

_MOST_SIMULATED, _FEWEST_SHOWN, _CYCLE = 400, 48, 12
_DRAWN = np.linspace(0.1, 0.9, 9)


def example_time(bundle: Bundle) -> str | int:
    return shown(bundle.clock, _grid(bundle).ticks(np.array([0])))[0]


def simple_request(bundle: Bundle) -> dict[str, Any]:
    """For /forecast: a wave around the first series' usual level."""
    return _request(bundle, _wave(bundle, bundle.context), example_time(bundle))


def lifelike(pipeline: Pipeline) -> dict[str, Any]:
    """What GET /example answers. A trained model makes up the history itself, so that has the patterns it learnt."""
    bundle, rng = pipeline.bundle, np.random.default_rng(0)
    length = max(bundle.context, _FEWEST_SHOWN)
    ticks = _grid(bundle).ticks(np.arange(1 - length, 1))
    history = _wave(bundle, length, rng)
    if bundle.manifest.is_trained:
        cheap = pipeline.with_policy(replace(pipeline.policy, budget=0.0))
        history = _simulated(cheap, history, ticks[-_MOST_SIMULATED - 1 :], rng)[-length:]
    times = shown(bundle.clock, ticks)
    return {"request": _request(bundle, history, times[-1]), "times": times}


def _grid(bundle: Bundle) -> Grid:
    """Position 0 is the example's newest value: in the training data, or about now if there were none."""
    grid = bundle.grid(0)
    if bundle.manifest.is_trained or bundle.clock.counts_steps:
        return grid.starting_at(bundle.lags if bundle.manifest.is_trained else bundle.context)
    return grid.starting_at(grid.locate(int(time.time()) * SECOND)[0] - 1)


def _wave(bundle: Bundle, length: int, rng: np.random.Generator | None = None) -> Floats:
    center, spread = bundle.usual[0] if bundle.unknown else (100, 40)
    cycle = bundle.rule.season if bundle.rule.season > 2 else _CYCLE
    wave = np.sin(2 * np.pi * np.arange(length) / cycle) / 2
    if rng:  # a wave of our own would be at odds with the calendar that the model has learnt
        wave = wave * (not bundle.effects) + rng.normal(0, 0.05, length)
    return np.sort(center + spread * wave) if _is_meter(bundle) else center + spread * wave


def _simulated(pipeline: Pipeline, history: Floats, ticks: Ints, rng: np.random.Generator) -> Floats:
    """The `history`, taken to end at the first of the `ticks`, and then a draw from the forecast for each other."""
    bundle, forecaster = pipeline.bundle, ArrayForecaster(pipeline)
    series, covariates = map(_request(bundle, history, 0).get, ("series", "covariates"))
    for newest in shown(bundle.clock, ticks[:-1]):
        quantiles = forecaster.forecast_many(
            [history], series, newest, covariates=covariates, quantiles=_DRAWN
        ).quantiles
        assert quantiles is not None
        history = np.append(history, rng.choice(quantiles[0, 0]))
    return history


def _is_meter(bundle: Bundle) -> bool:
    return bool(bundle.arrays["series.floor"][0, 1] == 0)


def _request(bundle: Bundle, history: Floats, newest: str | int) -> dict[str, Any]:
    spread = float(np.ptp(history)) or 1.0
    rounded = history.round(int(np.clip(3 - np.floor(np.log10(spread)), 0, 15)))
    request = {"series": next(iter(bundle.indices), "example"), "history": rounded.tolist(), "time": newest}
    means = bundle.design.by_name(scaler_from(bundle.arrays).center[0].round(3))
    return request | ({"covariates": {name: values.tolist() for name, values in means.items()}} if means else {})
