"""What a series remembers of how it has been doing, for those who watch many."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sparecast.edge.streaming.drift import FADING
from sparecast.edge.streaming.receipts import NEVER

MOST_ALARMS = 8
_COVERAGE_MEMORY = 200  # in steps
_ROUNDING = 1e-9
_NAN = float("nan")


class Alarm(NamedTuple):
    """`kind` is the number that the detector gave it."""

    position: int
    value: float
    kind: int


class Scored(NamedTuple):
    """How a step's forecast did. Either absolute error may be NaN, and `is_inside` None with no interval."""

    error: float
    naive_error: float
    is_inside: bool | None


@dataclass(slots=True)
class Health:
    """`score` is the newest anomaly score, and `recent` the latest of all the `alarms`. Drift was last seen at position
    `drifted`.

    Only a stream that *scores* keeps the rest. `naive_error` fades as the drift test's recent error does. `coverage` is
    the fading share of the last `intervals` at this `level` that held their value. The next step's is `lower` to
    `upper`.
    """

    score: float = 0.0
    alarms: int = 0
    drifted: int = NEVER
    naive_error: float = 0.0
    naive_count: int = 0
    coverage: float = 0.0
    intervals: int = 0
    level: float = _NAN
    lower: float = _NAN
    upper: float = _NAN
    recent: list[Alarm] = field(default_factory=list)

    def add_alarm(self, alarm: Alarm) -> None:
        self.alarms += 1
        self.recent = [*self.recent, alarm][-MOST_ALARMS:]

    def score_step(self, value: float, forecast: float, season_ago: float) -> Scored:
        """For a step that had a `forecast`."""
        naive_error, is_inside = abs(value - season_ago), None
        if naive_error == naive_error:
            self.naive_count += 1
            self.naive_error += (naive_error - self.naive_error) * max(FADING, 1 / self.naive_count)
        if self.lower == self.lower:
            rounding = _ROUNDING * abs(value)  # a constant series' interval has no width
            self.intervals, is_inside = self.intervals + 1, self.lower - rounding <= value <= self.upper + rounding
            self.coverage += (is_inside - self.coverage) / min(self.intervals, _COVERAGE_MEMORY)
        return Scored(abs(value - forecast), naive_error, is_inside)

    def expect(self, level: float, lower: float, upper: float) -> None:
        if level != self.level:
            self.level, self.intervals = level, 0
        self.lower, self.upper = lower, upper
