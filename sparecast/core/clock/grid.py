"""The regular times at which one series has its values."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sparecast.core.arrays import Ints
from sparecast.core.clock.frequency import DAY, MONTH_END, Frequency
from sparecast.core.clock.uneven import DaysOfMonth, OpeningHours


@dataclass(frozen=True)
class Grid:
    """Position 0 is at tick `origin`. A monthly grid falls on `day` of the month, or the last day if there is none.

    With opening `hours`, ticks are wall times, and the closed steps have no position.
    """

    frequency: Frequency
    origin: int
    day: int = 1
    hours: OpeningHours | None = None

    @classmethod
    def through(cls, frequency: Frequency, tick: int, hours: OpeningHours | None = None) -> Self:
        """The grid that one known tick implies."""
        if frequency.unit != "month":
            return cls(frequency, tick, hours=hours)
        today, tomorrow = day_of_month(np.array([tick, tick + DAY])).tolist()
        return cls(frequency, tick, MONTH_END if tomorrow == 1 else today)

    def starting_at(self, position: int) -> Self:
        return replace(self, origin=int(self.ticks(np.array([position]))[0]))

    def ticks(self, positions: Ints) -> Ints:
        unit, count = self.frequency.unit, self.frequency.count
        day, time_of_day = divmod(self.origin, DAY)
        if uneven := self._uneven:
            phase = self.origin % (self.hours.length if self.hours else DAY)
            return uneven.start(uneven.number(np.array([self.origin])) + positions) + phase
        if unit == "month":
            months = np.datetime64(day, "D").astype("M8[M]") + positions * count
            first, following = (month.astype("M8[D]").astype(np.int64) for month in (months, months + 1))
            return np.minimum(first + self.day - 1, following - 1) * DAY + time_of_day
        if unit == "business_day":
            days = np.busday_offset(np.datetime64(day, "D"), positions * count, roll="backward")
            return days.astype(np.int64) * DAY + time_of_day
        return self.origin + positions * int(self.frequency.length)

    def positions(self, ticks: Ints) -> Ints:
        """The position nearest to each tick; a tick halfway goes to the earlier one."""
        if uneven := self._uneven:
            guess = uneven.number(ticks) - uneven.number(np.array([self.origin]))
        elif self.frequency.unit in ("month", "business_day"):
            guess = np.rint((ticks - self.origin) / self.frequency.length).astype(np.int64)
        else:
            length = int(self.frequency.length)
            return (ticks - self.origin + (length - 1) // 2) // length
        distances = np.abs([self.ticks(guess + shift) - ticks for shift in range(-2, 3)])
        return guess + distances.argmin(axis=0) - 2

    def locate(self, tick: int) -> tuple[int, int]:
        """The position nearest to one tick, and that position's own tick."""
        if self.hours or self.frequency.unit in ("month", "business_day", "part_of_month"):
            positions = self.positions(np.array([tick]))
            return int(positions[0]), int(self.ticks(positions)[0])
        length = int(self.frequency.length)
        position = (tick - self.origin + (length - 1) // 2) // length
        return position, self.origin + position * length

    def opening_text(self) -> str:
        return self.hours.text(self.origin % self.hours.length) if self.hours else "always"

    @property
    def _uneven(self) -> OpeningHours | DaysOfMonth | None:
        return DaysOfMonth(self.frequency.days) if self.frequency.days else self.hours


def day_of_month(ticks: Ints) -> Ints:
    days = (ticks // DAY).astype("M8[D]")
    return (days - days.astype("M8[M]")).astype(np.int64) + 1
