"""Makes the forecast from a series' state, once an observation has changed it."""

from dataclasses import replace
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.checks import whole_number
from sparecast.core.errors import InputError, quoted
from sparecast.core.gaps import most_missing
from sparecast.edge.engine import Engine
from sparecast.edge.intervals import Forecasted, check_level, check_quantiles
from sparecast.edge.learning.learner import Learner
from sparecast.edge.learning.step import withdraw_newest
from sparecast.edge.results import Forecast
from sparecast.edge.streaming.answer_log import answer_bytes
from sparecast.edge.streaming.memory import CovariateMemory
from sparecast.edge.streaming.outcomes import MissingCovariate, Outcome
from sparecast.edge.streaming.state import SeriesState
from sparecast.kernel.interface import Learning
from sparecast.kernel.native import RAW, Holes


class Answerer:
    def __init__(
        self,
        engine: Engine,
        burst: int | None = None,
        level: float | None = None,
        quantiles: Any = None,
        learn: bool = False,
    ) -> None:
        if not isinstance(learn, bool | np.bool_):
            raise InputError(f"learn must be True or False, but got {quoted(learn)}.")
        self.engine, self.memory = engine, CovariateMemory(engine.design)
        self._has_covariates = engine.design.width > 0
        burst_allowed = engine.policy.burst if burst is None else whole_number("burst", burst, 0, 10**6)
        self.policy = replace(engine.policy, burst=burst_allowed)
        self._level = None if level is None else check_level(level)
        self._quantiles = None if quantiles is None else check_quantiles(quantiles)
        self.learner = Learner(engine, self._level, self._quantiles) if learn else None
        quantile_count = 0 if self._quantiles is None else len(self._quantiles)
        self.answer_bytes = answer_bytes(engine.horizon, 1 + 2 * (level is not None) + quantile_count)
        self._single_call = engine.runtime.single_call(self.policy)
        self._kernel = self._offsets = None
        if engine.native and quantiles is None:
            holes = Holes(most_missing(engine.lags), count_absent=engine.rule.warm_up)
            self._kernel = engine.native.kernel(self.policy, engine.repairs, holes)
            self._offsets = None if self._level is None else engine.offsets(self._level)

    def covariates_of(self, state: SeriesState) -> Floats | MissingCovariate | None:
        return self.memory.row(state, state.newest_tick()) if self._has_covariates else np.empty(0)

    def forecast(self, series: str, state: SeriesState, closes: bool, drift: bool) -> Outcome:
        """Only the observation that `closes` its step earns or spends credit, and is learnt from."""
        engine, segment, covariates = self.engine, state.current, None
        if engine.rule.warm_up and segment.position - state.start < engine.lags - 1:
            return None
        if self._has_covariates:
            if not isinstance(stored := self.covariates_of(state), np.ndarray):
                return stored if engine.rule.is_valid(segment.window) else None
            covariates = stored
        index = engine.indices.get(series, engine.unknown)
        seconds = state.wall / engine.ticks_per_second
        credit = min(state.credit, self.policy.burst) if closes else 0.0
        learning = None
        if self.learner:
            if segment.closed and segment.count > 1 and not closes and state.learner_state is not None:
                withdraw_newest(state.learner_state)  # what closed the step has turned out to be only a part of it
            learning = self.learner.learning(state.learner_state, index, segment.position, seconds, closes)
        if self._kernel and (
            by_kernel := self._kernel.forecast(
                segment.window, index, seconds, credit, covariates, RAW, self._offsets, learning
            )
        ):
            values, lower, upper, route, filled, _, credit_left = by_kernel
            answer = Forecast(values, engine.routes[route], index == engine.unknown, filled, lower, upper)
        elif repaired := self._after_repairs(segment.window.copy(), index, seconds, credit, covariates, learning):
            answer, credit_left = repaired
        else:
            return None
        if closes:
            state.credit, state.credit_used = credit_left, credit
        else:
            state.credit_used = -1.0
        if learning:
            state.learner_state = learning[1]
        answer.drift = drift
        answer.recent_error = state.drift.recent if state.drift.count else None
        segment.next_forecast = answer.values.item(0)
        return answer

    def learn_from_unsent(self, series: str, state: SeriesState, value: float, steps: int) -> None:
        """The next `steps` are taken to hold `value`. Learning from the sent ones alone, a series would come to expect
        a sale every day. Only what was learnt changes, and no forecast goes deep."""
        trial = replace(state, current=replace(state.current, window=state.current.window.copy()))
        for _ in range(steps):
            trial.current.move_to(trial.current.position + 1)
            trial.current.window[-1], trial.credit = value, 0.0
            if state.wall:
                trial.wall = int(self.engine.clock.walls(np.array([trial.newest_tick()]))[0])
            self.forecast(series, trial, True, False)
        state.learner_state = trial.learner_state

    def _after_repairs(
        self,
        window: Floats,
        index: int,
        seconds: float,
        credit: float,
        covariates: Floats | None,
        learning: Learning | None,
    ) -> tuple[Forecast, float] | None:
        """The forecast and the credit left, or None if the window has too many holes."""
        engine, filled, absent, repaired = self.engine, 0, 0, 0
        if not engine.repairs.needs_nothing(window, index):
            if not engine.rule.is_valid(window):
                return None
            filled, absent, repaired = engine.repairs.apply_to_one(window, index, seconds)
        values, route, credit_left = self._single_call(window, index, seconds, credit, covariates)
        answer = Forecast(values, engine.routes[route], index == engine.unknown, filled, repaired=repaired)
        if learning or self._level is not None or self._quantiles is not None:
            row = Forecasted.of_one(window, absent, index, seconds, route, values)
            engine.add_uncertainty(answer, row, self._level, self._quantiles)
            if self.learner and learning:
                self.learner.adapt(answer, row, learning)
        return answer, credit_left
