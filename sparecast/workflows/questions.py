"""Answers what is asked of the end of a data file: each step's forecast, sample paths, or totals and peaks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparecast.core import checks
from sparecast.core.arrays import Floats, Ints
from sparecast.core.errors import DataError, InputError, listed, quoted
from sparecast.data.dataset import Dataset
from sparecast.edge.pipeline import Pipeline, Wanted
from sparecast.edge.planning.errors import dependence_of
from sparecast.edge.planning.paths import Sampler
from sparecast.edge.planning.rolling import Outlook, blocks, check_horizon, growth_for
from sparecast.edge.planning.totals import ALL, MIXED, check_over, totals
from sparecast.workflows.columns import ForecastColumns, interval_tables
from sparecast.workflows.predict import Latest, Note, latest_rows, note_failures, note_repairs

MOST_PATHS, MOST_PATH_VALUES = 100_000, 10_000_000  # of one series
MOST_FRAME_ROWS = 100_000_000


@dataclass(frozen=True)
class Question:
    """The keywords of `predict`. The `levels` and the `quantiles` have been checked, and a `horizon` of None is the
    bundle's."""

    levels: tuple[float, ...] = ()
    quantiles: Floats | None = None
    cutoff: Any = None
    horizon: int | None = None
    over: str | None = None
    by: tuple[str, ...] = ()
    with_components: bool = False

    def __post_init__(self) -> None:
        check_over(self.over)
        if ALL in self.by and len(self.by) > 1:
            raise InputError('--by takes either "all" or columns that describe the series. Drop one of them.')
        if self.with_components and (self.over or self.by):
            raise InputError("--components are those of each series and step. Drop it, or --over and --by.")

    @property
    def columns(self) -> tuple[str, ...]:
        """Those that the data must have."""
        return tuple(name for name in self.by if name != ALL)


def forecast_columns(pipeline: Pipeline, dataset: Dataset, question: Question, note: Note) -> ForecastColumns:
    """A row for each series or group, and for each step unless they are taken together."""
    bundle, wanted = pipeline.bundle, pipeline.wanted(question.levels, question.quantiles)
    latest = latest_rows(bundle, dataset, note, question.cutoff, check_horizon(bundle, question.horizon))
    if question.over or question.by:
        return _total_columns(pipeline, dataset, latest, question, wanted, note)
    origins, growth, parts = latest.origins, None, None
    if origins.horizon > bundle.horizon and (question.levels or question.quantiles is not None):
        dependence = dependence_of(bundle, origins.raw.series, latest.histories, origins.horizon)
        growth = growth_for(bundle, origins.horizon, dependence)
    if question.with_components:
        from sparecast.edge.explaining.components import components

        parts = partial(components, bundle)
    outlook = Outlook.of(blocks(pipeline, origins, wanted, growth), origins.horizon, parts)
    note_repairs(bundle, latest, outlook.first.rows, outlook.first.repaired, note)
    note_failures(latest, outlook.failed, note)
    tables = {"ds": origins.ticks[:, 1:], "forecast": outlook.values, "route": outlook.route}
    tables |= interval_tables(wanted, outlook.intervals, outlook.quantiles) | outlook.parts
    return _columns(latest.ids, list(bundle.route_names), tables)


def check_paths(paths: Any, seed: Any) -> tuple[int, int]:
    return checks.whole_number("--paths", paths, 1, MOST_PATHS), checks.whole_number("--seed", seed, 0, 2**63 - 1)


def check_frame_size(series: int, paths: int, horizon: int) -> None:
    if (rows := series * paths * horizon) > MOST_FRAME_ROWS:
        raise InputError(
            f"These paths have {rows:,} rows, and a frame may have {MOST_FRAME_ROWS:,}. Ask for fewer paths, or for "
            "some of the series at a time. For totals, predict takes over= and by=, and holds no such frame."
        )


