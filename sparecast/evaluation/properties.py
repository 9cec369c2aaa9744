"""Measures the nine X-PCR properties of fitted models, through their exported graphs."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from time import perf_counter, process_time, thread_time
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.contract import NEUTRAL_CREDIT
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
from sparecast.evaluation.timing import typical_calls
from sparecast.methods.running import on_its_graph
from sparecast.training.model import Candidate
from sparecast.training.panel import Windows
from sparecast.training.property_weights import GROUPS
from sparecast.training.task import Task

_MAX_ROWS, _TIMED_ROWS, _ROUNDS = 30_000, 200, 5
_METER_SECONDS = 0.5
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


def measure_properties(task: Task, candidates: dict[str, Candidate], exported: Mapping[str, Pipeline]) -> Measured:
    """The candidates are models of the task's method, and some may already be `exported`.

    A forecast's energy is measured if a sensor gives a reading for every candidate, and otherwise estimated. Candidates
    are trained on the machine at the same time, so training energy is always estimated.
    """
    plans = _test_plans(task)
    values, mae, loops, loaded_bytes, count = {}, {}, {}, 0, 0
    timer = _CallTimer()
    for name, candidate in candidates.items():
        pipeline = exported.get(name) or on_its_graph(task, candidate.model, candidate.budget)
        rows, forecast = _replayed(task, pipeline, plans)
        count, size = len(rows), len(pipeline.bundle.graph) + len(pipeline.bundle.pretrained_graph)
        scores = metrics.scores(task.panel, rows, forecast) if count else {}
        mae[name] = scores.get("mae")
        values[name] = {key: scores.get(key) for key in GROUPS["performance"]} | {
            "parameters": sum(candidate.model.parameters().values()),
            "size_bytes": size,
            "train_joules": candidate.seconds * DEFAULT_WATTS,
            "train_seconds": candidate.seconds,
        }
        timed = (rows if count else task.sample_windows()).subset(_TIMED_ROWS, task.options.seed)
        if pipeline.carrier:
            timer.work_out(name, Pipeline(pipeline.bundle, pipeline.policy.budget, engine=ONNX), timed)
        else:
            loops[name] = _calls(pipeline, timed), len(timed)
        if (loaded_bytes := loaded_bytes + size) > _MAX_LOADED_BYTES:
            timer.time(loops)
            loops, loaded_bytes = {}, 0
    timer.time(loops)
    estimated = {"kind": "estimated", "source": f"CPU time x {DEFAULT_WATTS:g} W"}
    energy = {"kind": "measured", "source": f"{timer.meter.source}, less idle"} if timer.meter else estimated
    values = {name: properties | timer.figures(name) for name, properties in values.items()}
    return Measured(values, mae, "test" if plans else "validation", count, {"training": estimated, "forecast": energy})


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
                    self._microjoules[name] = joules_per_call(self.meter, loop, _METER_SECONDS, 2)[0] * 1e6 / calls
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
        wall, cpu = self._microseconds[name].tolist()
        return {
            "forecast_uj": self._microjoules[name] if self.meter else (cpu or wall) * DEFAULT_WATTS,
            "forecast_us": wall,
        }
