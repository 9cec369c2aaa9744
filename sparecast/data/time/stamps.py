"""The time column, or columns, to one stamp a row."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import DAY, HOUR, MINUTE, SECOND
from sparecast.core.clock.clock import FIRST_TIME, LARGEST_STEP, LAST_TIME
from sparecast.core.clock.zones import offsets_at, zone
from sparecast.core.errors import DataError
from sparecast.data.formats import cells
from sparecast.data.formats.date_patterns import MONTHS, NUMERIC_PATTERNS
from sparecast.data.formats.table import Array, Column, flags
from sparecast.data.observations import Stamps
from sparecast.data.time.dates import civil_days, iso_mondays, read_dates

_EPOCH_UNITS = {"seconds": SECOND, "milliseconds": 1000, "microseconds": 1, "nanoseconds": 0.001}
NEXT_DAY = "next day "  # before a time of day, if the row's date is that of the day before
_SPREADSHEET_1970 = 25569


def read_stamps(
    parts: dict[str, Column], dayfirst: bool | None, trained_dayfirst: bool | None, notes: list[str]
) -> tuple[Stamps, bool | None]:
    """`parts` maps "date", or "year" with "month", "quarter" or "day", and "clock" or "hour" and so on, to columns."""
    for column in parts.values():
        if (empty := column.empty()).any():
            raise column.fault(int(empty.argmax()), "leaves a value with no time. Fill it in, or remove the row.")
    if "date" in parts:
        stamps, dayfirst = _one_column(parts["date"], dayfirst, trained_dayfirst, notes, dated=len(parts) > 1)
    else:
        stamps = Stamps(_days(parts) * DAY)
    if "clock" in parts:
        clock = parts["clock"]
        if all(str(cell).isdecimal() for cell in clock.sample(20)):  # 1830
            padded = pc.utf8_lpad(_as_text(clock.cells), 4, "0")
            clock = replace(clock, cells=pc.utf8_replace_slice(padded, 2, 2, ":"))
        start = pc.replace_substring_regex(
            _as_text(clock.cells), rf"^((?:{NEXT_DAY})?\d+:\d\d(?::\d\d)?) ?[-–] ?\d+:\d\d(?::\d\d)?$", r"\1"
        )
        on_day_one = pc.replace_substring(pc.utf8_replace_slice(start, 0, 0, "1970-01-01 "), f"01 {NEXT_DAY}", "02 ")
        try:
            times, _ = read_dates(replace(clock, cells=on_day_one), None, None, notes)
        except DataError as error:
            raise DataError(str(error).replace('"1970-01-01 ', '"', 1)) from None
        stamps = replace(stamps, values=stamps.values + times.values, offsets=times.offsets)
    for name, length, most in (("hour", HOUR, 24), ("minute", MINUTE, 59), ("second", SECOND, 60)):
        if name in parts:
            stamps = replace(stamps, values=stamps.values + _whole(parts[name], 0, most) * length)
    if "period" in parts:
        stamps = replace(stamps, values=stamps.values + _period_starts(parts["period"]))
    if not stamps.steps and (wrong := (stamps.values < FIRST_TIME) | (stamps.values > LAST_TIME)).any():
        raise next(iter(parts.values())).fault(int(wrong.argmax()), "is outside the years 1 to 9999. Correct that row.")
    return stamps, dayfirst


def _days(parts: dict[str, Column]) -> Ints:
    year = _whole(parts["year"], 1, 9999)
    one = np.ones_like(year)
    if "week" in parts:
        return iso_mondays(civil_days(year, one, one)[0], _whole(parts["week"], 1, 53))
    if "day_of_year" in parts:
        return civil_days(year, one, one)[0] + _whole(parts["day_of_year"], 1, 366) - 1
    month = _whole(parts["month"], 1, 12) if "month" in parts else 3 * _whole(parts["quarter"], 1, 4) - 2
    days, ok = civil_days(year, month, _whole(parts["day"], 1, 31) if "day" in parts else one)
    if not ok.all():
        raise parts["day"].fault(int(ok.argmin()), "is not a day of that month. Correct that row.")
    return days


def _period_starts(column: Column) -> Ints:
    """Periods of a day, numbered from 1."""
    periods = _whole(column, 1, 1440)
    if periods.max() not in (2, 3, 4, 6, 8, 12, 24, 48, 96, 144, 288, 1440):
        raise column.fault(
            int(periods.argmax()), "is the last period of a day, but does not divide one. Add a time of day."
        )
    return (periods - 1) * (DAY // periods.max())


def _one_column(
    column: Column, dayfirst: bool | None, trained_dayfirst: bool | None, notes: list[str], dated: bool
) -> tuple[Stamps, bool | None]:
    kind = column.cells.type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        name = getattr(kind, "tz", None)
        times = np.asarray(pc.cast(column.cells, pa.timestamp("us", name), safe=False).cast(pa.int64()))
        if name is None:
            return Stamps(times), None
        offsets = offsets_at(times, zone(name))
        return Stamps(times + offsets, offsets=offsets, zone=name), None
    if pa.types.is_duration(kind):
        elapsed = column.cells.cast(pa.duration("us"), safe=False).cast(pa.int64())
        return _counted(np.asarray(elapsed) / SECOND, column, notes), None
    if not (column.is_text or pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        raise column.fault(0, f"is of type {kind}, which is not a time. Use dates or integer steps.")
    sample = [str(cell).removesuffix(".0") for cell in column.sample()]
    if "week" in column.name.lower() and all(re.fullmatch(r"(?:19|20)\d\d-?[0-5]\d", cell) for cell in sample):
        weeks = pc.replace_substring_regex(_as_text(column.cells), r"^(\d{4})-?", r"\1-W")
        return read_dates(replace(column, cells=weeks), None, None, notes)
    if dated or _spells_dates(column, sample) or (column.is_text and cells.common_kind(sample) != "number"):
        return read_dates(replace(column, cells=_as_text(column.cells)), dayfirst, trained_dayfirst, notes)
    return _from_numbers(column, notes), None


def _spells_dates(column: Column, sample: list[str]) -> bool:
    """Whether numbers are dates such as 20240301 or 03.2024. Counters would run through impossible months."""
    if all(re.fullmatch(NUMERIC_PATTERNS[1], cell) or re.fullmatch(NUMERIC_PATTERNS[2], cell) for cell in sample):
        return True
    dates = [cell for cell in sample if cells.COMPACT_DATE.fullmatch(cell) or cells.COMPACT_MONTH.fullmatch(cell)]
    return len(dates) >= 0.9 * len(sample) and len(set(map(len, sample))) == 1


def _from_numbers(column: Column, notes: list[str]) -> Stamps:
    numbers = _numbers(column)
    middle = float(np.median(numbers[:: 1 + len(numbers) // 1000]))
    named = set(cells.words(column.name))
    counter = bool(named & {"step", "steps", "index"})
    for name, unit in _EPOCH_UNITS.items():
        if not counter and 1e8 * SECOND <= middle * unit < 4.2e9 * SECOND:
            notes.append(f"Times are {name} since 1970, in UTC; --timezone sets the local clock.")
            if (wrong := np.abs(numbers * float(unit)) > LAST_TIME).any():
                raise column.fault(int(wrong.argmax()), f"is not in {name} like the other rows. Correct that row.")
            scaled = numbers // 1000 if unit < 1 else numbers * unit
            times = (np.rint(scaled) if scaled.dtype.kind == "f" else scaled).astype(np.int64)
            return Stamps(times, offsets=np.zeros_like(times), epoch_unit=unit)
    fractional = numbers != np.rint(numbers)
    if 20_000 < middle < 80_000 and (fractional.any() or named & {"date", "datum"}) and np.abs(numbers).max() < 3e6:
        notes.append("Times are a spreadsheet's day numbers.")
        return Stamps(np.rint((numbers - _SPREADSHEET_1970) * 86400).astype(np.int64) * SECOND)
    if (
        fractional.any()
        and 1700 < middle < 2200
        and np.abs(numbers * 12 - np.rint(numbers * 12)).max() < 0.07
        and numbers.max() < 9999
    ):
        notes.append("Times are years with fractions, and were taken as months.")
        return Stamps(
            (np.rint(numbers * 12).astype(np.int64) - 1970 * 12).astype("M8[M]").astype("M8[us]").astype(np.int64)
        )
    return _counted(numbers, column, notes)


def _counted(numbers: Ints | Floats, column: Column, notes: list[str]) -> Stamps:
    """Whole numbers are steps as they are. Evenly spaced fractions are divided by their spacing: 0.5, 1.0 -> 1, 2."""
    gaps = np.diff(np.unique(numbers)) if (numbers != np.rint(numbers)).any() else np.ones(1)
    step = float(f"{np.median(gaps):.6g}") if len(gaps) else 1.0
    steps = numbers if step == 1 else numbers / step
    if (wrong := (np.abs(steps - np.rint(steps)) > 0.25) | (np.abs(steps) >= LARGEST_STEP)).any():
        complaint = "is neither a date nor a whole number of steps. Use dates or whole numbers, or check --time."
        raise column.fault(int(wrong.argmax()), complaint)
    if step != 1:
        notes.append(f"Times are counted in whole steps of {step:g}.")
    return Stamps(np.rint(steps).astype(np.int64), steps=True)


def _numbers(column: Column) -> Ints | Floats:
    for kind in (pa.int64(), pa.float64()):
        try:
            column.cells[:100].cast(kind)
            numbers = np.asarray(column.cells.cast(kind))
        except pa.ArrowInvalid:
            continue
        if np.isfinite(numbers).all():
            return numbers
    text = _as_text(column.cells)
    # A step may be written with the file's own marks: 1,000 or 1.000 or 12,0.
    if pc.all(pc.match_substring_regex(text, r"^-?\d{1,3}(?:[,. '\x{a0}\x{202f}]\d{3}){0,5}$")).as_py():
        return np.asarray(pc.replace_substring_regex(text, r"[^-\d]", "").cast(pa.int64()))
    wrong = ~flags(pc.match_substring_regex(text, r"^[-+]?\d{1,20}(?:[.,]\d*)?(?:[eE][-+]?\d\d?)?$"))
    if wrong.any():
        raise column.fault(int(wrong.argmax()), "is not a number like the other times. Correct or remove that row.")
    return np.asarray(pc.replace_substring(text, ",", ".").cast(pa.float64()))


def _whole(column: Column, least: int, most: int) -> Ints:
    codes, distinct = column.codes()
    texts = [re.sub(r"^q|[.,]0+$", "", str(value).lower()) for value in distinct]
    numbers = np.array([int(text) if text.isdecimal() and len(text) < 9 else MONTHS.get(text, -1) for text in texts])[
        codes
    ]
    if (wrong := (numbers < least) | (numbers > most)).any():
        raise column.fault(
            int(wrong.argmax()), f"is not a whole number from {least} to {most}. Correct it, or check --time."
        )
    return numbers


def _as_text(array: Array) -> Array:
    return array.cast(pa.large_string())
