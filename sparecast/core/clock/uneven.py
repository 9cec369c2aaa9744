"""Steps of uneven length: opening hours, and fixed days of the month.

Both number their steps through all time. `number` gives the step that holds each wall time, and `start` goes back.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Self

import numpy as np

from sparecast.core.arrays import Bools, Ints, true_runs
from sparecast.core.clock.frequency import DAY, MINUTE, WEEK

MONDAY = 4 * DAY  # the first one of 1970
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


@dataclass(frozen=True)
class OpeningHours:
    """The week is cut into slots of `length` ticks, from Monday 00:00. Those in the `runs` of (start, stop) are open.

    The last open slot before a closed time lasts until the next one opens.
    """

    length: int
    runs: tuple[tuple[int, int], ...]

    @classmethod
    def of(cls, is_open: Bools) -> Self | None:
        """From a flag for each slot of the week. None if all are open."""
        runs = tuple((start, stop) for start, stop in true_runs(is_open).tolist())
        return None if is_open.all() else cls(WEEK // len(is_open), runs)

    @cached_property
    def slots(self) -> Ints:
        return np.concatenate([np.arange(start, stop) for start, stop in self.runs])

    @cached_property
    def mask(self) -> Bools:
        return np.isin(np.arange(WEEK // self.length), self.slots)

    def by_day(self) -> Self | None:
        """The days that have an open slot."""
        return self.of(self.mask.reshape(7, -1).sum(axis=1) > 0)

    def cycles(self, longest: int) -> list[int]:
        """The open steps of a day and of a week. If days differ in length, the day drifts, and is left out unless the
        week has more than the `longest` that can stand alone."""
        by_day = self.mask.reshape(7, -1).sum(axis=1)
        by_day, week = by_day[by_day > 0], len(self.slots)
        return [week] if np.ptp(by_day) and week <= longest else sorted({int(np.median(by_day)), week})

    def is_open(self, walls: Ints) -> Bools:
        return self.mask[slot_of_week(walls, self.length)]

    def number(self, walls: Ints) -> Ints:
        within_week = np.searchsorted(self.slots, slot_of_week(walls, self.length), side="right") - 1
        return (walls - MONDAY) // WEEK * len(self.slots) + within_week

    def start(self, numbers: Ints) -> Ints:
        weeks, within_week = np.divmod(numbers, len(self.slots))
        return MONDAY + weeks * WEEK + self.slots[within_week] * self.length

    def text(self, phase: int = 0) -> str:
        """As in "Mon-Fri 09:00-16:00, Sat 09:00-12:00", with the first and last step. Each is `phase` into its slot."""
        spans = []
        by_day = zip(WEEKDAYS, (self._times(day, phase) for day in self.mask.reshape(7, -1)), strict=True)
        for times, days in groupby(by_day, key=lambda pair: pair[1]):
            names = [name for name, _ in days]
            if times is not None:
                spans.append(f"{'-'.join(dict.fromkeys((names[0], names[-1])))} {times}".strip())
        return ", ".join(spans)

    def _times(self, day: Bools, phase: int) -> str | None:
        if day.all() or not day.any():
            return "" if day.all() else None
        runs = true_runs(day) - [0, 1]
        minutes = ((runs * self.length + phase) // MINUTE).tolist()
        texts = ["-".join(dict.fromkeys(f"{end // 60:02}:{end % 60:02}" for end in run)) for run in minutes]
        return " and ".join(texts) if len(texts) <= 3 else f"{', '.join(texts[:3])} and so on"


@dataclass(frozen=True)
class DaysOfMonth:
    """Steps that start on the sorted `days` of each month. A day that a month lacks is its last one."""

    days: tuple[int, ...]

    def number(self, walls: Ints) -> Ints:
        first = walls.astype("M8[us]").astype("M8[M]").astype(np.int64) * len(self.days)
        return first - 1 + sum(self.start(first + part) <= walls for part in range(len(self.days)))

    def start(self, numbers: Ints) -> Ints:
        months, part = np.divmod(numbers, len(self.days))
        first, following = ((months + ahead).astype("M8[M]").astype("M8[D]").astype(np.int64) for ahead in (0, 1))
        return np.minimum(first + np.array(self.days)[part] - 1, following - 1) * DAY


def slot_of_week(walls: Ints, length: int) -> Ints:
    return (walls - MONDAY) % WEEK // length
