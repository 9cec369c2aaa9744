"""Forecasts from the past times of a data file, made as the model is used, beside the true values."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparecast.core import checks, extras
from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.contract import UNFORCED
from sparecast.core.errors import InputError, counted
from sparecast.data.dataset import Dataset
from sparecast.data.plans import Plan, following_values
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.planning.rolling import check_horizon
from sparecast.evaluation.replay import replay_in_parts
from sparecast.evaluation.tally import Tally
from sparecast.methods.table import METHODS, method_of
from sparecast.workflows.columns import ForecastColumns, interval_tables
from sparecast.workflows.cutoffs import backtest_plans, check_stride
from sparecast.workflows.predict import Note

# A plan, the names of routes, and its tables [cutoffs, horizon], of which "route" indexes those names.
_Part = tuple[Plan, list[str], dict[str, NDArray[Any]]]


@dataclass(frozen=True)
class Backtest:
    """The keywords of `backtest`. The `levels` and the `quantiles` have been checked."""

    last: float = 0.1
    start: Any = None
    stride: Any = None
    horizon: int | None = None
    levels: tuple[float, ...] = ()
    quantiles: Floats | None = None
    learn: bool = False
    adapt: str = "static"
    every: int | None = None

    def __post_init__(self) -> None:
        if checks.last_share(self.last) != Backtest.last and self.start is not None:
            raise InputError("--start and --last both say where to begin. Drop one of them.")
        if self.learn and self.adapt != "static":
            raise InputError(f"--learn and --adapt {self.adapt} are two ways to adapt. Drop one of them.")
        if self.learn and len(self.levels) > 1:
            raise InputError("With --learn, a stream adapts one interval. Pass one --level, or quantiles.")
        if self.adapt != "static" and (self.levels or self.quantiles is not None):
            raise InputError(f"--adapt {self.adapt} gives no intervals. Drop it, or --level and --quantiles.")


def backtest_columns(
    pipeline: Pipeline, dataset: Dataset, backtest: Backtest, note: Note, tally: Tally | None = None
) -> Iterator[ForecastColumns]:
    """A row for each forecast of a known value, one series at a time. They are also added to the `tally`."""
    bundle, horizon = pipeline.bundle, check_horizon(pipeline.bundle, backtest.horizon)
    stride = None if backtest.stride is None else check_stride(dataset.clock, backtest.stride)
    every_step, strided = backtest_plans(bundle, dataset, backtest.last, backtest.start, stride, horizon, note)
    if backtest.adapt != "static":
        parts = _adapted(pipeline, dataset, every_step, backtest, horizon, note)
    else:
        is_stream = stride is None or backtest.learn
        parts = _replayed(pipeline, dataset, every_step if is_stream else strided, backtest, horizon, is_stream)
    shown = {series.id: cutoffs for series, cutoffs in strided}
    for (series, cutoffs), routes, tables in parts:
        if not (kept := np.isin(cutoffs, shown.get(series.id, ()))).any():
            continue
        cutoffs, tables = cutoffs[kept], {name: table[kept] for name, table in tables.items()}
        truth = following_values([(series, cutoffs)], horizon)
        if tally:
            tally.add(series, cutoffs, truth, tables)
        rows, steps = np.nonzero(~np.isnan(truth))
        others: dict[str, NDArray[Any]] = {
            "ds": series.grid.ticks(cutoffs[rows] + 1 + steps),
            "cutoff": series.grid.ticks(cutoffs)[rows],
        }
        others |= {name: table[rows, steps] for name, table in ({"y": truth} | tables).items()}
        yield ForecastColumns([series.id], np.array([len(rows)]), routes, others)
    seen, total = _rows_seen_in_training(bundle, strided, horizon)
    if seen:  # the note comes last, or the rows would scroll it out of sight
        later = "a smaller --last" if backtest.start is None else "a later --start"
        note(
            f"The bundle was trained on the values of {seen:,} of these {counted(total, 'row')}, so their "
            f"errors flatter it. For a fair backtest, pass later data or {later}, or train with --no-refit."
        )


def _replayed(
    pipeline: Pipeline, dataset: Dataset, plans: list[Plan], backtest: Backtest, horizon: int, is_stream: bool
) -> Iterator[_Part]:
    wanted = pipeline.wanted(backtest.levels, backtest.quantiles, backtest.learn)
    for group, outlook in replay_in_parts(pipeline, dataset, plans, wanted, horizon, is_stream):
        tables = {"forecast": outlook.values, "route": outlook.route}
        tables |= interval_tables(wanted, outlook.intervals, outlook.quantiles)
        for plan, end in zip(group, np.cumsum([len(cutoffs) for _, cutoffs in group]), strict=True):
            own = {name: table[end - len(plan[1]) : end] for name, table in tables.items()}
            yield plan, list(pipeline.bundle.route_names), own


def check_adaptive(pipeline: Pipeline, adapt: str) -> None:
    if method_of(pipeline.bundle.manifest).adaptive_replay is None or pipeline.policy.force != UNFORCED:
        names = " or ".join(name for name, method in METHODS.items() if method.adaptive_replay)
        raise InputError(f"--adapt {adapt} is for bundles of --method {names}, with no --route. Drop it.")


def _adapted(
    pipeline: Pipeline, dataset: Dataset, plans: list[Plan], backtest: Backtest, horizon: int, note: Note
) -> Iterator[_Part]:
    extras.require("train", f"--adapt {backtest.adapt}")
    check_adaptive(pipeline, backtest.adapt)
    if horizon > pipeline.bundle.horizon:
        raise InputError(f"--adapt reaches only the bundle's own horizon, {pipeline.bundle.horizon}. Drop --horizon.")
    replay = method_of(pipeline.bundle.manifest).adaptive_replay
    assert replay is not None
    every = None if backtest.every is None else checks.whole_number("--every", backtest.every, 1, 10**9)
    for plan, forecast, routes in replay(backtest.adapt, every, note, pipeline, dataset, plans):
        names, route = np.unique(routes, return_inverse=True)  # adapting may bring routes that the bundle lacks
        yield plan, names.tolist(), {"forecast": forecast[:, :horizon], "route": route[:, None].repeat(horizon, axis=1)}


def _rows_seen_in_training(bundle: Bundle, plans: list[Plan], horizon: int) -> tuple[int, int]:
    """How many of the backtest's rows have a value that the bundle was fitted on, and how many rows there are."""
    arrays, seen, total = bundle.arrays, 0, 0
    newest_seen = arrays.get("series.updated", arrays.get("series.seen"))
    for series, cutoffs in plans:
        known = ~np.isnan(series.values)
        ends = np.minimum(cutoffs + 1 + horizon, len(series.values))
        total += _count_between(known, cutoffs + 1, ends)
        if newest_seen is not None and (index := bundle.index(series.id)) != bundle.unknown:
            ticks = series.ticks()
            in_training = (ticks >= bundle.grid(index).origin) & (ticks <= newest_seen[index])
            seen += _count_between(known & in_training, cutoffs + 1, ends)
    return seen, total


def _count_between(mask: Bools, starts: Ints, ends: Ints) -> int:
    before = np.concatenate([[0], np.cumsum(mask)])
    return int((before[ends] - before[starts]).sum())
