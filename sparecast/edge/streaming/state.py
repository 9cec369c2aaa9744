"""What a stream knows of one series, and its bytes in a state file or in Redis."""

import struct
from collections.abc import Callable, Collection
from dataclasses import astuple, dataclass, field
from typing import Protocol, Self, TypeVar

import numpy as np

from sparecast.arrays import Floats
from sparecast.clock import Clock, Frequency, Grid
from sparecast.edge.results import Forecast
from sparecast.edge.streaming.drift import Drift
from sparecast.errors import StateError

STATE_VERSION = 1

_HEAD = struct.Struct("<qq?qqqqdddI5dqqqII")
# An answer is found by searching for its key, so the log may be cut anywhere and its records may differ in size.
_KEY = struct.Struct("<4sqd")
_ANSWER = struct.Struct("<4sqd16s??HHHd")
_MARK = b"\xa5SP\x01"

Result = TypeVar("Result")


@dataclass(slots=True)
class SeriesState:
    """`window` ends at `position` of the grid, where `count` observations fell, and began at `start`.

    `expected` is the forecast for the next step, made at `wall` with `credit_used`. `model` tells which bundle `drift`
    is about. `before` is the start, position and window from before a long jump, in case that was a stray time.
    `answers` logs the latest answers, to repeat them if their observations come again.
    """

    grid: Grid
    known: bool
    window: Floats
    start: int
    position: int
    count: int = 0
    wall: int = 0
    credit: float = 0.0
    credit_used: float = 0.0
    expected: float = np.nan
    model: int = 0
    drift: Drift = field(default_factory=Drift)
    before: tuple[int, int, Floats] | None = None
    answers: bytearray = field(default_factory=bytearray)

    def remember(self, tick: int, value: float, answer: Forecast | None) -> None:
        if answer is None:
            self.answers += _ANSWER.pack(_MARK, tick, value, b"", False, False, 0, 0, 0, 0.0)
            return
        error = np.nan if answer.recent_error is None else answer.recent_error
        arrays = 1 if answer.lower is None else 3
        flags = (answer.pooled, answer.drift, answer.filled, arrays, len(answer.values), error)
        self.answers += _ANSWER.pack(_MARK, tick, value, answer.route.encode(), *flags) + answer.values.tobytes()
        if answer.lower is not None and answer.upper is not None:
            self.answers += answer.lower.tobytes() + answer.upper.tobytes()

    def recall(self, tick: int, value: float) -> tuple[bool, Forecast | None]:
        """Whether this observation was answered before, and how."""
        if (at := self.answers.rfind(_KEY.pack(_MARK, tick, value))) < 0:
            return False, None
        route, pooled, drift, filled, arrays, horizon, error = _ANSWER.unpack_from(self.answers, at)[3:]
        if not arrays:
            return True, None
        numbers = self.answers[at + _ANSWER.size :][: 8 * arrays * horizon]
        values, lower, upper = (*np.frombuffer(numbers, "<f8").reshape(arrays, horizon), None, None)[:3]
        name = route.rstrip(b"\0").decode()
        return True, Forecast(values, name, pooled, filled, lower, upper, drift, None if error != error else error)  # type: ignore[arg-type]

    def to_bytes(self) -> bytes:
        start, position, window = self.before or (0, 0, np.empty(0))
        own = (
            self.known,
            self.start,
            self.position,
            self.count,
            self.wall,
            self.credit,
            self.credit_used,
            self.expected,
        )
        tail = (start, position, len(self.window), len(window))
        head = _HEAD.pack(self.grid.origin, self.grid.day, *own, self.model, *astuple(self.drift), *tail)
        return b"".join([head, self.window.tobytes(), window.tobytes(), self.answers])

    @classmethod
    def from_bytes(cls, content: bytes, frequency: Frequency) -> Self:
        origin, day, known, *rest, start, position, lags, earlier = _HEAD.unpack_from(content)
        windows = np.frombuffer(content, "<f8", lags + earlier, _HEAD.size).copy()
        state = cls(Grid(frequency, origin, day), known, windows[:lags], *rest[:8])
        state.drift = Drift(*rest[8:])
        state.before = (start, position, windows[lags:]) if earlier else None
        state.answers = bytearray(content[_HEAD.size + windows.nbytes :])
        return state


def answer_bytes(horizon: int, bounded: bool) -> int:
    return _ANSWER.size + 8 * horizon * (3 if bounded else 1)


def timeline(clock: Clock) -> str:
    """What two bundles must share for one's state to mean the same to the other."""
    return f"steps of {clock.frequency}" + (" in UTC" if clock.ticks_in_utc else "")


def check_compatible(name: str, version: int, stored: str, clock: Clock) -> None:
    if version > STATE_VERSION:
        raise StateError(
            f"The state in {name} has format version {version}, which is newer than this Sparecast reads "
            f"({STATE_VERSION}). Upgrade Sparecast."
        )
    if stored != timeline(clock):
        raise StateError(f"The state in {name} counts {stored}, but the bundle {timeline(clock)}. Use a new state.")


class Store(Protocol):
    def update(
        self, ids: Collection[str], change: Callable[[dict[str, SeriesState], Callable[[], int]], Result]
    ) -> Result:
        """Call `change` with the states of those `ids` that have one, and a function that counts the unknown series.

        It may change the states and add more. All of that is kept, or if it raises, none. It may be called again.
        """

    def close(self) -> None: ...
