"""Times one forecast on each route, through the public interface."""

from time import perf_counter

import numpy as np

from sparecast.clock import SECOND
from sparecast.edge.bundle import Bundle
from sparecast.edge.engine import Engine
from sparecast.edge.forecaster import Forecaster
from sparecast.training.panel import Panel, Windows

_ROUNDS = 5


def microseconds_a_forecast(
    bundle: Bundle, panel: Panel, windows: Windows, routes: tuple[str, ...]
) -> dict[str, float]:
    """The mean over `windows`, in the quietest of a few rounds, for `routes` or else for all.

    "model" is the gate's own mix of routes."""
    times = windows.time.astype(np.int64) if panel.clock.counts_steps else (windows.time * SECOND).astype("M8[us]")
    calls = list(zip(windows.history, [panel.ids[series] for series in windows.series], times.tolist(), strict=True))
    forced = {route: route for route in routes or bundle.manifest["routes"]} | {"model": None}
    models = {name: Forecaster(Engine(bundle, route=route)) for name, route in forced.items()}
    best = dict.fromkeys(models, np.inf)
    for _ in range(_ROUNDS):
        for name, model in models.items():
            start = perf_counter()
            for history, series, time in calls:
                model.forecast(history, series, time)
            best[name] = min(best[name], (perf_counter() - start) / len(calls) * 1e6)
    return {name: round(time, 1) for name, time in best.items()}
