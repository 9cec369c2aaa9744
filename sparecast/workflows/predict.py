"""Forecasts and backtests from a data file. With a tidy file, these need only the base install."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparecast import gaps
from sparecast.arrays import Floats, Ints
from sparecast.contract import NEUTRAL_CREDIT
from sparecast.data.dataset import Dataset, Series
from sparecast.data.options import Precedent, ReadOptions
from sparecast.data.read import read
from sparecast.edge.engine import Engine
from sparecast.edge.intervals import check_level
from sparecast.edge.profiling.calls import ROWS, Calls
from sparecast.errors import DataError, InputError, counted, listed, quoted

Row = tuple[Any, ...]
Note = Callable[[str], None]
_MOST_CELLS = 4_000_000  # in the windows of a backtest at any one time


@dataclass(frozen=True)
class Latest:
    """The filled window that each series is forecast from, and the position on its grid where that window ends."""

    series: list[Series]
    ends: list[int]
    windows: Floats
    indices: Ints
    seconds: Floats


def read_for(engine: Engine, data: Any, options: ReadOptions, note: Note) -> Dataset:
    dataset = read(data, options, Precedent(engine.clock, engine.bundle.manifest["reading"], tuple(engine.indices)))
    for text in dataset.notes:
        note(text)
    if unknown := [series.id for series in dataset.series if series.id not in engine.indices]:
        note(f"Training never saw {listed(unknown)}, so the pooled model is used. It saw {listed(engine.indices, 3)}.")
    return dataset


def latest_windows(engine: Engine, dataset: Dataset, note: Note) -> Latest:
    lags = engine.lags
    kept, ends, windows, stale = [], [], [], []
    for series in dataset.series:
        end = len(series.values)
        # Empty rows at the end are missing values if they are few, and otherwise the future that is asked about.
        if end - series.known_length > gaps.most_missing(lags) and series.known_length >= lags:
            end = series.known_length
            stale.append(series.id)
        if end >= lags and series.known_length > end - lags:
            kept.append(series)
            ends.append(end - 1)
            windows.append(series.values[end - lags : end])
    _report_skipped(dataset, {series.id for series in kept}, f"at least {counted(lags, 'value')}", note)
    if stale:
        note(f"Forecast from the last known value, as the rows after it are empty: {listed(stale)}.")
    history = np.array(windows)
    if holes := [series.id for series, window in zip(kept, history, strict=True) if np.isnan(window).any()]:
        note(f"Filled {counted(int(np.isnan(history).sum()), 'missing value')} in the last {lags} of {listed(holes)}.")
    ticks = np.concatenate([series.grid.ticks(np.array([end])) for series, end in zip(kept, ends, strict=True)])
    indices = np.array([engine.index(series.id) for series in kept])
    return Latest(kept, ends, gaps.fill(history), indices, dataset.clock.walls(ticks) / engine.ticks_a_second)


def forecast_rows(engine: Engine, dataset: Dataset, level: float | None, note: Note) -> Iterator[Row]:
    """A header, then a row for each series and step."""
    latest = latest_windows(engine, dataset, note)
    credit = np.full(len(latest.series), NEUTRAL_CREDIT)
    answer = engine.runtime.run(latest.windows, latest.indices, latest.seconds, credit, engine.policy)
    header: Row = ("unique_id", "ds", "forecast", "route")
    bounds: tuple[Floats, ...] = ()
    if level is not None:
        header += (f"lo-{level:g}", f"hi-{level:g}")
        bounds = engine.intervals.bounds(
            check_level(level), latest.windows, latest.indices, answer.route, answer.forecast
        )
    yield header
    for at, (series, end) in enumerate(zip(latest.series, latest.ends, strict=True)):
        times = dataset.clock.format(series.grid.ticks(end + 1 + np.arange(engine.horizon)))
        for time, value, *limits in zip(
            times, *(part[at].tolist() for part in (answer.forecast, *bounds)), strict=True
        ):
            yield (series.id, time, value, engine.routes[answer.route[at]], *limits)


def backtest_rows(engine: Engine, dataset: Dataset, last: float, note: Note) -> Iterator[Row]:
    """A header, then what a stream would have forecast for each known value in the `last` share of each series."""
    if not 0 < last <= 1:
        raise InputError(f"--last is the share of each series to forecast, above 0 and at most 1, but got {last:g}.")
    plans = [(series, ends) for series in dataset.series if len(ends := _cutoffs(series, last, engine.lags))]
    need = f"{counted(engine.lags, 'value')}, few of them missing, and one more to forecast"
    _report_skipped(dataset, {series.id for series, _ in plans}, need, note)
    yield ("unique_id", "ds", "cutoff", "y", "forecast", "route")
    most = max(1, _MOST_CELLS // (engine.lags + engine.horizon))
    together = max(1, most // max(len(ends) for _, ends in plans))
    for first in range(0, len(plans), together):
        group = plans[first : first + together]
        credit = np.zeros(len(group))
        for start in range(0, max(len(ends) for _, ends in group), most):  # only a series alone takes several turns
            yield from _replay(
                engine, dataset, [(series, ends[start : start + most]) for series, ends in group], credit
            )


def recent_calls(engine: Engine, data: Any, options: ReadOptions, note: Note) -> Calls:
    """Windows at random from the last fifth of each series, for the profiler."""
    dataset = read_for(engine, data, options, note)
    plans = [(series, ends) for series in dataset.series if len(ends := _cutoffs(series, 0.2, engine.lags))]
    _report_skipped(dataset, {series.id for series, _ in plans}, f"more than {counted(engine.lags, 'value')}", note)
    rng = np.random.default_rng(0)
    picks = [(plans[at][0], rng.choice(plans[at][1], 1)) for at in rng.integers(len(plans), size=ROWS)]
    windows = np.concatenate([gaps.windows_at(series.values, end, engine.lags) for series, end in picks])
    walls = dataset.clock.walls(np.concatenate([series.grid.ticks(end) for series, end in picks]))
    return Calls(windows, [series.id for series, _ in picks], walls, dataset.name)


def _cutoffs(series: Series, last: float, lags: int) -> Ints:
    """As in training's split, the share is of the known values."""
    known = np.flatnonzero(~np.isnan(series.values))
    first_target = known[min(int(len(known) * (1 - last) + 1e-9), len(known) - 1)]
    ends = np.flatnonzero(gaps.sound_ends(series.values, lags))
    return ends[(ends >= first_target - 1) & (ends < known[-1])]


