"""One time that is not in ISO 8601, such as "01/09/2025 2:30 PM", so that a stream reads the lines of a training file.

Files are read a column at a time, in `sparecast.data.apply.dates`, by the same patterns.
"""

import re
from datetime import date, datetime, timedelta

from sparecast.core.clock.date_patterns import MONTHS, NUMERIC_PATTERNS, WORDY_PATTERNS

Fields = dict[str, str]


def spelled_time(text: str, dayfirst: bool | None, yearfirst: bool) -> datetime | None:
    """None unless the text is a real date, with no zone. One time cannot show the order of 01/09, so that must be
    given."""
    matches = (re.fullmatch(pattern, text.strip()) for pattern in WORDY_PATTERNS + NUMERIC_PATTERNS)
    match = next(filter(None, matches), None)
    fields = {name: part for name, part in match.groupdict().items() if part} if match else {}
    if not fields or fields.keys() & {"zone", "week"}:
        return None
    if "a" in fields:
        if not (is_year_first := yearfirst and len(fields["y"]) == 2) and dayfirst is None:
            return None
        order = "ymd" if is_year_first else "dmy" if dayfirst else "mdy"
        fields |= dict(zip(order, (fields["a"], fields["b"], fields["y"]), strict=True))
    try:
        return _midnight(fields) + _time_of_day(fields)
    except (ValueError, OverflowError):
        return None


def _midnight(fields: Fields) -> datetime:
    year, latest = int(fields["y"]), date.today().year + 10
    if len(fields["y"]) <= 2:  # as in a file, no more than ten years from now
        year = latest - (latest - year) % 100
    month = fields.get("m") or MONTHS.get(fields.get("name", "").lower()) or 3 * int(fields.get("quarter", 1)) - 2
    return datetime(year, int(month), int(fields.get("d", 1)))


def _time_of_day(fields: Fields) -> timedelta:
    hour, minute, second = (int(fields.get(name, 0)) for name in ("hour", "minute", "second"))
    half = fields.get("half")
    if minute > 59 or second > 60 or (half and hour > 12) or (hour, minute, second) > (24, 0, 0):
        raise ValueError
    hour = hour % 12 + 12 * (half in "Pp") if half else hour
    return timedelta(hours=hour, minutes=minute, seconds=second + float(f"0.{fields.get('fraction', 0)}"))