def path_columns(
    pipeline: Pipeline, dataset: Dataset, question: Question, paths: int, seed: int, note: Note
) -> Iterator[ForecastColumns]:
    """A row for each path and step, one series at a time."""
    horizon = check_horizon(pipeline.bundle, question.horizon)
    if paths * horizon > MOST_PATH_VALUES:
        raise InputError(
            f"{paths:,} paths of {horizon:,} steps are more than the {MOST_PATH_VALUES:,} values that one series may "
            "have. Ask for fewer --paths."
        )
    latest = latest_rows(pipeline.bundle, dataset, note, question.cutoff, horizon)
    numbers, failed = np.arange(paths).repeat(horizon), np.zeros(len(latest.series), bool)
    for one in _sampler(pipeline, latest, note).draw(np.arange(len(latest.series)), paths, seed):
        failed[one.row] = one.failed
        others = {"ds": np.tile(latest.origins.ticks[one.row, 1:], paths), "path": numbers, "y": one.paths.ravel()}
        yield ForecastColumns([latest.series[one.row].id], np.array([len(numbers)]), [], others)
    note_failures(latest, failed, note)


def _sampler(pipeline: Pipeline, latest: Latest, note: Note) -> Sampler:
    bundle, origins, histories = pipeline.bundle, latest.origins, latest.histories
    rows, _, repaired = pipeline.repair(origins.block(bundle))
    note_repairs(bundle, latest, rows, repaired, note)
    dependence = dependence_of(bundle, origins.raw.series, histories, origins.horizon)
    return Sampler(pipeline, origins, dependence, histories, latest.ids)


def _total_columns(
    pipeline: Pipeline, dataset: Dataset, latest: Latest, question: Question, wanted: Wanted, note: Note
) -> ForecastColumns:
    groups = _groups(dataset, latest, question.by, note)
    ticks = np.array([_shared_ticks(dataset, latest, rows) for rows in groups.values()])
    made = totals(_sampler(pipeline, latest, note), list(groups.values()), question.over, wanted)
    note_failures(latest, made.failed, note)
    tables = {"ds": ticks[:, -1:] if question.over else ticks, "forecast": made.values, "route": made.route}
    tables |= interval_tables(wanted, made.intervals, made.quantiles)
    words = {
        f"{name} (group)" if name in tables else name: [group[at] for group in groups]
        for at, name in enumerate(question.columns)
        if name != "unique_id"
    }
    return replace(_columns(list(map("/".join, groups)), [*pipeline.bundle.route_names, MIXED], tables), words=words)


def _groups(dataset: Dataset, latest: Latest, by: tuple[str, ...], note: Note) -> dict[tuple[str, ...], Ints]:
    """The rows of each group, by its words as its first series spells them."""
    if not by:
        return {(name,): np.array([row]) for row, name in enumerate(latest.ids)}
    if by == (ALL,):
        return {by: np.arange(len(latest.series))}
    for name in by:
        if lacking := [series for series in latest.ids if series not in dataset.static[name]]:
            note(f"{quoted(name)} is empty for {listed(lacking)}, so those form a group with no name.")
    groups: dict[tuple[str, ...], tuple[tuple[str, ...], list[int]]] = {}
    for row, series in enumerate(latest.ids):
        words = tuple(dataset.static[name].get(series, "") for name in by)
        groups.setdefault(tuple(word.casefold() for word in words), (words, []))[1].append(row)
    return {words: np.array(rows) for words, rows in groups.values()}


def _shared_ticks(dataset: Dataset, latest: Latest, rows: Ints) -> Ints:
    ticks = latest.origins.ticks[rows]
    if not len(others := np.flatnonzero((ticks[:, 1:] != ticks[0, 1:]).any(axis=1))):
        return ticks[0, 1:]
    one, other = (quoted(latest.series[rows[at]].id) for at in (0, others[0]))
    step = (ticks[others[0]] != ticks[0]).argmax()
    times = dataset.clock.format(ticks[[0, others[0]], step])
    if step:
        raise DataError(
            f"--by cannot add up {one} and {other}, as one is forecast for {times[0]} and the other for {times[1]}. "
            "Group only series with the same opening hours."
        )
    raise DataError(
        f"--by adds up the same steps, but {one} ends at {times[0]} and {other} at {times[1]}. Pass --cutoff to "
        "forecast all from one time."
    )


def _columns(ids: list[str], routes: list[str], tables: dict[str, NDArray[Any]]) -> ForecastColumns:
    counts = np.full(len(ids), tables["forecast"].shape[1])
    return ForecastColumns(ids, counts, routes, {name: table.ravel() for name, table in tables.items()})
