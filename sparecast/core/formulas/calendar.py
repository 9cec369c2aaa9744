"""Calendar features: waves of the local clock, which a graph computes with one product and one sine."""

from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.clock import DAY, HOUR, SECOND, WEEK, YEAR

PERIODS = {"hour": HOUR, "day": DAY, "week": WEEK, "month": YEAR / 12, "year": YEAR}


@dataclass(frozen=True)
class Calendar:
    """Feature k is sin(`speed`[k] * time + `phase`[k]), a harmonic of `cycles`[k]. Time is in local seconds."""

    cycles: tuple[str, ...]
    speed: Floats
    phase: Floats

    @classmethod
    def of(cls, harmonics: dict[str, int]) -> "Calendar":
        """A sine and a cosine for each of the first few harmonics of each cycle."""
        waves = [(cycle, number) for cycle, count in harmonics.items() for number in range(1, count + 1) for _ in "sc"]
        speed = [2 * np.pi * number * SECOND / PERIODS[cycle] for cycle, number in waves]
        return cls(tuple(cycle for cycle, _ in waves), np.array(speed), np.arange(len(waves)) % 2 * np.pi / 2)

    def __len__(self) -> int:
        return len(self.cycles)

    def features(self, time: Floats) -> Floats:
        """[n] -> [n, features]"""
        return np.sin(time[:, None] * self.speed + self.phase)
