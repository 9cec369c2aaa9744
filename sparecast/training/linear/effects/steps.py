"""The training steps that effects are learnt from, and the moving level that they are measured against."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.clock import DAY, SECOND, WEEK, YEAR
from sparecast.training.linear.rows import INTERMITTENT
from sparecast.training.panel import Panel

MOST_STEPS = 26_400  # of a series: three years of hours
_HALF_LIFE = 2 * YEAR / SECOND


@dataclass(frozen=True)
class Steps:
    """Some series' newest steps end to end. `at` are their places in the panel, and `series` counts from 0.

    A missing value is 0, and has no `weight`. `static` [series, columns] is as in `Candidates`. The level is a mean
    over `span` steps, so that a drift is not put down to whatever happened to change with it.
    """

    at: Ints
    series: Ints
    values: Floats
    time: Floats
    weight: Floats
    static: Ints
    is_intermittent: Bools
    span: int
    year: int

    @classmethod
    def of(cls, panel: Panel, kept: Ints, static: Ints) -> Self:
        begins, ends = (limit[kept] for limit in panel.limits("train"))
        begins = np.maximum(begins, ends - MOST_STEPS)
        series = np.repeat(np.arange(len(kept)), ends - begins)
        at = np.arange(len(series)) + (ends - np.cumsum(ends - begins))[series]
        values, time = panel.values[at], panel.time[at]
        age = (panel.time[ends - 1][series] - time) * (not panel.clock.counts_steps)
        weight = ~np.isnan(values) * 0.5 ** (age / _HALF_LIFE)
        step = panel.clock.frequency.length / (panel.hours.mask.mean() if panel.hours else 1)
        weeks = 4 if step < DAY else 6 if step < WEEK else 26
        span = max(2 * panel.cycle, 24) if panel.clock.counts_steps else max(round(weeks * WEEK / step), 12)
        is_intermittent = panel.zero_shares()[kept] > INTERMITTENT
        return cls(
            at, series, np.nan_to_num(values), time, weight, static[kept], is_intermittent, span, round(YEAR / step)
        )

    @property
    def count(self) -> int:
        return len(self.static)

    @cached_property
    def starts(self) -> Ints:
        """Where each series starts, and where the last one ends."""
        return np.searchsorted(self.series, np.arange(self.count + 1))

    @cached_property
    def groupings(self) -> list[Ints]:
        """Each series' group, from the widest grouping to the narrowest: all, each static column, and itself alone."""
        columns = [np.unique(column, return_inverse=True)[1] for column in self.static.T]
        between = sorted((column for column in columns if 0 < column.max() < self.count / 2), key=np.max)
        of_all: Ints = np.zeros(self.count, np.int64)
        return [of_all, *between, np.arange(self.count)] if self.count > 1 else [of_all]

    def means(self, values: Floats, weight: Floats) -> Floats:
        """[series]"""
        totals, weights = (np.add.reduceat(part, self.starts[:-1]) for part in (values * weight, weight))
        return totals / np.maximum(weights, 1e-300)

    def moving_mean(self, values: Floats, weight: Floats, span: int | None = None) -> Floats:
        """Around each step, within its series. `values` are [steps] or [steps, columns]."""
        return self.moving_mean_by(weight.reshape(-1, *[1] * (values.ndim - 1)), span)(values)

    def moving_mean_by(self, weight: Floats, span: int | None = None) -> Callable[[Floats], Floats]:
        """For several moving means with one `weight`."""
        begin, end = self._around if span is None else self._limits(span)

        def sums(values: Floats) -> Floats:
            running = np.zeros((len(values) + 1, *values.shape[1:]))
            np.cumsum(values, axis=0, out=running[1:])
            return running.take(end, axis=0) - running.take(begin, axis=0)

        weights = np.maximum(sums(weight), 1e-6)
        return lambda values: sums(values * weight) / weights

    @cached_property
    def _around(self) -> tuple[Ints, Ints]:
        return self._limits(self.span)

    def _limits(self, span: int) -> tuple[Ints, Ints]:
        begin = np.arange(len(self.series)) - span // 2
        return np.maximum(begin, self.starts[self.series]), np.minimum(begin + span, self.starts[self.series + 1])
