"""One time that is not in ISO 8601, such as "01/09/2025 2:30 PM", so that a stream reads the lines of a training file.

Files are read a column at a time, in `sparecast.data.apply.dates`, by the same patterns.
"""

import re
from datetime import datetime, timedelta

from sparecast.core.clock.date_patterns import DAY_PATTERNS, MONTHS


def spelled_time(text: str, dayfirst: bool | None, yearfirst: bool) -> datetime | None:
    """None unless the text is a real date, with no zone. One time cannot show the order of 01/09, so that must be
    given. A year of two digits is in this century."""
    match = next(filter(None, (re.fullmatch(pattern, text.strip()) for pattern in DAY_PATTERNS)), None)
    if not match or match["zone"]:
        return None
    fields = match.groupdict()
    if "a" not in fields:
        year, month, day = match["y"], fields.get("m") or MONTHS[match["name"].lower()], match["d"]
    elif yearfirst and len(match["y"]) == 2:
        year, month, day = match.group("a", "b", "y")
    elif dayfirst is None:
        return None
    else:
        year, month, day = match.group("y", "b", "a") if dayfirst else match.group("y", "a", "b")
    hour, minute, second = (int(match[name] or 0) for name in ("hour", "minute", "second"))
    if minute > 59 or second > 60 or hour > (12 if match["half"] else 24):
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] in "Pp")
    since_midnight = timedelta(hours=hour, minutes=minute, seconds=second + float(f"0.{match['fraction'] or 0}"))
    try:
        midnight = datetime(int(year) + 2000 * (len(year) <= 2), int(month), int(day))
        return midnight + since_midnight if since_midnight <= timedelta(days=1) else None
    except (ValueError, OverflowError):
        return None
