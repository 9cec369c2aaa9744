"""Applies what a series has learnt to a bundle's forecasts. Streams and backtests share it."""

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.edge.engine import Engine
from sparecast.edge.intervals import Forecasted
from sparecast.edge.kernel.interface import Learning
from sparecast.edge.learning.layout import Layout, cycles_of
from sparecast.edge.learning.step import Plain, step
from sparecast.edge.results import Forecast


class Learner:
    """Two quantiles that are equally far from the median adapt together, as the interval between them."""

    def __init__(self, engine: Engine, level: float | None = None, quantiles: Floats | None = None) -> None:
        self._engine, self._has_level = engine, level is not None
        self._quantiles = np.empty(0) if quantiles is None else quantiles
        tails = np.minimum(self._quantiles, 1 - self._quantiles).round(9)
        self._tails = np.unique(tails[tails < 0.5])
        self._levels = (*[level or 0.0] * self._has_level, *(100 - 200 * self._tails).tolist())
        # Where each quantile is among the ends of those intervals, followed by the median.
        self._columns = 2 * np.searchsorted(self._tails, tails) + (self._quantiles > 0.5) * (tails < 0.5)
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

    def learning(self, learnt: Floats | None, index: int, position: int, seconds: float, closes: bool) -> Learning:
        """What a step of learning takes. Its array is the one to keep from then on."""
        layout = self._by_series.get(index) or self.layout(index)
        phase = int(seconds // self._step_seconds) if self._step_seconds else position
        return layout.packed, layout.fitted(learnt), position, phase, closes

    def adapt(self, answer: Forecast, row: Forecasted, learning: Learning) -> None:
        """Learn from the row's newest value, and change `answer`."""
        plain = self._plain(answer, row)
        answer.values, ends = self._step(learning, int(row.series[0]), row.windows.item(-1), plain)
        if self._has_level:
            answer.lower, answer.upper = ends[0].T.copy()
        if len(self._quantiles):
            median = self._engine.intervals.quantiles(np.array([0.5]), row)[0, :, 0]
            on_bound = (median <= plain.low) | (median >= plain.high)
            median = np.where(on_bound, median, (median + answer.values - plain.values).clip(plain.low, plain.high))
            table = np.hstack([*ends[self._has_level :], median[:, None]])[:, self._columns]
            answer.quantiles = np.sort(table, axis=1)[:, np.searchsorted(np.sort(self._quantiles), self._quantiles)]

    def _step(self, learning: Learning, index: int, value: float, plain: Plain) -> tuple[Floats, Floats]:
        if (compiled := self._engine.compiled) is None:
            _, learnt, position, phase, closes = learning
            return step(self.layout(index), learnt, position, phase, value if closes else np.nan, plain)
        values, ends = (
            np.empty(len(plain.values)),
            plain.ends.reshape(-1, len(plain.values), 2).transpose(2, 0, 1).copy(),
        )
        compiled.learn(learning, value, plain.values, plain.low, plain.high, plain.centers, ends[0], ends[1], values)
        return values, ends.transpose(1, 2, 0)

    def _plain(self, answer: Forecast, row: Forecasted) -> Plain:
        centers, ends = [], []
        if answer.lower is not None and answer.upper is not None:
            centers, ends = [answer.values], [np.stack([answer.lower, answer.upper], axis=1)]
        if len(self._tails):
            probabilities = np.append(np.column_stack([self._tails, 1 - self._tails]), 0.5)
            (table,) = self._engine.intervals.quantiles(probabilities, row)
            centers += [table[:, -1]] * len(self._tails)
            ends += np.split(table[:, :-1], len(self._tails), axis=1)
        (low,), (high,) = self._engine.range(row.windows, row.series, row.time)
        return Plain(answer.values, low, high, np.array(centers), np.array(ends))
