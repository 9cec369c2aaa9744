"""Numbers the periods of a covariate, so that a time can be matched with the value that covers it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.clock import DAY, Clock, Frequency
from sparecast.core.clock.grid import day_of_month
from sparecast.core.clock.uneven import DaysOfMonth, OpeningHours

_A_MONDAY = np.datetime64("1970-01-05")


@dataclass(frozen=True)
class Periods:
    """The periods of a covariate. A value covers the period that starts at its time.

    Days and months follow the local calendar. So a daily value stamped at noon covers that day, and a quarterly one
    stamped 31 March covers January to March.

    `origin` is where one period starts: a tick, or for months a month's number. Hour-ending days, which run from 01:00
    to 24:00, start one step after midnight. `copied` is set if the training data repeated a period's value in each of
    its rows. With opening `hours`, the closed periods have no number.
    """

    frequency: Frequency
    origin: int = 0
    copied: bool = False
    hours: OpeningHours | None = None

    @classmethod
    def through(cls, frequency: Frequency, tick: int) -> Self:
        if frequency.unit == "month":
            return cls(frequency, int(months(np.array([tick]))[0] + ends_month(np.array([tick]))[0]) % frequency.count)
        if frequency.unit in ("business_day", "part_of_month"):
            return cls(frequency)
        return cls(frequency, (tick - tick % DAY if frequency.unit == "day" else tick) % int(frequency.length))

    @property
    def hour_ending(self) -> bool:
        return self.frequency.unit == "day" and self.origin % DAY != 0

    @property
    def by_date(self) -> Self:
        """The same periods with the same numbers, for times that name a day: there 00:00 starts its date."""
        return replace(self, origin=self.origin - self.origin % DAY) if self.hour_ending else self

    def for_step(self, step: Frequency) -> Self:
        """The periods to use for times that are `step` apart. Times a day or more apart are read as dates."""
        return self if step.length < DAY else self.by_date

    def values(self, groups: Ints, cells: Floats) -> Floats:
        """The mean of the `cells` in each group from 0 on, or NaN if it has none.

        If the values are `copied` and over half of a group's cells hold one value, that value replaces the mean.
        """
        counts = np.bincount(groups)
        means = np.bincount(groups, cells) / np.where(counts, counts, np.nan)
        if not self.copied:
            return means
        medians = cells[np.lexsort((cells, groups))][np.cumsum(counts) - counts + counts // 2]
        return np.where(2 * np.bincount(groups, cells == medians[groups]) > counts, medians, means)

    def at(self, ticks: Ints, walls: Ints) -> Ints:
        """The period of each time, given on the series' clock as both its tick and its wall time."""
        unit, count = self.frequency.unit, self.frequency.count
        if uneven := self._uneven:
            return uneven.number(walls - self.origin)
        if unit == "month":
            return (months(walls) - self.origin) // count
        if unit == "business_day":
            return np.busday_count(_A_MONDAY, np.busday_offset((walls // DAY).astype("M8[D]"), 0, "backward")) // count
        return ((walls if unit == "day" else ticks) - self.origin) // int(self.frequency.length)

    def starts(self, periods: Ints) -> Ints:
        unit, count = self.frequency.unit, self.frequency.count
        if uneven := self._uneven:
            return uneven.start(periods) + self.origin
        if unit in ("month", "business_day"):
            days = (
                (periods * count + self.origin).astype("M8[M]")
                if unit == "month"
                else np.busday_offset(_A_MONDAY, periods * count)
            )
            return days.astype("M8[us]").astype(np.int64)
        return self.origin + periods * int(self.frequency.length)

    def names(self, periods: Ints, clock: Clock) -> list[str]:
        """As ISO text, for messages and examples."""
        if self.frequency.unit not in ("microsecond", "step"):
            return Clock(self.frequency).format(self.by_date.starts(periods))
        return (clock if clock.ticks_in_utc else Clock(self.frequency)).format(self.starts(periods))

    @property
    def _uneven(self) -> OpeningHours | DaysOfMonth | None:
        return DaysOfMonth(self.frequency.days) if self.frequency.days else self.hours


def months(walls: Ints) -> Ints:
    return walls.astype("M8[us]").astype("M8[M]").astype(np.int64)


def ends_month(walls: Ints) -> Bools:
    return day_of_month(walls) >= 28
