"""What a stream knows of one series, and what a place to keep that must offer."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Protocol, Self, TypeVar

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import Grid
from sparecast.edge.streaming.drift import Drift
from sparecast.edge.turns import DeepCall

UNSTARTED = 2**62

Result = TypeVar("Result")


@dataclass(frozen=True)
class StoredCovariate:
    """A covariate's `values` for the sorted `periods`. The earliest period that was ever sent is `since`."""

    since: int
    periods: Ints
    values: Floats


@dataclass(slots=True)
class Segment:
    """A run of steps with no long jump in it, from position `since` of the grid to `position`, where `window` ends.

    `count` observations fell in the newest step, the latest at `tick`. It is `closed` once it is complete and its
    value has been compared with `step_forecast`, the forecast for it. `next_forecast` is that for the next step.
    """

    window: Floats
    since: int
    position: int
    count: int = 0
    tick: int = 0
    closed: bool = False
    step_forecast: float = np.nan
    next_forecast: float = np.nan

    @classmethod
    def before(cls, position: int, context: int) -> Self:
        return cls(np.full(context, np.nan), position, position - 1)

    @property
    def length(self) -> int:
        return self.position - self.since

    def move_to(self, position: int) -> None:
        if steps := position - self.position:
            self.window[:-steps] = self.window[steps:]
            self.window[-steps:] = np.nan
            self.position, self.count, self.closed = position, 0, False
            self.step_forecast = self.next_forecast if steps == 1 else np.nan
            self.next_forecast = np.nan


@dataclass(slots=True)
class SeriesState:
    """The first known value is at `start`. `other` is the segment on the far side of a long jump in time, kept in
    case the jump was a wrong clock. Segments that were dropped ended at or before position `settled`.

    The newest forecast was made at `wall` with `credit_used`, which is negative if it could spend none. `model` names
    the bundle that `drift`, `learner_state` and the latest `deep_call` are for. `answers` logs the latest answers, for
    observations that are sent again, and has `dropped` so many older bytes. The last two fields are how a state file
    had it laid out.
    """

    grid: Grid
    current: Segment
    other: Segment | None
    known: bool
    start: int = UNSTARTED
    settled: int = -UNSTARTED
    wall: int = 0
    credit: float = 0.0
    credit_used: float = 0.0
    model: int = 0
    drift: Drift = field(default_factory=Drift)
    answers: bytearray = field(default_factory=bytearray)
    covariates: dict[str, StoredCovariate] = field(default_factory=dict)
    learner_state: Floats | None = None
    deep_call: DeepCall | None = None
    dropped: int = 0
    log_ring: bytes = b""
    covariate_room: int = 0

    def newest_tick(self) -> int:
        return int(self.grid.ticks(np.array([self.current.position]))[0])

    def cross_jump(self, position: int, max_gap: int) -> None:
        """If `position` is over `max_gap` steps from the current segment's end, switch to the segment it belongs to.

        The previous segment is kept, so neither a wrong clock nor a backlog costs the series its window.
        """
        current, other = self.current, self.other
        if abs(position - current.position) <= max_gap or current.since <= position < current.position:
            return
        in_other = other is not None and other.since <= position <= other.position
        follows_other = other is not None and 0 < position - other.position <= max_gap
        if other and (follows_other or (in_other and position > current.position)):
            self.current, self.other = other, current
            return
        if position < current.position and (in_other or self.start <= position <= self.settled):
            return  # it falls within an earlier segment, so it is late
        dropped: Segment | None = current
        if other is None or current.length >= min(max_gap, other.length):
            dropped, self.other = other, current
        if dropped and dropped.length >= max_gap and dropped.position < position:
            self.settled = max(self.settled, dropped.position)
        self.current = Segment.before(position, len(current.window))
        if 0 < (steps := position - 1 - current.position) < len(current.window):  # a long context reaches back over it
            self.current.window[:-steps] = current.window[steps:]


class Store(Protocol):
    def update(
        self, ids: Collection[str], change: Callable[[dict[str, SeriesState], Callable[[], int]], Result]
    ) -> Result:
        """Call `change` with the states of those `ids` that have one, and a function that counts the unknown series.

        It may change the states and add more. All of that is kept, or if it raises, none. It may be called again.
        """

    def close(self) -> None: ...
