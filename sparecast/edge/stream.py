"""Forecasts as observations arrive, holding the budget strictly."""

import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparecast import gaps
from sparecast.arrays import Floats
from sparecast.clock import Grid
from sparecast.contract import LARGEST_VALUE, whole_number
from sparecast.edge.engine import Engine
from sparecast.edge.histories import is_plain, number, series_id
from sparecast.edge.results import Forecast
from sparecast.edge.runtime import Row
from sparecast.errors import InputError, quoted


@dataclass(slots=True)
class _Series:
    """`window` ends at `position` of the grid, which starts at the first known value."""

    grid: Grid
    window: Floats
    position: int = -1
    credit: float = 0.0


class Stream:
    """Made by `Forecaster.stream`. It keeps each series' window and credit."""

    def __init__(self, engine: Engine, burst: int) -> None:
        self._engine = engine
        self._row = Row(engine.runtime, replace(engine.policy, burst=whole_number("burst", burst, 0, 10**6)))
        self._series: dict[str, _Series] = {}
        self._lock = threading.Lock()

    def push(self, series: str, value: float | None, time: Any = None) -> Forecast | None:
        """Add an observation and forecast from it. None until the series has `lags` steps, two thirds of them known."""
        series, value = series_id(series), _check_value(value)
        engine = self._engine
        with self._lock:
            state = self._series.get(series)
            if time is None:
                wall = int(engine.seconds(None))
                tick = int(state.grid.ticks(np.array([state.position + 1]))[0]) if state else 0
            else:
                tick, wall = engine.clock.tick_and_wall(time)
            if state is None:
                if value != value:
                    return None
                state = _Series(Grid.through(engine.clock.frequency, tick), np.full(engine.lags, np.nan))
                self._series[series] = state
            position, on_grid = state.grid.locate(tick)
            steps = position - state.position
            if steps <= 0:
                raise InputError(
                    f"time {quoted(time)} is not a step after the last one of series {quoted(series)}. Push each "
                    f"series in time order, one value every {engine.clock.frequency}."
                )
            state.window[:-steps] = state.window[steps:]
            state.window[-steps:] = np.nan
            state.window[-1], state.position = value, position
            return self._forecast(series, state, wall + on_grid - tick, observed=value == value)

    def _forecast(self, series: str, state: _Series, wall: int, observed: bool) -> Forecast | None:
        engine, row = self._engine, self._row
        row.history[:] = state.window
        filled = 0 if is_plain(row.history) else int(np.isnan(row.history).sum())
        if state.position < engine.lags - 1 or filled > gaps.most_missing(engine.lags):
            return None
        if filled:
            gaps.fill(row.history[None])
        index = engine.index(series)
        row.series[0], row.time[0], row.credit[0] = index, wall / engine.ticks_a_second, state.credit * observed
        row.run()
        if observed:
            state.credit = row.credit_left[0]
        return Forecast(row.forecast.copy(), engine.routes[row.route[0]], index == engine.unknown, filled)


def _check_value(value: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, str | bytes) and not abs(checked := number(value)) > LARGEST_VALUE:
            return checked
    raise InputError(f"value must be a finite number, or NaN or null if it is missing, but got {quoted(value)}.")
