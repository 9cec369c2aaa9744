"""Forecasts from every step of the last part of a data file, as a stream would have made them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sparecast import gaps
from sparecast.arrays import Floats, Ints
from sparecast.covariates import side_by_side
from sparecast.data.dataset import Dataset, Series
from sparecast.data.options import ReadOptions
from sparecast.edge.engine import Engine
from sparecast.edge.profiling.calls import ROWS, Calls
from sparecast.errors import InputError, counted
from sparecast.workflows.aligning import Plan, align, sound_plans
from sparecast.workflows.predict import Note, Row, read_for, report_skipped

Answers = Iterator[tuple[Plan, Floats, list[str]]]
_MOST_CELLS = 4_000_000  # in the windows of a backtest at any one time


def backtest_rows(
    engine: Engine, dataset: Dataset, last: float, note: Note, replay: Callable[[Engine, Dataset, list[Plan]], Answers]
) -> Iterator[Row]:
    """A header, then the forecasts for each known value in the `last` share of each series."""
    need = f"{counted(engine.lags, 'value')}, few of them missing, and one more to forecast"
    plans = _plans(engine, dataset, check_last(last), need, note)
    yield ("unique_id", "ds", "cutoff", "y", "forecast", "route")
    for (series, ends), forecast, routes in replay(engine, dataset, plans):
        span = np.arange(ends[0], min(ends[-1] + engine.horizon + 1, len(series.values)))
        times, truth = dataset.clock.format(series.grid.ticks(span)), series.values[span].tolist()
        for cutoff, values, route in zip((ends - ends[0]).tolist(), forecast.tolist(), routes, strict=True):
            for at, value in enumerate(values[: len(span) - cutoff - 1], cutoff + 1):
                if truth[at] == truth[at]:
                    yield (series.id, times[at], times[cutoff], truth[at], value, route)


def replay_streams(engine: Engine, dataset: Dataset, plans: list[Plan]) -> Answers:
    most = max(1, _MOST_CELLS // (engine.lags + engine.horizon + engine.design.width))
    together = max(1, most // max(len(ends) for _, ends in plans))
    for first in range(0, len(plans), together):
        group = plans[first : first + together]
        credit = np.zeros(len(group))
        for start in range(0, max(len(ends) for _, ends in group), most):  # only a series alone takes several turns
            turn = [(series, ends[start : start + most]) for series, ends in group]
            lengths = np.array([len(ends) for _, ends in turn])
            observed = ~np.isnan(np.concatenate([series.values[ends] for series, ends in turn]))
            history, series, time, covariates = inputs_at(engine, dataset, turn)
            answers = engine.runtime.replay(history, series, time, engine.policy, lengths, credit, observed, covariates)
            for plan, forecast, route in zip(
                turn, *(np.split(own, np.cumsum(lengths)[:-1]) for own in answers), strict=True
            ):
                yield plan, forecast, [engine.routes[at] for at in route]


def recent_calls(engine: Engine, data: Any, options: ReadOptions, note: Note) -> Calls:
    """Windows at random from the last fifth of each series, for the profiler."""
    dataset = read_for(engine, data, options, note)
    plans, rng = (
        _plans(engine, dataset, 0.2, f"more than {counted(engine.lags, 'value')}", note),
        np.random.default_rng(0),
    )
    picks = [(plans[at][0], rng.choice(plans[at][1], 1)) for at in rng.integers(len(plans), size=ROWS)]
    windows, _, seconds, covariates = inputs_at(engine, dataset, picks)
    walls = np.rint(seconds * engine.ticks_a_second).astype(np.int64)
    return Calls(windows, [series.id for series, _ in picks], walls, covariates, dataset.name)


def inputs_at(engine: Engine, dataset: Dataset, plans: list[Plan]) -> tuple[Floats, Ints, Floats, Floats]:
    """The graph's history, series, time and covariates."""
    return (
        np.concatenate([gaps.windows_at(series.values, ends, engine.lags) for series, ends in plans]),
        np.repeat([engine.index(series.id) for series, _ in plans], [len(ends) for _, ends in plans]),
        dataset.clock.walls(np.concatenate([series.grid.ticks(ends) for series, ends in plans]))
        / engine.ticks_a_second,
        side_by_side(align(engine.design, dataset, plans), np.arange(sum(len(ends) for _, ends in plans))),
    )


def check_last(last: float) -> float:
    if not 0 < last <= 1:
        raise InputError(f"--last is a share of each series, above 0 and at most 1, but got {last:g}.")
    return last


def cutoffs_from(series: Series, start: int, lags: int) -> Ints:
    """The ends of the sound windows that come just before a step from `start` to the last known value."""
    ends = np.flatnonzero(gaps.sound_ends(series.values, lags))
    return ends[(ends >= start - 1) & (ends < series.known_length - 1)]


def _plans(engine: Engine, dataset: Dataset, last: float, need: str, note: Note) -> list[Plan]:
    found = (
        (series, cutoffs_from(series, min(series.start_of_last(last), series.known_length - 1), engine.lags))
        for series in dataset.series
    )
    plans = [(series, ends) for series, ends in found if len(ends)]
    report_skipped(dataset, {series.id for series, _ in plans}, need, note)
    plans, skipped = sound_plans(engine.design, dataset, plans)
    if skipped:
        note(skipped)
    return plans
