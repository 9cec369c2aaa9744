"""Measures the nine X-PCR properties of fitted models, through their exported graphs."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from time import perf_counter, thread_time
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.contract import NEUTRAL_CREDIT, Policy
from sparecast.edge.profiling.energy import DEFAULT_WATTS, joules_per_call
from sparecast.edge.profiling.meters import Meter, NoSensorError, find_meter
from sparecast.edge.runtime import BoundRow, Runtime
from sparecast.evaluation import metrics
from sparecast.evaluation.held_out import held_out_plans
from sparecast.evaluation.replay import Streams
from sparecast.methods.running import method_graph
from sparecast.training.model import Candidate
from sparecast.training.panel import Windows
from sparecast.training.task import Task
from sparecast.training.xpcr.weights import GROUPS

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


def measure_properties(task: Task, candidates: dict[str, Candidate], graphs: Mapping[str, bytes]) -> Measured:
    """The candidates are models of the task's method, and `graphs` holds those that are already built.

    A forecast's energy is measured if a sensor gives a reading for every candidate, and otherwise estimated. Candidates
    are trained on the machine at the same time, so training energy is always estimated.
    """
    part, streams = "test", _test_streams(task)
    if streams is None:
        part, streams = "validation", _validation_streams(task.validation)
    rows = streams.windows
    timed = (rows if len(rows) else task.sample_windows()).subset(_TIMED_ROWS, task.options.seed)
    values, mae, loops, loaded_bytes = {}, {}, {}, 0
    timer = _CallTimer()
    for name, candidate in candidates.items():
        graph = graphs.get(name) or method_graph(task, candidate.model)
        runtime, policy = Runtime(graph), Policy(candidate.budget)
        scores: dict[str, float | None] = {}
        if len(rows):
            replayed = streams.replay(runtime, policy, candidate.model.routes)
            scores = metrics.scores(task.panel, replayed.windows, replayed.forecast)
        mae[name] = scores.get("mae")
        values[name] = {key: scores.get(key) for key in GROUPS["performance"]} | {
            "parameters": sum(candidate.model.parameters().values()),
            "size_bytes": len(graph),
            "train_joules": candidate.seconds * DEFAULT_WATTS,
            "train_seconds": candidate.seconds,
        }
        loops[name] = _calls(BoundRow(runtime, policy), timed)
        if (loaded_bytes := loaded_bytes + len(graph)) > _MAX_LOADED_BYTES:
            timer.time(loops, len(timed))
            loops, loaded_bytes = {}, 0
    timer.time(loops, len(timed))
    estimated = {"kind": "estimated", "source": f"CPU time x {DEFAULT_WATTS:g} W"}
    energy = {"kind": "measured", "source": f"{timer.meter.source}, less idle"} if timer.meter else estimated
    values = {name: properties | timer.figures(name) for name, properties in values.items()}
    return Measured(values, mae, part, len(rows), {"training": estimated, "forecast": energy})


def _test_streams(task: Task) -> Streams | None:
    """The test part. A large one is thinned by series and not by window, as a gated model is scored as a stream."""
    if not (plans := held_out_plans(task)):
        return None
    stride = -(-sum(len(cutoffs) for _, cutoffs in plans) // _MAX_ROWS)
    indices = {series: index for index, series in enumerate(task.panel.ids)}
    return Streams.of(task.dataset, plans[::stride], task.design, task.rule, indices.__getitem__)


def _validation_streams(rows: Windows) -> Streams:
    rows = rows[np.unique(rows.series, return_inverse=True)[1] % (1 + len(rows) // _MAX_ROWS) == 0]
    return Streams(rows, np.unique(rows.series, return_counts=True)[1], np.ones(len(rows), dtype=bool))


def _calls(row: BoundRow, windows: Windows) -> Callable[[], None]:
    """A function that calls the graph once for each window."""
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

    def time(self, loops: dict[str, Callable[[], None]], calls: int) -> None:
        """Keeps each loop's fastest round. The loops take turns, so that a busy moment does not slow one alone."""
        for _, (name, loop) in product(range(_ROUNDS), loops.items()):
            start, cpu = perf_counter(), thread_time()
            loop()
            microseconds = np.array([perf_counter() - start, thread_time() - cpu]) * 1e6 / calls
            self._microseconds[name] = np.minimum(microseconds, self._microseconds.get(name, microseconds))
        try:
            for name, loop in loops.items():
                if self.meter:
                    self._microjoules[name] = joules_per_call(self.meter, loop, _METER_SECONDS, 2)[0] * 1e6 / calls
        except NoSensorError:
            self.meter = None

    def figures(self, name: str) -> dict[str, float | None]:
        wall, cpu = self._microseconds[name].tolist()
        return {
            "forecast_uj": self._microjoules[name] if self.meter else (cpu or wall) * DEFAULT_WATTS,
            "forecast_us": wall,
        }
