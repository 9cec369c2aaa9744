"""Time zones on arrays of microseconds, with the standard library alone."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache

import numpy as np

from sparecast.core.arrays import Ints
from sparecast.core.clock.frequency import DAY, HOUR, SECOND
from sparecast.core.errors import InputError, quoted

EPOCH = datetime(1970, 1, 1)
MICROSECOND = timedelta(microseconds=1)
_UTC_EPOCH = EPOCH.replace(tzinfo=UTC)
# Any offset keeps these within the years that datetime has.
FIRST_DAY = (datetime(1, 1, 3) - EPOCH).days
LAST_DAY = (datetime(9999, 12, 28) - EPOCH).days


@cache
def zone(name: str) -> tzinfo:
    """The zone called `name`: "UTC", a fixed offset such as "+05:30", or an IANA name."""
    if name.upper() in ("UTC", "Z", "GMT"):
        return UTC
    if match := re.fullmatch(r"(?:UTC)?([+-])([01]?\d|2[0-3])(?::?([0-5]\d))?", name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"{quoted(name)} is not a time zone that this machine knows. Use a name such as Europe/Berlin, UTC or an "
            "offset such as +01:00. If the name is right, install the zone database: pip install tzdata"
        ) from None


def offset_name(offset: int) -> str:
    minutes = abs(offset) // (60 * SECOND)
    return f"{'-' if offset < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"


def is_daylight_twin(tz: tzinfo, offset: int) -> bool:
    """Whether `offset` could be the summer or winter time of data that showed only the fixed offset `tz`.

    For example, a bundle trained on winter data at +01:00 later gets a time at +02:00. That time is on the local clock
    already, and converting it would put the calendar features an hour out.
    """
    if not isinstance(tz, timezone):
        return False
    fixed_offset = tz.utcoffset(None) // MICROSECOND
    return fixed_offset != 0 and offset != 0 and abs(offset - fixed_offset) <= HOUR


def offsets_at(instants: Ints, tz: tzinfo) -> Ints:
    """The zone's offset from UTC at each UTC time."""
    return _piecewise(instants, lambda at: (_UTC_EPOCH + at * MICROSECOND).astimezone(tz).utcoffset())


def offsets_at_wall(walls: Ints, tz: tzinfo, fold: int = 0) -> Ints:
    """The zone's offset at each wall time. `fold` picks the first or second pass of an hour that is repeated."""
    return _piecewise(walls, lambda at: (EPOCH + at * MICROSECOND).replace(tzinfo=tz, fold=fold).utcoffset())


def _piecewise(times: Ints, offset_at: Callable[[int], timedelta | None]) -> Ints:
    """Ask for the offset once a day, and bisect the days on which it changes."""

    def offset(at: int) -> int:
        return (offset_at(at) or timedelta()) // MICROSECOND

    if not times.size:
        return times.copy()
    days = np.clip(times // DAY, FIRST_DAY, LAST_DAY)
    first = int(days.min())
    starts: list[int] = []
    offsets: list[int] = []
    for day in (first + np.flatnonzero(np.bincount(days.ravel() - first))).tolist():
        low, high = day * DAY, (day + 1) * DAY - 1
        before, after = offset(low), offset(high)
        if not offsets or offsets[-1] != before:
            starts.append(low)
            offsets.append(before)
        if before != after:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == before else (low, middle)
            starts.append(high)
            offsets.append(after)
    return np.array(offsets)[np.searchsorted(starts[1:], times, side="right")]
