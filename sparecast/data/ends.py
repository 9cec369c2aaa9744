"""Finds where each series of a data set is forecast from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.clock import Clock
from sparecast.core.covariates import Design, Static
from sparecast.core.errors import DataError, InputError, counted, listed, quoted
from sparecast.core.rows import RawRows
from sparecast.data.dataset import Dataset, Series
from sparecast.data.for_bundle import Note
from sparecast.data.observations import edges_of
from sparecast.data.plans import Plan, align, covariate_rows, describe_first_missing


@dataclass(frozen=True)
class Ends:
    """The `raw` rows that end at the `positions` of the `series`, with covariates laid out as the `design` says.

    `ticks` [n, 1 + horizon] are those of the newest value and of the steps that are wanted.
    """

    series: list[Series]
    positions: list[int]
    raw: RawRows
    ticks: Ints
    design: Design


def ends_of(bundle: Bundle, dataset: Dataset, note: Note, cutoff: Any = None, horizon: int | None = None) -> Ends:
    """Each ends at the `cutoff`, or else at its series' last known value. Any rows after that are still to forecast."""
    if cutoff is not None:
        dataset = _up_to(bundle, dataset, cutoff, note)
    lags, shortest = bundle.lags, bundle.rule.shortest_history
    values, edges = _end_to_end(dataset.series)
    lengths = (_known_lengths(values, edges) if cutoff is None else np.diff(edges)).tolist()
    kept = [series for series, length in zip(dataset.series, lengths, strict=True) if length >= shortest]
    if len(kept) < len(lengths):
        report_skipped(dataset, {series.id for series in kept}, f"at least {counted(shortest, 'value')}", note)
    ends = [length - 1 for length in lengths if length >= shortest]
    stale = [series.id for series, end in zip(kept, ends, strict=True) if end + 1 < len(series.values)]
    ticks = _ticks_from(kept, ends, horizon := horizon or bundle.horizon)
    if stale and any(covariate.ahead for covariate in bundle.design.covariates):  # empty rows then hold its values
        stale = [
            kept[row].id
            for row in np.flatnonzero(ticks[:, 0] < ticks[:, 0].max())
            if ends[row] + 1 < len(kept[row].values)
        ]
    if stale:
        note(
            f"Forecast from the last known value, as the rows after it are empty: {listed(stale)}. "
            "--cutoff sets one time for all."
        )
    history = _last_values(values, edges[:-1][np.array(lengths) >= shortest], np.array(ends), bundle.context)
    before_start = np.maximum(lags - 1 - np.array(ends), 0)
    if (holes := np.isnan(history[:, -lags:]).sum(axis=1) - before_start).any():
        with_holes = listed(kept[row].id for row in np.flatnonzero(holes))
        note(f"Filled {counted(int(holes.sum()), 'missing value')} in the last {lags} of {with_holes}.")
    indices = bundle.indices_of([series.id for series in kept])
    design, seconds = bundle.design.reaching(horizon), dataset.clock.seconds(ticks[:, 0])
    plans = list(zip(kept, np.array(ends)[:, None], strict=True)) if design.width else []
    covariates = _covariates(bundle, design, dataset, plans, note) if plans else np.empty((len(kept), 0))
    return Ends(kept, ends, RawRows(history, indices, seconds, covariates), ticks, design)


def tick_of(clock: Clock, time: Any, flag: str) -> int:
    try:
        return clock.tick_and_wall(getattr(time, "start_time", time))[0]  # a pandas Period
    except InputError:
        example = "a step's number" if clock.counts_steps else 'a time such as "2024-03-01 14:00"'
        raise InputError(f"{flag} must be {example}, but got {quoted(time)}.") from None


def _up_to(bundle: Bundle, dataset: Dataset, cutoff: Any, note: Note) -> Dataset:
    """Each series ends with its last step that is no later than the `cutoff`, whether that has a value or not."""
    tick, kept, skipped = tick_of(dataset.clock, cutoff, "--cutoff"), [], []
    for series in dataset.series:
        position, nearest = series.grid.locate(tick)
        length = position + (nearest <= tick)
        if np.isnan(series.values[max(length - bundle.lags, 0) : max(length, 0)]).all():
            skipped.append(series.id)
        else:
            lacking = np.full(max(length - len(series.values), 0), np.nan)
            kept.append(replace(series, values=np.concatenate([series.values[:length], lacking])))
    reason = f"no value in the {counted(bundle.lags, 'step')} up to the cutoff"
    if not kept:
        raise DataError(f"{dataset.name} has {reason}, {quoted(cutoff)}. Choose a --cutoff within its times.")
    if skipped:
        note(f"Skipped, as they have {reason}: {listed(skipped)}.")
    return replace(dataset, series=kept)


