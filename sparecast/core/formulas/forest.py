"""A sum of regression trees as plain tables. One tree, a random forest and boosted trees all take this form."""

from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.formulas.tree import LEAF


@dataclass(frozen=True)
class Forest:
    """A row goes from node i to i + 1 if its `feature`[i] is at most `number`[i], and otherwise to `right`[i].

    In a leaf, `feature` is LEAF, `number` is the value, and `right` is the leaf itself. Numbers and rows are float32.
    """

    roots: Ints
    feature: Ints
    number: Floats
    right: Ints

    def predict(self, rows: Floats) -> Floats:
        """[n, k] -> [n]"""
        return self.number[self.paths(rows)[-1]].astype(np.float64).sum(axis=1)

    def paths(self, rows: Floats) -> list[Ints]:
        """The node [n, trees] that each row is at after each step, from the roots to the leaves."""
        path = [np.tile(self.roots, (len(rows), 1))]
        row_index = np.arange(len(rows))[:, None]
        while (inner := self.feature[node := path[-1]] != LEAF).any():
            path.append(
                np.where(inner & (rows[row_index, self.feature[node]] <= self.number[node]), node + 1, self.right[node])
            )
        return path

    def levels(self) -> list[Ints]:
        """The nodes at each depth."""
        levels = [self.roots]
        while len(inner := levels[-1][self.feature[levels[-1]] != LEAF]):
            levels.append(np.concatenate([inner + 1, self.right[inner]]))
        return levels

    def steady_ranges(self, row: Floats) -> Floats:
        """For each value of `row` [k], the range [k, 2] (above, at most) in which it leads to the same leaves."""
        nodes = np.concatenate(self.paths(row[None]), axis=None)
        nodes = nodes[self.feature[nodes] != LEAF]
        feature, threshold = self.feature[nodes], self.number[nodes]
        below = row[feature] <= threshold
        ranges = np.tile([-np.inf, np.inf], (len(row), 1))
        np.maximum.at(ranges[:, 0], feature[~below], threshold[~below])
        np.minimum.at(ranges[:, 1], feature[below], threshold[below])
        return ranges
