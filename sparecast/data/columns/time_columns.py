"""Decides which columns hold the time."""

import re

import numpy as np
import pyarrow.compute as pc

from sparecast.core.errors import DataError, listed, quoted
from sparecast.data.columns.roles import Candidate, Roles
from sparecast.data.formats import cells

Parts = dict[str, Candidate]

# part: (names, least value, greatest value)
_PARTS = {
    "year": ("year yr yyyy jahr", 1, 9999),
    "quarter": ("quarter qtr", 1, 4),
    "month": ("month mon mo mm m monat", 1, 12),
    "week": ("week wk kw weekofyear isoweek", 1, 53),
    "day": ("day dd d dy tag dayofmonth dom date", 1, 31),
    "day_of_year": ("doy dayofyear yday julianday day", 1, 366),
    "hour": ("hour hr hh h he hourending hourofday stunde time", 0, 24),
    "minute": ("minute min mi mn", 0, 59),
    "second": ("second sec ss", 0, 60),
    "period": ("period settlementperiod tradingperiod interval slot", 1, 1440),
}
_STEP_NAMES = {
    "t",
    "step",
    "steps",
    "timestep",
    "timeidx",
    "year",
    "month",
    "week",
    "yearweek",
    "day",
    "hour",
    "quarter",
}
_COUNTER_NAMES = {"", "unnamed0", "index", "idx", "row", "rownames", "nr"}
_FILLERS = {
    "unix",
    "local",
    "s",
    "ms",
    "us",
    "ns",
    "sec",
    "seconds",
    "millis",
    "at",
    "created",
    "von",
    "start",
    "elapsed",
}


def time_columns(roles: Roles, named: list[Candidate]) -> Parts:
    """The parts of the time, as `stamps.read_stamps` takes them. Empty if there is no time column."""
    if len(named) == 1:
        return {"date": named[0]}
    among = named or roles.free
    parts = {part: own for part in _PARTS for own in reversed(among) if _is_part(own, part)}
    found = _dates(among, parts)
    if found and not _has_time_of_day(found.get("date")):
        found |= _within_day([own for own in among if own not in found.values()], parts, found, told=bool(named))
    if not found and (clocks := [own for own in among if own.kind == "clock"]):
        raise clocks[0].column.fault(0, "is a time of day with no date. Add a column with the date.")
    found = found or ({} if named else _counter(roles))
    if len(found) < len(named):
        raise DataError(
            f"--time: {listed(own.column.name for own in named)} do not make one time. Give a date and a time of day, "
            "or columns named year, month, week, day, hour and minute."
        )
    roles.take(list(found.values()))
    for own in roles.free if found else ():
        calendar = (
            any(own is parts.get(part) for part in _PARTS if part not in ("minute", "second")) and len(own.key) > 2
        )
        own.spare = calendar or (own.key in _COUNTER_NAMES and _counts_rows(own))
        if own.kind == "date" and "date" in found and re.sub(r"\d+$", "", own.key) == found["date"].key:
            _check_same(own, found["date"])
    return found


def _is_part(own: Candidate, part: str) -> bool:
    names, least, most = _PARTS[part]
    if own.key not in names.split():
        return False
    if own.kind == "text":
        return part in ("month", "quarter")
    # A few bad cells must get an error of their own, and not make the column a series.
    fitting = [cell.isdecimal() and least <= float(cell) <= most for cell in own.shown()]
    return own.kind == "number" and sum(fitting) > 0.9 * len(fitting)


def _dates(among: list[Candidate], parts: Parts) -> Parts:
    dates = [own for own in among if own.kind == "date" and not _is_clock(own)]
    dates.sort(key=lambda own: (own.key != "ds", not _is_timely(own)))
    if dates:
        # A bare date that repeats may only be the day of a fuller stamp beside it.
        fuller = (own for own in dates if _has_time_of_day(own) and _is_timely(own) >= _is_timely(dates[0]))
        return {"date": next(fuller, dates[0]) if _repeats(dates[0]) else dates[0]}
    if "year" in parts:
        for needs in (("month", "day"), ("day_of_year",), ("week",), ("month",), ("quarter",)):
            if set(needs) <= parts.keys():
                return {part: parts[part] for part in ("year", *needs)}
    timely = [own for own in among if own.kind in ("number", "text") and (_is_timely(own) or _is_epoch(own))]
    return {"date": min(timely, key=lambda own: own.key in ("time", "zeit", "period"))} if timely else {}


