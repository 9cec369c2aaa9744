"""Makes the forecast from a series' state, once an observation has changed it."""

from dataclasses import replace
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.checks import whole_number
from sparecast.core.errors import InputError, quoted
from sparecast.edge.engine import Engine
from sparecast.edge.intervals import Forecasted, check_level, check_quantiles
from sparecast.edge.learning.learner import Learner
from sparecast.edge.results import Forecast
from sparecast.edge.runtime import Row
from sparecast.edge.streaming.answer_log import answer_bytes
from sparecast.edge.streaming.memory import CovariateMemory
from sparecast.edge.streaming.outcomes import MissingCovariate, Outcome
from sparecast.edge.streaming.state import SeriesState


class Answerer:
    """Only one thread may use it at a time."""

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
        burst_allowed = engine.policy.burst if burst is None else whole_number("burst", burst, 0, 10**6)
        self.policy = replace(engine.policy, burst=burst_allowed)
        self._level = None if level is None else check_level(level)
        self._quantiles = None if quantiles is None else check_quantiles(quantiles)
        self.learner = Learner(engine, self._level, self._quantiles) if learn else None
        quantile_count = 0 if self._quantiles is None else len(self._quantiles)
        self.answer_bytes = answer_bytes(engine.horizon, 1 + 2 * (level is not None) + quantile_count)
        self._row = Row(engine.runtime, self.policy)

    def covariates_of(self, state: SeriesState) -> Floats | MissingCovariate | None:
        return self.memory.row(state, state.newest_tick()) if self.engine.design.width else np.empty(0)

    def forecast(self, series: str, state: SeriesState, closes: bool, drift: bool) -> Outcome:
        """Only the observation that `closes` its step earns or spends credit, and is learnt from."""
        engine, row, stretch = self.engine, self._row, state.current
        row.history[:] = stretch.window
        index, seconds = engine.indices.get(series, engine.unknown), state.wall / engine.ticks_per_second
        sound, filled, absent, repaired = engine.repairs.is_sound(row.history, index), 0, 0, 0
        warming_up = engine.rule.warm_up and stretch.position - state.start < engine.lags - 1
        if warming_up or (not sound and not engine.rule.is_valid(row.history)):
            return None
        if not sound:
            counts = engine.repairs.apply(row.history[None], np.array([index]), np.array([seconds]))
            filled, absent, repaired = (int(count[0]) for count in counts)
        if engine.design.width:
            if not isinstance(covariates := self.covariates_of(state), np.ndarray):
                return covariates
            row.covariates[:] = covariates
        credit = min(state.credit, self.policy.burst) if closes else 0.0
        row.series[0], row.time[0], row.credit[0] = index, seconds, credit
        row.run()
        state.credit, state.credit_used = (row.credit_left[0], credit) if closes else (state.credit, -1.0)
        values, route = row.forecast.copy(), row.route[0]
        error = state.drift.recent if state.drift.count else None
        answer = Forecast(
            values, engine.routes[route], index == engine.unknown, filled, None, None, drift, error, None, repaired
        )
        if self.learner or self._level is not None or self._quantiles is not None:
            forecasted = Forecasted.of_one(row.history, absent, index, seconds, route, values)
            engine.add_uncertainty(answer, forecasted, self._level, self._quantiles)
            if self.learner:
                value = row.history.item(-1) if closes else np.nan
                state.learnt = self.learner.adapt(answer, forecasted, state.learnt, stretch.position, value)
        stretch.next_forecast = answer.values.item(0)
        return answer
