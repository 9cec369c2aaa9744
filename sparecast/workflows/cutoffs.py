"""The past times of a data file that a backtest or the profiler forecasts from."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from sparecast.core import checks
from sparecast.core.arrays import Ints
from sparecast.core.bundle import Bundle
from sparecast.core.clock import DAY, Clock, Frequency
from sparecast.core.errors import DataError, InputError, counted, quoted
from sparecast.data.dataset import Dataset, Series
from sparecast.data.ends import report_skipped, tick_of
from sparecast.data.plans import Plan, cutoffs_from, plans_with_note
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.profiling.calls import ROWS, Calls
from sparecast.evaluation.replay import repaired_windows
from sparecast.workflows.predict import Note


@dataclass(frozen=True)
class Stride:
    """Cutoffs are so many `steps` apart, or else this `period` on the local clock, which keeps their hour."""

    steps: int = 0
    period: int = 0

    def among(self, clock: Clock, series: Series, cutoffs: Ints, first: int) -> Ints:
        """Those of the `cutoffs` that are whole strides after the position `first`."""
        if self.steps:
            return cutoffs[(cutoffs - first) % self.steps == 0]
        walls = clock.walls(series.grid.ticks(np.append(first, cutoffs)))
        on_time = np.flatnonzero((walls[1:] - walls[0]) % self.period == 0)
        return cutoffs[on_time[np.unique(walls[1:][on_time], return_index=True)[1]]]  # an hour may come twice


def check_stride(clock: Clock, stride: Any) -> Stride:
    """A number of steps, or a time such as "1d"."""
    step = clock.frequency
    stride = stride.astype("m8[us]").item() if isinstance(stride, np.timedelta64) else stride
    if (
        isinstance(stride, timedelta)
        or hasattr(stride, "freqstr")
        or (isinstance(stride, str) and not stride.isdecimal())
    ):
        try:
            given = Frequency.parse(stride)
        except InputError:
            given = Frequency("step")
        if {given.unit, step.unit} <= {"microsecond", "day", "business_day"} and given.unit != "business_day":
            if not given.length % (DAY if step.unit == "business_day" else step.length):
                return Stride(period=int(given.length))
        elif given.unit == step.unit != "step" and not given.count % step.count:
            return Stride(given.count // step.count)
        raise InputError(f"--stride takes a number of steps, or a whole multiple of {step}, but got {quoted(stride)}.")
    steps = checks.whole_number("--stride", stride, 1, 10**6)
    keeps_its_hour = clock.ticks_in_utc and not clock.hours and not steps * step.length % DAY
    return Stride(period=steps * step.count) if keeps_its_hour else Stride(steps)


def backtest_plans(
    bundle: Bundle, dataset: Dataset, last: float, start: Any, stride: Stride | None, horizon: int, note: Note
) -> tuple[list[Plan], list[Plan]]:
    """Every cutoff from the time `start` on, or else in the `last` share of each series, and those at the `stride`."""
    tick = None if start is None else tick_of(dataset.clock, start, "--start")
    all_plans = []
    for series in dataset.series:
        first = (
            min(series.start_of_last(last), series.known_length - 1) - 1 if tick is None else _position(series, tick)
        )
        if len(cutoffs := cutoffs_from(series, first + 1, bundle.rule)):
            all_plans.append((series, cutoffs))
    needed = counted(bundle.lags if bundle.rule.warm_up else 1, "value")
    requirement = f"{needed}, few of them missing, and one more to forecast"
    if tick is not None and all(series.ticks()[series.known_length - 1] <= tick for series in dataset.series):
        raise DataError(f"{dataset.name} has no value after {quoted(start)}. Choose a --start within its times.")
    report_skipped(
        dataset,
        {series.id for series, _ in all_plans},
        requirement + (" after the start" if tick is not None else ""),
        note,
    )
    plans, skipped = plans_with_note(bundle.design.reaching(horizon), dataset, all_plans)
    strided = plans
    if stride:
        if tick is None:  # all series then share their cutoffs too
            tick = min(series.grid.ticks(cutoffs[:1]).item() for series, cutoffs in all_plans)
        firsts = {series.id: _position(series, tick) for series, _ in all_plans}
        strided = [(one, stride.among(dataset.clock, one, cutoffs, firsts[one.id])) for one, cutoffs in plans]
        strided = [plan for plan in strided if len(plan[1])]
        wanted = sum(len(stride.among(dataset.clock, one, cutoffs, firsts[one.id])) for one, cutoffs in all_plans)
        skipped = skipped if wanted > sum(len(cutoffs) for _, cutoffs in strided) else None
    if not strided:
        raise DataError(f"{dataset.name} has no cutoff at this --stride. Choose a shorter one, or a later --start.")
    if skipped:
        note(skipped)
    return plans, strided


def _position(series: Series, tick: int) -> int:
    """That of its last step that is no later."""
    position, nearest = series.grid.locate(tick)
    return position - (nearest > tick)


def recent_calls(pipeline: Pipeline, dataset: Dataset, note: Note) -> Calls:
    """Windows at random from the last fifth of each series, for the profiler."""
    bundle, rng = pipeline.bundle, np.random.default_rng(0)
    plans = backtest_plans(bundle, dataset, 0.2, None, None, bundle.horizon, note)[0]
    picks = [(plans[at][0], rng.choice(plans[at][1], 1)) for at in rng.integers(len(plans), size=ROWS)]
    rows = repaired_windows(pipeline, dataset, picks)
    walls = np.rint(rows.time * bundle.ticks_per_second).astype(np.int64)
    histories = (
        rows.context(bundle.context) if pipeline.carrier else rows.filled_context(bundle.context, bundle.rule.season)
    )
    return Calls(
        histories, [series.id for series, _ in picks], walls, bundle.design.widened(rows.covariates), dataset.name
    )