def _within_day(free: list[Candidate], parts: Parts, dates: Parts, told: bool) -> Parts:
    """A time of day belongs to the stamp only if the dates need it. Beside distinct dates it is just a measurement."""
    date = dates.get("date")
    if date is None and not dates.keys() & {"day", "day_of_year"}:
        return {}
    if date and date.kind != "date" and not {"date", "datum"} & set(date.words):
        return {}
    clocks = sorted((own for own in free if _is_clock(own)), key=lambda own: not _is_timely(own))
    if not (told or date is None or _repeats(date)):
        return {"clock": clocks[0]} if clocks and len(set(clocks[0].shown())) == 1 else {}
    if clocks and (_is_timely(clocks[0]) or "hour" not in parts):
        return {"clock": clocks[0]}
    wanted = ("hour", "minute", "second") if "hour" in parts else ("period",)
    return {part: parts[part] for part in wanted if parts.get(part) in free}


def _is_clock(own: Candidate) -> bool:
    """18.00.00 looks like a date, and 1830 like a number."""
    if own.key not in ("time", "zeit", "uhrzeit", "hhmm", "hrmn") or own.kind not in ("date", "number"):
        return own.kind == "clock"
    shown = own.shown(200)
    pattern = r"(?:[01]?\d|2[0-4])(?:\.[0-5]\d\.00|[0-5]\d)|[0-5]?\d"
    return all(re.fullmatch(pattern, cell) for cell in shown) and any(len(cell) > 2 for cell in shown)


def _is_timely(own: Candidate) -> bool:
    """Named for the time and nothing else: "Time (s)", but not "response time"."""
    return bool(cells.TIME_WORDS.intersection(own.words)) and set(own.words) <= cells.TIME_WORDS | _FILLERS


def _is_epoch(own: Candidate) -> bool:
    """Such as "event_ts" or "MESS_DATUM", with numbers that only a time would have."""
    pattern = r"[12]\d{9}(?:\d{2,3}|\.\d+)?|(?:19|20)\d\d[01]\d[0-3]\d"
    return bool(cells.TIME_WORDS.intersection(own.words)) and all(re.fullmatch(pattern, cell) for cell in own.shown())


def _has_time_of_day(own: Candidate | None) -> bool:
    return own is not None and any(
        re.search(r"[ T](?!0?0:00(?::00)?(?![:\d]))\d\d?:\d\d", cell) for cell in own.shown(200)
    )


def _repeats(own: Candidate) -> bool:
    head = own.column.cells[:200_000]
    return pc.count_distinct(head).as_py() < 0.9 * len(head)


def _counts_rows(own: Candidate) -> bool:
    head = [str(cell) for cell in own.column.cells[:200].to_pylist()]
    return all(map(str.isdecimal, head)) and len(set(head)) > len(head) / 2


def _check_same(other: Candidate, date: Candidate) -> None:
    if not other.column.cells.equals(date.column.cells):
        raise DataError(
            f"Columns {quoted(date.column.name)} and {quoted(other.column.name)} hold different times, as if two "
            "tables stood side by side. Save one at a time, or name one table's columns with --time and --value."
        )


def _counter(roles: Roles) -> Parts:
    """With no dates: a column named like a step, or a first column that rises evenly."""
    numeric = [own for own in roles.free if own.kind == "number"]
    if len(numeric) < 2 and not roles.taken:
        return {}
    steps = [own for own in numeric if own.key in _STEP_NAMES and (own.is_whole() or _rises_evenly(own))]
    if len(steps) > 1:
        names = listed(own.column.name for own in steps)
        raise DataError(f"{roles.table.name}: any of {names} could be the time. Name one with --time, or add a date.")
    steps += [own for own in numeric[:1] if _counts_rows(own) and (own.key in ("index", "idx") or _rises_evenly(own))]
    return {"date": steps[0]} if steps else {}


def _rises_evenly(own: Candidate) -> bool:
    try:
        rises = np.diff([float(str(cell).replace(",", ".")) for cell in own.column.cells[:200].to_pylist()])
    except ValueError:
        return False
    return bool(len(rises) and np.median(rises) > 0 and np.isclose(rises, np.median(rises), rtol=0.05).mean() > 0.8)