def _end_to_end(all_series: list[Series]) -> tuple[Floats, Ints]:
    parts = [series.values for series in all_series]
    return np.concatenate(parts), edges_of(list(map(len, parts)))


def _known_lengths(values: Floats, edges: Ints) -> Ints:
    """As `Series.known_length`, for all at once."""
    if not (is_open := np.isnan(values[edges[1:] - 1])).any():
        return np.diff(edges)
    is_missing = np.isnan(values)
    gap_starts = 1 + np.flatnonzero(is_missing[1:] > is_missing[:-1])
    return np.where(is_open, gap_starts[np.searchsorted(gap_starts, edges[1:]) - 1], edges[1:]) - edges[:-1]


def _last_values(values: Floats, starts: Ints, ends: Ints, count: int) -> Floats:
    """[n, count], with NaN before a series began."""
    if ends.min() >= count - 1:
        return sliding_window_view(values, count)[starts + ends + 1 - count]
    windows = sliding_window_view(np.concatenate([np.empty(count - 1), values]), count)[starts + ends]
    windows[np.arange(count) < (count - 1 - ends)[:, None]] = np.nan
    return windows


def _ticks_from(kept: list[Series], ends: list[int], horizon: int) -> Ints:
    """Most series share their grid and their end, so those are worked out once."""
    distinct: dict[tuple[int, int], int] = {}
    rows = [
        distinct.setdefault((id(series.grid), end), row)
        for row, (series, end) in enumerate(zip(kept, ends, strict=True))
    ]
    ticks = np.empty((len(kept), 1 + horizon), np.int64)
    for row in distinct.values():
        ticks[row] = kept[row].grid.ticks(ends[row] + np.arange(1 + horizon))
    return ticks[rows]


def _covariates(bundle: Bundle, design: Design, dataset: Dataset, plans: list[Plan], note: Note) -> Floats:
    kept, ends = [series for series, _ in plans], np.concatenate([end for _, end in plans])
    all_aligned = align(design, dataset, plans)
    for aligned in all_aligned:
        covariate, is_missing = aligned.covariate, np.isnan(aligned.unfilled_windows(slice(None)))
        if not is_missing.any():
            continue
        if not aligned.valid().all():
            raise DataError(
                f"{describe_first_missing(design, dataset, plans)} Add those rows; in the main file, rows ahead leave "
                "the series' own value empty."
            )
        # What a series lacks from before it began is no hole.
        is_missing &= np.arange(covariate.size) >= (covariate.size - covariate.ahead - 1 - ends)[:, None]
        if holes := [kept[row].id for row in np.flatnonzero(is_missing.any(axis=1))]:
            note(f"Filled missing values of the covariate {quoted(covariate.name)} for {listed(holes)}.")
    static = bundle.design.static or Static((), ())
    for column, name in enumerate(static.columns):
        if lacking := [
            series.id for series in kept if series.id not in bundle.indices and series.id not in dataset.static[name]
        ]:
            note(f"With no {quoted(name)} to go by, {listed(lacking)} cannot borrow from the series that share it.")
        known = {group[column] for group in static.groups}
        words = (dataset.static[name].get(series.id, "") for series in kept if series.id not in bundle.indices)
        if unknown := [word for word in dict.fromkeys(words) if word and word.casefold() not in known]:
            note(f"No series of training has {listed(unknown)} as its {quoted(name)}, so that has no effect.")
    return covariate_rows(design, dataset, plans, all_aligned)


def report_skipped(dataset: Dataset, kept: set[str], requirement: str, note: Note) -> None:
    skipped = [series for series in dataset.series if series.id not in kept]
    if not kept:
        longest = max(skipped, key=lambda series: len(series.values))
        raise DataError(
            f"{dataset.name} is too short: this bundle needs {requirement}, and series {quoted(longest.id)} has "
            f"{len(longest.values):,}. Give it a longer history, or train with fewer --lags."
        )
    if skipped:
        note(f"Skipped, as this bundle needs {requirement}: {listed(series.id for series in skipped)}.")
