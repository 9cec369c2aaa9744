"""Estimates a table with a value for each cell, such as each hour of the day, each date or each word.

A cell's mean is shrunk toward 0 by how much its *occasions* disagree, so that one odd day does not pass for an effect.
All series are fitted together first. Each group of them, and then each series, is fitted to what that leaves.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.training.linear.effects.steps import Steps

_PRIOR_OCCASIONS = 2  # how much the other cells' spread counts, beside a cell's own
_LIKENESS = 0.3  # the correlation of the errors of one occasion
_OWN_SHARE = 0.1  # the variance of a group's departure from a shared effect, as a share of its square
_ORDINARY = 9.0  # squared standard errors: beyond this, a cell says nothing of the size of the others


@dataclass(frozen=True)
class _Occasions:
    """For one grouping: each step's `occasion`, each occasion's `slot` in a table [groups, cells], and its `share` of
    the weights of its steps."""

    groups: Ints
    occasion: Ints
    slot: Ints
    share: Floats


@dataclass(frozen=True)
class Cells:
    """The `steps` that fall in a cell, with their `series` and their `cell`. It needs `fewest` occasions.

    A series that `only_shares` gets the effects of its groups, and none of its own.
    """

    count: int
    steps: Ints
    series: Ints
    cell: Ints
    occasions: list[_Occasions]
    fewest: int
    only_shares: Bools | None = None

    @classmethod
    def of(cls, steps: Steps, cell: Ints, count: int, occasion: Ints, fewest: int = 1) -> Self:
        """A step whose `cell` is -1 is in none. Those of one cell with the same `occasion` count about as one."""
        at = np.flatnonzero(cell >= 0)
        series, cell, occasion = steps.series[at], cell[at], occasion[at] - occasion.min()
        known, by_grouping = steps.weight[at] > 0, []
        for groups in steps.groupings:
            length = occasion.max(initial=0) + 1
            keys, numbers = np.unique((groups[series] * count + cell) * length + occasion, return_inverse=True)
            sizes = np.bincount(numbers, known, len(keys))
            by_grouping.append(_Occasions(groups, numbers, keys // length, 1 / (1 + _LIKENESS * (sizes - 1))))
        return cls(count, at, series, cell, by_grouping, fewest)

    def fit(self, residual: Floats, weight: Floats) -> Floats:
        """The table [series, cells], from a `residual` for each of its steps. A `weight` is one over a variance."""
        table = np.zeros((len(self.occasions[0].groups), self.count))
        for occasions in self.occasions:
            left = residual if occasions is self.occasions[0] else residual - self.at_steps(table)
            added = self._added(occasions, left, weight, table)[occasions.groups]
            if occasions is self.occasions[-1] and self.only_shares is not None:
                added[self.only_shares] = 0
            table += added
        return table

    def at_steps(self, table: Floats) -> Floats:
        return table.take(self._places)

    @cached_property
    def _places(self) -> Ints:
        return self.series * self.count + self.cell

    def _added(self, occasions: _Occasions, residual: Floats, weight: Floats, so_far: Floats) -> Floats:
        shape = occasions.groups.max() + 1, self.count

        def by_cell(values: Floats) -> Floats:
            return np.bincount(occasions.slot, values, shape[0] * shape[1]).reshape(shape)

        weights: Any = np.bincount(occasions.occasion, weight, len(occasions.slot))
        means = np.bincount(occasions.occasion, weight * residual, len(weights)) / np.maximum(weights, 1e-300)
        weights = weights * occasions.share
        seen, total = by_cell(1.0 * (weights > 0)), np.maximum(by_cell(weights), 1e-100)
        mean = by_cell(weights * means) / total
        squares, free = by_cell(weights * (means - mean.ravel()[occasions.slot]) ** 2), np.maximum(seen - 1, 0)
        usual = (squares.sum(axis=1, keepdims=True) + 1) / (free.sum(axis=1, keepdims=True) + 1)
        variance = (squares + _PRIOR_OCCASIONS * usual) / (free + _PRIOR_OCCASIONS) / total
        evidence, is_judged = mean**2 / variance, seen >= self.fewest

        # The variance of true effects, over that of their estimates: what ordinary cells show, and what stands out.
        counts = is_judged.sum(axis=1, keepdims=True)
        excess = ((np.minimum(mean**2 * total / usual, _ORDINARY) - 1) * is_judged).sum(axis=1, keepdims=True)
        of_all = excess.sum() / max(counts.sum(), 1) - np.sqrt(2 / max(counts.sum(), 1))
        ordinary = np.maximum(
            of_all + (excess - counts * of_all - np.sqrt(2 * counts)).clip(0) / np.maximum(counts, 1), 0
        )
        ratio = is_judged * (ordinary + np.maximum(evidence - 2 * np.log(max(counts.max(), 1)) - 2, 0))
        shared = np.zeros(shape)
        shared[occasions.groups] = so_far
        ratio += _OWN_SHARE * shared**2 / variance
        return mean * ratio / (1 + ratio)
