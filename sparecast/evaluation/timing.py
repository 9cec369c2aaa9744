"""What one forecast costs a user: its time and energy through the public interface, on the engine that would run it."""

from contextlib import suppress
from functools import partial
from itertools import product
from time import perf_counter, process_time
from typing import Any

import numpy as np

from sparecast.core.bundle import Bundle
from sparecast.core.clock import SECOND
from sparecast.core.contract import CARRIED, DEEP, LINEAR
from sparecast.core.rows import RawRows
from sparecast.edge.costs import RouteCalls, route_calls, seconds_per_call
from sparecast.edge.energy.meters import Meter, NoSensorError, find_meter
from sparecast.edge.energy.per_call import DEFAULT_WATTS, joules_per_call
from sparecast.edge.forecaster import ArrayForecaster
from sparecast.edge.pipeline import Pipeline
from sparecast.training.panel import Windows
from sparecast.training.task import Task

SHIPPED = "model"  # its key among a report's figures
ESTIMATED = {"kind": "estimated", "source": f"CPU time x {DEFAULT_WATTS:g} W"}
METER_SECONDS = 0.5
_ROUNDS, _CALLS_A_TURN = 7, 20

Call = tuple[Any, str, Any, Any]  # a history, with its id, time and covariates


class ForecastCosts:
    """The mean cost of a forecast of the `windows`, for each model that has been timed.

    A report takes every time and energy from one of these, so that no model has two.
    """

    def __init__(self, task: Task, windows: Windows) -> None:
        self._task, self._windows = task, windows
        self.microseconds: dict[str, float] = {}
        self.engines: dict[str, str] = {}
        self._estimated: dict[str, float] = {}
        self._measured: dict[str, float] = {}
        self._meter: Meter | None = None
        with suppress(NoSensorError):
            self._meter = find_meter()

    @property
    def microjoules(self) -> dict[str, float]:
        """All are measured, or all are estimated."""
        return self._measured if self._meter else self._estimated

    @property
    def energy(self) -> dict[str, str]:
        return {"kind": "measured", "source": f"{self._meter.source}, less idle"} if self._meter else ESTIMATED

    def time_bundle(self, bundle: Bundle, budget: float, routes: tuple[str, ...]) -> None:
        """The shipped model, and each of the `routes` alone, or every route if there are none."""
        shipped, is_costly = Pipeline(bundle, budget), bundle.manifest.has_costly_deep_model
        alone = {
            route: Pipeline(bundle, budget, route)
            for route in routes or bundle.routes
            if route != DEEP or not is_costly
        }
        if is_costly:
            self.time(alone)
            self._work_out_stream(shipped)
        elif (route := self._only_route(shipped)) in alone:
            self.time(alone)
            self._mix(SHIPPED, {route: 1.0})
        else:
            self.time(alone | {SHIPPED: shipped})

    def time(self, pipelines: dict[str, Pipeline]) -> None:
        """They take short turns, so that each has a good chance of a round in which nothing else disturbs it."""
        models = {name: ArrayForecaster(pipeline) for name, pipeline in pipelines.items()}
        calls = {name: self._calls(pipeline.bundle) for name, pipeline in pipelines.items()}
        count = len(self._windows)
        starts = range(0, count, _CALLS_A_TURN)
        best = {name: dict.fromkeys(starts, np.inf) for name in models}
        for _, (name, model), at in product(range(_ROUNDS), models.items(), starts):
            turn, start = calls[name][at : at + _CALLS_A_TURN], perf_counter()
            _forecast_each(model, turn)
            best[name][at] = min(best[name][at], perf_counter() - start)
        for name, model in models.items():
            self.microseconds[name] = round(sum(best[name].values()) / count * 1e6, 1)
            self.engines[name] = pipelines[name].choice.name
            # An undisturbed call on one thread takes as much CPU time as wall time.
            self._estimated[name] = self.microseconds[name] * DEFAULT_WATTS
            try:
                if self._meter:
                    loop = partial(_forecast_each, model, calls[name])
                    self._measured[name] = joules_per_call(self._meter, loop, METER_SECONDS, 2)[0] * 1e6 / count
            except NoSensorError:
                self._meter = None

    def _only_route(self, pipeline: Pipeline) -> str | None:
        """The route that is the whole model, if there is no gate and every forecast takes it."""
        if pipeline.bundle.manifest.selector:
            return None
        model = ArrayForecaster(pipeline)
        routes = {model.forecast(*call[:3], covariates=call[3]).route for call in self._calls(pipeline.bundle)}
        return routes.pop() if len(routes) == 1 else None

    def _work_out_stream(self, pipeline: Pipeline) -> None:
        """A stream that calls a costly deep model would take minutes to time, so its routes are timed apart."""
        calls, budget, self._meter = typical_calls(pipeline, self._windows), pipeline.policy.budget, None
        for name, call in ((CARRIED, calls.between), (DEEP, calls.deep)):
            self.microseconds[name] = round(seconds_per_call(call) * 1e6, 1)
            self.engines[name] = pipeline.choice.name
            self._estimated[name] = seconds_per_call(call, process_time) * 1e6 * DEFAULT_WATTS
        self._mix(SHIPPED, {CARRIED: 1 - budget, DEEP: budget} if budget else {LINEAR: 1.0})

    def _mix(self, name: str, shares: dict[str, float]) -> None:
        for costs in (self.microseconds, self.microjoules):
            costs[name] = round(sum(share * costs[route] for route, share in shares.items()), 1)
        self._estimated.setdefault(name, self.microseconds[name] * DEFAULT_WATTS)  # in case the sensor fails later
        self.engines[name] = self.engines[next(iter(shares))]

    def _calls(self, bundle: Bundle) -> list[Call]:
        windows, panel = self._windows, self._task.panel
        times = windows.time.astype(np.int64) if panel.clock.counts_steps else (windows.time * SECOND).astype("M8[us]")
        reads_further = windows.contexts and bundle.context > bundle.lags
        return list(
            zip(
                windows.context(bundle.context) if reads_further else windows.history,
                [panel.ids[series] for series in windows.series],
                times.tolist(),
                map(self._task.design.by_name, windows.covariates),
                strict=True,
            )
        )


def _forecast_each(model: ArrayForecaster, calls: list[Call]) -> None:
    for history, series, time, covariates in calls:
        model.forecast(history, series, time, covariates=covariates)


def typical_calls(pipeline: Pipeline, windows: Windows) -> RouteCalls:
    """For the window whose context is of middling length, as a pretrained model's time grows with that."""
    histories = windows.context(pipeline.bundle.context) if windows.contexts else windows.history
    at = np.argsort((~np.isnan(histories)).sum(axis=1), kind="stable")[len(windows) // 2 :][:1]
    row = windows[at]
    return route_calls(
        pipeline, RawRows(histories[at], row.series, row.time, pipeline.bundle.design.widened(row.covariates))
    )
