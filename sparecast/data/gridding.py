"""Observations to series on a regular grid: the zone, the step and the hours are sniffed, and then applied."""

from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from sparecast.core.clock import Clock
from sparecast.core.errors import DataError, listed
from sparecast.data import limits
from sparecast.data.apply.grid import DEFAULT_AGG, Placer
from sparecast.data.apply.hours import trained_hours, with_hours
from sparecast.data.apply.local_time import localise
from sparecast.data.apply.timeline import Timeline
from sparecast.data.dataset import Dataset
from sparecast.data.observations import Observations, order_within
from sparecast.data.options import ReadOptions
from sparecast.data.schema import ReadSchema
from sparecast.data.sniff.grid.absent import suggestion
from sparecast.data.sniff.grid.anchors import anchored
from sparecast.data.sniff.grid.hours import find_hours
from sparecast.data.sniff.grid.rate_change import rate_change_note
from sparecast.data.sniff.grid.step import choose_frequency, follows_local_clock
from sparecast.data.sniff.grid.zone import find_zones

_NOTED_SERIES, _MEASURED_SERIES = 100, 300


@dataclass(frozen=True)
class Gridded:
    """The `timeline` is kept for the covariates that share the rows."""

    dataset: Dataset
    timeline: Timeline


def with_opening_hours(observations: Observations, options: ReadOptions, schema: ReadSchema, shared: bool) -> Gridded:
    """If the hours are `shared`, a time is open for all series if it is for any."""
    gridded = on_grid(observations, options, schema.clock)
    dataset = gridded.dataset
    if schema.hours:
        dataset = with_hours(dataset, trained_hours(dataset, schema), schema.clock)
    elif not (schema.clock or options.absent):
        if hours := find_hours(dataset, shared):
            # Opening hours follow the local clock, and not UTC.
            gridded = on_grid(observations, options, on_wall=True) if dataset.clock.ticks_in_utc else gridded
            dataset = with_hours(gridded.dataset, hours, None)
        dataset.notes.extend(suggestion(observations, gridded.dataset, dataset))
    return replace(gridded, dataset=dataset)


def on_grid(
    observations: Observations, options: ReadOptions, expected: Clock | None = None, on_wall: bool = False
) -> Gridded:
    """`expected` is the clock of the bundle that will forecast the data, if there is one.

    With `on_wall`, steps keep to the local clock across daylight saving, whatever their length.
    """
    limits.check_series(observations.name, len(observations.ids))
    notes, all_ids = list(observations.notes), observations.ids
    timeline, raw_gap = _timeline(observations, options, expected, on_wall, notes)
    observations, plan = timeline.observations, observations.read_plan
    agg = options.agg or plan.agg or DEFAULT_AGG.get(options.absent or "")
    placer, width = Placer(timeline, agg or "mean", options.absent), len(observations.values)
    columns = [placer.place(values, observations.ids[at::width]) for at, values in enumerate(observations.values)]
    series = list(filter(None, chain.from_iterable(zip(*columns, strict=True))))
    if len(series) < len(all_ids):
        kept = {one.id for one in series}
        notes.append(f"Left out, as every value is missing: {listed(name for name in all_ids if name not in kept)}.")
    if options.absent not in DEFAULT_AGG and len(timeline.irregular):
        notes += _rate_notes(timeline)
    is_fixed = timeline.binned or options.freq or placer.counts["denser"]
    margins = None if raw_gap is None else _margins(timeline, raw_gap)
    plan = plan.because("step", _why_the_step(timeline, options, expected))
    plan = replace(plan, agg=agg, freq=str(timeline.clock.frequency) if is_fixed else None, margins=margins)
    dataset = Dataset(observations.name, series, timeline.clock, notes + placer.notes(), plan, observations.season)
    return Gridded(dataset, timeline)


def _timeline(
    observations: Observations, options: ReadOptions, expected: Clock | None, on_wall: bool, notes: list[str]
) -> tuple[Timeline, float | None]:
    """With the usual gap between the times, if they were binned."""
    observations, zones = find_zones(observations, options.timezone, expected, notes)
    if not (has_value := np.logical_or.reduceat(observations.has_value(), observations.edges[:-1])).any():
        raise DataError(f"{observations.name} holds no values: every one is missing. Check --value and --na.")
    if not has_value.all():
        observations = observations.keep(has_value.repeat(np.diff(observations.edges)))
    local = localise(observations, zones, notes)
    if (order := order_within(local.instants, observations.edges)) is not None:
        observations, local = observations.reordered(order), local.reordered(order)
    frequency, raw_gap = choose_frequency(observations, local, options, expected)
    binned = raw_gap is not None
    if expected:  # a bundle with no zone counts wall times
        on_wall = expected.on_wall or bool(local.timezone and not expected.timezone)
    on_wall = on_wall or (not expected and follows_local_clock(frequency, binned, observations.rows(0), local))
    clock = Clock(frequency, local.timezone, observations.stamps.epoch_unit, on_wall)
    return anchored(observations, local, clock, binned), raw_gap


def _why_the_step(timeline: Timeline, options: ReadOptions, expected: Clock | None) -> str:
    if options.freq or expected or timeline.observations.frequency:
        return "It was given." if options.freq else "It was so in training." if expected else "The file says so."
    return (
        "The times are uneven, and it leaves few steps empty."
        if timeline.binned
        else "It is the usual gap between the times."
    )


def _sampled_rows(timeline: Timeline, most: int) -> list[tuple[str, int, np.ndarray]]:
    """For some series: its id, its group, and its rows that have a value."""
    observations, sampled = timeline.observations, []
    for number in range(0, len(observations.ids), 1 + len(observations.ids) // most):
        group, column = divmod(number, len(observations.values))
        rows = observations.rows(group)
        if len(known := rows.start + np.flatnonzero(~np.isnan(observations.values[column][rows]))):
            sampled.append((observations.ids[number], group, known))
    return sampled


def _rate_notes(timeline: Timeline) -> list[str]:
    sampled = _sampled_rows(timeline, _NOTED_SERIES)
    notes = (rate_change_note(series, timeline.ticks[rows], timeline.clock) for series, _, rows in sampled)
    return list(islice(filter(None, notes), 1))


def _margins(timeline: Timeline, raw_gap: float) -> tuple[float, float]:
    """How far the first and the last value of a step usually lie from its ends."""
    margins = []
    for _, group, rows in _sampled_rows(timeline, _MEASURED_SERIES) or _sampled_rows(timeline, limits.SERIES):
        times, positions, grid = timeline.ticks[rows], timeline.positions[rows], timeline.grid(group)
        starts = np.flatnonzero(np.diff(positions, prepend=positions[0] - 1))
        steps, ends = positions[starts], np.append(starts[1:], len(rows)) - 1
        margins.append(np.median([times[starts] - grid.ticks(steps), grid.ticks(steps + 1) - times[ends]], axis=1))
    first, last = (np.median(margins, axis=0) + raw_gap / 2).tolist()
    return first, last
