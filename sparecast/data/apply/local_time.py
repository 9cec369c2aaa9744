"""Each row's wall time and UTC time, in a given time zone."""

from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Ints
from sparecast.core.clock import DAY
from sparecast.core.clock.zones import offsets_at, offsets_at_wall, zone
from sparecast.core.errors import counted
from sparecast.data.observations import Observations, Stamps


@dataclass(frozen=True)
class Zones:
    """Times with no offset are `written` in one zone, and the series follow the `local` one. None is no zone.

    With `counts_elapsed`, a day's periods count the time since its midnight, and not the time on the clock.
    """

    written: str | None = None
    local: str | None = None
    counts_elapsed: bool = False


@dataclass(frozen=True)
class LocalTime:
    """`instants` are in UTC, or equal to `walls` when there is no zone."""

    timezone: str | None
    walls: Ints
    instants: Ints

    def reordered(self, rows: Ints) -> "LocalTime":
        walls = self.walls[rows]
        return LocalTime(self.timezone, walls, walls if self.instants is self.walls else self.instants[rows])


def localise(observations: Observations, zones: Zones, notes: list[str]) -> LocalTime:
    stamps = observations.stamps
    if zones.local is None:
        return LocalTime(None, stamps.values, stamps.values)
    instants: Ints
    if stamps.offsets is not None:
        instants = stamps.values - stamps.offsets
    elif zones.counts_elapsed:
        midnights = midnights_of(stamps, observations.read_plan.periods_a_day or 1)
        instants = stamps.values - offsets_at_wall(midnights, zone(zones.written or zones.local))
    else:
        instants = _instants(observations, zones.written or zones.local, notes)
    if zones.local == (zones.written if stamps.offsets is None else stamps.zone) and not zones.counts_elapsed:
        return LocalTime(zones.local, stamps.values, instants)
    return LocalTime(zones.local, instants + offsets_at(instants, zone(zones.local)), instants)


def midnights_of(stamps: Stamps, periods_a_day: int) -> Ints:
    assert stamps.periods is not None
    return (stamps.values - (stamps.periods - 1) * (DAY // periods_a_day)) // DAY * DAY


def _instants(observations: Observations, timezone: str, notes: list[str]) -> Ints:
    walls = observations.stamps.values
    first, second = (offsets_at_wall(walls, zone(timezone), fold) for fold in (0, 1))
    instants = walls - first
    if moved := sum(int((~np.isnan(column[first < second])).sum()) for column in observations.values):
        notes.append(f"{counted(moved, 'value')} fell in an hour that {timezone} skips, and moved to the hour after.")
    repeated = np.flatnonzero(first > second)
    groups = np.searchsorted(observations.edges, repeated, side="right") - 1
    for rows in np.split(repeated, 1 + np.flatnonzero(np.diff(groups))) if len(repeated) else ():
        own = walls[observations.rows(int(np.searchsorted(observations.edges, rows[0], side="right")) - 1)]
        rows = rows[::-1] if len(own) > 1 and (np.diff(own) < 0).mean() > 0.9 else rows  # newest first
        for day in np.unique(walls[rows] // DAY):
            night = rows[walls[rows] // DAY == day]
            late = night[_second_pass(walls[night])]
            instants[late] = walls[late] - second[late]
    return instants


def _second_pass(walls: Ints) -> Ints:
    """Which of one night's rows, in file order, were written after the clock went back."""
    first_seen = np.unique(walls, return_index=True)[1]
    back = np.flatnonzero(np.diff(walls) < 0)
    if len(back) == 1:
        return np.arange(back[0] + 1, len(walls))
    return np.setdiff1d(np.arange(len(walls)), first_seen)
