"""Exact interventional Shapley values of a Forest's forecast, on numpy alone so that the edge can give them."""

from math import factorial

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.formulas.forest import Forest
from sparecast.core.formulas.tree import LEAF


class Shapley:
    """A leaf is a box. Take a row and a background row: the leaf is reached when the features on which only the row
    is inside the box are all in the coalition, and those on which only the background row is inside are all out of
    it. The Shapley values of that game depend only on the sizes of those two sets."""

    def __init__(self, forest: Forest, background: Floats) -> None:
        self._feature, self._low, self._high, self._value = _boxes(forest)
        # [leaves, background, depth]
        self._background_inside = self._inside(background).astype(np.float32).transpose(1, 0, 2)
        self.base = float(forest.predict(background).mean())
        sizes = range(self._feature.shape[1] + 1)
        self._weights = np.array(
            [[factorial(a - 1) * factorial(b) / factorial(a + b) if a else 0 for b in sizes] for a in sizes]
        )

    def __call__(self, row: Floats) -> Floats:
        """[k] -> [k]. With `base`, they add up to the forecast."""
        row_inside = self._inside(row)
        background_inside = self._background_inside
        only_row = (1 - background_inside) * row_inside[:, None]
        only_background = background_inside * ~row_inside[:, None]
        needed, barred = (mask.sum(axis=2).astype(np.int64) for mask in (only_row, only_background))
        reachable = barred == (~row_inside).sum(axis=1, keepdims=True)
        gains = np.einsum("lb,lbd->ld", self._weights[needed, barred] * reachable, only_row)
        losses = np.einsum("lb,lbd->ld", self._weights[barred, needed] * reachable, only_background)
        shares = (gains - losses) * self._value[:, None] / background_inside.shape[1]
        return np.bincount(self._feature.ravel(), shares.ravel(), minlength=len(row)).astype(np.float64)

    def _inside(self, rows: Floats) -> Bools:
        values = rows[..., self._feature]
        return (values > self._low) & (values <= self._high)


def _boxes(forest: Forest) -> tuple[Ints, Floats, Floats, Floats]:
    """Each leaf's features and their bounds [leaves, depth], with no feature bounded twice, and its value."""
    levels = forest.levels()
    shape = (len(forest.feature), max(len(levels) - 1, 1))
    feature = np.full(shape, LEAF)
    low = np.full(shape, -np.inf)
    high = np.full(shape, np.inf)
    for level in levels[:-1]:
        node = level[forest.feature[level] != LEAF]
        slot = ((feature[node] == forest.feature[node, None]) | (feature[node] == LEAF)).argmax(axis=1)
        for child, bound in ((node + 1, high), (forest.right[node], low)):
            feature[child], low[child], high[child] = feature[node], low[node], high[node]
            feature[child, slot], bound[child, slot] = forest.feature[node], forest.number[node]
    leaves = forest.feature == LEAF
    return np.maximum(feature[leaves], 0), low[leaves], high[leaves], forest.number[leaves].astype(np.float64)