def _replay(engine: Engine, dataset: Dataset, plans: list[tuple[Series, Ints]], credit: Floats) -> Iterator[Row]:
    lengths = [len(ends) for _, ends in plans]
    forecast, route = engine.runtime.replay(
        np.concatenate([gaps.windows_at(series.values, ends, engine.lags) for series, ends in plans]),
        np.repeat([engine.index(series.id) for series, _ in plans], lengths),
        dataset.clock.walls(np.concatenate([series.grid.ticks(ends) for series, ends in plans]))
        / engine.ticks_a_second,
        engine.policy,
        np.array(lengths),
        credit,
        observed=~np.isnan(np.concatenate([series.values[ends] for series, ends in plans])),
    )
    answers = zip(forecast.tolist(), route.tolist(), strict=True)
    for series, ends in plans:
        span = np.arange(ends[0], min(ends[-1] + engine.horizon + 1, len(series.values)))
        times, truth = dataset.clock.format(series.grid.ticks(span)), series.values[span].tolist()
        for cutoff, (values, chosen) in zip((ends - ends[0]).tolist(), answers, strict=False):
            for at, value in enumerate(values[: len(span) - cutoff - 1], cutoff + 1):
                if truth[at] == truth[at]:
                    yield (series.id, times[at], times[cutoff], truth[at], value, engine.routes[chosen])


def _report_skipped(dataset: Dataset, kept: set[str], need: str, note: Note) -> None:
    skipped = [series for series in dataset.series if series.id not in kept]
    if not kept:
        longest = max(skipped, key=lambda series: len(series.values))
        raise DataError(
            f"{dataset.name} is too short: this bundle needs {need}, and series {quoted(longest.id)} has "
            f"{len(longest.values):,}. Give it a longer history, or train with fewer --lags."
        )
    if skipped:
        note(f"Skipped, as this bundle needs {need}: {listed(series.id for series in skipped)}.")
