"""A bundle's effects, and how they leave a window and enter a forecast."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.effects.terms import REACH, CovariateTerm, DayTerm, Entries, Term, Terms
from sparecast.core.effects.timeline import Timeline, Times
from sparecast.core.rows import RawRows, Rows
from sparecast.core.schedule import Schedule

TABLE, PEERS, BY_DAY, CHANGES = "series.effects", "effects.peers", "effects.by_day", "effects.changes"
LEAST_FACTOR = 0.5  # that a value is divided by, so that a closed day or a quiet night does not magnify its noise
CLOSED = -1 + 1e-6  # a share that takes all of a value away, which compounding may leave a rounding error short of -1
_BATCH_VALUES = 2**17


@dataclass(frozen=True)
class Effects:
    """`table` has a row for each series, one for unseen series, and one for each group of peers of those.

    A row starts with 1 if its effects are *proportional*, and then each is a share by which it raises the value.
    Otherwise they are amounts. `by_day` is the table that `DayTerm` looks into.
    """

    terms: Terms
    table: Floats
    unknown: int
    by_day: Ints
    timeline: Timeline

    @classmethod
    def stored(cls, terms: Terms, arrays: Mapping[str, NDArray[Any]]) -> Self:
        timeline = Timeline(terms.step, closed_slots(Schedule.stored(arrays)), arrays[CHANGES])
        return cls(terms, np.vstack([arrays[TABLE], arrays[PEERS]]), len(arrays[TABLE]) - 1, arrays[BY_DAY], timeline)

    def arrays(self) -> dict[str, NDArray[Any]]:
        own, peers = np.split(self.table, [self.unknown + 1])
        return {TABLE: own, PEERS: peers, BY_DAY: self.by_day, CHANGES: self.timeline.changes}

    def take(self, kept: Ints) -> Self:
        """For only these series."""
        return replace(self, table=np.vstack([self.table[kept], self.table[self.unknown :]]), unknown=len(kept))

    @cached_property
    def is_proportional(self) -> Bools:
        """For each series, and for unseen ones."""
        return self.table[: self.unknown + 1, 0] > 0

    @cached_property
    def may_close(self) -> bool:
        """Whether any share can take all of a value away, as that of a closed day does. The step is then exactly 0."""
        shares = self.table[self.table[:, 0] > 0]
        return any(_reaches_zero(term, shares[:, term.start : term.start + term.size]) for term in self.terms.all)

    def unusual(self, rows: Rows, effect: Floats, lags: int) -> Floats:
        """The size of the `effect` [n, lags + horizon] on each step ahead, in the series' units, less the week's."""
        ahead, is_proportional = effect[:, lags:], self.is_proportional[rows.series, None]
        if week := self.terms.week:
            times = self.timeline.around(rows.series, rows.time, np.arange(1, ahead.shape[1] + 1))
            ahead = ahead - week.effect(self._entries(rows.series), times.local)
        return np.abs(ahead) * np.where(is_proportional, np.abs(rows.history).mean(axis=1, keepdims=True), 1)

    def of(self, rows: Rows | RawRows, lags: int, horizon: int) -> Floats:
        """The effect of all terms together [n, lags + horizon], on each step of the window and of the forecast."""
        if isinstance(rows, Rows) and rows.effect is not None:
            return rows.effect
        total, size = np.empty((len(rows.series), lags + horizon)), 1 + _BATCH_VALUES // (lags + horizon)
        for start in range(0, len(total), size):
            at = slice(start, start + size)
            each = self.by_term(rows.series[at], rows.time[at], rows.covariates[at], lags, horizon)
            total[at] = combined((effect for _, effect in each), self.is_proportional[rows.series[at], None])
        return total

    def by_term(
        self, series: Ints, time: Floats, covariates: Floats, lags: int, horizon: int
    ) -> Iterator[tuple[Term, Floats]]:
        times = self.timeline.around(series, time, np.arange(1 - lags, horizon + 1))
        if (column := self.terms.peers) is not None:
            group = covariates[:, column].clip(0, len(self.table) - 1 - self.unknown).astype(np.int64)
            series = series + (series == self.unknown) * group
        return self.at(series, times, (term.inputs(covariates, times, lags) for term in self.terms.covariates))

    def at(self, rows: Ints, times: Times, inputs: Iterator[Floats]) -> Iterator[tuple[Term, Floats]]:
        """Each term's effect [n, k] for these `rows` of the table, given the `inputs` of each covariate's term."""
        entries = self._entries(rows)
        if week := self.terms.week:
            yield week, week.effect(entries, times.local)
        for days in self.terms.days:
            yield days, days.effect(entries, times.local, self.by_day)
        for term, values in zip(self.terms.covariates, inputs, strict=True):
            yield term, term.effect(entries, times.local, values)

    def _entries(self, rows: Ints) -> Entries:
        flat, starts = self.table.ravel(), rows[:, None] * self.table.shape[1]
        return lambda columns: flat[starts + columns]


def _reaches_zero(term: Term, shares: Floats) -> bool:
    if isinstance(term, CovariateTerm) and not term.has_words:
        curves = shares[:, :-2].reshape(-1, term.points)
        shares = curves[:, [0, -1]] + REACH * (term.points - 1) * (curves[:, [0, -1]] - curves[:, [1, -2]])
        return bool(min(shares.min(initial=0), curves.min(initial=0)) <= CLOSED)
    if isinstance(term, DayTerm) and term.profile:
        strengths, profiles = np.split(np.abs(shares), [term.points], axis=1)
        return bool((strengths.max(axis=1) * profiles.max(axis=1) >= -CLOSED).any())
    return bool(shares.min(initial=0) <= CLOSED)


def closed_slots(schedule: Schedule | None) -> Schedule | None:
    """The `schedule`, if it matters to the times of steps."""
    return None if schedule is None or schedule.is_open.all() else schedule


def combined(effects: Iterator[Floats], is_proportional: Bools) -> Floats:
    """Amounts add up. Shares compound, and none takes away more than all."""
    total: Any = np.zeros(is_proportional.shape)
    least = np.where(is_proportional, -1.0, -np.inf)
    for effect in effects:
        total = total + np.maximum(effect, least) * (1 + is_proportional * total)
    return total


def taken_out(values: Floats, effect: Floats, is_proportional: Bools) -> Floats:
    """The `values` [n, k] as they would have been with no `effect`. They may hold NaN."""
    if not is_proportional.any():
        return values - effect
    factor = 1 + effect
    if factor.min() >= LEAST_FACTOR:
        shares: Floats = values / factor
    else:
        missing = np.isnan(values)
        totals = (np.where(missing, 0.0, part) if missing.any() else part for part in (values, factor))
        total, factors = (part.sum(axis=1, keepdims=True) for part in totals)
        shares = divided(values, factor, total / np.maximum(factors, LEAST_FACTOR))
    return shares if is_proportional.all() else np.where(is_proportional[:, None], shares, values - effect)


def divided(values: Floats, factor: Floats, level: Floats) -> Floats:
    """Where the `factor` is small, the `level` stands in for the share of a value that it hides."""
    return (values + np.maximum(LEAST_FACTOR - factor, 0) * level) / np.maximum(factor, LEAST_FACTOR)


def put_back(values: Floats, effect: Floats, is_proportional: Bools) -> Floats:
    """The `values` [n, k] with their `effect`."""
    return values + effect * np.where(is_proportional[:, None], values, 1.0)
