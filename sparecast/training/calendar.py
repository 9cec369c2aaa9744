"""Calendar features: waves of the local clock, which a graph computes with one product and one sine."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparecast.arrays import Floats
from sparecast.clock import DAY, HOUR, SECOND, WEEK, YEAR
from sparecast.training.panel import Panel

# name: (period, harmonics, the longest step that the cycle is of use for, the span that training must cover)
_CYCLES = {
    "hour": (HOUR, 1, HOUR / 6, 6 * HOUR),
    "day": (DAY, 3, DAY / 2, 2 * DAY),
    "week": (WEEK, 3, WEEK / 3, 2 * WEEK),
    "month": (YEAR / 12, 2, WEEK, YEAR),
    "year": (YEAR, 2, YEAR / 2, 2 * YEAR),
}


@dataclass(frozen=True)
class Calendar:
    """Feature k is sin(`speed`[k] * time + `phase`[k]), with time in seconds on the local clock."""

    names: tuple[str, ...]
    speed: Floats
    phase: Floats

    @classmethod
    def of(cls, panel: Panel) -> Self:
        """Use a cycle only if training saw it repeat: otherwise it is a date stamp that models would memorise."""
        names, speed, phase = [], [], []
        step = panel.clock.frequency.length
        span = float(np.median(panel.bounds[:, 1] - panel.bounds[:, 0])) * step
        for name, (period, harmonics, longest_step, least_span) in _CYCLES.items():
            if panel.clock.counts_steps or step > longest_step or span < least_span:
                continue
            for harmonic in range(1, min(harmonics, int(period / step / 2)) + 1):
                for wave, shift in (("sin", 0.0), ("cos", np.pi / 2)):
                    names.append(f"{wave}({name}{f'/{harmonic}' if harmonic > 1 else ''})")
                    speed.append(2 * np.pi * harmonic * SECOND / period)
                    phase.append(shift)
        return cls(tuple(names), np.array(speed), np.array(phase))

    def __len__(self) -> int:
        return len(self.names)

    def features(self, time: Floats) -> Floats:
        """[n] -> [n, features]"""
        return np.sin(time[:, None] * self.speed + self.phase)
