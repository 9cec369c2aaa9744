"""Recognises the columns of a time by their numbers, where their names do not tell."""

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.clock.date_patterns import MONTHS
from sparecast.data.formats import cells
from sparecast.data.sniff.columns.profile import Profile

_HEAD = 3000
_DAY_WORDS = cells.TIME_WORDS | {"day", "tag", "dag", "jour", "dia"}
_CODE_WORDS = frozenset("id sku no nr number code item article order serial account meter".split())


def is_compact_date(profile: Profile) -> bool:
    """Such as 20240228, with or without a time of day. 202402 could be a count, so it must show a whole year."""
    if profile.kind != "number" or not all(len(cell) >= 6 for cell in profile.shown(3)):
        return False
    shown = set(profile.shown())
    named = "yyyymm" in profile.key or not _DAY_WORDS.isdisjoint(profile.words)
    if not named and not _CODE_WORDS.isdisjoint(profile.words):
        return False
    if all(map(cells.COMPACT_MONTH.fullmatch, shown)):
        return named or (profile.at == 0 and len({cell[4:] for cell in shown}) >= 10)
    return all(map(cells.COMPACT_DATE.fullmatch, shown)) and (named or len(shown) > 2 or profile.at == 0)


def counting_parts(profiles: list[Profile], named: bool) -> dict[str, Profile]:
    """A year, followed by columns that count through it: a month and perhaps a day, or a day of the year; an hour.

    Columns that were `named` as the time need not show a whole year.
    """
    for first, year in enumerate(profiles[:3]):
        if year.kind != "number" or not year.is_whole(1700, 2200) or (period := _head(year)) is None:
            continue
        parts, proven = {"year": year}, 0
        for profile in profiles[first + 1 : first + 4]:
            if (numbers := _head(profile)) is None:
                break
            previous = [*parts][-1]
            if part := _next_part(previous, numbers, period, named or profile.kind == "text"):
                proven = len(parts) + 1
            elif np.ptp(period) or np.ptp(numbers) or not (part := _unchanging_part(previous, numbers[0])):
                break
            parts[part], period = profile, period * 400 + numbers
        if proven:
            return dict(list(parts.items())[:proven])
    return {}


def _unchanging_part(previous: str, number: float) -> str | None:
    """A short file has one month, or one day. Only a part that counts after it shows that it is one."""
    part, most = {"year": ("month", 12), "month": ("day", 31)}.get(previous, (None, 0))
    return part if number in range(1, most + 1) else None


def is_hhmm(profile: Profile, day: Profile) -> bool:
    """Whether numbers such as 930 are times of day. Within a `day` they rise evenly, also where the hour changes."""
    if (numbers := _head(profile)) is None or (numbers != np.rint(numbers)).any() or numbers.min() < 0:
        return False
    hours, minutes = np.divmod(numbers, 100)
    same_day = np.diff(day.column.codes()[0][:_HEAD]) == 0
    gaps = np.diff(60 * hours + minutes)[same_day]
    new_hour = np.diff(hours)[same_day] > 0
    if minutes.max() >= 60 or numbers.max() > 2400 or len(np.unique(numbers)) < 6 or not new_hour.any():
        return False
    usual = gaps == np.median(gaps[gaps > 0])
    return bool((usual | (gaps == 0)).mean() > 0.8 and usual[new_hour].mean() > 0.7)


def is_decimal_year(profile: Profile, year: Profile) -> bool:
    numbers, years = _head(profile), _head(year)
    return numbers is not None and years is not None and bool((np.abs(numbers - years - 0.5) <= 0.5).all())


def _next_part(previous: str, numbers: Floats, period: Floats, named: bool) -> str | None:
    """The part that `numbers` are, if they count up by one while the `period` so far stays the same."""
    steps = np.diff(numbers)[np.diff(period) == 0]
    if len(steps) < len(numbers) / 2 or not steps.any() or (steps[steps != 0] == 1).mean() < 0.8:
        return None
    least, most = numbers.min(), numbers.max()
    if previous == "year" and least >= 1:
        within_a_year = named and most < 12 and np.ptp(period) == 0
        return "month" if most == 12 or within_a_year else "day_of_year" if 53 < most <= 366 else None
    if previous == "month":
        return "day" if least >= 1 and most <= 31 else None
    return "hour" if previous in ("day", "day_of_year") and least >= 0 and most <= 25 else None


def _head(profile: Profile) -> Floats | None:
    try:
        head = profile.column.cells[:_HEAD].to_pylist()
        numbers = np.array([MONTHS.get(str(cell).lower(), cell) for cell in head], dtype=np.float64)
    except (TypeError, ValueError):
        return None
    return numbers if np.isfinite(numbers).all() else None
