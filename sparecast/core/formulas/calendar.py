"""Calendar features: waves of the local clock, which a graph computes with one product and one sine."""

from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import DAY, HOUR, SECOND, WEEK, YEAR
from sparecast.core.formulas.holidays import Holidays

PERIODS = {"hour": HOUR, "day": DAY, "week": WEEK, "month": YEAR / 12, "year": YEAR}
HOLIDAY_FLAGS = {"yesterday": -1, "today": 0, "tomorrow": 1}  # in days from the newest value
_FLAG_DAYS = np.array([*HOLIDAY_FLAGS.values()])


@dataclass(frozen=True)
class Calendar:
    """Feature k is sin(`speed`[k] * time + `phase`[k]), a harmonic of `cycles`[k]. Time is in local seconds.

    With `holidays`, the waves are followed by the `HOLIDAY_FLAGS`, which are 1 if that day is one.
    """

    cycles: tuple[str, ...]
    speed: Floats
    phase: Floats
    holidays: Holidays | None = None

    @classmethod
    def of(cls, harmonics: dict[str, int], holidays: Holidays | None = None) -> "Calendar":
        """A sine and a cosine for each of the first few harmonics of each cycle."""
        waves = [(cycle, number) for cycle, count in harmonics.items() for number in range(1, count + 1) for _ in "sc"]
        speed = [2 * np.pi * number * SECOND / PERIODS[cycle] for cycle, number in waves]
        phase = np.arange(len(waves)) % 2 * np.pi / 2
        return cls(tuple(cycle for cycle, _ in waves), np.array(speed), phase, holidays)

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.cycles, *(HOLIDAY_FLAGS if self.holidays else ()))

    def __len__(self) -> int:
        return len(self.names)

    def features(self, time: Floats) -> Floats:
        """[n] -> [n, features]"""
        waves = np.sin(time[:, None] * self.speed + self.phase)
        return waves if self.holidays is None else np.hstack([waves, self.holidays_around(time) > 0])

    def holidays_around(self, time: Floats) -> Ints:
        """Which holiday [n, flags] each flag's day is."""
        assert self.holidays
        return self.holidays.on(np.floor(time[:, None] / (DAY / SECOND)).astype(np.int64) + _FLAG_DAYS)
