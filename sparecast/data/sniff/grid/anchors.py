"""Finds the grid that each series keeps to. Its step is known, but not where its steps begin."""

from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Bools, Ints
from sparecast.core.clock import DAY, HOUR, MINUTE, SECOND, Clock, Frequency, Grid
from sparecast.core.clock.frequency import MONTH_END
from sparecast.core.clock.grid import day_of_month
from sparecast.core.clock.uneven import DaysOfMonth
from sparecast.data.apply.local_time import LocalTime
from sparecast.data.apply.timeline import Timeline, steps_of
from sparecast.data.observations import Observations, order_within, ranges
from sparecast.data.sniff.grid.rate_change import containing_steps, denser_rows

_MOST_SHARED = 8  # grids that are tried on all series at once, as on those that begin their weeks on one weekday


def anchored(observations: Observations, local: LocalTime, clock: Clock, binned: bool) -> Timeline:
    """Most series lie exactly on the grid of another, so few are looked at by themselves."""
    ticks, edges = local.instants if clock.ticks_in_utc else local.walls, observations.edges
    grids, grid_of, pending = list[Grid](), np.zeros(len(edges) - 1, np.int64), np.arange(len(edges) - 1)
    positions, moved, denser = ticks[:0], np.zeros(0, bool), np.zeros(len(ticks), bool)
    while len(pending):
        own = observations.rows(pending[0])
        grid, own_denser = _own_grid(clock.frequency, ticks[own], int(local.walls[own.start]), binned)
        tried = pending if len(grids) < _MOST_SHARED else pending[:1]
        counts = edges[tried + 1] - edges[tried]
        rows = ranges(edges[tried], counts) if grids else slice(None)
        steps, is_off = steps_of(grid, ticks[rows], binned)
        if grids:
            positions[rows], moved[rows] = steps, is_off
        else:
            positions, moved = steps, is_off
        if own_denser is not None:
            positions[own][own_denser] = containing_steps(grid, ticks[own][own_denser])
            denser[own], moved[own] = moved[own] & own_denser, moved[own] & ~own_denser
        fits = _fit(counts, is_off, ticks[edges[tried]], local.walls[edges[tried]], binned)
        grid_of[tried], fits[0] = len(grids), True
        grids.append(grid)
        pending = tried[~fits] if tried is pending else pending[1:]
    timeline = Timeline(observations, clock, ticks, grids, grid_of, positions, binned, moved, denser)
    return _in_order_of_steps(timeline) if ticks is not local.instants or denser.any() else timeline


def _own_grid(frequency: Frequency, ticks: Ints, first_wall: int, binned: bool) -> tuple[Grid, Bools | None]:
    if binned:
        return Grid(frequency, _period_start(frequency, first_wall) + int(ticks[0]) - first_wall), None
    denser = denser_rows(ticks, frequency)
    return _fitted_grid(frequency, ticks if denser is None or denser.all() else ticks[~denser]), denser


def _fit(counts: Ints, is_off: Bools, first_ticks: Ints, first_walls: Ints, binned: bool) -> Bools:
    """Which groups, of so many rows each, have the `grid` of the first."""
    if binned:  # periods are round on the local clock
        return (first_ticks - first_walls) == first_ticks[0] - first_walls[0]
    return ~np.logical_or.reduceat(is_off, np.cumsum(counts) - counts) if is_off.any() else np.ones(len(counts), bool)


def _in_order_of_steps(timeline: Timeline) -> Timeline:
    """Wall times run backwards when the clocks do."""
    if (order := order_within(timeline.positions, timeline.observations.edges)) is None:
        return timeline
    arrays = {name: getattr(timeline, name)[order] for name in ("ticks", "positions", "moved", "denser")}
    return replace(timeline, observations=timeline.observations.reordered(order), **arrays)


def _fitted_grid(frequency: Frequency, ticks: Ints) -> Grid:
    """The grid that the most times fall on, or under jitter the one that they scatter around."""
    first = int(ticks[0])
    sample = ticks[:: 1 + len(ticks) // 10_000]
    if frequency.days:
        return Grid(frequency, _period_start(frequency, first) + _commonest(sample % DAY))
    if frequency.unit == "month":
        days = day_of_month(sample)
        at_end = day_of_month(sample + DAY) == 1
        day = _commonest(days)
        if at_end.sum() >= (days == day).sum() and at_end.any():
            day = MONTH_END
        elif (days >= 28).all() and ((days == days.max()) | at_end).all():
            day = int(days.max())
        return Grid(frequency, first - first % DAY + _commonest(sample % DAY), day)
    length = DAY if frequency.unit == "business_day" else int(frequency.length)
    remainders = (sample - first) % length
    phase = _commonest(remainders) if remainders.any() else 0
    if (remainders == phase).mean() <= 0.5:
        centre = np.exp(2j * np.pi * remainders / length).mean()
        phase = round(float(np.angle(centre)) / (2 * np.pi) * length)
        # Jitter hides the exact phase, so take the roundest one close by.
        for unit in (length if DAY % length == 0 else DAY, DAY, HOUR, MINUTE, SECOND):
            rounded = round((first + phase) / unit) * unit - first
            if abs(rounded - phase) <= 0.2 * length:
                phase = rounded
                break
    return Grid(frequency, first + (phase + length // 2) % length - length // 2)


def _period_start(frequency: Frequency, wall: int) -> int:
    """The start of the round period that holds `wall`. Weeks start on Monday."""
    if frequency.days:
        parts = DaysOfMonth(frequency.days)
        return int(parts.start(parts.number(np.array([wall])))[0])
    if frequency.unit == "month":
        month = int(np.datetime64(wall, "us").astype("M8[M]").astype(np.int64))
        return int(np.datetime64(month - month % frequency.count, "M").astype("M8[us]").astype(np.int64))
    length = DAY if frequency.unit == "business_day" else int(frequency.length)
    return wall - (wall + (3 * DAY if frequency.unit == "day" else 0)) % length


def _commonest(values: Ints) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])
