"""How the times are written."""

import re
from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import DAY, SECOND
from sparecast.core.clock.date_patterns import NUMERIC_PATTERNS
from sparecast.core.read_plan import EPOCH_UNITS, ReadPlan
from sparecast.data.apply.dates import iso_stamps, parse_dates
from sparecast.data.apply.stamps import is_typed_time, time_numbers, whole_numbers
from sparecast.data.formats import cells
from sparecast.data.formats.table import Column
from sparecast.data.schema import Request

_PERIODS_A_DAY = (2, 3, 4, 6, 8, 12, 24, 48, 96, 144, 288, 1440)
_NOTES = {name: f"Times are {name} since 1970, in UTC; --timezone sets the local clock." for name in EPOCH_UNITS}
_NOTES["financial years"] = "Times are financial years, and are counted by the year in which each starts."
_NOTES["spreadsheet days"] = "Times are a spreadsheet's day numbers."
_NOTES["years with fractions"] = "Times are years with fractions, and were taken as months."


def with_time_format(plan: ReadPlan, parts: dict[str, Column], request: Request, notes: list[str]) -> ReadPlan:
    plan = replace(plan, periods_a_day=_periods_a_day(parts, request.earlier))
    if (column := parts.get("date")) is None:
        return plan
    if is_typed_time(column):
        return replace(plan, time_format="dates")
    if (empty := column.empty()).any():
        raise column.fault(int(empty.argmax()), "leaves a value with no time. Fill it in, or remove the row.")
    sample = [str(cell).removesuffix(".0") for cell in column.sample()]
    is_number = not column.is_text or cells.common_kind(sample) == "number"
    given = request.earlier.given.time_format if is_number and request.earlier.time == plan.time else None
    if not (name := given or _spelled(column, sample, is_number, has_other_parts=len(parts) > 1)):
        name = _numbered(column, time_numbers(column))
    notes += [_NOTES[name]] if name in _NOTES and not given else []
    plan = replace(plan, time_format=name)
    if name == "steps" and (unit := _step_unit(time_numbers(column))):
        notes.append(f"Times are counted in whole steps of {unit:g}.")
        return replace(plan, time_unit=unit)
    return _with_order(plan, column.as_text(), request, notes) if name == "dates" else plan


def _spelled(column: Column, sample: list[str], is_number: bool, has_other_parts: bool) -> str | None:
    """The format, unless the times are a count of something."""
    if "week" in column.name.lower() and all(re.fullmatch(r"(?:19|20)\d\d-?[0-5]\d", cell) for cell in sample):
        return "year and week"
    if cells.are_financial_years(sample):
        return "financial years"
    are_months = all(any(re.fullmatch(pattern, cell) for pattern in NUMERIC_PATTERNS[1:]) for cell in sample)
    return "dates" if has_other_parts or not is_number or are_months or cells.are_compact_dates(sample) else None


def _numbered(column: Column, numbers: Ints | Floats) -> str:
    middle, named = float(np.median(numbers[:: 1 + len(numbers) // 1000])), set(cells.words(column.name))
    for name, unit in EPOCH_UNITS.items() if named.isdisjoint(("step", "steps", "index")) else ():
        if 1e8 * SECOND <= middle * unit < 4.2e9 * SECOND:
            return name
    has_fractions = numbers.dtype.kind == "f" and (numbers != np.rint(numbers)).any()
    if 20_000 < middle < 80_000 and (has_fractions or named & {"date", "datum"}) and np.abs(numbers).max() < 3e6:
        return "spreadsheet days"
    are_years = has_fractions and 1700 < middle < 2200 and numbers.max() < 9999
    return (
        "years with fractions" if are_years and np.abs(numbers * 12 - np.rint(numbers * 12)).max() < 0.07 else "steps"
    )


def _step_unit(numbers: Ints | Floats) -> float | None:
    """Evenly spaced fractions are divided by their spacing: 0.5, 1.0 -> 1, 2."""
    if numbers.dtype.kind != "f" or (numbers == np.rint(numbers)).all() or not len(gaps := np.diff(np.unique(numbers))):
        return None
    return None if (unit := float(f"{np.median(gaps):.6g}")) == 1 else unit


def _periods_a_day(parts: dict[str, Column], earlier: ReadPlan) -> int | None:
    """A day on which the clocks go back has an hour's periods more. Hours count as periods if they are from 1."""
    if "period" not in parts:
        is_hourly = "hour" in parts and not parts.keys() & {"minute", "am_pm"} and not parts["hour"].empty().any()
        return 24 if is_hourly and whole_numbers(parts["hour"], "hour").min() == 1 else None
    periods = whole_numbers(parts["period"], "period")
    highest = int(periods.max())
    for count in filter(None, (earlier.periods_a_day, *_PERIODS_A_DAY)):
        if highest in (count, count * 25 // 24) or (count == earlier.periods_a_day and highest < count):
            return count
    raise parts["period"].fault(
        int(periods.argmax()), "is the last period of a day, but does not divide one. Add a time of day."
    )


def _with_order(plan: ReadPlan, column: Column, request: Request, notes: list[str]) -> ReadPlan:
    if iso_stamps(column):
        return plan
    dates, given, earlier = parse_dates(column), request.options.dayfirst, request.earlier
    valid: dict[str, Ints] = {
        first: days * DAY + dates.time_of_day for first, (days, exists) in dates.days.items() if exists.all()
    }
    if "" in dates.days:
        first = ""
    elif earlier.yearfirst and "year" in valid:
        first = "year"
    elif given is not None:
        first = "day" if given else "month"
    else:
        first = (
            _order(valid, earlier.dayfirst, column)
            if valid
            else max(dates.days, key=lambda key: dates.days[key][1].sum())
        )
        notes.append(f"Dates have the {first} first; --dayfirst or --monthfirst changes that.")
    if dates.has_short_years and first in valid:
        years = np.array([valid[first].min(), valid[first].max()]).astype("M8[us]").astype("M8[Y]")
        notes.append(f"Two-digit years were taken as {' to '.join(map(str, np.unique(years)))}.")
    return replace(plan, dayfirst={"day": True, "month": False}.get(first), yearfirst=first == "year")


def _order(valid: dict[str, Ints], trained_dayfirst: bool | None, column: Column) -> str:
    """The one that gives the most regular times. That of a bundle's training data settles a tie."""
    if len(valid) == 1:
        return next(iter(valid))
    evenness = {key: _evenness(walls) for key, walls in valid.items()}
    close = [key for key in valid if evenness[key] > 0.7 * max(evenness.values())]
    close = [key for key in close if key != "year"] or close  # rare, so it must be clearly better
    if len(close) == 1 and (evenness[close[0]] > 0.4 or {"day", "month"} - valid.keys()):
        return close[0]
    differs = valid["day"] != valid["month"]
    if not differs.any() or trained_dayfirst is not None:
        return "month" if trained_dayfirst is False else "day"
    raise column.fault(
        int(differs.argmax()),
        "could have the day or the month first, and the other dates do not settle it. Pass --dayfirst or --monthfirst.",
    )


def _evenness(walls: Ints) -> float:
    """The share of the span that steps of the usual length would fill: 1 for a regular series."""
    gaps = np.diff(np.unique(walls))
    return min(1.0, float(np.median(gaps) / gaps.mean())) if len(gaps) else 1.0
