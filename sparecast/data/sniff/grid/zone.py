"""Settles the time zone, from the options, the bundle, the offsets, or the days on which a day's periods change."""

from collections.abc import Callable
from zoneinfo import available_timezones

import numpy as np

from sparecast.core.arrays import Bools, Ints
from sparecast.core.clock import DAY, Clock
from sparecast.core.clock.zones import is_daylight_twin, offset_name, offsets_at, offsets_at_wall, zone
from sparecast.core.errors import DataError, counted
from sparecast.data.apply.local_time import Zones, midnights_of
from sparecast.data.observations import Observations, Stamps

# Many zones keep the same clock. These are tried first, so that the one named to the user is a familiar one.
_FAMILIAR = (
    "Europe/Berlin Europe/London Europe/Helsinki America/New_York America/Chicago America/Denver "
    "America/Los_Angeles America/Halifax America/Sao_Paulo America/Santiago Australia/Sydney Australia/Adelaide "
    "Pacific/Auckland"
).split()
_HALF_HOURLY_MARKETS = ("Europe/London", "Pacific/Auckland")


def find_zones(
    observations: Observations, given: str | None, expected: Clock | None, notes: list[str]
) -> tuple[Observations, Zones]:
    """The option says how to read the file, but the calendar is that of the bundle, if it is `expected` to have one."""
    stamps, trained = observations.stamps, expected.timezone if expected else None
    if stamps.steps:
        return observations, Zones()
    if stamps.offsets is not None:
        is_local = bool(trained) and all(
            is_daylight_twin(zone(str(trained)), int(offset)) for offset in (stamps.offsets.min(), stamps.offsets.max())
        )
        name = (
            trained if trained and not is_local else given or stamps.zone or _zone_of(stamps, observations.name, notes)
        )
        return observations, Zones(name, name)
    if stamps.periods is None:
        return observations, Zones(given or trained, trained or given)
    observations, found = _zone_of_periods(observations, given or trained, notes)
    return observations, Zones(found or given or trained, trained or found or given, counts_elapsed=bool(found))


def _first_zone(explains: Callable[[str], bool], first: tuple[str, ...] = ()) -> str | None:
    return next(filter(explains, (*first, *_FAMILIAR)), None) or next(
        filter(explains, sorted(name for name in available_timezones() if "/" in name)), None
    )


def _zone_of(stamps: Stamps, name: str, notes: list[str]) -> str:
    """A zone that explains every offset. Forecasts need one to know the offsets of the future."""
    offsets = stamps.offsets
    assert offsets is not None
    if offsets.min() == offsets.max():
        return offset_name(int(offsets[0])) if offsets[0] else "UTC"
    instants, changes = stamps.values - offsets, np.flatnonzero(np.diff(offsets))[:8]
    probes = (np.concatenate([changes, changes + 1]), slice(None))
    if found := _first_zone(
        lambda name: all(np.array_equal(offsets_at(instants[rows], zone(name)), offsets[rows]) for rows in probes)
    ):
        notes.append(f"The offsets follow {found}, which is taken as the local clock; --timezone changes it.")
        return found
    raise DataError(
        f"{name}: the times have offsets from {offset_name(int(offsets.min()))} to {offset_name(int(offsets.max()))}, "
        "which no one time zone explains. Pass --timezone with the zone whose clock the series follow, or UTC."
    )


def _zone_of_periods(
    observations: Observations, named: str | None, notes: list[str]
) -> tuple[Observations, str | None]:
    """The zone in which the days that have an hour's periods more or fewer are those on which the clocks change."""
    periods, count = observations.stamps.periods, observations.read_plan.periods_a_day or 1
    assert periods is not None
    known, midnights = observations.has_value(), midnights_of(observations.stamps, count)
    if not known.any():
        return observations, None
    days, which = np.unique(midnights[known], return_inverse=True)
    highest = np.zeros(len(days), np.int64)
    np.maximum.at(highest, which, periods[known])
    is_odd = (highest > count) | (np.isin((count - highest) * 24 // count, [1, 2]) & (days < days[-1]))

    def lengths(name: str, days: Ints) -> Ints:
        return (DAY + offsets_at_wall(days, zone(name)) - offsets_at_wall(days + DAY, zone(name))) * count // DAY

    def explains(name: str) -> bool:
        if name != named and (lengths(name, days[is_odd][:50]) == count).all():
            return False
        own = lengths(name, days)
        return bool((highest <= own).all() and not ((own > count) & (highest == count)).any())

    is_beyond: Bools = periods > count
    if named and explains(named):
        return observations.keep(known | ~is_beyond), named
    # One short day may be a gap, and some zone changes its clocks on almost any Sunday.
    first = _HALF_HOURLY_MARKETS if count == 48 else ()
    found = next(filter(explains, (*first, *_FAMILIAR)), None) if is_odd.any() else None
    found = found or (_first_zone(explains) if (highest > count).any() else None)
    if found and not named:
        notes.append(
            f"The days' numbers of periods follow {found}, which is taken as the local clock; --timezone changes it."
        )
        return observations.keep(known | ~is_beyond), found
    if found and (beyond := known & is_beyond).any():
        raise DataError(
            f"{observations.place(int(beyond.argmax()))}: this day has more than {count} periods, but the clocks of "
            f"{named} do not go back on it. Those of {found} do. Pass --timezone with the zone of the data."
        )
    if lost := int((known & is_beyond).sum()):
        notes.append(
            f"Left out {counted(lost, 'value')} beyond period {count} of a day, as no time zone explains them."
        )
    return observations.keep(~is_beyond), None
