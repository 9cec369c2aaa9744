"""Times one forecast on each route, through the public interface."""

from itertools import product
from time import perf_counter

import numpy as np

from sparecast.core.clock import SECOND
from sparecast.core.contract import CARRIED, DEEP, LINEAR
from sparecast.core.rows import RawRows
from sparecast.edge.costs import RouteCalls, route_calls, seconds_per_call
from sparecast.edge.forecaster import ArrayForecaster
from sparecast.edge.pipeline import Pipeline
from sparecast.training.panel import Windows
from sparecast.training.task import Task

_ROUNDS, _CALLS_A_TURN = 7, 20


def microseconds_per_forecast(
    pipeline: Pipeline, task: Task, windows: Windows, routes: tuple[str, ...]
) -> dict[str, float]:
    """The mean over `windows`, in the fastest of a few rounds, for each of `routes`, or for every route if it is empty.

    "model" is the pipeline's own mix of routes. With a costly deep model, that is worked out for a stream."""
    panel, bundle, budget = task.panel, pipeline.bundle, pipeline.policy.budget
    times = windows.time.astype(np.int64) if panel.clock.counts_steps else (windows.time * SECOND).astype("M8[us]")
    ids = [panel.ids[series] for series in windows.series]
    design = task.design
    calls = list(
        zip(
            windows.context(bundle.context) if windows.contexts and bundle.context > bundle.lags else windows.history,
            ids,
            times.tolist(),
            map(design.by_name, windows.covariates),
            strict=True,
        )
    )
    is_costly = bundle.manifest.has_costly_deep_model
    forced: dict[str, str | None] = {
        route: route for route in routes or bundle.routes if route != DEEP or not is_costly
    }
    forced |= {} if is_costly else {"model": None}
    models = {name: ArrayForecaster(Pipeline(bundle, budget, route)) for name, route in forced.items()}
    # Short turns, so that each has a good chance of a round in which nothing else disturbs it.
    turns = [calls[start : start + _CALLS_A_TURN] for start in range(0, len(calls), _CALLS_A_TURN)]
    best = {name: [np.inf] * len(turns) for name in models}
    for _, (name, model), (at, turn) in product(range(_ROUNDS), models.items(), enumerate(turns)):
        start = perf_counter()
        for history, series, time, covariates in turn:
            model.forecast(history, series, time, covariates=covariates)
        best[name][at] = min(best[name][at], perf_counter() - start)
    seconds = {name: sum(by_turn) / len(calls) for name, by_turn in best.items()}
    if is_costly:
        _, seconds[CARRIED], seconds[DEEP] = map(seconds_per_call, typical_calls(Pipeline(bundle, budget), windows))
        seconds["model"] = seconds[CARRIED] + budget * (seconds[DEEP] - seconds[CARRIED]) if budget else seconds[LINEAR]
    return {name: round(mean * 1e6, 1) for name, mean in seconds.items()}


def typical_calls(pipeline: Pipeline, windows: Windows) -> RouteCalls:
    """For the window whose context is of middling length, as a pretrained model's time grows with that."""
    histories = windows.context(pipeline.bundle.context) if windows.contexts else windows.history
    at = np.argsort((~np.isnan(histories)).sum(axis=1), kind="stable")[len(windows) // 2 :][:1]
    row = windows[at]
    return route_calls(
        pipeline, RawRows(histories[at], row.series, row.time, pipeline.bundle.design.widened(row.covariates))
    )
