"""Lays the fitted terms out as a bundle's table, with the rows that unseen series borrow."""

from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.effects import CovariateTerm, DayTerm, Effects, WeekTerm
from sparecast.core.effects.terms import Term
from sparecast.training.linear.effects.axes import Axis
from sparecast.training.linear.effects.backfitting import Fitted
from sparecast.training.linear.effects.candidates import Candidates
from sparecast.training.panel import Panel

_CLOSED = 0.02  # a smaller factor is 0


class Table:
    """An unseen series has no size, so its effects are always shares: the mean of all series', or of its peers'."""

    def __init__(self, candidates: Candidates, panel: Panel, fitted: Fitted, axes: dict[CovariateTerm, Axis]) -> None:
        self._candidates, self._panel, self._fitted, self._axes = candidates, panel, fitted, axes
        self._groups = [np.arange(len(panel)), *candidates.members]

    def effects(self, terms: list[Term]) -> Effects:
        candidates, count = self._candidates, len(self._panel)
        columns = [np.append(np.full(count, float(candidates.is_proportional)), np.ones(len(self._groups)))[:, None]]
        placed, by_day = list[Term](), list[Ints]([np.zeros(1, np.int64)])
        for term in terms:
            start = sum(column.shape[1] for column in columns)
            columns += self._columns(term)
            if isinstance(term, DayTerm):
                by_day += [candidates.kinds[term]] * (by_day[-1] is not candidates.kinds[term])
                term = replace(term, lookup=sum(map(len, by_day[:-1])))
            placed.append(replace(term, start=start))
        table = np.hstack(columns)
        if not candidates.is_proportional:  # a series that was flat has no unit for amounts
            is_flat = (self._fitted.unit == 0) & ~np.isfinite(self._panel.floor[:-1, 1])
            table[:count][is_flat] = table[count]
        lookup = np.concatenate(by_day).astype(np.int16)
        return Effects(candidates.as_terms(placed), table, count, lookup, candidates.timeline)

    def _columns(self, term: Term) -> list[Floats]:
        numbers, has_unit = self._fitted.tables[term], self._fitted.unit > 0
        if isinstance(term, WeekTerm):  # an unseen series shows its own in its window
            return [self._in_units(numbers, has_unit & False)]
        if isinstance(term, DayTerm) and term.profile:
            assert self._fitted.profile is not None
            return [np.vstack([numbers, self._lent(numbers, has_unit)]), self._in_units(self._fitted.profile, has_unit)]
        if isinstance(term, DayTerm):
            return [self._in_units(numbers, has_unit)]
        ends = np.zeros((len(self._panel) + len(self._groups), 2))
        if axis := self._axes.get(term):
            ends[:] = axis.least[-1], axis.density[-1]
            ends[: len(axis.least)] = np.column_stack([axis.least, axis.density])
        return [self._in_units(numbers, has_unit & (not (axis and axis.is_own))), ends]

    def _in_units(self, numbers: Floats, lends: Bools) -> Floats:
        """Each series' shares or amounts, and then what those that `lend` give to each group."""
        if self._candidates.is_proportional:
            logarithms = np.vstack([numbers, self._lent(numbers, lends)])
            return np.where(logarithms < np.log(_CLOSED), -1.0, np.expm1(logarithms))
        unit, level = self._fitted.unit, self._fitted.level
        has_level = np.isfinite(self._panel.floor[:-1, 0]) & (level > unit / 2)  # one with both signs has no shares
        shares = numbers * (has_level * unit / np.where(has_level, level, 1))[:, None]
        return np.vstack([numbers * unit[:, None], self._lent(shares.clip(-1, None), lends)])

    def _lent(self, numbers: Floats, lends: Bools) -> Floats:
        """The mean of each group, to which that of all counts as one more series."""
        of_all = lends @ numbers / max(lends.sum(), 1)
        return np.array([(lends[group] @ numbers[group] + of_all) / (lends[group].sum() + 1) for group in self._groups])
