"""Finds the times of the week at which a series never has a value. They are closed, and get no step.

A time of day is closed if it never had a value in at least five days, and a time of the week in three weeks. The
series' other holes must be too few to explain that by chance. A time that had a value just once in eight weeks or more
is closed too, unless that was in the last week.
"""

import numpy as np

from sparecast.core.arrays import Bools, Ints, true_runs
from sparecast.core.clock import HOUR, WEEK, Clock, OpeningHours
from sparecast.core.clock.uneven import slot_of_week
from sparecast.core.schedule import slot_length
from sparecast.data.apply.hours import HoursById, union
from sparecast.data.dataset import Dataset, Series

_FEWEST_DAYS, _FEWEST_WEEKS = 5, 3
_BY_CHANCE = 0.001  # the most that a series may risk of having a slot that is empty by chance
_SHORT_CLOSURE = 3 * HOUR
_STRAY_WEEKS, _STRAY_SHARE = 8, 0.01


def find_hours(dataset: Dataset, shared: bool) -> HoursById:
    """Empty if no series is ever closed. If the hours are `shared`, a time is open for all if it is for any."""
    frequency = dataset.clock.frequency
    if (length := slot_length(frequency)) is None or frequency.unit == "business_day":
        return {}
    by_series = {series.id: _hours(series, dataset.clock, length) for series in dataset.series}
    # A new series that is too short to show its hours is taken to have those of the others.
    judged = {series.id: by_series[series.id] for series in dataset.series if len(series.values) * length > 2 * WEEK}
    common = union(judged or by_series)
    for series in dataset.series if common else ():
        if series.id not in judged and common and common.is_open(_known_walls(series, dataset.clock)).all():
            by_series[series.id] = common
    hours: HoursById = dict.fromkeys(by_series, union(by_series)) if shared else by_series
    return hours if any(hours.values()) else {}


def _known_walls(series: Series, clock: Clock) -> Ints:
    return clock.walls(series.grid.ticks(np.flatnonzero(~np.isnan(series.values))))


def _hours(series: Series, clock: Clock, length: int) -> OpeningHours | None:
    values, slots = series.values[: series.known_length], WEEK // length
    known = ~np.isnan(values)
    if len(values) - np.count_nonzero(known) < max(_FEWEST_WEEKS, len(values) // slots - 1):
        return None
    slot = slot_of_week(clock.walls(series.grid.ticks(np.arange(len(values)))), length)
    steps = np.bincount(slot, None, slots)
    rows = np.bincount(slot[known], None, slots)
    daily = np.tile(_never(steps.reshape(7, -1).sum(axis=0), rows.reshape(7, -1).sum(axis=0), _FEWEST_DAYS, length), 7)
    closed = daily | _never(steps * ~daily, rows, _FEWEST_WEEKS, length)
    # One late evening must not open that hour in every week, unless it is so recent that the hours may have changed.
    stray = (rows == 1) & (steps >= _STRAY_WEEKS) & ~np.isin(np.arange(slots), slot[-slots:][known[-slots:]])
    otherwise_full = rows.sum() > 0.9 * steps[~closed & ~stray].sum()
    if otherwise_full and stray.sum() <= max(1, _STRAY_SHARE * rows.sum()):
        closed |= stray
    return OpeningHours.of(~closed)


def _never(steps: Ints, rows: Ints, fewest: int, length: int) -> Bools:
    """Which slots have no rows, in more `steps` than chance explains, given how often the other slots have none.

    None do if that would leave empty slots that were seen too seldom to tell, as one long outage does.
    """
    empty, others = (rows == 0) & (steps > 0), rows > 0
    chance = np.full(len(steps), ((steps - rows)[others].sum() + 1) / (steps[others].sum() + 1))
    # Some sensors drop more readings at night, so a short run of empty slots is judged by the slots beside it.
    for start, stop in true_runs(empty).tolist():
        if (stop - start) * length < _SHORT_CLOSURE:
            neighbours = [at for at in (start - 1, stop % len(steps)) if rows[at]]
            chance[start:stop] = max([chance[start], *(1 - rows[at] / max(steps[at], rows[at]) for at in neighbours)])
    # Holes come in runs, so neighbouring slots are hardly separate chances.
    closed = empty & (steps >= fewest - 1) & (chance**steps * min(len(steps), 24) < _BY_CHANCE)
    return closed & (steps[closed].max(initial=0) >= fewest) & (closed.sum() >= 0.9 * empty.sum())
