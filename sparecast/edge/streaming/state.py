"""What a stream knows of one series, and what a place to keep that must offer."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Protocol, Self, TypeVar

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import Grid
from sparecast.edge.alarms.detector import new_state
from sparecast.edge.streaming.drift import Drift
from sparecast.edge.streaming.health import Health
from sparecast.edge.streaming.receipts import Receipts, Trail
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
    """A run of steps with no far jump in it, from position `since` of the grid to `position`, where `window` ends.

    `count` observations fell in the newest step, the latest at `tick`. It is `closed` once it is complete and its
    value has been compared with `step_forecast`, the forecast for it. `next_forecast` is that for the next step.

    A segment that went back over old steps has `seen_until` that position. Those steps were closed once already.
    """

    window: Floats
    since: int
    position: int
    count: int = 0
    tick: int = 0
    closed: bool = False
    step_forecast: float = np.nan
    next_forecast: float = np.nan
    seen_until: int = -UNSTARTED

    @classmethod
    def before(cls, position: int, context: int) -> Self:
        return cls(np.full(context, np.nan), position, position - 1)

    @property
    def length(self) -> int:
        return self.position - self.since

    def move_to(self, position: int, keep_window: bool = False) -> None:
        if steps := position - self.position:
            if not keep_window:
                self.window[:-steps] = self.window[steps:]
                self.window[-steps:] = np.nan
            self.position, self.count, self.closed = position, 0, False
            self.step_forecast = self.next_forecast if steps == 1 else np.nan
            self.next_forecast = np.nan


@dataclass(slots=True)
class SeriesState:
    """The first known value is at `start`. `other` is the segment that a jump in time left. No segment that was ever
    left ended after position `furthest`. If the latest observations were late, they had come as far as `behind`.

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
    furthest: int = -UNSTARTED
    wall: int = 0
    credit: float = 0.0
    credit_used: float = 0.0
    model: int = 0
    drift: Drift = field(default_factory=Drift)
    answers: bytearray = field(default_factory=bytearray)
    covariates: dict[str, StoredCovariate] = field(default_factory=dict)
    learner_state: Floats | None = None
    deep_call: DeepCall | None = None
    behind: int = -UNSTARTED
    receipts: Receipts = field(default_factory=Receipts)
    trail: Trail = field(default_factory=Trail)
    detector: Floats = field(default_factory=new_state)
    health: Health = field(default_factory=Health)
    dropped: int = 0
    log_ring: bytes = b""
    covariate_room: int = 0

    def newest_tick(self) -> int:
        return int(self.grid.ticks(np.array([self.current.position]))[0])


class Store(Protocol):
    def update(
        self, ids: Collection[str], change: Callable[[dict[str, SeriesState], Callable[[], int]], Result]
    ) -> Result:
        """Call `change` with the states of those `ids` that have one, and a function that counts the unknown series.

        It may change the states and add more. All of that is kept, or if it raises, none. It may be called again.
        A state that it returns must be a copy, if the caller will change that.
        """

    def close(self) -> None: ...
