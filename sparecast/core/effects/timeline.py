"""The time of each step of a window and of its forecast."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import DAY, SECOND, WEEK
from sparecast.core.clock.uneven import MONDAY
from sparecast.core.schedule import Schedule

DAY_SECONDS, WEEK_SECONDS, FIRST_MONDAY = DAY // SECOND, WEEK // SECOND, MONDAY // SECOND
# A time from before the year 1 has a time of the week, but no date, so that no date or holiday has an effect on it.
UNDATED, UNDATED_MONDAY = -6.5e10, FIRST_MONDAY - 120_000 * WEEK_SECONDS
NO_CHANGES = np.zeros((1, 3))


class Times(NamedTuple):
    """Seconds since 1970, on the `local` clock and on one that is never changed."""

    local: Floats
    steady: Floats


@dataclass(frozen=True)
class Timeline:
    """Steps are `step` seconds apart, or else they are the open slots of the `schedule`.

    `changes` [k, 3] are the changes of the clocks in order: when each comes in UTC, and the offset before and after it.
    A row goes by the change that is nearest to it. An hour that the clocks repeat is taken to be in its first pass.
    """

    step: float
    schedule: Schedule | None
    changes: Floats

    def around(self, series: Ints, time: Floats, offsets: Ints) -> Times:
        """The times [n, k] of the steps at `offsets` from each local `time`."""
        if self.schedule:
            length = self.schedule.slot_seconds
            slots = self.schedule.steps(series, time, offsets)
            local = FIRST_MONDAY + slots * length + (time - np.floor(time / length) * length)[:, None]
            return Times(local, local)
        instant, before, after = self.changes[np.searchsorted(self.midpoints, time, side="right")].T[:, :, None]
        steady = time[:, None] - np.where(time[:, None] >= instant + before, after, before) + offsets * self.step
        return Times(steady + np.where(steady >= instant, after, before), steady)

    @property
    def midpoints(self) -> Floats:
        return (self.changes[1:, 0] + self.changes[:-1, 0]) / 2


def days_of(local: Floats) -> Ints:
    """Days since 1970."""
    return np.floor(local / DAY_SECONDS).astype(np.int64)


def slots_of(local: Floats, count: int, cycle: int = WEEK_SECONDS) -> Ints:
    """Which of `count` equal slots of the week, or of a shorter `cycle`, each time falls in."""
    return np.floor((local - FIRST_MONDAY) / (cycle // count)).astype(np.int64) % count
