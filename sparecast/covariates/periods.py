"""Numbers the periods of a covariate, so that a time can be matched with the value that covers it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparecast.arrays import Ints
from sparecast.clock import DAY, Clock, Frequency

_A_MONDAY = np.datetime64("1970-01-05")


@dataclass(frozen=True)
class Periods:
    """A value covers the period that starts at its time. Days, weeks and months follow the local calendar, so a value
    stamped at noon, or on a month's last day, covers that day or month. Shorter periods start at tick `origin`."""

    frequency: Frequency
    origin: int = 0

    @classmethod
    def through(cls, frequency: Frequency, tick: int) -> Self:
        if frequency.unit in ("month", "business_day"):
            return cls(frequency)
        return cls(frequency, (tick - tick % DAY if frequency.unit == "day" else tick) % int(frequency.length))

    def at(self, ticks: Ints, walls: Ints) -> Ints:
        """The period of each time, given on the series' clock as both its tick and its wall time."""
        unit, count = self.frequency.unit, self.frequency.count
        if unit == "month":
            return walls.astype("M8[us]").astype("M8[M]").astype(np.int64) // count
        if unit == "business_day":
            return np.busday_count(_A_MONDAY, np.busday_offset((walls // DAY).astype("M8[D]"), 0, "backward")) // count
        return ((walls if unit == "day" else ticks) - self.origin) // int(self.frequency.length)

    def starts(self, periods: Ints) -> Ints:
        unit, count = self.frequency.unit, self.frequency.count
        if unit in ("month", "business_day"):
            days = (
                (periods * count).astype("M8[M]") if unit == "month" else np.busday_offset(_A_MONDAY, periods * count)
            )
            return days.astype("M8[us]").astype(np.int64)
        return self.origin + periods * int(self.frequency.length)

    def names(self, periods: Ints, clock: Clock) -> list[str]:
        """As ISO text, for messages and examples."""
        if self.frequency.unit not in ("microsecond", "step"):
            return Clock(self.frequency).format(self.starts(periods))
        return (clock if clock.ticks_in_utc else Clock(self.frequency)).format(self.starts(periods))
