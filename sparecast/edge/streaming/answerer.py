"""Makes the forecast from a series' state, once an observation has changed it."""

import zlib
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.checks import whole_number
from sparecast.core.deep import DeepModel
from sparecast.core.errors import InputError, quoted
from sparecast.core.gaps import most_missing
from sparecast.edge.intervals import check_level, check_quantiles
from sparecast.edge.learning.step import withdraw_newest
from sparecast.edge.pipeline import Pipeline, Wanted
from sparecast.edge.results import Forecast
from sparecast.edge.streaming.answer_log import answer_bytes
from sparecast.edge.streaming.health import Health
from sparecast.edge.streaming.memory import CovariateMemory
from sparecast.edge.streaming.outcomes import MissingCovariate, Outcome
from sparecast.edge.streaming.state import Segment, SeriesState
from sparecast.edge.turns import Turns


class Answerer:
    """With a `scored_level`, each series keeps score of its errors, and of the coverage of that interval. It is the
    `level`, if that is given."""

    def __init__(
        self,
        pipeline: Pipeline,
        burst: int | None = None,
        level: float | None = None,
        quantiles: Any = None,
        learn: bool = False,
        scored_level: float | None = None,
    ) -> None:
        if not isinstance(learn, bool | np.bool_):
            raise InputError(f"learn must be True or False, but got {quoted(learn)}.")
        bundle = pipeline.bundle
        self.bundle, self.memory = bundle, CovariateMemory(bundle.design)
        if burst is not None:
            pipeline = pipeline.with_policy(replace(pipeline.policy, burst=whole_number("burst", burst, 0, 10**6)))
        self.pipeline, self._carries = pipeline, pipeline.carries
        levels = [] if level is None else [check_level(level)]
        probabilities = None if quantiles is None else check_quantiles(quantiles)
        self._wanted = pipeline.wanted([scored_level] if scored_level else levels, probabilities, learn)
        self.scored_level, self._has_level = scored_level, bool(levels)
        self.asked = zlib.crc32(np.array([*levels, 0, *(() if probabilities is None else probabilities)]).tobytes())
        self.learner = self._wanted.learner
        self._has_covariates, self._most_holes = bundle.design.width > 0, most_missing(bundle.lags)
        self._burst = self.pipeline.policy.burst
        quantile_count = 0 if probabilities is None else len(probabilities)
        self.answer_bytes = answer_bytes(bundle.horizon, 1 + 2 * len(levels) + quantile_count)

    def with_deep_model(self, deep_model: DeepModel) -> Self:
        other = copy(self)
        other.pipeline = self.pipeline.with_deep_model(deep_model)
        return other

    @property
    def wanted(self) -> Wanted:
        return self._wanted

    def lacks_wanted(self, answer: Forecast) -> bool:
        return (self._has_level and answer.lower is None) or (
            self._wanted.quantiles is not None and answer.quantiles is None
        )

    def covariates_of(self, state: SeriesState) -> Floats | MissingCovariate | None:
        return self.memory.row(state, state.newest_tick()) if self._has_covariates else np.empty(0)

    def forecast(
        self, series: str, state: SeriesState, closes: bool, drift: bool, may_call: bool = True, insists: bool = False
    ) -> Outcome:
        """Only the observation that `closes` its step earns or spends credit, and is learnt from. If it `insists`, a
        window with too many holes gets a forecast all the same."""
        bundle, segment, covariates = self.bundle, state.current, None
        most_holes = bundle.lags - 1 if insists else self._most_holes
        if bundle.rule.warm_up and segment.position - state.start < bundle.lags - 1:
            return None
        if self._has_covariates:
            if not isinstance(stored := self.covariates_of(state), np.ndarray):
                return stored if bundle.rule.count_holes(segment.window[-bundle.lags :]) <= most_holes else None
            covariates = stored
        index = bundle.indices.get(series, bundle.unknown)
        seconds = state.wall / bundle.ticks_per_second
        credit = min(state.credit, self._burst) if closes else 0.0
        learning = None
        if self.learner:
            if segment.closed and segment.count > 1 and not closes and state.learner_state is not None:
                withdraw_newest(state.learner_state)  # what closed the step has turned out to be only a part of it
            learning = self.learner.learning(state.learner_state, index, segment.position, seconds, closes)
        turns = (
            Turns.one(credit, learning, segment.position, state.deep_call, closes and may_call)
            if self._carries
            else None
        )
        made = self.pipeline.forecast_one(
            segment.window, index, seconds, covariates, self._wanted, most_holes, credit, learning, turns
        )
        if made is None:
            return None
        if turns:
            (state.deep_call,) = turns.calls
        answer, credit_left = made
        if closes:
            state.credit, state.credit_used = credit_left, credit
        else:
            state.credit_used = -1.0
        if learning:
            state.learner_state = learning[1]
        answer.drift = drift
        answer.recent_error = state.drift.recent if state.drift.count else None
        segment.next_forecast = answer.values.item(0)
        if self.scored_level and answer.lower is not None and answer.upper is not None:
            state.health.expect(self.scored_level, answer.lower.item(0), answer.upper.item(0))
            if not self._has_level:
                answer.lower = answer.upper = None
        return answer

    def learn_from_unsent(self, series: str, state: SeriesState, segment: Segment, value: float, steps: int) -> None:
        """The `steps` after `segment` are taken to hold `value`. Learning from the sent ones alone, a series would come
        to expect a sale every day. Only what was learnt changes, and no forecast goes deep."""
        trial = replace(state, current=replace(segment, window=segment.window.copy()), health=Health())
        for _ in range(steps):
            trial.current.move_to(trial.current.position + 1)
            trial.current.window[-1], trial.credit = value, 0.0
            if state.wall:
                trial.wall = int(self.bundle.clock.walls(np.array([trial.newest_tick()]))[0])
            self.forecast(series, trial, True, False, may_call=False)
        state.learner_state = trial.learner_state
