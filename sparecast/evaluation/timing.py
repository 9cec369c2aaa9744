"""Times one forecast on each route, through the public interface."""

from itertools import product
from time import perf_counter

import numpy as np

from sparecast.core.bundle import Bundle
from sparecast.core.clock import SECOND
from sparecast.edge.forecaster import ArrayForecaster
from sparecast.edge.pipeline import Pipeline
from sparecast.training.panel import Windows
from sparecast.training.task import Task

_ROUNDS, _CALLS_A_TURN = 7, 20


def microseconds_per_forecast(
    bundle: Bundle, task: Task, windows: Windows, routes: tuple[str, ...]
) -> dict[str, float]:
    """The mean over `windows`, in the fastest of a few rounds, for each of `routes`, or for every route if it is empty.

    "model" is the gate's own mix of routes."""
    panel = task.panel
    times = windows.time.astype(np.int64) if panel.clock.counts_steps else (windows.time * SECOND).astype("M8[us]")
    ids = [panel.ids[series] for series in windows.series]
    design = task.design
    calls = list(
        zip(
            windows.context(bundle.context) if bundle.context > bundle.lags else windows.history,
            ids,
            times.tolist(),
            map(design.by_name, windows.covariates),
            strict=True,
        )
    )
    forced = {route: route for route in routes or bundle.routes} | {"model": None}
    models = {name: ArrayForecaster(Pipeline(bundle, route=route)) for name, route in forced.items()}
    # Short turns, so that each has a good chance of a round in which nothing else disturbs it.
    turns = [calls[start : start + _CALLS_A_TURN] for start in range(0, len(calls), _CALLS_A_TURN)]
    best = {name: [np.inf] * len(turns) for name in models}
    for _, (name, model), (at, turn) in product(range(_ROUNDS), models.items(), enumerate(turns)):
        start = perf_counter()
        for history, series, time, covariates in turn:
            model.forecast(history, series, time, covariates=covariates)
        best[name][at] = min(best[name][at], perf_counter() - start)
    return {name: round(sum(seconds) / len(calls) * 1e6, 1) for name, seconds in best.items()}
