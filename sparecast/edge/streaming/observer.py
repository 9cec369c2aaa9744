"""The rules by which an observation changes a series' state. docs/edge.md states them for users."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from enum import Enum
from typing import Any, Literal, NamedTuple

import numpy as np

from sparecast import gaps
from sparecast.clock import Grid
from sparecast.contract import GRAPH_FILE, LARGEST_VALUE, whole_number
from sparecast.edge.engine import Engine
from sparecast.edge.histories import is_plain, number, series_id
from sparecast.edge.intervals import check_level
from sparecast.edge.results import Forecast
from sparecast.edge.runtime import Row
from sparecast.edge.streaming.drift import Drift
from sparecast.edge.streaming.state import SeriesState, answer_bytes
from sparecast.errors import InputError, quoted

MOST_UNKNOWN = 10_000
_LONGEST_ID = 1000
_COMBINE: dict[str, Callable[[float, float, int], float]] = {
    "mean": lambda old, new, count: old + (new - old) / (count + 1),
    "sum": lambda old, new, count: old + new,
    "first": lambda old, new, count: old,
    "last": lambda old, new, count: new,
    "min": lambda old, new, count: min(old, new),
    "max": lambda old, new, count: max(old, new),
}


class Late(Enum):
    """The outcome of an observation from before the series' newest step."""

    LATE = "late"


LATE = Late.LATE
Outcome = Forecast | Literal[Late.LATE] | None


class Observation(NamedTuple):
    """`value` is NaN if it is missing, and `tick` None for the next step."""

    series: str
    value: float
    tick: int | None
    wall: int


