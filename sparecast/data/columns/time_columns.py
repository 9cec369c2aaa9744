"""Decides which columns hold the time."""

import re

import numpy as np
import pyarrow.compute as pc

from sparecast.core.errors import DataError, listed, quoted
from sparecast.data.columns.reshaping import TIME_OF_DAY
from sparecast.data.columns.roles import CandidateColumn, Roles
from sparecast.data.columns.unnamed_times import counting_parts, is_compact_date, is_decimal_year, is_hhmm
from sparecast.data.formats import cells

TimeParts = dict[str, CandidateColumn]

# part: (names, least value, greatest value)
_PARTS = {
    "year": ("year yr yyyy yy jahr", 1, 9999),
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


def time_columns(roles: Roles, named: list[CandidateColumn]) -> TimeParts:
    """The parts of the time, as `stamps.read_stamps` takes them. Empty if there is no time column."""
    if len(named) == 1:
        return {"date": named[0]}
    candidates = named or roles.free
    parts = {part: candidate for part in _PARTS for candidate in reversed(candidates) if _is_part(candidate, part)}
    by_place = {candidate.at: candidate for candidate in candidates}
    if (hour := parts.get("hour")) and (after := by_place.get(hour.at + 1)) and after.key == "mm":  # not the month
        parts.setdefault("minute", after)
    chosen = _dates(candidates, parts) or counting_parts(candidates, bool(named))
    if chosen and "hour" not in chosen and not _has_time_of_day(chosen.get("date")):
        chosen |= _within_day(
            [candidate for candidate in candidates if candidate not in chosen.values()],
            parts,
            chosen,
            user_named=bool(named),
        )
    if not chosen and (clocks := [candidate for candidate in candidates if candidate.kind == "clock"]):
        raise clocks[0].column.fault(0, "is a time of day with no date. Add a column with the date.")
    chosen = chosen or ({} if named else _counter(roles))
    if len(chosen) < len(named):
        raise DataError(
            f"--time: {listed(candidate.column.name for candidate in named)} do not make one time. Give a "
            "date and a time of day, or columns named year, month, week, day, hour and minute."
        )
    roles.take(list(chosen.values()))
    for candidate in roles.free if chosen else ():
        calendar = (
            any(candidate is parts.get(part) for part in _PARTS if part not in ("minute", "second"))
            and len(candidate.key) > 2
        )
        candidate.spare = calendar or (candidate.key in _COUNTER_NAMES and _counts_rows(candidate))
        candidate.spare |= "year" in chosen and candidate.at < 8 and is_decimal_year(candidate, chosen["year"])
        if candidate.kind == "date" and "date" in chosen and re.sub(r"\d+$", "", candidate.key) == chosen["date"].key:
            _check_same(candidate, chosen["date"])
    return chosen


def _is_part(candidate: CandidateColumn, part: str) -> bool:
    names, least, most = _PARTS[part]
    if candidate.key not in names.split() or (candidate.key == "yy" and not candidate.is_whole(1000)):
        return False
    if candidate.kind == "text":
        return part in ("month", "quarter")
    # A few bad cells must get an error of their own, and not make the column a series.
    fitting = [cell.isdecimal() and least <= float(cell) <= most for cell in candidate.shown()]
    return candidate.kind == "number" and sum(fitting) > 0.9 * len(fitting)


def _dates(candidates: list[CandidateColumn], parts: TimeParts) -> TimeParts:
    dates = [candidate for candidate in candidates if candidate.kind == "date" and not _is_clock(candidate)]
    dates.sort(key=lambda candidate: (candidate.key != "ds", not _has_time_name(candidate)))
    if dates:
        # A bare date that repeats may only be the day of a full timestamp in another column.
        fuller = (
            candidate
            for candidate in dates
            if _has_time_of_day(candidate) and _has_time_name(candidate) >= _has_time_name(dates[0])
        )
        return {"date": next(fuller, dates[0]) if len(dates) > 1 and _repeats(dates[0]) else dates[0]}
    if "year" in parts:
        for needs in (("month", "day"), ("day_of_year",), ("week",), ("month",), ("quarter",)):
            if set(needs) <= parts.keys():
                return {part: parts[part] for part in ("year", *needs)}
    time_like = [
        candidate
        for candidate in candidates
        if candidate.kind in ("number", "text") and (_has_time_name(candidate) or _is_epoch(candidate))
    ] + [candidate for candidate in candidates[:10] if is_compact_date(candidate)]
    return (
        {"date": min(time_like, key=lambda candidate: candidate.key in ("time", "zeit", "period"))} if time_like else {}
    )


def _within_day(free: list[CandidateColumn], parts: TimeParts, dates: TimeParts, user_named: bool) -> TimeParts:
    """The columns that give the time of day, if the dates need one. If no date repeats, it is just a measurement."""
    date = dates.get("date")
    if date is None and not dates.keys() & {"day", "day_of_year"}:
        return {}
    if date and date.kind != "date" and not {"date", "datum"} & set(date.words) and not is_compact_date(date):
        return {}
    clocks = sorted(
        (candidate for candidate in free if _is_clock(candidate)), key=lambda candidate: not _has_time_name(candidate)
    )
    if not (user_named or date is None or _repeats(date)):
        return {"clock": clocks[0]} if clocks and len(set(clocks[0].shown())) == 1 else {}
    if clocks and (_has_time_name(clocks[0]) or "hour" not in parts):
        return {"clock": clocks[0]}
    part_names = ("hour", "minute", "second") if "hour" in parts else ("period",)
    if named_parts := {part: parts[part] for part in part_names if parts.get(part) in free}:
        return named_parts
    day = max(dates.values(), key=lambda candidate: candidate.at)
    for candidate in free:
        is_next = candidate.at == day.at + 1 and candidate.words[-1:] != ["id"] and len(free) > 1
        if (user_named and len(free) == 1 and candidate.is_whole(0, 2400)) or (is_next and is_hhmm(candidate, day)):
            return (
                {"clock": candidate}
                if not candidate.is_whole(0, 24) or is_hhmm(candidate, day)
                else {"hour": candidate}
            )
    return {}


def _is_clock(candidate: CandidateColumn) -> bool:
    """Whether the column holds times of day, even if they look like dates (18.00.00) or numbers (1830)."""
    if candidate.column.name == TIME_OF_DAY:
        return True
    if candidate.key not in ("time", "zeit", "uhrzeit", "hhmm", "hrmn") or candidate.kind not in ("date", "number"):
        return candidate.kind == "clock"
    shown = candidate.shown(200)
    pattern = r"(?:[01]?\d|2[0-4])(?:\.[0-5]\d\.00|[0-5]\d)|[0-5]?\d"
    return all(re.fullmatch(pattern, cell) for cell in shown) and any(len(cell) > 2 for cell in shown)


def _has_time_name(candidate: CandidateColumn) -> bool:
    """Named for the time and nothing else: "Time (s)", but not "response time"."""
    return bool(cells.TIME_WORDS.intersection(candidate.words)) and set(candidate.words) <= cells.TIME_WORDS | _FILLERS


def _is_epoch(candidate: CandidateColumn) -> bool:
    """Such as "event_ts" or "MESS_DATUM", with numbers that only a time would have."""
    return bool(cells.TIME_WORDS.intersection(candidate.words)) and all(
        cells.EPOCH_TIME.fullmatch(cell) or cells.COMPACT_DATE.fullmatch(cell) for cell in candidate.shown()
    )


def _has_time_of_day(candidate: CandidateColumn | None) -> bool:
    return candidate is not None and any(
        re.search(r"[ T](?!0?0:00(?::00)?(?![:\d]))\d\d?:\d\d", cell) for cell in candidate.shown(200)
    )


def _repeats(candidate: CandidateColumn) -> bool:
    head = candidate.column.cells[:200_000]
    return pc.count_distinct(head).as_py() < 0.9 * len(head)


def _counts_rows(candidate: CandidateColumn) -> bool:
    head = [str(cell) for cell in candidate.column.cells[:200].to_pylist()]
    return all(map(str.isdecimal, head)) and len(set(head)) > len(head) / 2


def _check_same(other: CandidateColumn, date: CandidateColumn) -> None:
    if not other.column.cells.equals(date.column.cells):
        raise DataError(
            f"Columns {quoted(date.column.name)} and {quoted(other.column.name)} hold different times, as if two "
            "tables stood side by side. Save one at a time, or name one table's columns with --time and --value."
        )


def _counter(roles: Roles) -> TimeParts:
    """With no dates: a column named like a step, or a first column that rises evenly."""
    numeric = [candidate for candidate in roles.free if candidate.kind == "number"]
    if len(numeric) < 2 and not roles.taken:
        return {}
    steps = [
        candidate
        for candidate in numeric
        if candidate.key in _STEP_NAMES and (candidate.is_whole() or _rises_evenly(candidate))
    ]
    if len(steps) > 1:
        names = listed(candidate.column.name for candidate in steps)
        raise DataError(f"{roles.table.name}: any of {names} could be the time. Name one with --time, or add a date.")
    steps += [
        candidate
        for candidate in numeric[:1]
        if _counts_rows(candidate) and (candidate.key in ("index", "idx") or _rises_evenly(candidate))
    ]
    return {"date": steps[0]} if steps else {}


def _rises_evenly(candidate: CandidateColumn) -> bool:
    try:
        rises = np.diff([float(str(cell).replace(",", ".")) for cell in candidate.column.cells[:200].to_pylist()])
    except ValueError:
        return False
    return bool(len(rises) and np.median(rises) > 0 and np.isclose(rises, np.median(rises), rtol=0.05).mean() > 0.8)
