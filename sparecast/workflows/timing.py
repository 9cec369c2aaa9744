"""Times one forecast on each route, through the public interface."""

from time import perf_counter

import numpy as np

from sparecast.clock import SECOND
from sparecast.edge.bundle import Bundle
from sparecast.edge.engine import Engine
from sparecast.edge.forecaster import Forecaster
from sparecast.training.panel import Windows
from sparecast.training.task import Task

_ROUNDS = 5


def microseconds_a_forecast(bundle: Bundle, task: Task, windows: Windows, routes: tuple[str, ...]) -> dict[str, float]:
    """The mean over `windows`, in the quietest of a few rounds, for `routes` or else for all.

    "model" is the gate's own mix of routes."""
    panel = task.panel
    times = windows.time.astype(np.int64) if panel.clock.counts_steps else (windows.time * SECOND).astype("M8[us]")
    ids, design = [panel.ids[series] for series in windows.series], task.design
    calls = list(zip(windows.history, ids, times.tolist(), map(design.by_name, windows.covariates), strict=True))
    forced = {route: route for route in routes or bundle.manifest["routes"]} | {"model": None}
    models = {name: Forecaster(Engine(bundle, route=route)) for name, route in forced.items()}
    best = dict.fromkeys(models, np.inf)
    for _ in range(_ROUNDS):
        for name, model in models.items():
            start = perf_counter()
            for history, series, time, covariates in calls:
                model.forecast(history, series, time, covariates=covariates)
            best[name] = min(best[name], (perf_counter() - start) / len(calls) * 1e6)
    return {name: round(time, 1) for name, time in best.items()}
