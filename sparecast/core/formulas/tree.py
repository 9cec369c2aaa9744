"""A model tree: splits on features, and a linear formula in each leaf."""

from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Floats, Ints

LEAF = -1


@dataclass(frozen=True)
class ModelTree:
    """One or more trees in one table of nodes. The forecast is the mean of their formulas, kept within `limits` [2].

    A row goes from node i to `left`[i] if its `feature`[i], as float32, is at most `threshold`[i], and otherwise to
    `left`[i] + 1. In a leaf, `feature` is LEAF and `left` is the leaf's row of `formulas` [leaves, features, outputs].
    """

    roots: Ints
    feature: Ints
    threshold: Floats
    left: Ints
    formulas: Floats
    limits: Floats

    def leaves(self, features: Floats) -> Ints:
        """The leaf [n, trees] that each row of `features` [n, k] reaches."""
        rounded = np.clip(features, -1e30, 1e30).astype(np.float32)
        rows = np.arange(len(features))[:, None]
        node = np.tile(self.roots, (len(features), 1))
        while (inner := self.feature[node] != LEAF).any():
            node = np.where(inner, self.left[node] + (rounded[rows, self.feature[node]] > self.threshold[node]), node)
        return self.left[node]

    def predict(self, features: Floats) -> Floats:
        """[n, k] -> [n, outputs]"""
        total = np.zeros((len(features), self.formulas.shape[2]))
        for reached in self.leaves(features).T:
            for leaf in np.unique(reached):
                rows = reached == leaf
                total[rows] += features[rows] @ self.formulas[leaf]
        return np.clip(total / len(self.roots), *self.limits)

    def boxes(self) -> dict[int, dict[int, tuple[float, float]]]:
        """For each leaf, the range (above, at most) that it needs of each feature on its path."""
        boxes = {}
        stack: list[tuple[int, dict[int, tuple[float, float]]]] = [(int(root), {}) for root in self.roots[::-1]]
        while stack:
            node, box = stack.pop()
            feature = int(self.feature[node])
            threshold = float(self.threshold[node])
            left = int(self.left[node])
            if feature == LEAF:
                boxes[left] = box
            else:
                low, high = box.get(feature, (-np.inf, np.inf))
                stack += [(left + 1, box | {feature: (threshold, high)}), (left, box | {feature: (low, threshold)})]
        return boxes
