"""Applies what a series has learnt to a bundle's forecasts. Streams and backtests share it."""

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.edge.engine import Engine
from sparecast.edge.intervals import Forecasted
from sparecast.edge.learning.layout import Layout, cycles_of
from sparecast.edge.learning.step import Uncorrected, step
from sparecast.edge.results import Forecast
from sparecast.kernel.interface import Learning

_CENTERS = (0.2, 0.8)


class Learner:
    """A quantile adapts as an interval with one end. It scales from a quantile on the other side of the median."""

    def __init__(self, engine: Engine, level: float | None = None, quantiles: Floats | None = None) -> None:
        self._engine, self._has_level = engine, level is not None
        self._quantiles, self._as_asked = np.unique(
            np.empty(0) if quantiles is None else quantiles, return_inverse=True
        )
        self._is_upper = self._quantiles >= 0.5
        shares = np.where(self._is_upper, self._quantiles, 1 - self._quantiles)
        self._levels = (*([level or 0.0] if self._has_level else []), *(100 * shares).tolist())
        self._by_cycles: dict[tuple[int, int], Layout] = {}
        self._by_series: dict[int, Layout] = {}
        # Profiles keep to the local clock across daylight saving, where positions do not.
        self._step_seconds = engine.clock.frequency.length / engine.ticks_per_second * engine.clock.ticks_in_utc

    def for_values_alone(self) -> "Learner":
        return Learner(self._engine)

    def layout(self, index: int) -> Layout:
        if (layout := self._by_series.get(index)) is None:
            engine = self._engine
            cycles = cycles_of(engine.clock.frequency, engine.hours(index), engine.rule.season)
            layout = self._by_cycles.setdefault(cycles, Layout(engine.horizon, cycles, self._levels))
            self._by_series[index] = layout
        return layout

    def learning(
        self, learner_state: Floats | None, index: int, position: int, seconds: float, closes: bool
    ) -> Learning:
        """What a step of learning takes. Its array is the one to keep from then on."""
        layout = self._by_series.get(index) or self.layout(index)
        phase = int(seconds // self._step_seconds) if self._step_seconds else position
        return layout.packed, layout.reused_or_new(learner_state), position, phase, closes

    def adapt(self, answer: Forecast, row: Forecasted, learning: Learning) -> None:
        """Learn from the row's newest value, and change `answer`."""
        uncorrected = self._uncorrected(answer, row)
        answer.values, ends = self._step(learning, int(row.series[0]), row.windows.item(-1), uncorrected)
        if self._has_level:
            answer.lower, answer.upper = ends[0].T.copy()
        if len(self._quantiles):
            own_ends = (np.arange(self._has_level, len(ends)), slice(None), self._is_upper.astype(np.int64))
            before, after = uncorrected.ends[own_ends], ends[own_ends]
            table = np.where((before <= uncorrected.low) | (before >= uncorrected.high), before, after)
            answer.quantiles = np.sort(table.T, axis=1)[:, self._as_asked]

    def _step(self, learning: Learning, index: int, value: float, uncorrected: Uncorrected) -> tuple[Floats, Floats]:
        if (compiled := self._engine.compiled) is None:
            _, learner_state, position, phase, closes = learning
            return step(self.layout(index), learner_state, position, phase, value if closes else np.nan, uncorrected)
        values = np.empty(len(uncorrected.values))
        ends = uncorrected.ends.reshape(-1, len(uncorrected.values), 2).transpose(2, 0, 1).copy()
        compiled.learn(
            learning,
            value,
            uncorrected.values,
            uncorrected.low,
            uncorrected.high,
            uncorrected.centers,
            ends[0],
            ends[1],
            values,
        )
        return values, ends.transpose(1, 2, 0)

    def _uncorrected(self, answer: Forecast, row: Forecasted) -> Uncorrected:
        centers, ends = [], []
        if answer.lower is not None and answer.upper is not None:
            centers = [answer.values]
            ends = [np.stack([answer.lower, answer.upper], axis=1)]
        if len(self._quantiles):
            low_center, high_center, *columns = self._engine.intervals.quantiles(
                np.append(_CENTERS, self._quantiles), row
            )[0].T
            for column, is_upper in zip(columns, self._is_upper, strict=True):
                endless = np.full(len(column), np.inf)
                centers.append(low_center if is_upper else high_center)
                ends.append(np.stack([-endless, column] if is_upper else [column, endless], axis=1))
        (low,), (high,) = self._engine.range(row.windows, row.series, row.time)
        return Uncorrected(answer.values, low, high, np.array(centers), np.array(ends))
