"""Measures the nine X-PCR properties of fitted models."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from time import perf_counter, process_time, thread_time
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.bundle import Bundle
from sparecast.core.contract import DEEP, NEUTRAL_CREDIT
from sparecast.core.formulas.quantiles import QuantileTables
from sparecast.data.plans import Plan
from sparecast.edge.costs import seconds_per_call
from sparecast.edge.energy.meters import Meter, NoSensorError, find_meter
from sparecast.edge.energy.per_call import DEFAULT_WATTS, joules_per_call
from sparecast.edge.engines import ONNX
from sparecast.edge.graph import BoundRow, GraphEngine
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.turns import Turns
from sparecast.evaluation import metrics
from sparecast.evaluation.held_out import held_out_plans
from sparecast.evaluation.replay import replay
from sparecast.evaluation.timing import ESTIMATED, METER_SECONDS, SHIPPED, ForecastCosts, typical_calls
from sparecast.methods.running import on_its_graph
from sparecast.training.intervals.calibration import offsets_for_routes
from sparecast.training.model import Candidate
from sparecast.training.panel import Windows
from sparecast.training.property_weights import GROUPS
from sparecast.training.task import Task

_MAX_ROWS, _TIMED_ROWS, _ROUNDS = 30_000, 200, 5
_MAX_LOADED_BYTES = 200_000_000  # of graphs that are loaded at once


@dataclass(frozen=True)
class Measured:
    """Each candidate's `values` and `mae`, on `rows` windows of the named `part`, and the source of the `energy`."""

    values: dict[str, dict[str, float | None]]
    mae: dict[str, float | None]
    part: str
    rows: int
    energy: dict[str, dict[str, str]]

    def about(self) -> dict[str, Any]:
        return {"part": self.part, "windows": self.rows, "energy": self.energy}


def measure_properties(task: Task, candidates: dict[str, Candidate]) -> Measured:
    """For the property database, in which a forecast's cost is that of one call of the candidate's graph.

    That energy is measured if a sensor gives a reading for every candidate, and otherwise estimated. Candidates are
    trained on the machine at the same time, so training energy is always estimated.
    """
    plans = _test_plans(task)
    values, mae, loops, loaded_bytes, count = {}, {}, {}, 0, 0
    timer = _CallTimer()
    for name, candidate in candidates.items():
        pipeline = on_its_graph(task, candidate.model, candidate.budget)
        rows, values[name], mae[name] = _scored(task, candidate, pipeline, plans)
        count = len(rows)
        timed = (rows if count else task.sample_windows()).subset(_TIMED_ROWS, task.options.seed)
        if pipeline.carrier:
            timer.work_out(name, Pipeline(pipeline.bundle, pipeline.policy.budget, engine=ONNX), timed)
        else:
            loops[name] = _calls(pipeline, timed), len(timed)
        if (loaded_bytes := loaded_bytes + _size(pipeline)) > _MAX_LOADED_BYTES:
            timer.time(loops)
            loops, loaded_bytes = {}, 0
    timer.time(loops)
    energy = {"kind": "measured", "source": f"{timer.meter.source}, less idle"} if timer.meter else ESTIMATED
    values = {name: properties | timer.figures(name) for name, properties in values.items()}
    return Measured(values, mae, "test" if plans else "validation", count, {"training": ESTIMATED, "forecast": energy})


def label_properties(task: Task, candidates: dict[str, Candidate], shipped: Pipeline, costs: ForecastCosts) -> Measured:
    """For a bundle's report, in which a forecast's cost is what a user pays for it.

    A candidate that is a route of the `shipped` model has that route's `costs`. Any other is timed and added to them.
    """
    plans = _test_plans(task)
    values, mae, count = {}, {}, 0
    timed_as = {name: DEEP if name == shipped.bundle.manifest.models.get(DEEP) else name for name in candidates}
    for name, candidate in candidates.items():
        pipeline = shipped if name == SHIPPED else on_its_graph(task, candidate.model, candidate.budget)
        rows, values[name], mae[name] = _scored(task, candidate, pipeline, plans)
        count = len(rows)
        if timed_as[name] not in costs.microseconds:
            costs.time({timed_as[name]: _as_if_shipped(pipeline, shipped.bundle)})
    for name, key in timed_as.items():
        values[name] |= {"forecast_uj": costs.microjoules[key], "forecast_us": costs.microseconds[key]}
    energy = {"training": ESTIMATED, "forecast": costs.energy}
    return Measured(values, mae, "test" if plans else "validation", count, energy)


def _as_if_shipped(pipeline: Pipeline, shipped: Bundle) -> Pipeline:
    """A network with no gate runs as a graph, with the kernel's repairs. Those need quantile tables, so it borrows the
    `shipped` ones, which no timed forecast reads."""
    bundle, tables = pipeline.bundle, QuantileTables.stored(shipped.arrays)
    borrowed = replace(tables, offsets=offsets_for_routes(tables.offsets, shipped.routes, bundle.routes)).arrays()
    arrays = {**bundle.arrays, **borrowed, "series.errors": shipped.arrays["series.errors"]}
    return Pipeline(bundle.changed(replace(bundle.manifest, kernel=False), arrays=arrays), pipeline.policy.budget)


