"""Applies what a series has learnt to a bundle's forecasts. Streams and backtests share it."""

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.edge.engine import Engine
from sparecast.edge.intervals import Forecasted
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
        self._layouts: dict[object, Layout] = {}

    def for_values_alone(self) -> "Learner":
        return Learner(self._engine)

    def layout(self, index: int) -> Layout:
        engine, hours = self._engine, self._engine.hours(index)
        if hours not in self._layouts:
            cycles = cycles_of(engine.clock.frequency, hours, engine.rule.season)
            self._layouts[hours] = Layout(engine.horizon, cycles, self._levels)
        return self._layouts[hours]

    def phase(self, position: int, seconds: float) -> int:
        """The step's number for the profiles, which keep to the local clock across daylight saving."""
        engine = self._engine
        if not engine.clock.ticks_in_utc:
            return position
        return int(seconds * engine.ticks_per_second // engine.clock.frequency.length)

    def adapt(self, answer: Forecast, row: Forecasted, learnt: Floats | None, position: int, value: float) -> Floats:
        """Learn from `value`, unless it is NaN, and change `answer`. Returns what the series has now learnt."""
        layout = self.layout(int(row.series[0]))
        learnt, plain = layout.fitted(learnt), self._plain(answer, row)
        answer.values, ends = step(layout, learnt, position, self.phase(position, row.time[0]), value, plain)
        if self._has_level:
            answer.lower, answer.upper = ends[0].T.copy()
        if len(self._quantiles):
            median = self._engine.intervals.quantiles(np.array([0.5]), row)[0, :, 0]
            on_bound = (median <= plain.low) | (median >= plain.high)
            median = np.where(on_bound, median, (median + answer.values - plain.values).clip(plain.low, plain.high))
            table = np.hstack([*ends[self._has_level :], median[:, None]])[:, self._columns]
            answer.quantiles = np.sort(table, axis=1)[:, np.searchsorted(np.sort(self._quantiles), self._quantiles)]
        return learnt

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