class Observer:
    """Holds no state of its own, but only one thread may use it at a time."""

    def __init__(
        self, engine: Engine, burst: int | None = None, level: float | None = None, max_unknown: int = MOST_UNKNOWN
    ) -> None:
        manifest = engine.bundle.manifest
        self.engine = engine
        self.policy = replace(
            engine.policy, burst=engine.policy.burst if burst is None else whole_number("burst", burst, 0, 10**6)
        )
        self._level = None if level is None else check_level(level)
        self._max_unknown = whole_number("max_unknown", max_unknown, 0, 10**7)
        self._row = Row(engine.runtime, self.policy)
        self._model = int(manifest["checksums"][GRAPH_FILE][:8], 16)
        self._combine = _COMBINE[manifest["reading"].get("agg") or "mean"]
        self._binned = manifest["reading"].get("freq") is not None
        self._most_missing = gaps.most_missing(engine.lags)
        size = answer_bytes(engine.horizon, level is not None)
        self.remembered = int(np.clip(2**14 // size, 16, 128))  # answers of each series, at the least
        self._log_bytes = self.remembered * size

    def check(self, series: object, value: Any, time: object) -> Observation:
        """Everything that can be wrong with an observation by itself is found here, before any state changes."""
        engine = self.engine
        if type(series) is not str or series not in engine.indices:
            series = self._check_id(series)
        if type(value) is not float or not abs(value) <= LARGEST_VALUE:
            value = _check_value(value)
        if value in engine.sentinels:
            value = np.nan
        if time is None:
            return Observation(series, value + 0.0, None, int(engine.seconds(None)))
        return Observation(series, value + 0.0, *engine.clock.tick_and_wall(time))  # + 0.0 makes -0.0 the same as 0.0

    def forget_old_answers(self, state: SeriesState, added: int) -> None:
        """The `added` bytes of the latest batch are kept however many they are, so that it can be sent again whole."""
        del state.answers[: -self._log_bytes - added]

    def apply(self, states: dict[str, SeriesState], seen: Observation, count_unknown: Callable[[], int]) -> Outcome:
        series, value, tick, wall = seen
        state = states.get(series)
        if state is None:
            if value != value:
                return None
            state = states[series] = self._new_state(series, tick or 0, count_unknown)
        if state.model != self._model:
            self._adopt(series, state)
        if tick is None:
            tick = wall = int(state.grid.ticks(np.array([state.position + 1]))[0])
        position, on_grid = self._locate(state.grid, tick)
        if position != state.position + 1:
            repeated, answer = state.recall(tick, value)
            if repeated:
                return answer
            if position < state.start and value != value:
                return None  # as it was, or would have been, before the series began
        if position <= state.position:
            # A local time that the series has passed, in the hour that clocks repeat, is of that hour's second pass.
            if (position < state.position or not self._binned) and (again := self.engine.clock.second_pass(tick, wall)):
                return self.apply(states, Observation(series, value, again, wall), count_unknown)
            if position < state.position and not self._back_from_stray(state, position):
                age = state.position - position
                if age < len(state.window) and np.isnan(state.window[-1 - age]) and value == value:
                    state.window[-1 - age], state.start = value, min(state.start, position)
                return LATE

        drift, fresh = False, position > state.position or not state.count
        if position > state.position:
            if position == state.position + 1 and (error := abs(value - state.expected)) == error:
                drift = state.drift.update(error, value)
            self._move_to(state, position)
        if value == value:
            state.window[-1] = self._combine(state.window[-1], value, state.count) if state.count else value
            state.count += 1
        state.wall = wall + on_grid - tick
        # Only the first value of a step earns or spends credit, so that repeats and nulls cannot bend the budget.
        answer = self._forecast(series, state, fresh and value == value, drift)
        state.remember(tick, value, answer)
        return answer

    def _forecast(self, series: str, state: SeriesState, budgeted: bool, drift: bool) -> Forecast | None:
        engine, row = self.engine, self._row
        row.history[:] = state.window
        filled = 0 if is_plain(row.history) else int(np.isnan(row.history).sum())
        if state.position - state.start < engine.lags - 1 or filled > self._most_missing:
            state.expected = np.nan
            return None
        if filled:
            gaps.fill(row.history[None])
        index = engine.indices.get(series, engine.unknown)
        state.credit_used = min(state.credit, self.policy.burst) if budgeted else 0.0
        row.series[0], row.time[0], row.credit[0] = index, state.wall / engine.ticks_a_second, state.credit_used
        row.run()
        if budgeted:
            state.credit = row.credit_left[0]
        values, route = row.forecast.copy(), row.route[0]
        state.expected, state.before = values.item(0), None
        error = state.drift.recent if state.drift.seen else None
        answer = Forecast(values, engine.routes[route], index == engine.unknown, filled, None, None, drift, error)
        if self._level is not None:
            answer.lower, answer.upper = engine.intervals.of_one(self._level, row.history, index, route, values)
        return answer

    def _move_to(self, state: SeriesState, position: int) -> None:
        window, steps = state.window, position - state.position
        if steps > self._most_missing + 1 and state.before is None:
            state.before = state.start, state.position, window.copy()
        window[:-steps] = window[steps:]
        window[-steps:] = np.nan
        state.position, state.count = position, 0

    def _back_from_stray(self, state: SeriesState, position: int) -> bool:
        """If times go on from where they were before a long jump, the jump was a wrong clock, and is undone."""
        if state.before is None or not 0 < position - state.before[1] < (state.position - state.before[1]) / 2:
            return False
        if state.position - position < len(state.window):
            return False
        (state.start, state.position, state.window), state.before, state.expected = state.before, None, np.nan
        return True

    def _locate(self, grid: Grid, tick: int) -> tuple[int, int]:
        position, on_grid = grid.locate(tick)
        if self._binned and on_grid > tick:
            return position - 1, int(grid.ticks(np.array([position - 1]))[0])
        return position, on_grid

    def _new_state(self, series: str, tick: int, count_unknown: Callable[[], int]) -> SeriesState:
        engine = self.engine
        known = series in engine.indices
        if not known and count_unknown() >= self._max_unknown:
            raise InputError(
                f"series: training never saw {quoted(series)}, and the limit of {self._max_unknown:,} such series is "
                "reached. Check the id, or raise --max-unknown."
            )
        # The grid of training, unless this series clearly keeps another.
        grid = engine.grid(engine.indices.get(series, 0))
        if not self._binned and abs(grid.locate(tick)[1] - tick) > 0.35 * grid.frequency.length:
            grid = Grid.through(grid.frequency, tick)
        position = self._locate(grid, tick)[0]
        return SeriesState(grid, known, np.full(engine.lags, np.nan), position, position - 1)

    def _adopt(self, series: str, state: SeriesState) -> None:
        """Fit a state to this bundle, which may have other lags and has other usual errors."""
        lags = self.engine.lags
        state.window = np.concatenate([np.full(lags, np.nan), state.window])[-lags:].copy()
        usual, level, baseline = self.engine.bundle.arrays["series.errors"][self.engine.index(series)].tolist()
        state.drift = Drift(usual, baseline, baseline, level) if usual else Drift()
        state.model, state.before, state.expected = self._model, None, np.nan

    def _check_id(self, series: object) -> str:
        if series is None and self.engine.unknown == 1:
            return next(iter(self.engine.indices))
        text = series_id(series)
        if not 0 < len(text) <= _LONGEST_ID or any("\ud800" <= char <= "\udfff" for char in text):
            raise InputError(f"series must be 1 to {_LONGEST_ID:,} characters of valid text, but got {quoted(text)}.")
        return text


def _check_value(value: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, str | bytes) and not abs(checked := number(value)) > LARGEST_VALUE:
            return checked if checked == checked else np.nan  # one NaN, so that a repeat is recognised
    raise InputError(f"value must be a finite number, or NaN or null if it is missing, but got {quoted(value)}.")
