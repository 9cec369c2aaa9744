"""Applies what a series has learnt to a bundle's forecasts. Streams and backtests share it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.bundle import Bundle
from sparecast.edge.intervals import Intervals, SymmetricIntervals
from sparecast.edge.learning.layout import Layout, cycles_of
from sparecast.edge.learning.step import Uncorrected, step
from sparecast.edge.results import Forecasted
from sparecast.kernel.interface import Extension, Learning

_CENTERS = (0.2, 0.8)


class Learner:
    """A quantile adapts as an interval with one end. It scales from a quantile on the other side of the median."""

    def __init__(
        self,
        bundle: Bundle,
        intervals: Intervals | SymmetricIntervals,
        extension: Extension | None,
        levels: tuple[float, ...],
        quantiles: Floats | None,
    ) -> None:
        self._bundle, self._intervals, self._extension = bundle, intervals, extension
        self._quantiles, self._as_asked = np.unique(
            np.empty(0) if quantiles is None else quantiles, return_inverse=True
        )
        self._is_upper = self._quantiles >= 0.5
        shares = np.where(self._is_upper, self._quantiles, 1 - self._quantiles)
        self._levels = (*levels, *(100 * shares).tolist())
        self._by_cycles: dict[tuple[int, int], Layout] = {}
        self._by_series: dict[int, Layout] = {}
        # Profiles keep to the local clock across daylight saving, where positions do not.
        self._step_seconds = bundle.clock.frequency.length / bundle.ticks_per_second * bundle.clock.ticks_in_utc

    def layout(self, index: int) -> Layout:
        if (layout := self._by_series.get(index)) is None:
            bundle = self._bundle
            cycles = cycles_of(bundle.clock.frequency, bundle.hours(index), bundle.rule.season)
            layout = self._by_cycles.setdefault(cycles, Layout(bundle.horizon, cycles, self._levels))
            self._by_series[index] = layout
        return layout

    def learning(
        self, learner_state: Floats | None, index: int, position: int, seconds: float, closes: bool
    ) -> Learning:
        """What a step of learning takes. Its array is the one to keep from then on."""
        layout = self._by_series.get(index) or self.layout(index)
        phase = int(seconds // self._step_seconds) if self._step_seconds else position
        return layout.packed, layout.reused_or_new(learner_state), position, phase, closes

    def adapted(self, forecasted: Forecasted, learning: Iterable[Learning]) -> Forecasted:
        """Learn from each row's newest value in turn, and correct its forecast, its intervals and its quantiles."""
        before = self._uncorrected(forecasted)
        values, ends = np.empty_like(before.values), np.empty_like(before.ends)
        series, newest = forecasted.rows.series.tolist(), forecasted.rows.history[:, -1].tolist()
        for row, (of_row, *columns) in enumerate(zip(learning, *before, strict=True)):
            values[row], ends[row] = self._step(of_row, series[row], newest[row], Uncorrected(*columns))
        count, quantiles = len(forecasted.intervals), None
        if len(self._quantiles):
            own_ends = (slice(None), np.arange(count, len(self._levels)), slice(None), self._is_upper.astype(np.int64))
            old, new = before.ends[own_ends], ends[own_ends]  # [quantiles, n, horizon]
            table = np.where((old <= before.low) | (old >= before.high), old, new)
            quantiles = np.sort(table.transpose(1, 2, 0))[:, :, self._as_asked]
        intervals = [(ends[:, level, :, 0].copy(), ends[:, level, :, 1].copy()) for level in range(count)]
        return replace(forecasted, values=values, intervals=intervals, quantiles=quantiles, has_learnt=True)

    def _step(self, learning: Learning, index: int, value: float, uncorrected: Uncorrected) -> tuple[Floats, Floats]:
        if self._extension is None:
            _, learner_state, position, phase, closes = learning
            return step(self.layout(index), learner_state, position, phase, value if closes else np.nan, uncorrected)
        values, ends = np.empty(len(uncorrected.values)), uncorrected.ends.transpose(2, 0, 1).copy()
        self._extension.learn(
            learning,
            value,
            uncorrected.values,
            uncorrected.low,
            uncorrected.high,
            uncorrected.centers,
            ends[0],
            ends[1],
            values,
            float(uncorrected.spread),
        )
        return values, ends.transpose(1, 2, 0)

    def _uncorrected(self, forecasted: Forecasted) -> Uncorrected:
        """With a first axis for the rows."""
        values, count = np.ascontiguousarray(forecasted.values), len(forecasted.intervals)
        centers = np.empty((len(values), len(self._levels), values.shape[1]))
        ends = np.empty((*centers.shape, 2))
        for level, (lower, upper) in enumerate(forecasted.intervals):
            centers[:, level], ends[:, level, :, 0], ends[:, level, :, 1] = values, lower, upper
        if len(self._quantiles):
            table = self._intervals.quantiles(np.append(_CENTERS, self._quantiles), forecasted.rows, forecasted.answer)
            table, is_upper = table.transpose(0, 2, 1), self._is_upper[:, None]
            centers[:, count:] = np.where(is_upper, table[:, :1], table[:, 1:2])
            ends[:, count:, :, 0] = np.where(is_upper, -np.inf, table[:, 2:])
            ends[:, count:, :, 1] = np.where(is_upper, table[:, 2:], np.inf)
        return Uncorrected(
            values, *self._bundle.range(forecasted.rows), centers, ends, forecasted.rows.history.std(axis=1)
        )
