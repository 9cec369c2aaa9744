"""Each series' week: which of its slots are open, and which were always 0."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.clock import DAY, MINUTE, SECOND, WEEK, Frequency
from sparecast.core.clock.uneven import MONDAY


def slot_length(frequency: Frequency) -> int | None:
    """The ticks in a slot, if steps of `frequency` fall on the same times in every week and last a minute or more."""
    if frequency.unit in ("day", "business_day"):
        return DAY if frequency.count == 1 else None
    divides_day = frequency.unit == "microsecond" and frequency.count >= MINUTE and DAY % frequency.count == 0
    return frequency.count if divides_day else None


@dataclass(frozen=True)
class Schedule:
    """Series with the same week share a row, their `pattern` [series + 1], of the tables [patterns, slots].

    `zero_cycle` is 0 for most slots. For one that was always 0, it is the number of steps in which that comes round
    again: a day's or a week's.
    """

    pattern: Ints
    is_open: Bools
    zero_cycle: Ints

    @classmethod
    def stored(cls, arrays: Mapping[str, NDArray[Any]]) -> Self | None:
        names = ("series.schedule", "schedule.open", "schedule.zero_cycle")
        return cls(*(arrays[name] for name in names)) if names[0] in arrays else None

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {"series.schedule": self.pattern, "schedule.open": self.is_open, "schedule.zero_cycle": self.zero_cycle}

    @property
    def slots(self) -> int:
        return self.is_open.shape[1]

    @property
    def slot_seconds(self) -> int:
        return WEEK // SECOND // self.slots

    @cached_property
    def rank(self) -> Ints:
        """The number, within its week, of the last open slot up to each slot. It is -1 before the first."""
        return np.cumsum(self.is_open, axis=1) - 1

    @cached_property
    def open_slots(self) -> Ints:
        """Each pattern's open slots in order, followed by the others."""
        return np.argsort(~self.is_open, axis=1, kind="stable")

    def steps(self, series: Ints, time: Floats, offsets: Ints) -> Ints:
        """The slots [n, k] of the steps at `offsets` [k] from each `time` [n], counted from 1970's first Monday."""
        newest = np.floor((time - MONDAY // SECOND) / self.slot_seconds).astype(np.int64)[:, None]
        if self.is_open.all():
            return newest + offsets
        pattern = self.pattern[series, None]
        week, slot = np.divmod(newest, self.slots)
        weeks_on, rank = np.divmod(self.rank[pattern, slot] + offsets, self.rank[pattern, -1] + 1)
        return (week + weeks_on) * self.slots + self.open_slots[pattern, rank]

    def zero_cycles(self, series: Ints, time: Floats, offsets: Ints) -> Ints:
        """[n, k]. A `time` of 0 stands for none, and then no step is known to be 0."""
        slots = self.steps(series, time, offsets) % self.slots
        return self.zero_cycle[self.pattern[series, None], slots] * (time != 0)[:, None]
