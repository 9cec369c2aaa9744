"""Dates written as text to wall times and offsets."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparecast.core.arrays import Bools, Ints
from sparecast.core.clock import DAY, HOUR, MINUTE, SECOND
from sparecast.core.clock.date_patterns import MONTHS, NUMERIC_PATTERNS, WORDY_PATTERNS, ZONE_HOURS
from sparecast.data.formats.table import Array, Column, flags, remembered
from sparecast.data.observations import Stamps

_PATTERNS = WORDY_PATTERNS + NUMERIC_PATTERNS
_ABSENT, _BAD = -(10**12), -(10**12) + 1
Fields = dict[str, Ints]


@dataclass(frozen=True)
class Dates:
    """`days` has the days since 1970 and whether each exists, for each order in which the dates can be read.

    It is keyed by which of "day", "month" and "year" is first, or by "" if the spelling leaves no choice.
    """

    days: dict[str, tuple[Ints, Bools]]
    time_of_day: Ints
    offsets: Ints | None
    has_short_years: bool


def read_dates(column: Column, first: str = "day") -> Stamps:
    """`first` is "day", "month" or "year", for dates such as 03/04/05."""
    if (stamps := iso_stamps(column)) is not None:
        return stamps
    dates = parse_dates(column)
    days, exists = dates.days.get(first) or next(iter(dates.days.values()))
    if not exists.all():
        order = f" with the {first} first. Correct that row, or check --dayfirst and --monthfirst."
        raise column.fault(
            int(exists.argmin()), "is not a real date" + (". Correct that row." if "" in dates.days else order)
        )
    return Stamps(days * DAY + dates.time_of_day, offsets=dates.offsets)


@remembered
def parse_dates(column: Column) -> Dates:
    fields = _fields(column)
    time_of_day, offsets = _time_of_day(fields, column), fields.get("zone")
    if offsets is not None and (offsets == _ABSENT).all():
        offsets = None
    if offsets is not None and (offsets <= _BAD).any():
        row = int((offsets <= _BAD).argmax())
        problem = "has no offset, but other rows do" if offsets[row] == _ABSENT else "has a zone that is not known"
        raise column.fault(row, f"{problem}. Give every time an offset such as +01:00, or none.")
    if _lacks_years(fields):
        raise column.fault(0, "is a day with no year. Add the year to each date.")
    return Dates(_days_by_order(fields), time_of_day, offsets, bool(fields["short_year"].any()))


def civil_days(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Bools]:
    """Days since 1970, and whether each date exists."""
    ok = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(ok, (year - 1970) * 12 + month - 1, 0)
    least = months.min()
    starts = np.arange(least, months.max() + 2).astype("M8[M]").astype("M8[D]").astype(np.int64)
    days = starts[months - least] + day - 1
    return np.where(ok, days, 0), ok & (days < starts[months - least + 1])


def iso_mondays(new_years: Ints, weeks: Ints) -> Ints:
    """The Monday of each ISO week, in days since 1970, as `new_years` are. Week 1 holds the 4th of January."""
    return new_years + 3 - (new_years + 6) % 7 + 7 * (weeks - 1)


@remembered
def iso_stamps(column: Column) -> Stamps | None:
    """Arrow reads strict ISO 8601 many times faster than a pattern does."""
    cells = column.cells
    zoned = re.search(r"[T ]\d\d:\d\d[\d:.]*(Z|[-+]\d\d:\d\d)$", cells[0].as_py())
    kind = pa.timestamp("us", "UTC" if zoned else None)
    try:
        cells[:100].cast(kind)
        times = np.asarray(cells.cast(kind).cast(pa.int64()))
        if not zoned:
            return Stamps(times)
        if not pc.all(
            pc.match_substring_regex(pc.utf8_slice_codeunits(cells, -6), r"Z$" if zoned[1] == "Z" else r"^[-+]\d\d:")
        ).as_py():
            return None
        walls = np.asarray(pc.utf8_slice_codeunits(cells, 0, -len(zoned[1])).cast(pa.timestamp("us")).cast(pa.int64()))
        return Stamps(walls, offsets=walls - times)
    except pa.ArrowInvalid:
        return None


def _fields(column: Column) -> Fields:
    """The groups of the first pattern that each row fits, as numbers."""
    count = len(column.cells)
    hits = Counter(pattern for cell in column.sample(20) for pattern in _PATTERNS if re.fullmatch(pattern, cell))
    fields: Fields = {"short_year": np.zeros(count, dtype=np.int8)}
    unmatched = np.arange(count)
    for pattern in sorted(_PATTERNS, key=lambda pattern: -hits[pattern]):
        if pattern in NUMERIC_PATTERNS and not hits[pattern]:
            continue
        matches = pc.extract_regex(
            column.cells if len(unmatched) == count else column.cells.take(unmatched), f"^(?:{pattern})$"
        )
        fits = flags(pc.is_valid(matches))
        matches = matches if fits.all() else matches.filter(fits)
        rows = unmatched[fits]
        unmatched = unmatched[~fits]
        for name in matches.type.names if len(rows) else ():
            group = pc.struct_field(matches, name)
            fields.setdefault(name, np.full(count, _ABSENT))[rows] = _numbers(group, _MEANINGS.get(name, int))
            if name == "y":
                fields["short_year"][rows] = flags(pc.equal(pc.binary_length(group), 2))
        if not len(unmatched):
            return fields
    raise column.fault(
        unmatched[0],
        'is not a date or time that Sparecast knows. Write it like "2024-03-01 14:00", or name the right '
        "column with --time.",
    )


def _numbers(group: Array, meaning: Callable[[str], int]) -> Ints:
    codes, distinct = Column("", group, str).codes()
    return np.array([meaning(text) if text else _ABSENT for text in distinct])[codes]


def _offset(text: str) -> int:
    if match := re.fullmatch(r"[A-Z]* ?([-+])(\d{1,2}?):?(\d\d)?", text + "00" * bool(re.search(r"[-+]\d\d$", text))):
        size = int(match[2]) * HOUR + int(match[3] or 0) * MINUTE
        return _BAD if size > 15 * HOUR else size if match[1] == "+" else -size
    return ZONE_HOURS[text.upper()] * HOUR if text.upper() in ZONE_HOURS else _BAD


_MEANINGS: dict[str, Callable[[str], int]] = {
    "name": lambda text: MONTHS.get(text.lower(), 0),
    "half": lambda text: 12 * (text in "Pp"),
    "fraction": lambda text: int(text.ljust(6, "0")[:6]),
    "zone": _offset,
}


def _field(fields: Fields, name: str, default: int | Ints) -> Ints:
    if name not in fields:
        return np.broadcast_to(default, len(fields["y"]))
    return np.where(fields[name] == _ABSENT, default, fields[name])


def _time_of_day(fields: Fields, column: Column) -> Ints:
    hour, minute, second, fraction = (_field(fields, name, 0) for name in ("hour", "minute", "second", "fraction"))
    half = _field(fields, "half", -1)
    total = np.where(half < 0, hour, hour % 12 + half) * HOUR + minute * MINUTE + second * SECOND + fraction
    wrong = (total > DAY) | (minute > 59) | (second > 60) | ((half >= 0) & (hour > 12))  # 24:00 ends a day
    if wrong.any():
        raise column.fault(int(wrong.argmax()), "is not a real time of day. Correct that row.")
    return total


def _lacks_years(fields: Fields) -> bool:
    """Whether dates such as "Jan 01" have no year. It may be January 2001, unless the number changes in most rows."""
    if not fields["short_year"].all() or fields.keys() & {"a", "d"} or fields["y"].max() > 31:
        return False
    return bool(np.count_nonzero(np.diff(fields["y"])) > max(2, len(fields["y"]) / 2))


def _days_by_order(fields: Fields) -> dict[str, tuple[Ints, Bools]]:
    short = fields["short_year"].astype(bool)
    year = _full_years(fields["y"], short)
    month = _field(fields, "m", _field(fields, "name", 3 * _field(fields, "quarter", 1) - 2))
    day = _field(fields, "d", 1)
    if "a" in fields:
        by_order = {
            "day": civil_days(year, _field(fields, "b", month), _field(fields, "a", day)),
            "month": civil_days(year, _field(fields, "a", month), _field(fields, "b", day)),
        }
        if short.all() and (fields["a"] != _ABSENT).all():
            by_order["year"] = civil_days(_full_years(fields["a"], short), fields["b"], fields["y"])
        return by_order
    days, ok = civil_days(year, month, day)
    if "week" in fields:
        week = _field(fields, "week", -1)
        days = np.where(week < 0, days, iso_mondays(days, week))
        ok = ok & (week != 0) & (week < 54)
    return {"": (days, ok)}


def _full_years(years: Ints, short: Bools) -> Ints:
    """Two-digit years go in the centuries that keep them together, ending no more than ten years from now."""
    if not short.any():
        return years
    distinct = np.flatnonzero(np.bincount(years[short]))
    last = int(distinct[np.diff(distinct, append=distinct[0] + 100).argmax()])
    latest = date.today().year + 10
    latest -= (latest - last) % 100
    return np.where(short, latest - (latest - years) % 100, years)
