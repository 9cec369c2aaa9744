"""The ordinary observation: a value for the step after the newest one, of a series that is under way.

`Observer` has rules for every other kind. For this one they all come down to a straight line, which is written out here
and leaves the arrays to the kernel. Tests hold the two to the same answers and the same state.
"""

import sys
from typing import Literal, Self

import numpy as np

from sparecast.core.contract import Policy
from sparecast.core.gaps import most_missing
from sparecast.edge.alarms.alarms import REASONS, Alarms
from sparecast.edge.intervals import MOST_QUANTILES, interval_ends
from sparecast.edge.results import Forecast
from sparecast.edge.streaming.answer_log import remember
from sparecast.edge.streaming.answerer import Answerer
from sparecast.edge.streaming.health import Alarm
from sparecast.edge.streaming.outcomes import Outcome
from sparecast.edge.streaming.state import UNSTARTED, SeriesState
from sparecast.kernel.engine import KernelEngine

_NAN, _NEVER = float("nan"), -UNSTARTED


class NextStep:
    """A `block` is the steps that share a fingerprint in a series' trail."""

    def __init__(self, answerer: Answerer, alarms: Alarms, block: int) -> None:
        bundle, pipeline, wanted = answerer.bundle, answerer.pipeline, answerer.wanted
        engine = pipeline.choice.engine
        assert pipeline.choice.extension and isinstance(engine, KernelEngine)
        self.answerer, self._watch, self._block = answerer, alarms.watch, block
        self._slide, self._model = pipeline.choice.extension.slide, bundle.fingerprint
        self._indices, self._unknown = bundle.indices, bundle.unknown
        self._length, self._ticks_per_second = int(bundle.clock.frequency.length), bundle.ticks_per_second
        self._counts_steps, self._guesses_time = bundle.clock.counts_steps, bundle.manifest.guesses_time
        self._fewest_steps = max(1, (bundle.lags - 1) * bundle.rule.warm_up)  # since the series' first value
        self._most_holes, self._burst = most_missing(bundle.lags), pipeline.policy.burst
        self._offsets, self._quantile_offsets = wanted.offsets, wanted.quantile_offsets
        self._learner, self._asked = answerer.learner, answerer.asked
        # A stream that carries has the carrier's gate, so the engine's own stays shut.
        kernel = engine.kernel(Policy(budget=0.0) if pipeline.carries else pipeline.policy)
        self._forecast, self._remember, self._carrying = kernel.forecast, kernel.remember, None
        if pipeline.carries:
            assert pipeline.carrier
            probabilities = [*map(interval_ends, wanted.levels), () if wanted.quantiles is None else wanted.quantiles]
            self._carrying = pipeline.carrier.for_kernel(pipeline.policy, np.concatenate(probabilities))

    @classmethod
    def of(cls, answerer: Answerer, alarms: Alarms, block: int) -> Self | None:
        """None if no observation of this stream is that simple, or the kernel cannot answer it."""
        bundle, plan = answerer.bundle, answerer.bundle.read_plan
        is_even = bundle.clock.frequency.unit in ("microsecond", "day", "step") and not plan.has_hours
        is_single = plan.margins is None and not plan.gathers and not bundle.design.width
        in_kernel = isinstance(answerer.pipeline.choice.engine, KernelEngine) and answerer.wanted.has_shortcut
        is_plain = not answerer.scored_level and sys.byteorder == "little"  # as the log of answers is
        deep = bundle.manifest.deep if answerer.pipeline.carries else None
        in_kernel &= deep is None or 2 <= len(deep.probabilities) <= MOST_QUANTILES
        return cls(answerer, alarms, block) if is_even and is_single and in_kernel and is_plain else None

    def take(
        self, state: SeriesState, series: str, value: float, tick: int | None, wall: int
    ) -> Outcome | Literal[False]:
        """Applies a checked observation and answers it. False, with nothing changed, if it is no ordinary one."""
        segment, grid, length = state.current, state.grid, self._length
        position = segment.position + 1
        on_grid = grid.origin + position * length
        if tick is None:
            tick, wall = on_grid, on_grid if state.wall or self._counts_steps else 0  # 0 stands for no time
        early = on_grid - tick
        if (
            (early and not -length <= 2 * early < length)
            or segment.count != 1
            or value != value
            or position - state.start < self._fewest_steps
            or position <= state.furthest
            or position <= segment.seen_until
            or state.model != self._model
            or grid.hours
            or (not (wall := wall + early) and self._guesses_time)
        ):
            return False
        window, forecast, drifts, health = segment.window, segment.next_forecast, state.drift, state.health
        before = self._slide(window, value)
        segment.position, segment.tick, segment.closed, segment.step_forecast = position, tick, True, forecast
        segment.next_forecast, state.wall, state.behind = _NAN, wall, _NEVER
        if not position % self._block:
            state.trail.mark(position // self._block, tick, value)
        if drift := forecast == forecast and drifts.update(abs(value - forecast), value):
            health.drifted = position
        index, seconds = self._indices.get(series, self._unknown), wall / self._ticks_per_second
        alarm, health.score = self._watch(state.detector, index, position, seconds, value, before, forecast)
        if alarm:
            health.add_alarm(Alarm(position, value, alarm))

        credit = state.credit if state.credit <= self._burst else self._burst
        learner = self._learner
        learning = learner.learning(state.learner_state, index, position, seconds, True) if learner else None
        carrying = self._carrying and self._carrying(state.deep_call, position, index)
        made = self._forecast(
            window,
            index,
            seconds,
            credit,
            None,
            self._most_holes,
            self._offsets,
            self._quantile_offsets,
            learning,
            carrying,
        )
        if made is None:
            return self._answer_in_python(series, state, value, drift, alarm)
        answer: Forecast
        answer, state.credit = made
        state.credit_used, segment.next_forecast = credit, answer.values.item(0)
        answer.drift, answer.anomaly_score = drift, health.score
        if drifts.count:
            answer.recent_error = drifts.recent
        if alarm:
            answer.anomaly, answer.anomaly_reason = True, REASONS[alarm]
        if learning:
            state.learner_state = learning[1]
        self._remember(state.answers, tick, value, answer, alarm, self._asked)
        return answer

    def _answer_in_python(self, series: str, state: SeriesState, value: float, drift: bool, alarm: int) -> Outcome:
        """The window has too many holes, or it is time for a deep model that Python calls."""
        answer = self.answerer.forecast(series, state, True, drift, True, alarm != 0)
        if type(answer) is Forecast:
            answer.anomaly, answer.anomaly_reason = bool(alarm), REASONS.get(alarm)
            answer.anomaly_score = state.health.score
        remember(state.answers, state.current.tick, value, answer, self._asked)
        return answer
