"""Forecasts from every step of the last part of a data file, as a stream would have made them."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sparecast.core import checks, extras
from sparecast.core.arrays import Bools, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.contract import UNFORCED
from sparecast.core.errors import InputError, counted
from sparecast.data.dataset import Dataset
from sparecast.data.plans import Plan, PlanForecasts, cutoffs_from, plans_with_note
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.profiling.calls import ROWS, Calls
from sparecast.evaluation.replay import repaired_windows, replay_in_parts
from sparecast.methods.table import METHODS, method_of
from sparecast.workflows.columns import ForecastColumns
from sparecast.workflows.predict import Note, report_skipped


def backtest_columns(
    pipeline: Pipeline,
    dataset: Dataset,
    last: float,
    note: Note,
    adapt: str = "static",
    every: int | None = None,
    learn: bool = False,
) -> Iterator[ForecastColumns]:
    """The forecasts for each known value in the `last` share of each series, one series at a time."""
    bundle = pipeline.bundle
    if learn and adapt != "static":
        raise InputError(f"--learn and --adapt {adapt} are two ways to adapt. Drop one of them.")
    replay = (
        partial(replay_in_parts, learn=learn) if adapt == "static" else _adaptive_replay(pipeline, adapt, every, note)
    )
    requirement = (
        f"{counted(bundle.lags if bundle.rule.warm_up else 1, 'value')}, few of them missing, and one more to forecast"
    )
    plans = _plans(bundle, dataset, checks.last_share(last), requirement, note)
    for (series, ends), forecast, routes in replay(pipeline, dataset, plans):
        ahead = ends[:, None] + np.arange(1, bundle.horizon + 1)
        truth = np.append(series.values, np.full(bundle.horizon, np.nan))[ahead]
        rows, steps = np.nonzero(~np.isnan(truth))
        names, route = np.unique(routes, return_inverse=True)  # adapting may bring routes that the bundle lacks
        others = {
            "ds": series.grid.ticks(ahead[rows, steps]),
            "cutoff": series.grid.ticks(ends)[rows],
            "y": truth[rows, steps],
            "forecast": forecast[rows, steps],
            "route": route[rows],
        }
        yield ForecastColumns([series.id], np.array([len(rows)]), names.tolist(), others)
    seen, total = _rows_seen_in_training(bundle, plans)
    if seen:  # the note comes last, or the rows would scroll it out of sight
        note(
            f"The bundle was trained on the values of {seen:,} of these {counted(total, 'row')}, so their "
            "errors flatter it. For a fair backtest, pass later data or a smaller --last, or train with --no-refit."
        )


def check_adaptive(pipeline: Pipeline, adapt: str) -> None:
    if method_of(pipeline.bundle.manifest).adaptive_replay is None or pipeline.policy.force != UNFORCED:
        names = " or ".join(name for name, method in METHODS.items() if method.adaptive_replay)
        raise InputError(f"--adapt {adapt} is for bundles of --method {names}, with no --route. Drop it.")


def _adaptive_replay(
    pipeline: Pipeline, adapt: str, every: int | None, note: Note
) -> Callable[[Pipeline, Dataset, list[Plan]], Iterator[PlanForecasts]]:
    extras.require("train", f"--adapt {adapt}")
    check_adaptive(pipeline, adapt)
    replay = method_of(pipeline.bundle.manifest).adaptive_replay
    assert replay is not None
    return partial(replay, adapt, None if every is None else checks.whole_number("--every", every, 1, 10**9), note)


def _rows_seen_in_training(bundle: Bundle, plans: list[Plan]) -> tuple[int, int]:
    """How many of the backtest's rows have a value that the bundle was fitted on, and how many rows there are."""
    arrays, seen, total = bundle.arrays, 0, 0
    newest_seen = arrays.get("series.updated", arrays.get("series.seen"))
    for series, cutoffs in plans:
        known = ~np.isnan(series.values)
        ends = np.minimum(cutoffs + 1 + bundle.horizon, len(series.values))
        total += _count_between(known, cutoffs + 1, ends)
        if newest_seen is not None and (index := bundle.index(series.id)) != bundle.unknown:
            ticks = series.ticks()
            in_training = (ticks >= bundle.grid(index).origin) & (ticks <= newest_seen[index])
            seen += _count_between(known & in_training, cutoffs + 1, ends)
    return seen, total


def _count_between(mask: Bools, starts: Ints, ends: Ints) -> int:
    before = np.concatenate([[0], np.cumsum(mask)])
    return int((before[ends] - before[starts]).sum())


def recent_calls(pipeline: Pipeline, dataset: Dataset, note: Note) -> Calls:
    """Windows at random from the last fifth of each series, for the profiler."""
    bundle = pipeline.bundle
    plans = _plans(
        bundle, dataset, 0.2, f"more than {counted(bundle.lags if bundle.rule.warm_up else 1, 'value')}", note
    )
    rng = np.random.default_rng(0)
    picks = [(plans[at][0], rng.choice(plans[at][1], 1)) for at in rng.integers(len(plans), size=ROWS)]
    rows = repaired_windows(pipeline, dataset, picks)
    walls = np.rint(rows.time * bundle.ticks_per_second).astype(np.int64)
    histories = (
        rows.context(bundle.context) if pipeline.carrier else rows.filled_context(bundle.context, bundle.rule.season)
    )
    return Calls(
        histories, [series.id for series, _ in picks], walls, bundle.design.widened(rows.covariates), dataset.name
    )


def _plans(bundle: Bundle, dataset: Dataset, last: float, requirement: str, note: Note) -> list[Plan]:
    all_plans = (
        (series, cutoffs_from(series, min(series.start_of_last(last), series.known_length - 1), bundle.rule))
        for series in dataset.series
    )
    plans = [(series, ends) for series, ends in all_plans if len(ends)]
    report_skipped(dataset, {series.id for series, _ in plans}, requirement, note)
    plans, skipped = plans_with_note(bundle.design, dataset, plans)
    if skipped:
        note(skipped)
    return plans
