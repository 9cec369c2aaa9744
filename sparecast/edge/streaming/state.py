"""What a stream knows of one series, and its bytes in a state file or in Redis."""

import struct
from collections.abc import Callable, Collection
from dataclasses import astuple, dataclass, field
from enum import Enum
from typing import Literal, Protocol, Self, TypeVar

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import Clock, Frequency, Grid
from sparecast.core.errors import StateError
from sparecast.edge.results import Forecast
from sparecast.edge.streaming.drift import Drift

STATE_VERSION = 2  # version 1 is the same without covariates, so it needs only its number raised
UNSTARTED = 2**62

_HEAD = struct.Struct("<Bqq?qqqddI5dq")
_STRETCH = struct.Struct("<Iqqqq?dd")
# An answer is found by searching for its key, so the log may be cut anywhere and its records may differ in size.
_KEY = struct.Struct("<4sqd")
_ANSWER = struct.Struct("<4sqd16s??HBBHd")
_COVARIATE = struct.Struct("<IIq")
_MARK = b"\xa5SP\x01"

Result = TypeVar("Result")


class Late(Enum):
    """The outcome of an observation from before the series' newest step."""

    LATE = "late"


LATE = Late.LATE


@dataclass(frozen=True)
class MissingCovariate:
    """The outcome of an observation that was stored, but has no forecast for want of a covariate."""

    message: str


Outcome = Forecast | Literal[Late.LATE] | MissingCovariate | None


@dataclass(frozen=True)
class StoredCovariate:
    """A covariate's `values` for the sorted `periods`. The earliest period that was ever sent is `since`."""

    since: int
    periods: Ints
    values: Floats


@dataclass(slots=True)
class Stretch:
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
    def before(cls, position: int, lags: int) -> Self:
        return cls(np.full(lags, np.nan), position, position - 1)

    @property
    def length(self) -> int:
        return self.position - self.since

    def move_to(self, position: int) -> None:
        if steps := position - self.position:
            self.window[:-steps] = self.window[steps:]
            self.window[-steps:] = np.nan
            self.position, self.count, self.closed = position, 0, False
            self.step_forecast, self.next_forecast = self.next_forecast if steps == 1 else np.nan, np.nan

    def to_bytes(self) -> bytes:
        fields = (self.since, self.position, self.count, self.tick, self.closed, self.step_forecast, self.next_forecast)
        return _STRETCH.pack(len(self.window), *fields) + self.window.tobytes()


