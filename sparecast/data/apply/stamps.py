"""The time column, or columns, to one stamp for each value."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.clock import DAY, HOUR, MINUTE, SECOND
from sparecast.core.clock.clock import FIRST_TIME, LARGEST_STEP, LAST_TIME
from sparecast.core.clock.date_patterns import AM_OR_PM, MONTHS, NEXT_DAY
from sparecast.core.clock.zones import offsets_at, zone
from sparecast.core.errors import DataError
from sparecast.core.read_plan import EPOCH_UNITS, ReadPlan
from sparecast.data.apply.dates import civil_days, iso_mondays, read_dates
from sparecast.data.formats.cells import whole_number
from sparecast.data.formats.table import Column, flags, remembered
from sparecast.data.observations import Stamps

_SPREADSHEET_1970 = 25569
_RANGES = {"year": (1, 9999), "quarter": (1, 4), "month": (1, 12), "week": (1, 53), "day": (1, 31)}
_RANGES |= {"day_of_year": (1, 366), "hour": (0, 25), "minute": (0, 59), "second": (0, 60), "period": (1, 1440)}
_LENGTHS = {"hour": HOUR, "minute": MINUTE, "second": SECOND}


def read_stamps(parts: dict[str, Column], plan: ReadPlan, across: str | None = None) -> tuple[Stamps, Bools | None]:
    """`parts` maps "date", or "year" with "month" and the like, and "clock" or "hour" and so on, to columns.

    The part that runs `across` the header has a cell for each column of values, and the stamps are then [rows, columns]
    or broadcast to that. There a day may not exist, and the second result says which do.
    """

    def shaped(part: str) -> Callable[[Ints], Ints]:
        return lambda array: array if across is None else array[None] if part == across else array[:, None]

    for column in parts.values():
        if (empty := column.empty()).any():
            raise column.fault(int(empty.argmax()), "leaves a value with no time. Fill it in, or remove the row.")
    numbers = {part: shaped(part)(whole_numbers(column, part)) for part, column in parts.items() if part in _RANGES}
    stamps = _one_column(parts["date"], plan).changed(shaped("date")) if "date" in parts else None
    stamps, exists = _with_days(stamps, numbers)
    if exists is not None and across is None and not exists.all():
        raise parts["day"].fault(int(exists.argmin()), "is not a day of that month. Correct that row.")
    if "clock" in parts:
        clock = _times_of_day(parts["clock"]).changed(shaped("clock"))
        stamps = replace(stamps, values=stamps.values + clock.values, offsets=clock.offsets)
    stamps = _within_day(stamps, numbers, plan.periods_a_day)
    if "am_pm" in parts:
        stamps = _on_24_hours(stamps, parts["am_pm"], shaped("am_pm"))
    if not stamps.steps and not FIRST_TIME <= stamps.values.min() <= stamps.values.max() <= LAST_TIME:
        row = np.argwhere((stamps.values < FIRST_TIME) | (stamps.values > LAST_TIME))[0, 0]
        raise next(iter(parts.values())).fault(row, "is outside the years 1 to 9999. Correct that row.")
    return stamps, exists


def _with_days(dates: Stamps | None, numbers: dict[str, Ints]) -> tuple[Stamps, Bools | None]:
    one = np.array(1)
    if dates and "day" not in numbers:
        return dates, None
    if dates:
        year, month = np.divmod(dates.values.astype("M8[us]").astype("M8[M]").astype(np.int64), 12)
        numbers = numbers | {"year": year + 1970, "month": month + 1}
    month = numbers["month"] if "month" in numbers else 3 * numbers.get("quarter", one) - 2
    days, exists = civil_days(*np.broadcast_arrays(numbers["year"], month, numbers.get("day", one)))
    days = iso_mondays(days, numbers["week"]) if "week" in numbers else days + numbers.get("day_of_year", one) - 1
    return Stamps(days * DAY), exists


def _within_day(stamps: Stamps, numbers: dict[str, Ints], periods_a_day: int | None) -> Stamps:
    for part in _LENGTHS.keys() & numbers.keys():
        stamps = replace(stamps, values=stamps.values + numbers[part] * _LENGTHS[part])
    if periods_a_day and "period" in numbers:
        stamps = replace(stamps, values=stamps.values + (numbers["period"] - 1) * (DAY // periods_a_day))
    return replace(stamps, periods=numbers.get("period", numbers.get("hour"))) if periods_a_day else stamps


def _on_24_hours(stamps: Stamps, halves: Column, shaped: Callable[[Ints], Ints]) -> Stamps:
    """`halves` says AM or PM for each row."""
    codes, distinct = halves.codes()
    matches = [AM_OR_PM.fullmatch(str(word)) for word in distinct]
    half = shaped(np.array(["ap".index(match[1].lower()) if match else -1 for match in matches])[codes])
    hours = stamps.values % DAY // HOUR
    if (wrong := (half < 0) | ((half == 0) & (hours > 12))).any():
        complaint = "is not the AM or PM of that row's time. Correct it, or name the time's columns with --time."
        raise halves.fault(int(np.argwhere(wrong)[0, 0]), complaint)
    return replace(stamps, values=stamps.values + (half - hours // 12) * 12 * HOUR)


def _times_of_day(column: Column) -> Stamps:
    clock = column.as_text().cells
    if all(str(cell).isdecimal() for cell in column.as_text().sample(20)):  # 1830
        clock = pc.utf8_replace_slice(pc.utf8_lpad(clock, 4, "0"), 2, 2, ":")
    start = pc.replace_substring_regex(
        clock, rf"^((?:{NEXT_DAY})?\d+:\d\d(?::\d\d)?) ?[-–] ?\d+:\d\d(?::\d\d)?$", r"\1"
    )
    on_day_one = pc.replace_substring(pc.utf8_replace_slice(start, 0, 0, "1970-01-01 "), f"01 {NEXT_DAY}", "02 ")
    try:
        return read_dates(replace(column, cells=on_day_one))
    except DataError as error:
        raise DataError(str(error).replace('"1970-01-01 ', '"', 1)) from None


def is_typed_time(column: Column) -> bool:
    return bool(pa.types.is_timestamp(column.cells.type) or pa.types.is_date(column.cells.type))


def _one_column(column: Column, plan: ReadPlan) -> Stamps:
    if is_typed_time(column):
        name = getattr(column.cells.type, "tz", None)
        times = np.asarray(pc.cast(column.cells, pa.timestamp("us", name), safe=False).cast(pa.int64()))
        offsets = None if name is None else offsets_at(times, zone(name))
        return Stamps(times if offsets is None else times + offsets, offsets=offsets, zone=name)
    if plan.time_format == "dates":
        return read_dates(column.as_text(), "year" if plan.yearfirst else "month" if plan.dayfirst is False else "day")
    if plan.time_format == "year and week":
        return read_dates(
            replace(column, cells=pc.replace_substring_regex(column.as_text().cells, r"^(\d{4})-?", r"\1-W"))
        )
    if plan.time_format == "financial years":
        column = replace(column, cells=pc.replace_substring_regex(column.as_text().cells, r"^(\d{4})[-/]\d\d$", r"\1"))
    return _from_numbers(column, time_numbers(column), plan)


def _from_numbers(column: Column, numbers: Ints | Floats, plan: ReadPlan) -> Stamps:
    def check(is_wrong: Bools, complaint: str) -> None:
        if is_wrong.any():
            raise column.fault(int(is_wrong.argmax()), complaint)

    if unit := EPOCH_UNITS.get(plan.time_format or ""):
        check(
            np.abs(numbers.astype(np.float64)) > LAST_TIME / unit,
            f"is not in {plan.time_format} like the other rows. Correct that row.",
        )
        scaled = numbers // 1000 if unit < 1 else numbers * unit
        times = (np.rint(scaled) if scaled.dtype.kind == "f" else scaled).astype(np.int64)
        return Stamps(times, offsets=np.zeros_like(times), epoch_unit=unit)
    if plan.time_format == "spreadsheet days":
        check(np.abs(numbers) >= 3e6, "is not a spreadsheet's day number like the other rows. Correct that row.")
        return Stamps(np.rint((numbers - _SPREADSHEET_1970) * 86400).astype(np.int64) * SECOND)
    if plan.time_format == "years with fractions":
        check(np.abs(numbers) >= 9999, "is not a year like the other rows. Correct that row.")
        months = np.rint(numbers * 12).astype(np.int64) - 1970 * 12
        return Stamps(months.astype("M8[M]").astype("M8[us]").astype(np.int64))
    steps = numbers / plan.time_unit if plan.time_unit else numbers
    complaint = "is neither a date nor a whole number of steps. Use dates or whole numbers, or check --time."
    check((steps >= LARGEST_STEP) | (steps <= -LARGEST_STEP), complaint)
    if steps.dtype.kind == "f":
        check(np.abs(steps - np.rint(steps)) > 0.25, complaint)
        steps = np.rint(steps)
    return Stamps(steps.astype(np.int64, copy=False), steps=True)


@remembered
def cast_numbers(column: Column) -> Ints | Floats | None:
    """None unless every cell is a plain number."""
    if pa.types.is_duration(column.cells.type):
        return np.asarray(column.cells.cast(pa.duration("us"), safe=False).cast(pa.int64())) / SECOND
    for kind in (pa.int64(), pa.float64()):
        try:
            column.cells[:100].cast(kind)
            numbers = np.asarray(column.cells.cast(kind))
        except pa.ArrowInvalid:
            continue
        return numbers if np.isfinite(numbers).all() else None
    return None


@remembered
def time_numbers(column: Column) -> Ints | Floats:
    kind = column.cells.type
    if not (column.is_text or pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_duration(kind)):
        raise column.fault(0, f"is of type {kind}, which is not a time. Use dates or integer steps.")
    if (empty := column.empty()).any():
        raise column.fault(int(empty.argmax()), "leaves a value with no time. Fill it in, or remove the row.")
    if (numbers := cast_numbers(column)) is not None:
        return numbers
    text = column.as_text().cells
    # A step may be written with the file's own marks: 1,000 or 1.000 or 12,0.
    if pc.all(pc.match_substring_regex(text, r"^-?\d{1,3}(?:[,. '\x{a0}\x{202f}]\d{3}){0,5}$")).as_py():
        return np.asarray(pc.replace_substring_regex(text, r"[^-\d]", "").cast(pa.int64()))
    wrong = ~flags(pc.match_substring_regex(text, r"^[-+]?\d{1,20}(?:[.,]\d*)?(?:[eE][-+]?\d\d?)?$"))
    if wrong.any():
        raise column.fault(int(wrong.argmax()), "is not a number like the other times. Correct or remove that row.")
    return np.asarray(pc.replace_substring(text, ",", ".").cast(pa.float64()))


@remembered
def whole_numbers(column: Column, part: str) -> Ints:
    least, most = _RANGES[part]
    codes, distinct = column.codes()
    texts = [re.sub(r"^[qm](?=\d)|\.$", "", str(value).lower()) for value in distinct]
    numbers = np.array([MONTHS.get(text, -1) if (number := whole_number(text)) is None else number for text in texts])[
        codes
    ]
    if (wrong := (numbers < least) | (numbers > most)).any():
        raise column.fault(
            int(wrong.argmax()), f"is not a whole number from {least} to {most}. Correct it, or check --time."
        )
    return numbers
