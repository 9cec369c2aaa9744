"""The time zone that a Green Button file's LocalTimeParameters describe.

They give a standard offset and rules for daylight saving. Forecasts need the offsets of the future too, and a file of
one winter shows no change of the clocks, so the zone is found from the rules and not from the file's times.
"""

import calendar
from collections.abc import Iterator, Mapping
from datetime import date, datetime, time, timedelta
from zoneinfo import available_timezones

from sparecast.core.clock import SECOND
from sparecast.core.clock.zones import offset_name, zone

# Many zones keep the same clock. These are tried first, so that the one named to the user is a familiar one.
_FAMILIAR = (
    "America/New_York America/Chicago America/Denver America/Los_Angeles America/Anchorage America/Halifax "
    "America/St_Johns Europe/London Europe/Berlin Europe/Helsinki Australia/Sydney Pacific/Auckland"
).split()
_NO_RULE = "FFFFFFFF"
_LARGEST_OFFSET = 14 * 3600


def zone_of(parameters: Mapping[str, str], year: int) -> str | None:
    """The zone's name, or its offset if it has no daylight saving. None if no zone fits in that `year`."""
    try:
        standard, saving = int(parameters["tzOffset"]), int(parameters.get("dstOffset") or 0)
    except (KeyError, ValueError):
        return None
    if abs(standard) > _LARGEST_OFFSET or standard % 60:
        return None
    rules = [parameters.get(key, "").upper() for key in ("dstStartRule", "dstEndRule")]
    if not saving or _NO_RULE in rules:
        return offset_name(standard * SECOND) if standard else "UTC"
    first, last = (_day_of(rule, year) for rule in rules)
    same_offsets = None
    for name in _zones():
        if {_offset(name, date(year, month, 15)) for month in (1, 7)} != {standard, standard + saving}:
            continue
        # Utilities do write rules that make no sense, such as the same one twice. The offsets must do then.
        if not first or not last or first == last or (_change(name, first), _change(name, last)) == (saving, -saving):
            return name
        same_offsets = same_offsets or name
    return same_offsets


def _zones() -> Iterator[str]:
    yield from _FAMILIAR
    yield from sorted(name for name in available_timezones() if "/" in name)


def _offset(name: str, day: date) -> int:
    """At noon, in seconds."""
    return int((datetime.combine(day, time(12), zone(name)).utcoffset() or timedelta()).total_seconds())


def _change(name: str, day: date) -> int:
    return _offset(name, day) - _offset(name, day - timedelta(1))


def _day_of(rule: str, year: int) -> date | None:
    """The day on which the clocks change. `rule` is 32 bits in hexadecimal, whose lowest 17 are the time of day."""
    try:
        bits = int(rule, 16)
        month, operator, day, weekday = bits >> 28 & 15, bits >> 25 & 7, bits >> 20 & 31, bits >> 17 & 7
        if operator == 0:
            return date(year, month, day)
        # The others name a weekday: 1 on or after the day, 2 to 6 the month's first to fifth, and 7 its last.
        earliest = {1: day, 7: calendar.monthrange(year, month)[1] - 6}.get(operator, 7 * (operator - 2) + 1)
        start = date(year, month, earliest)
    except ValueError:
        return None
    return start + timedelta((weekday - start.isoweekday()) % 7)