@dataclass(slots=True)
class SeriesState:
    """The first known value is at `start`. `other` is the stretch on the far side of a long jump in time, kept in
    case the jump was a wrong clock. Stretches that were dropped ended at or before position `settled`.

    The newest forecast was made at `wall` with `credit_used`, which is negative if it could spend none. `model` names
    the bundle that `drift` was set up for. `answers` logs the latest answers, for observations that are sent again.
    """

    grid: Grid
    current: Stretch
    other: Stretch | None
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

    def cross_jump(self, position: int, max_gap: int) -> None:
        """If `position` is over `max_gap` steps from the current stretch's end, switch to the stretch it belongs to.

        The previous stretch is kept, so neither a wrong clock nor a backlog costs the series its window.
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
            return  # it falls within an earlier stretch, so it is late
        dropped: Stretch | None = current
        if other is None or current.length >= min(max_gap, other.length):
            dropped, self.other = other, current
        if dropped and dropped.length >= max_gap and dropped.position < position:
            self.settled = max(self.settled, dropped.position)
        self.current = Stretch.before(position, len(current.window))

    def remember(self, tick: int, value: float, answer: Outcome) -> None:
        if not isinstance(answer, Forecast):
            kind = b"late" if answer is LATE else b"lacking" if answer else b""
            self.answers += _ANSWER.pack(_MARK, tick, value, kind, False, False, 0, 0, 0, 0, 0.0)
            return
        error = np.nan if answer.recent_error is None else answer.recent_error
        arrays = 1 if answer.lower is None else 3
        flags = (
            answer.pooled,
            answer.drift,
            answer.filled,
            arrays,
            min(answer.repaired, 255),
            len(answer.values),
            error,
        )
        self.answers += _ANSWER.pack(_MARK, tick, value, answer.route.encode(), *flags) + answer.values.tobytes()
        if answer.lower is not None and answer.upper is not None:
            self.answers += answer.lower.tobytes() + answer.upper.tobytes()

    def recall(self, tick: int, value: float) -> tuple[bool, Outcome]:
        """Whether this observation was answered before, and how."""
        if (offset := self.answers.rfind(_KEY.pack(_MARK, tick, value))) < 0:
            return False, None
        route, pooled, drift, filled, arrays, repaired, horizon, error = _ANSWER.unpack_from(self.answers, offset)[3:]
        if not arrays:
            return True, LATE if route.startswith(b"late") else MissingCovariate("") if route.startswith(
                b"lacking"
            ) else None
        numbers = self.answers[offset + _ANSWER.size :][: 8 * arrays * horizon]
        values, lower, upper = (*np.frombuffer(numbers, "<f8").reshape(arrays, horizon), None, None)[:3]
        name = route.rstrip(b"\0").decode()
        error = None if error != error else error
        return True, Forecast(values, name, pooled, filled, lower, upper, drift, error, None, repaired)  # type: ignore[arg-type]

    def to_bytes(self) -> bytes:
        stretches = [stretch.to_bytes() for stretch in (self.current, self.other) if stretch]
        scalars = (self.known, self.start, self.settled, self.wall, self.credit, self.credit_used, self.model)
        head = _HEAD.pack(
            len(stretches) + 4 * bool(self.covariates), self.grid.origin, self.grid.day, *scalars, *astuple(self.drift)
        )
        covariates = [len(self.covariates).to_bytes(4, "little")] * bool(self.covariates)
        for key, stored in self.covariates.items():
            name = key.encode()
            covariates += [
                _COVARIATE.pack(len(name), len(stored.periods), stored.since),
                name,
                stored.periods.tobytes(),
                stored.values.tobytes(),
            ]
        return b"".join([head, *stretches, *covariates, self.answers])

    @classmethod
    def from_bytes(cls, content: bytes, frequency: Frequency) -> Self:
        parts, origin, day, *scalars = _HEAD.unpack_from(content)
        has_covariates, count = divmod(parts, 4)
        offset, stretches = _HEAD.size, []
        for _ in range(count):
            lags, *fields = _STRETCH.unpack_from(content, offset)
            stretches.append(Stretch(np.frombuffer(content, "<f8", lags, offset + _STRETCH.size).copy(), *fields))
            offset += _STRETCH.size + 8 * lags
        state = cls(Grid(frequency, origin, day), stretches[0], stretches[1] if count > 1 else None, *scalars[:7])
        covariates, offset = (
            int.from_bytes(content[offset : offset + 4 * has_covariates], "little"),
            offset + 4 * has_covariates,
        )
        for _ in range(covariates):
            name_bytes, length, since = _COVARIATE.unpack_from(content, offset)
            key, offset = (
                content[offset + _COVARIATE.size :][:name_bytes].decode(),
                offset + _COVARIATE.size + name_bytes,
            )
            periods, values = (
                np.frombuffer(content, "<i8", length, offset),
                np.frombuffer(content, "<f8", length, offset + 8 * length),
            )
            state.covariates[key], offset = StoredCovariate(since, periods, values), offset + 16 * length
        state.drift, state.answers = Drift(*scalars[7:]), bytearray(content[offset:])
        return state


def answer_bytes(horizon: int, bounded: bool) -> int:
    return _ANSWER.size + 8 * horizon * (3 if bounded else 1)


def timeline(clock: Clock) -> str:
    """The frequency and time base, as text. Two bundles can share a state only if these are equal."""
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
