"""How an observation changes a series' state. sc_stream.h does the same on a device.

1. An observation is its time and its value. It counts at that time, and only if it is certain not to have counted yet.
2. A step is closed once. Only then is it learnt from, and does it earn or spend credit.
3. The window follows the sender's clock, and a jump in time loses neither the old window nor the new one.
4. An observation behind the newest step is late. The window goes back once late ones in a row show that they are new.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from sparecast.core.checks import whole_number
from sparecast.core.clock import Grid
from sparecast.core.deep import DeepModel
from sparecast.core.errors import InputError, quoted
from sparecast.edge.alarms.alarms import DEFAULT_THRESHOLD, REASONS, Alarms
from sparecast.edge.results import Forecast
from sparecast.edge.streaming.answer_log import recall, remember
from sparecast.edge.streaming.answerer import Answerer
from sparecast.edge.streaming.counting import StepCounter
from sparecast.edge.streaming.drift import Drift
from sparecast.edge.streaming.health import Alarm, Scored
from sparecast.edge.streaming.next_step import NextStep
from sparecast.edge.streaming.observations import Observation, ObservationCheck
from sparecast.edge.streaming.outcomes import LATE, MissingCovariate, Outcome
from sparecast.edge.streaming.receipts import EMPTY, Receipts
from sparecast.edge.streaming.segments import Segments
from sparecast.edge.streaming.state import UNSTARTED, Segment, SeriesState

DEFAULT_MAX_UNKNOWN = 10_000
_MOST_GAPS_LEARNT = 4  # of the longest gap that is no jump; more would only slow down a wrong clock


class Observer:
    """Holds no state of its own, but only one thread may use it at a time.

    If its answerer keeps score, it notes for the caller the `steps` of the observations, by their series and tick, and
    the alarm and the score of the `closed_steps`, by their series and position.
    """

    def __init__(
        self, answerer: Answerer, max_unknown: int = DEFAULT_MAX_UNKNOWN, anomaly_threshold: float = DEFAULT_THRESHOLD
    ) -> None:
        bundle, plan = answerer.bundle, answerer.bundle.read_plan
        self.bundle, self.answerer, self._memory = bundle, answerer, answerer.memory
        checks = ObservationCheck(bundle, answerer.pipeline.repair_rules, answerer.memory)
        self.check, self.plain_tick = checks.check, checks.plain_tick
        self._max_unknown = whole_number("max_unknown", max_unknown, 0, 10**7)
        self._has_covariates, self._has_hours = bundle.design.width > 0, plan.has_hours
        self._model = bundle.fingerprint
        self._segments = Segments(bundle.lags, plan.absent)
        self._counter = StepCounter(plan, self._segments)
        self._margins, self._sums = plan.margins, self._counter.sums
        alarms = Alarms(answerer.pipeline, anomaly_threshold)
        self._watch, self._is_scoring = alarms.watch, bool(answerer.scored_level)
        self.next_step = NextStep.of(answerer, alarms, self._segments.block)
        self.steps: dict[tuple[str, int | None], tuple[Grid, int]] = {}
        self.closed_steps: dict[tuple[str, int], tuple[int, Scored | None]] = {}
        size = answerer.answer_bytes
        self.remembered = int(np.clip(2**14 // size, 16, 128))  # at least this many answers are kept per series
        self._log_bytes = self.remembered * size

    def with_deep_model(self, deep_model: DeepModel) -> Self:
        other = copy(self)
        other.answerer, other.next_step = self.answerer.with_deep_model(deep_model), copy(self.next_step)
        if other.next_step:
            other.next_step.answerer = other.answerer
        return other

    def forget_old_answers(self, state: SeriesState, added: int) -> None:
        """Trim the log of answers. All `added` bytes of the latest batch are kept, so that it can be sent again."""
        if (excess := len(state.answers) - self._log_bytes - added) > 0:
            del state.answers[:excess]
            state.dropped += excess

    def fit(self, series: str, state: SeriesState) -> None:
        """Fit a state that was just loaded to the bundle. Opening hours are not stored with it."""
        state.grid = replace(state.grid, hours=self.bundle.hours(self.bundle.index(series)))
        if state.model != self._model:
            self._adopt(series, state)

    def apply(
        self, states: dict[str, SeriesState], observation: Observation, count_unknown: Callable[[], int]
    ) -> Outcome:
        if self.next_step and (state := states.get(observation.series)):
            answer = self.next_step.take(state, *observation[:4])
            if answer is not False:
                return answer
        outcome = self._apply(states, observation, count_unknown)
        if self._has_covariates:
            self._memory.forget(states[observation.series], self._segments.max_gap)
        return outcome

    def _apply(
        self, states: dict[str, SeriesState], observation: Observation, count_unknown: Callable[[], int]
    ) -> Outcome:
        series, value, tick, wall, sent_covariates = observation
        state = states.get(series)
        if state is None:
            state = states[series] = self._new_state(series, tick or 0, count_unknown)
        if self._has_hours or state.grid.hours or state.model != self._model:
            self.fit(series, state)
        if tick is None:
            tick = wall = int(state.grid.ticks(np.array([state.current.position + 1]))[0])
        if state.grid.hours and self._is_closed(state.grid, tick):
            self._memory.add(state, sent_covariates or {}, 0.0)  # a covariate may go on while the series is closed
            return None

        position, on_grid = self._snap_to_grid(state.grid, tick)
        if state.current.count > 1 and self._is_within_finer_step(state.current, position, tick, on_grid):
            position, on_grid = state.current.position, state.newest_tick()
        if self._is_scoring:
            self.steps[series, observation.tick] = state.grid, position
        block, tally, before = self._segments.block, EMPTY, state.current.position
        if position == before + 1 and position > state.furthest:  # the common case
            state.current.move_to(position)
        else:
            repeated, answer = recall(state.answers, tick, value, self.answerer.asked)
            if repeated and not self._counter.was_replaced(state, position, tick, value):
                return self._answer_repeat(state, observation, position, tick, answer)
            if second_pass := self._in_repeated_hour(state, observation, position, tick, wall):
                second = self._snap_to_grid(state.grid, second_pass.tick or 0)[0]
                if self._counter.may_have_counted(state, position, tick, value, second):
                    return LATE
                outcome = self._apply(states, second_pass, count_unknown)
                if self._is_scoring:
                    self.steps[series, tick] = self.steps[series, second_pass.tick]
                return outcome
            home = self._segments.home_of(state, position)
            before = (home or state.current).position
            self._learn_from_unsent(series, state, home or state.current, position)
            if (of_step := self._counter.reach(state, home, position, tick, value)) is None:
                self._memory.add(state, sent_covariates or {}, 0.0)
                remember(state.answers, tick, value, LATE)
                return LATE
            tally = of_step

        segment, state.behind = state.current, -UNSTARTED
        if (position // block != before // block or state.start == UNSTARTED) and not segment.count:
            state.trail.mark(position // block, tick, value)
        if sent_covariates:
            self._memory.add(state, sent_covariates, 1 / (segment.count + 1))
        if value == value and not (self._sums and self._begins_within_sum(state, tick - on_grid)):
            self._counter.count(state, tally, tick, value)
        closes, drift = self._close_if_complete(state, tick)
        if state.wall or observation.tick is not None or self.bundle.clock.counts_steps:  # 0 stands for no time
            state.wall = wall + on_grid - tick
        alarm = self._judge_step(series, state, drift) if closes else 0
        answer = None
        if not (self._sums and segment.count and not segment.closed):
            answer = self.answerer.forecast(series, state, closes, drift, True, alarm != 0)
        if type(answer) is Forecast:
            answer.anomaly_score = state.health.score
            if alarm:
                answer.anomaly, answer.anomaly_reason = True, REASONS[alarm]
        elif type(answer) is MissingCovariate:
            answer = MissingCovariate(answer.message, state.health.score, REASONS.get(alarm))
        remember(state.answers, tick, value, answer, self.answerer.asked)
        return answer

    def _judge_step(self, series: str, state: SeriesState, drift: bool) -> int:
        """Returns the alarm that the newest step raises as it closes, or 0."""
        bundle, segment, health = self.bundle, state.current, state.health
        window, position, forecast = segment.window, segment.position, segment.step_forecast
        value, before = window.item(-1), window.item(-2) if len(window) > 1 else np.nan
        index, seconds = bundle.indices.get(series, bundle.unknown), state.wall / bundle.ticks_per_second
        alarm, health.score = self._watch(state.detector, index, position, seconds, value, before, forecast)
        if alarm:
            health.add_alarm(Alarm(position, value, alarm))
        if drift:
            health.drifted = position
        if self._is_scoring:
            season = bundle.rule.season
            season_ago = window.item(-1 - season) if season < len(window) else before
            scored = health.score_step(value, forecast, season_ago) if forecast == forecast else None
            self.closed_steps[series, position] = alarm, scored
        return alarm

    def _snap_to_grid(self, grid: Grid, tick: int) -> tuple[int, int]:
        """Jittered: the position and tick of the nearest step, or for denser data, of the step that holds `tick`."""
        position, on_grid = grid.locate(tick)
        if self._margins is not None and on_grid > tick:
            return position - 1, int(grid.ticks(np.array([position - 1]))[0])
        return position, on_grid

    def _is_closed(self, grid: Grid, tick: int) -> bool:
        """Closed: an observation outside the opening hours has no step, and is not stored."""
        assert grid.hours
        _, on_grid = self._snap_to_grid(replace(grid, hours=None), tick)
        return not grid.hours.is_open(np.array([on_grid]))[0]

    def _is_within_finer_step(self, segment: Segment, position: int, tick: int, on_grid: int) -> bool:
        """The rate has risen: once a step has had several observations, one before its end belongs to it."""
        return position == segment.position + 1 and 0 < tick - segment.tick <= 2 * (on_grid - tick)

    def _answer_repeat(
        self, state: SeriesState, observation: Observation, position: int, tick: int, answer: Outcome
    ) -> Outcome:
        """The same time and value again: it gets the same `answer`.

        If that answer lacked a covariate, which may have come since, the forecast is tried again. It spends no credit.
        """
        if observation.covariates:
            self._memory.add(state, observation.covariates, 0.0)
        if type(answer) is Forecast and self.answerer.lacks_wanted(answer) and position == state.current.position:
            return self._with_wanted(observation.series, state, answer)
        if type(answer) is not MissingCovariate:
            return answer
        retried = (
            self.answerer.forecast(observation.series, state, False, False)
            if position == state.current.position
            else LATE
        )
        remember(state.answers, tick, observation.value, retried, self.answerer.asked)
        return retried

    def _with_wanted(self, series: str, state: SeriesState, answer: Forecast) -> Forecast:
        """A repeat of the newest step that asks for another interval, or other quantiles, is forecast again."""
        trial = replace(state, current=replace(state.current), health=replace(state.health))
        trial.learner_state = None if state.learner_state is None else state.learner_state.copy()
        if type(again := self.answerer.forecast(series, trial, False, answer.drift, insists=True)) is not Forecast:
            return answer
        return replace(
            again, anomaly=answer.anomaly, anomaly_score=answer.anomaly_score, anomaly_reason=answer.anomaly_reason
        )

    def _in_repeated_hour(
        self, state: SeriesState, observation: Observation, position: int, tick: int, wall: int
    ) -> Observation | None:
        """The hour that clocks repeat: a local time that the series has passed belongs to that hour's second pass.

        Returns the observation moved to the second pass, or None if the rule does not apply.
        """
        segment = state.current
        passed = position < segment.position or (
            position == segment.position and (not self._margins or tick <= segment.tick)
        )
        if passed and (second_tick := self.bundle.clock.second_pass(tick, wall)):
            covariates = self._memory.moved(observation.covariates, tick, second_tick, wall)
            return Observation(observation.series, observation.value, second_tick, wall, covariates)
        return None

    def _learn_from_unsent(self, series: str, state: SeriesState, segment: Segment, position: int) -> None:
        """With --absent zero or previous, the steps that were skipped are learnt from as if they had been sent."""
        skipped, value = position - segment.position - 1, self._segments.unsent_value(segment)
        is_new = state.start != UNSTARTED and position > segment.seen_until
        if self.answerer.learner and skipped > 0 and value == value and is_new:
            steps = min(skipped, _MOST_GAPS_LEARNT * self._segments.max_gap)
            self.answerer.learn_from_unsent(series, state, segment, value, steps)

    def _begins_within_sum(self, state: SeriesState, ticks_into_step: int) -> bool:
        """Such a series would seem to begin with a drop, so that step is left missing."""
        assert self._margins
        return state.start == UNSTARTED and ticks_into_step > self._margins[0]

    def _close_if_complete(self, state: SeriesState, tick: int) -> tuple[bool, bool]:
        """Denser than the step: a step closes with its last observation, and for other data with its first value.

        Returns whether this observation closed the step, and whether its error raised a drift alarm. A step is tested
        for drift, and earns or spends credit, only as it closes. So repeats and nulls cannot bend the budget.
        """
        segment = state.current
        if not segment.count or segment.closed or not self._is_last(state.grid, segment.position, tick):
            return False, False
        segment.closed, newest = True, segment.window.item(-1)
        if segment.position <= segment.seen_until:
            return False, False
        return True, segment.step_forecast == segment.step_forecast and state.drift.update(
            abs(newest - segment.step_forecast), newest
        )

    def _is_last(self, grid: Grid, position: int, tick: int) -> bool:
        """Whether `tick` is as near the end of its step as a step's last observation usually was in training."""
        if self._margins is None:
            return True
        start, following = grid.ticks(np.array([position, position + 1])).tolist()
        return bool((start + grid.hours.length if grid.hours else following) - tick < self._margins[1])

    def _new_state(self, series: str, tick: int, count_unknown: Callable[[], int]) -> SeriesState:
        bundle = self.bundle
        known = series in bundle.indices
        if not known and count_unknown() >= self._max_unknown:
            raise InputError(
                f"series: training never saw {quoted(series)}, and the limit of {self._max_unknown:,} such series is "
                "reached. Check the id, or raise max_unknown (--max-unknown for run, SPARECAST_MAX_UNKNOWN to serve)."
            )
        # Use the grid from training, unless the series' first time is clearly off it.
        grid = replace(bundle.grid(bundle.indices.get(series, 0)), hours=None)
        if self._margins is None and abs(grid.locate(tick)[1] - tick) > 0.35 * grid.frequency.length:
            grid = Grid.through(grid.frequency, tick)
        grid = replace(grid, hours=bundle.hours(bundle.index(series)))
        return SeriesState(grid, Segment.before(self._snap_to_grid(grid, tick)[0], bundle.context), None, known)

    def _adopt(self, series: str, state: SeriesState) -> None:
        """Fit a new state, or another bundle's, to this bundle's context and usual errors. It learns afresh."""
        length, clock = self.bundle.context, self.bundle.clock
        if state.wall and not clock.ticks_in_utc and state.newest_tick() != state.wall:
            # The other bundle had other opening hours, so its steps are not these, and the window starts again.
            state.current = Segment.before(state.grid.locate(state.wall)[0] + 1, length)
            state.other = None
            state.start, state.furthest, state.receipts = UNSTARTED, -UNSTARTED, Receipts()
        for segment in filter(None, (state.current, state.other)):
            segment.window = np.concatenate([np.full(length, np.nan), segment.window])[-length:].copy()
            segment.step_forecast = segment.next_forecast = np.nan
        usual, level, baseline = self.bundle.arrays["series.errors"][self.bundle.index(series)].tolist()
        state.drift = Drift(usual, baseline, baseline, level) if usual else Drift()
        state.model, state.learner_state, state.deep_call = self._model, None, None