def _scored(
    task: Task, candidate: Candidate, pipeline: Pipeline, plans: list[Plan]
) -> tuple[Windows, dict[str, float | None], float | None]:
    """The windows that were scored, every property but the cost of a forecast, and the MAE."""
    rows, forecast = _replayed(task, pipeline, plans)
    scores = metrics.scores(task.panel, rows, forecast) if len(rows) else {}
    values = {key: scores.get(key) for key in GROUPS["performance"]} | {
        "parameters": sum(candidate.model.parameters().values()),
        "size_bytes": _size(pipeline),
        "train_joules": candidate.seconds * DEFAULT_WATTS,
        "train_seconds": candidate.seconds,
    }
    return rows, values, scores.get("mae")


def _size(pipeline: Pipeline) -> int:
    return len(pipeline.bundle.graph) + len(pipeline.bundle.pretrained_graph)


def _test_plans(task: Task) -> list[Plan]:
    """The test part. A large one is thinned by series and not by window, as a gated model is scored as a stream."""
    plans = held_out_plans(task)
    return plans[:: -(-sum(len(cutoffs) for _, cutoffs in plans) // _MAX_ROWS) or 1]


def _replayed(task: Task, pipeline: Pipeline, plans: list[Plan]) -> tuple[Windows, Floats]:
    """The windows of the `plans`, or else those of validation, with the forecasts that streams give for them."""
    if plans:
        replayed = replay(pipeline, task.dataset, plans)
        return replayed.windows, replayed.answer.forecast
    if task.pretrained:  # its blend was fitted to the only windows of validation that it was asked for
        return task.validation[:0], np.empty(0)
    stride = 1 + len(task.validation) // _MAX_ROWS
    validation = task.validation[np.unique(task.validation.series, return_inverse=True)[1] % stride == 0]
    lengths = np.unique(validation.series, return_counts=True)[1]
    turns = Turns(lengths, np.ones(len(validation), dtype=bool), np.zeros(len(lengths)))
    return validation, pipeline.answer_in_turn(validation, turns).forecast


def _calls(pipeline: Pipeline, windows: Windows) -> Callable[[], object]:
    """A function that calls the graph once for each window."""
    if not pipeline.choice.holds_deep_model:
        singles = [windows[at : at + 1] for at in range(len(windows))]
        return lambda: list(map(pipeline.answer, singles))
    engine = pipeline.choice.engine
    assert isinstance(engine, GraphEngine)
    row = BoundRow(engine, pipeline.policy)
    inputs = list(zip(windows.history, windows.series.tolist(), windows.time.tolist(), windows.covariates, strict=True))
    row.credit[0] = NEUTRAL_CREDIT

    def call() -> None:
        for history, series, time, covariates in inputs:
            row.history[:], row.series[0], row.time[0] = history, series, time
            if len(covariates):
                row.covariates[:] = covariates
            row.run()

    return call


class _CallTimer:
    def __init__(self) -> None:
        self.meter: Meter | None = None
        with suppress(NoSensorError):
            self.meter = find_meter()
        self._microseconds: dict[str, Floats] = {}
        self._microjoules: dict[str, float] = {}

    def time(self, loops: dict[str, tuple[Callable[[], object], int]]) -> None:
        """Keeps each loop's fastest round, over its calls. They take turns, so that a busy moment slows none alone."""
        for _, (name, (loop, calls)) in product(range(_ROUNDS), loops.items()):
            start, cpu = perf_counter(), thread_time()
            loop()
            microseconds = np.array([perf_counter() - start, thread_time() - cpu]) * 1e6 / calls
            self._microseconds[name] = np.minimum(microseconds, self._microseconds.get(name, microseconds))
        try:
            for name, (loop, calls) in loops.items():
                if self.meter:
                    self._microjoules[name] = joules_per_call(self.meter, loop, METER_SECONDS, 2)[0] * 1e6 / calls
        except NoSensorError:
            self.meter = None

    def work_out(self, name: str, pipeline: Pipeline, windows: Windows) -> None:
        """A stream that calls a costly deep model would take minutes to time, so its routes are timed apart."""
        _, between, deep = typical_calls(pipeline, windows)
        shares = np.array([1 - pipeline.policy.budget, pipeline.policy.budget])
        seconds = [
            [seconds_per_call(call, clock) for call in (between, deep)] for clock in (perf_counter, process_time)
        ]
        self._microseconds[name], self.meter = np.array(seconds) @ shares * 1e6, None

    def figures(self, name: str) -> dict[str, float | None]:
        """A busy machine adds to the wall time, and further threads to the CPU time, so the lesser counts."""
        wall, cpu = self._microseconds[name].tolist()
        cpu = cpu or wall  # a coarse CPU clock may not have ticked
        return {
            "forecast_uj": self._microjoules[name] if self.meter else cpu * DEFAULT_WATTS,
            "forecast_us": min(wall, cpu),
        }
