"""Looks up a region's public holidays."""

import re
import warnings
from datetime import date

import numpy as np

from sparecast.core import extras
from sparecast.core.arrays import Ints
from sparecast.core.clock import DAY
from sparecast.core.effects.timeline import days_of
from sparecast.core.errors import InputError, counted, listed, quoted
from sparecast.core.formulas.holidays import Holidays
from sparecast.training.panel import Panel

YEARS_AHEAD = 20
_QUALIFIER = re.compile(r"\s*\((?:[ ,;*]*(?:observed|estimated|in lieu))+\)|\s*\*$", re.IGNORECASE)
_REGULAR_YEARS = 5  # a holiday that came in so many years running was expected in the next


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
    names, which = np.unique(["", *map(_plain_name, by_date.values())], return_inverse=True)
    by_day = np.zeros(np.ptp(days) + 3, dtype=np.int16)
    by_day[days - days.min() + 1] = which[1:]
    return Holidays(int(days.min()) - 1, by_day, tuple(names.tolist()))


def _plain_name(names: str) -> str:
    """A holiday is the same one when its date is estimated, or it is moved off a weekend. Of several, the first."""
    return _QUALIFIER.sub("", names).partition("; ")[0]


def kinds_of_day(holidays: Holidays, step_days: int) -> Ints:
    """For a step that starts on each day from two steps before the first: 0, or the first holiday that falls in it.

    Failing that, it is the holiday of the next step plus the number of names, or of the last step plus twice that.
    """
    by_day = np.pad(holidays.by_day.astype(np.int64), (2 * step_days, step_days))
    own = by_day
    for later in range(1, step_days):
        own = np.where(own > 0, own, np.roll(by_day, -later))
    following, preceding = np.roll(own, -step_days), np.roll(own, step_days)
    names = len(holidays.names)
    return np.select([own > 0, following > 0, preceding > 0], [own, following + names, preceding + 2 * names])


def notes_on(holidays: Holidays, region: str, panel: Panel) -> list[str]:
    step_days = max(1, round(panel.clock.frequency.length / DAY))
    days = np.unique(days_of(panel.time[~np.isnan(panel.values)]))
    count = int(np.count_nonzero(holidays.on(days[:, None] + np.arange(step_days))))
    years = (holidays.first_day + np.flatnonzero(holidays.by_day)).astype("M8[D]").astype("M8[Y]").astype(int) + 1970
    note = f"The data have {counted(count, 'holiday')} of {region} to learn from. Dates are stored to {years.max()}."
    notes = [note if count else f"{note} If holidays have no rows because they are 0, pass --absent zero."]
    this_year, ending = max(np.datetime64(int(days.max()), "D").item().year, date.today().year), dict[str, int]()
    for which, name in enumerate(holidays.names[1:], 1):
        own = np.unique(years[holidays.by_day[holidays.by_day > 0] == which])
        is_regular = len(own) >= _REGULAR_YEARS and own[-1] - own[-_REGULAR_YEARS] < _REGULAR_YEARS
        if is_regular and this_year <= own[-1] < years.max() - 1:  # a lunar holiday may skip a year
            ending[name] = int(own[-1])
    if ending:
        notes.append(
            f"The dates of {listed(ending)} are known only to {min(ending.values())}. Before then, upgrade the package "
            "holidays and train again."
        )
    return notes
