"""Settles the time zone of a data set, and with it each row's wall time and UTC time."""

from dataclasses import dataclass
from zoneinfo import available_timezones

import numpy as np

from sparecast.core.arrays import Ints
from sparecast.core.clock import DAY, HOUR, Clock
from sparecast.core.clock.zones import is_daylight_twin, offset_name, offsets_at, offsets_at_wall, zone
from sparecast.core.errors import DataError, counted
from sparecast.data.observations import Observations, Stamps

# Many zones keep the same clock. These are tried first, so that the one named to the user is a familiar one.
_FAMILIAR = (
    "Europe/Berlin Europe/London Europe/Helsinki America/New_York America/Chicago America/Denver "
    "America/Los_Angeles America/Halifax America/Sao_Paulo America/Santiago Australia/Sydney Australia/Adelaide "
    "Pacific/Auckland"
).split()


@dataclass(frozen=True)
class LocalTime:
    """`instants` are in UTC, or equal to `walls` when there is no zone."""

    timezone: str | None
    walls: Ints
    instants: Ints


def localise(observations: Observations, timezone: str | None, expected: Clock | None, notes: list[str]) -> LocalTime:
    """`timezone` is the user's choice, and `expected` the clock of the bundle that will forecast the data."""
    stamps = observations.stamps
    if stamps.steps:
        return LocalTime(None, stamps.values, stamps.values)
    trained = expected.timezone if expected else None
    if stamps.offsets is None:
        name = timezone or trained
        instants = stamps.values if name is None else _instants(observations, name, notes)
    else:
        instants = stamps.values - stamps.offsets
        name = timezone or trained
        if name is None or (timezone is None and _shows_local_clock(stamps.offsets, name)):
            name = stamps.zone or _zone_of(stamps, instants, observations.name, notes)
    if trained and name != trained and not (stamps.offsets is not None and _shows_local_clock(stamps.offsets, trained)):
        name = trained  # the option says how to read the file, but the calendar is the bundle's
    elif stamps.offsets is None:
        return LocalTime(name, stamps.values, instants)
    assert name is not None
    return LocalTime(name, instants + offsets_at(instants, zone(name)), instants)


def _shows_local_clock(offsets: Ints, trained: str) -> bool:
    return all(is_daylight_twin(zone(trained), int(offset)) for offset in (offsets.min(), offsets.max()))


def _zone_of(stamps: Stamps, instants: Ints, name: str, notes: list[str]) -> str:
    """A zone that explains every offset. Forecasts need one to know the offsets of the future."""
    offsets = stamps.offsets
    assert offsets is not None
    if offsets.min() == offsets.max():
        return offset_name(int(offsets[0])) if offsets[0] else "UTC"
    changes = np.flatnonzero(np.diff(offsets))[:8]
    probe = np.concatenate([changes, changes + 1])
    for candidate in (*_FAMILIAR, *sorted(other for other in available_timezones() if "/" in other)):
        tz = zone(candidate)
        if all(np.array_equal(offsets_at(instants[rows], tz), offsets[rows]) for rows in (probe, slice(None))):
            notes.append(f"The offsets follow {candidate}, which is taken as the local clock; --timezone changes it.")
            return candidate
    raise DataError(
        f"{name}: the times have offsets from {offset_name(int(offsets.min()))} to {offset_name(int(offsets.max()))}, "
        "which no one time zone explains. Pass --timezone with the zone whose clock the series follow, or UTC."
    )


def _instants(observations: Observations, timezone: str, notes: list[str]) -> Ints:
    walls = observations.stamps.values
    first, second = (offsets_at_wall(walls, zone(timezone), fold) for fold in (0, 1))
    instants = walls - first
    repeated, skipped = first > second, first < second
    moved = 0
    for series in observations.series:
        moved += int((skipped[series.rows] & ~np.isnan(series.values)).sum())
        rows = series.rows[repeated[series.rows]]
        if not len(rows):
            continue
        if (np.diff(walls[series.rows]) < 0).mean() > 0.9:  # newest first
            rows = rows[::-1]
        for day in np.unique(walls[rows] // DAY):
            night = rows[walls[rows] // DAY == day]
            late = night[_second_pass(walls[night])]
            instants[late] = walls[late] - second[late]
    if moved:
        notes.append(f"{counted(moved, 'value')} fell in an hour that {timezone} skips, and moved to the hour after.")
    return instants


def _second_pass(walls: Ints) -> Ints:
    """Which of one night's rows, in file order, were written after the clock went back."""
    first_seen = np.unique(walls, return_index=True)[1]
    back = np.flatnonzero(np.diff(walls) < 0)
    if len(back) == 1:
        return np.arange(back[0] + 1, len(walls))
    return np.setdiff1d(np.arange(len(walls)), first_seen)


def repeats_an_autumn_hour(walls: Ints) -> bool:
    """Whether the times that sorted `walls` repeat look like clocks going back: early on a Sunday, and seldom."""
    repeated = walls[1:][np.diff(walls) == 0]
    days, time_of_day = np.divmod(repeated, DAY)
    on_sunday = (days + 3) % 7 == 6
    return bool(len(repeated) and (on_sunday & (time_of_day < 4 * HOUR)).all())
