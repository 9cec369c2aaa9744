"""Decides which columns hold the time."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from sparecast.core.clock import DAY
from sparecast.core.clock.date_patterns import AM_OR_PM, MONTHS
from sparecast.core.errors import DataError, listed, quoted
from sparecast.data.apply.dates import iso_stamps, parse_dates
from sparecast.data.formats import cells
from sparecast.data.formats.table import texts
from sparecast.data.sniff.columns.profile import Profile
from sparecast.data.sniff.columns.unnamed_times import counting_parts, is_compact_date, is_decimal_year, is_hhmm

TimeParts = dict[str, Profile]

# part: (names, least value, greatest value)
_PARTS = {
    "year": ("year yr yyyy yy jahr ano año annee année", 1, 9999),
    "quarter": ("quarter qtr", 1, 4),
    "month": ("month mon mo mm m monat mes mois period", 1, 12),
    "week": ("week wk kw weekofyear isoweek", 1, 53),
    "day": ("day dd d dy tag dayofmonth dom date dia día", 1, 31),
    "day_of_year": ("doy dayofyear yday julianday day", 1, 366),
    "hour": ("hour hr hh h he hourending hourofday stunde time hora heure", 0, 25),
    "minute": ("minute min mi mn", 0, 59),
    "second": ("second sec ss", 0, 60),
    "period": (
        "period settlementperiod tradingperiod interval slot sp tp periodid periodo halfhour isp ptu mtu",
        1,
        1440,
    ),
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


def time_choices(profiles: list[Profile], has_values: bool) -> list[TimeParts]:
    """The ways in which the columns could make a time, the likeliest first. Empty parts stand for no time.

    `has_values` says that the values are in other columns than these.
    """
    if not (chosen := _made_of(profiles, is_named=False)):
        return [_counter(profiles, has_values)]
    others = [one for one in profiles if one.kind == "date" and one not in chosen.values() and not _is_clock(one)]
    for other in others if "date" in chosen else ():
        if re.sub(r"\d+$", "", other.key) == chosen["date"].key and not other.column.cells.equals(
            chosen["date"].column.cells
        ):
            raise DataError(
                f"Columns {quoted(chosen['date'].name)} and {quoted(other.name)} hold different times, as if two "
                "tables stood side by side. Save one at a time, or name one table's columns with --time and --value."
            )
    undated = [profile for profile in profiles if profile.kind != "date"]
    without_dates = (
        _made_of(undated, is_named=False) if "date" in chosen and "year" in _dates(undated, _parts(undated)) else {}
    )
    return [chosen, *({"date": other} for other in others[:3]), *[without_dates] * bool(without_dates)]


def named_time(named: list[Profile]) -> TimeParts:
    """Which part of the time each of the columns is that the user named."""
    if len(chosen := {"date": named[0]} if len(named) == 1 else _made_of(named, is_named=True)) < len(named):
        raise DataError(
            f"--time: {listed(profile.name for profile in named)} do not make one time. Give a "
            "date and a time of day, or columns named year, month, week, day, hour and minute."
        )
    return chosen


def row_time(profiles: list[Profile], needs: tuple[tuple[str, ...], ...], part: str) -> TimeParts | None:
    """The first set of parts that a layout `needs`, of those that the columns give. Its header has the `part`."""
    parts = _parts(profiles)
    if "year" not in parts and (years := [one for one in profiles[:3] if _holds_years(one)]):
        parts["year"] = years[0]
    dates = _dates(profiles, {})
    if dates and part not in ("date", "year") and _spans_one(dates["date"], "M" if part == "day" else "D"):
        parts |= dates
    elif dates and dates["date"].kind == "date":
        return None
    for profile in profiles[:3]:
        if _is_clock(profile) or all(cell.lower().rstrip(".") in MONTHS for cell in profile.shown(12) or [""]):
            parts.setdefault("clock" if _is_clock(profile) else "month", profile)
    parts = counting_parts(profiles, named=False) | parts
    return next(({name: parts[name] for name in names} for names in needs if set(names) <= parts.keys()), None)


def repeats_the_time(profile: Profile, time: TimeParts) -> bool:
    """Whether it only says again a part of the time, or numbers the rows."""
    is_calendar = len(profile.key) > 2 and any(
        _is_part(profile, part) for part in _PARTS if part not in ("minute", "second")
    )
    if is_calendar or (profile.key in _COUNTER_NAMES and _counts_rows(profile)):
        return True
    return "year" in time and profile.at < 8 and is_decimal_year(profile, time["year"])


def has_time_name(profile: Profile) -> bool:
    """Named for the time and nothing else: "Time (s)", but not "response time"."""
    return bool(cells.TIME_WORDS.intersection(profile.words)) and set(profile.words) <= cells.TIME_WORDS | _FILLERS


def _parts(profiles: list[Profile]) -> TimeParts:
    parts = {part: profile for part in _PARTS for profile in reversed(profiles) if _is_part(profile, part)}
    by_place = {profile.at: profile for profile in profiles}
    if (hour := parts.get("hour")) and (after := by_place.get(hour.at + 1)) and after.key == "mm":  # not the month
        parts.setdefault("minute", after)
    return parts


def _made_of(profiles: list[Profile], is_named: bool) -> TimeParts:
    parts = _parts(profiles)
    chosen = _dates(profiles, parts) or counting_parts(profiles, is_named)
    if not chosen and (clocks := [profile for profile in profiles if profile.kind == "clock"]):
        raise clocks[0].column.fault(0, "is a time of day with no date. Add a column with the date.")
    free = [one for one in profiles if one not in chosen.values()]
    if chosen and not _tells_the_hour(chosen):
        chosen |= _within_day(free, parts, chosen, is_named)
    halves = [one for one in free if _tells_the_hour(chosen) and _is_am_or_pm(one, chosen)]
    return chosen | {"am_pm": halves[0]} if halves else chosen


def _tells_the_hour(time: TimeParts) -> bool:
    return "hour" in time or "clock" in time or _has_time_of_day(time.get("date"))


def _is_am_or_pm(profile: Profile, time: TimeParts) -> bool:
    """Series may be named AM and PM too, but then AM has rows in the afternoon."""
    if profile.kind != "text" or not all(map(AM_OR_PM.fullmatch, profile.shown() or [""])):
        return False
    hours = time.get("hour") or time.get("clock") or time["date"]
    is_afternoon = pc.match_substring_regex(hours.column.as_text().cells, r"(?:^|[ T])(?:1[3-9]|2[0-3])(?::|$)")
    return not pc.any(
        pc.starts_with(profile.column.as_text().cells.filter(is_afternoon), "a", ignore_case=True)
    ).as_py()


def _holds_years(profile: Profile) -> bool:
    years = [cell for cell in profile.shown() if cells.YEAR.fullmatch(cell)]
    return len(years) > 0.6 * len(profile.shown())


def _spans_one(date: Profile, unit: str) -> bool:
    """Whether the dates are the starts of days or of months, with some that are only one apart."""
    head = date.column.as_text()
    head = replace(
        head,
        cells=texts([cell for cell in head.cells[:1000].to_pylist() if cells.kind(cell) in ("date", "number")] or [""]),
    )
    try:
        orders = (
            [iso.values]
            if (iso := iso_stamps(head))
            else [
                days * DAY + parse_dates(head).time_of_day
                for days, exist in parse_dates(head).days.values()
                if exist.all()
            ]
        )
    except DataError:
        return date.kind == "date"  # it gets its error later
    for times in (np.unique(walls).astype("M8[us]") for walls in orders):
        starts = times.astype(f"M8[{unit}]")
        if (starts == times).all() and np.diff(starts).astype(np.int64).min(initial=2 - (len(times) < 2)) == 1:
            return True
    return False


def _is_part(profile: Profile, part: str) -> bool:
    names, least, most = _PARTS[part]
    if profile.key not in names.split() or (profile.key == "yy" and not profile.is_whole(1000)):
        return False
    if profile.key == "period" and part == "month":  # as in M01
        return profile.kind == "text" and all(re.fullmatch(r"M\d\d", cell) for cell in profile.shown(5))
    if profile.kind == "text":
        return part in ("month", "quarter")
    # A few bad cells must get an error of their own, and not make the column a series.
    fitting = [cells.whole_number(cell) in range(least, most + 1) for cell in profile.shown()]
    return profile.kind == "number" and sum(fitting) > 0.9 * len(fitting)


def _dates(profiles: list[Profile], parts: TimeParts) -> TimeParts:
    dates = [profile for profile in profiles if profile.kind == "date" and not _is_clock(profile)]
    dates.sort(key=lambda profile: (profile.key != "ds", not has_time_name(profile)))
    if dates:
        # A bare date that repeats may only be the day of a full timestamp in another column.
        fuller = (
            profile
            for profile in dates
            if _has_time_of_day(profile) and has_time_name(profile) >= has_time_name(dates[0])
        )
        return {"date": next(fuller, dates[0]) if len(dates) > 1 and _repeats(dates[0]) else dates[0]}
    if "year" in parts:
        for needs in (("month", "day"), ("day_of_year",), ("week",), ("month",), ("quarter",)):
            if set(needs) <= parts.keys():
                return {part: parts[part] for part in ("year", *needs)}
    time_like = [
        profile
        for profile in profiles
        if profile.kind in ("number", "text") and (has_time_name(profile) or _is_epoch(profile))
    ] + [profile for profile in profiles[:10] if is_compact_date(profile)]
    return {"date": min(time_like, key=lambda profile: profile.key in ("time", "zeit", "period"))} if time_like else {}


def _within_day(free: list[Profile], parts: TimeParts, dates: TimeParts, user_named: bool) -> TimeParts:
    """The columns that give the time of day, if the dates need one. If no date repeats, it is just a measurement."""
    date = dates.get("date")
    if date is None and not dates.keys() & {"day", "day_of_year"}:
        return {}
    if date and date.kind != "date" and not {"date", "datum"} & set(date.words) and not is_compact_date(date):
        return {}
    clocks = sorted((profile for profile in free if _is_clock(profile)), key=lambda profile: not has_time_name(profile))
    if not (user_named or date is None or _repeats(date)):
        return {"clock": clocks[0]} if clocks and len(set(clocks[0].shown())) == 1 else {}
    if clocks and (has_time_name(clocks[0]) or "hour" not in parts):
        return {"clock": clocks[0]}
    part_names = ("hour", "minute", "second") if "hour" in parts else ("period",)
    if named_parts := {part: parts[part] for part in part_names if parts.get(part) in free}:
        return named_parts
    day = max(dates.values(), key=lambda profile: profile.at)
    for profile in free:
        is_next = profile.at == day.at + 1 and profile.words[-1:] != ["id"] and len(free) > 1
        if (user_named and len(free) == 1 and profile.is_whole(0, 2400)) or (is_next and is_hhmm(profile, day)):
            return {"clock": profile} if not profile.is_whole(0, 24) or is_hhmm(profile, day) else {"hour": profile}
    return {}


def _is_clock(profile: Profile) -> bool:
    """Whether the column holds times of day, even if they look like dates (18.00.00) or numbers (1830)."""
    if profile.key not in ("time", "zeit", "uhrzeit", "hhmm", "hrmn") or profile.kind not in ("date", "number"):
        return profile.kind == "clock"
    shown = profile.shown(200)
    pattern = r"(?:[01]?\d|2[0-4])(?:\.[0-5]\d\.00|[0-5]\d)|[0-5]?\d"
    return all(re.fullmatch(pattern, cell) for cell in shown) and any(len(cell) > 2 for cell in shown)


def _is_epoch(profile: Profile) -> bool:
    """Such as "event_ts" or "MESS_DATUM", with numbers that only a time would have."""
    return bool(cells.TIME_WORDS.intersection(profile.words)) and all(
        cells.EPOCH_TIME.fullmatch(cell) or cells.COMPACT_DATE.fullmatch(cell) for cell in profile.shown()
    )


def _has_time_of_day(profile: Profile | None) -> bool:
    return profile is not None and any(
        re.search(r"[ T](?!0?0:00(?::00)?(?![:\d]))\d\d?:\d\d", cell) for cell in profile.shown(200)
    )


def _repeats(profile: Profile) -> bool:
    head = profile.column.cells[:200_000]
    return pc.count_distinct(head).as_py() < 0.9 * len(head)


def _counts_rows(profile: Profile) -> bool:
    head = [str(cell) for cell in profile.column.cells[:200].to_pylist()]
    return all(map(str.isdecimal, head)) and len(set(head)) > len(head) / 2


def _counter(profiles: list[Profile], has_values: bool) -> TimeParts:
    """With no dates: a column named like a step, or a first column that rises evenly."""
    numeric = [profile for profile in profiles if profile.kind == "number"]
    if len(numeric) < 2 and not has_values:
        return {}
    steps = [
        profile
        for profile in numeric
        if profile.key.removeprefix("nth") in _STEP_NAMES and (profile.is_whole() or _rises_evenly(profile))
    ]
    if len(steps) > 1:
        names = listed(profile.name for profile in steps)
        raise DataError(f"Any of the columns {names} could be the time. Name one with --time, or add a date.")
    steps += [
        profile
        for profile in numeric[:1]
        if _counts_rows(profile) and (profile.key in ("index", "idx") or _rises_evenly(profile))
    ]
    return {"date": steps[0]} if steps else {}


def _rises_evenly(profile: Profile) -> bool:
    try:
        rises = np.diff([float(str(cell).replace(",", ".")) for cell in profile.column.cells[:200].to_pylist()])
    except ValueError:
        return False
    return bool(len(rises) and np.median(rises) > 0 and np.isclose(rises, np.median(rises), rtol=0.05).mean() > 0.8)
