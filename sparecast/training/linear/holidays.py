"""Looks up a region's public holidays, and measures what they do to each series."""

import warnings
from dataclasses import replace
from datetime import date

import numpy as np

from sparecast.core import extras
from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import DAY, SECOND
from sparecast.core.clock.uneven import MONDAY
from sparecast.core.errors import InputError, listed, quoted
from sparecast.core.formulas.holidays import HolidayEffects, Holidays
from sparecast.core.schedule import Schedule
from sparecast.training.panel import Panel

YEARS_AHEAD = 20
_NEARBY_WEEKS = np.array([-3, -2, -1, 1, 2, 3])
_PRIOR_DAYS = 2  # how many holidays the Sunday-like shape counts as
_OWN_STEP = np.zeros(1, dtype=np.int64)


def look_up(region: str, panel: Panel) -> Holidays:
    """From the data's first year until `YEARS_AHEAD` after their last one, or after this year if that is later."""
    extras.require("holidays", "--holidays")
    import holidays

    country, _, part = region.partition("-")
    if (parts := holidays.list_supported_countries().get(country)) is None:
        raise InputError(f"--holidays: {quoted(country)} is no country that is known. Pass an ISO code, such as DE.")
    if part and (part := {name.upper(): name for name in parts}.get(part, part)) not in parts:
        choices = f"Its regions are {listed(parts, 60)}" if parts else "It has no regions"
        raise InputError(f"--holidays: {country} has no region {quoted(part)}. {choices}.")
    first, last = (np.datetime64(int(time), "s").item().year for time in (panel.time.min(), panel.time.max()))
    years = range(first, min(max(last, date.today().year) + YEARS_AHEAD, 9998) + 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about years for which a lunar calendar is not known
        # Names follow the machine's language unless one is given.
        english = "en_US" if "en_US" in holidays.list_localized_countries().get(country, ()) else None
        by_date = holidays.country_holidays(country, part or None, years, language=english)
    if not by_date:
        raise InputError(f"--holidays: none are known for {region} from {first} on. Check the dates of the data.")
    days = np.array(list(by_date), dtype="M8[D]").astype(np.int64)
    names, which = np.unique(["", *by_date.values()], return_inverse=True)
    by_day = np.zeros(np.ptp(days) + 3, dtype=np.int16)
    by_day[days - days.min() + 1] = which[1:]
    return Holidays(int(days.min()) - 1, by_day, tuple(names.tolist()))


def fit_effects(holidays: Holidays, schedule: Schedule, panel: Panel) -> HolidayEffects:
    """From the training part. A series that it shows on no holiday gets no effect.

    Nor does a cumulative meter, as a holiday would change all its later readings, and not that day's alone.
    """
    profile = np.zeros((len(panel) + 1, schedule.slots))
    strength = np.zeros((len(panel) + 1, len(holidays.names)))
    for series, (start, end) in enumerate(zip(*panel.limits("train"), strict=True)):
        if np.isfinite(panel.floor[series, 1]):
            continue
        steps = schedule.steps(np.full(end - start, series), panel.time[start:end], _OWN_STEP)[:, 0]
        first_week = steps.min() // schedule.slots
        last_week = steps.max() // schedule.slots
        weeks = np.full((last_week - first_week + 1, 7, schedule.slots // 7), np.nan)
        weeks.flat[steps - first_week * schedule.slots] = panel.values[start:end]
        which = holidays.on(np.arange(7 * first_week, 7 * last_week + 7) + MONDAY // DAY).reshape(-1, 7)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # the median of a slot that has no value
            profile[series], strength[series] = _fit_series(weeks, which, len(holidays.names))
    return HolidayEffects(holidays, schedule, profile, strength)


def without_effects(panel: Panel, effects: HolidayEffects) -> Panel:
    """The series as they would have been on ordinary days."""
    series = panel.series_at(np.arange(len(panel.values)))
    return replace(panel, values=panel.values - effects.at(series, panel.time, _OWN_STEP)[0][:, 0])


def count_seen(holidays: Holidays, panel: Panel) -> int:
    """How many holidays the data have a value on."""
    days = np.unique(panel.time[~np.isnan(panel.values)] // (DAY // SECOND)).astype(np.int64)
    return int(np.count_nonzero(holidays.on(days)))


def _fit_series(weeks: Floats, which: Ints, names: int) -> tuple[Floats, Floats]:
    """A profile and strengths, from a series' `weeks` [weeks, 7, slots a day] and `which` holiday each day is.

    A year has too few holidays to learn every slot from. So the profile starts as a mix of two shapes, a move toward
    Sunday and a share of the usual value, and then follows what working days and weekends each add to that.
    """
    ordinary = np.where(which[:, :, None] > 0, np.nan, weeks)
    week, weekday = np.nonzero(which)
    padded = np.pad(ordinary, ((3, 3), (0, 0), (0, 0)), constant_values=np.nan)
    change = weeks[week, weekday] - np.nanmedian(padded[week[:, None] + 3 + _NEARBY_WEEKS, weekday[:, None]], axis=1)
    known, change = ~np.isnan(change), np.nan_to_num(change)
    usual = np.nan_to_num(np.nanmedian(ordinary[-52:], axis=0))
    shapes = np.stack([usual[6] - usual, usual], axis=2)
    if not known.any():
        return np.zeros(usual.size), np.zeros(names)
    profile = shapes @ np.linalg.lstsq(shapes[weekday][known], change[known], rcond=1e-6)[0]
    for days in (slice(0, 5), slice(5, 6), slice(6, 7)):
        alike = known & np.isin(weekday, np.arange(7)[days])[:, None]
        profile[days] += ((change - profile[weekday]) * alike).sum(axis=0) / (alike.sum(axis=0) + _PRIOR_DAYS)
    return profile.ravel(), _strengths(change, profile[weekday] * known, which[week, weekday], names)


def _strengths(change: Floats, expected: Floats, which: Ints, names: int) -> Floats:
    """Each holiday's multiple of the profile. The more that single days disagree, the nearer all are to 0."""
    size = (expected**2).sum(axis=1)
    agreement = (expected * change).sum(axis=1)
    if not (shown := size > 0).any():
        return np.zeros(names)
    weight = size[shown] / size[shown].mean()
    multiple = agreement[shown] / size[shown]
    which = which[shown]
    mean = np.average(multiple, weights=weight)
    variance = ((weight * (multiple - mean) ** 2).sum() + 0.1) / len(weight)
    shared = mean / (1 + 4 * variance / len(weight))
    prior_days = 0.3 + variance
    strength = (np.bincount(which, weight * multiple, names) + prior_days * shared) / (
        np.bincount(which, weight, names) + prior_days
    )
    return np.where(np.arange(names) > 0, strength, 0.0)
