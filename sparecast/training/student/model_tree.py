"""Grows model trees in the manner of M5 (Quinlan, 1992) and Cubist."""

import heapq
from dataclasses import dataclass, field

import numpy as np

from sparecast.core.arrays import Bools, Floats
from sparecast.core.formulas.tree import LEAF, ModelTree

_THRESHOLDS = 15
_SEARCH_ROWS = 6000
_FINALISTS = 10
# A formula starts from its parent's, with the weight of this many rows for each step of the horizon. Rows whose
# horizons overlap say much the same, so a long horizon needs more of them to move it.
_PRIOR_ROWS = 8.0
_SMOOTHING = 1.5  # above 1, as the search for the best split also fits noise
_PRUNING = 2.0  # as in Mallows' Cp, each coefficient must explain this many times the noise


@dataclass(frozen=True)
class TreeShape:
    """`splits` and `terms` [k] mark the features that may be split on, and those that may enter a formula."""

    splits: Bools
    terms: Bools
    max_leaves: int
    committees: int = 1


@dataclass
class _Node:
    """`precision` and `formula` describe the fit. `children` are set once the node is split."""

    rows: np.ndarray
    formula: Floats
    precision: Floats
    error: float
    feature: int = LEAF
    threshold: float = 0.0
    children: list["_Node"] = field(default_factory=list)


def fit_model_tree(features: Floats, target: Floats, shape: TreeShape, seed: int = 0) -> ModelTree:
    """`features` [n, k] must hold a constant column for the intercept, and `target` is [n, outputs].

    As in Cubist, each further member of a committee aims as far beyond the target as the last one fell short.
    """
    grower = _Grower(features, shape, target.shape[1], np.random.default_rng(seed))
    roots, aim = [], target
    for _ in range(shape.committees):
        root, fitted = grower.grow(aim)
        roots.append(root)
        aim = 2 * target - fitted
    return _tabulate(roots, shape.terms, np.array([min(target.min(), 0), max(target.max(), 0)]))


class _Grower:
    def __init__(self, features: Floats, shape: TreeShape, horizon: int, rng: np.random.Generator) -> None:
        self.shape, self.rng = shape, rng
        self.columns = np.flatnonzero(shape.splits)
        self.keys = for_splitting(features[:, self.columns])
        self.design = features[:, shape.terms]
        variance = self.design.var(axis=0)
        self.ridge = np.diag(_PRIOR_ROWS * horizon * np.where(variance > 1e-12, np.minimum(variance, 1.0), 1.0))
        self.fewest = max(10, 2 * self.design.shape[1])

    def grow(self, target: Floats) -> tuple[_Node, Floats]:
        """Split the leaf that gains most until the tree is full, or no split gains more than noise would."""
        root = self._fit(np.arange(len(target)), target, np.zeros((self.design.shape[1], target.shape[1])))
        leaves, queue, fresh = {id(root): root}, [], [root]  # type: ignore[var-annotated]
        while len(leaves) < self.shape.max_leaves:
            for node in fresh:
                if split := self._best_split(node, target):
                    heapq.heappush(queue, (-split[0], int(node.rows[0]), node, split[1:]))
            if not queue:
                break
            _, _, node, (node.feature, node.threshold, fresh) = heapq.heappop(queue)
            node.children = fresh
            del leaves[id(node)]
            leaves |= {id(child): child for child in fresh}
        fitted = np.empty_like(target)
        for leaf in leaves.values():
            leaf.formula = _simplified(leaf)
            fitted[leaf.rows] = self.design[leaf.rows] @ leaf.formula
        return root, fitted

    def _fit(self, rows: np.ndarray, target: Floats, parent: Floats) -> _Node:
        design = self.design[rows]
        precision = design.T @ design + self.ridge
        formula = parent + np.linalg.solve(precision, design.T @ (target[rows] - design @ parent))
        before, error = (
            float(((target[rows] - design @ coefficients) ** 2).sum()) for coefficients in (parent, formula)
        )
        # Smoothing in the manner of James and Stein: keep only the share of the step that noise would not explain.
        noise = _SMOOTHING * len(parent) * error / max(len(rows) - len(parent), 1)
        kept = max(0.0, 1 - noise / (before - error)) if before > error else 0.0
        return _Node(rows, parent + kept * (formula - parent), precision, error + (1 - kept) ** 2 * (before - error))

    def _best_split(self, node: _Node, target: Floats) -> tuple[float, int, float, list[_Node]] | None:
        if len(node.rows) < 2 * self.fewest or not len(self.columns):
            return None
        rows = node.rows if len(node.rows) <= _SEARCH_ROWS else self.rng.choice(node.rows, _SEARCH_ROWS, replace=False)
        design, keys = self.design[rows], self.keys[rows]
        residual = target[rows] - design @ node.formula
        if residual.shape[1] > 3:  # the main directions of a long horizon are enough to place a split
            residual = residual @ np.linalg.eigh(residual.T @ residual)[1][:, -3:]
        gram, moments = design.T @ design, design.T @ residual
        cuts = np.sort(keys, axis=0)[len(rows) * np.arange(1, _THRESHOLDS + 1) // (_THRESHOLDS + 1)]
        below = (keys[:, None, :] <= cuts).reshape(len(rows), -1)
        count = below.sum(axis=0)

        # Fitting both sides of every cut is costly. A score test ranks them all with one product, by how unevenly
        # the residual's pull on the coefficients falls on the two sides, and only the finalists are fitted.
        white = design @ np.linalg.inv(np.linalg.cholesky(gram + self.ridge)).T
        pull = (white[:, :, None] * residual[:, None, :]).reshape(len(rows), -1)
        uneven = ((below.T.astype(np.float32) @ (pull - pull.mean(axis=0)).astype(np.float32)) ** 2).sum(axis=1)
        allowed = np.minimum(count, len(rows) - count) * len(node.rows) >= self.fewest * len(rows)
        allowed &= (np.diff(cuts, axis=0, prepend=-np.inf) > 0).ravel()
        promise = np.where(allowed, uneven / np.maximum(count * (len(rows) - count), 1), -1).reshape(cuts.shape)
        best_cut = promise.argmax(axis=0)
        finalists = [
            key for key in np.argsort(-promise.max(axis=0), kind="stable")[:_FINALISTS] if promise[:, key].max() > 0
        ]
        if not finalists:
            return None

        def gain(key: int) -> float:
            side = keys[:, key] <= cuts[best_cut[key], key]
            left_gram, left_moments = design[side].T @ design[side], design[side].T @ residual[side]
            halves = ((left_gram, left_moments), (gram - left_gram, moments - left_moments))
            return sum(
                float((pulled * np.linalg.solve(square + self.ridge, pulled)).sum()) for square, pulled in halves
            )

        key = max(finalists, key=gain)
        values = self.keys[node.rows, key]
        side = values <= cuts[best_cut[key], key]
        children = [self._fit(node.rows[part], target, node.formula) for part in (side, ~side)]
        error = sum(child.error for child in children)
        terms = self.design.shape[1]
        if node.error - error <= _PRUNING * (terms + 2) * error / (len(values) - 2 * terms) + 1e-12 * len(values):
            return None
        threshold = float(off_zero(np.array(float(values[side].max() + values[~side].min()) / 2)))
        return node.error - error, int(self.columns[key]), threshold, children


def for_splitting(features: Floats) -> Floats:
    """Rounded, so that no tree puts a split between two numbers that differ by rounding error alone."""
    return np.round(np.clip(features, -1e3, 1e3), 3).astype(np.float32)


def off_zero(thresholds: Floats) -> Floats:
    """A wave that is 0 comes out a hair above or below it, differently in each runtime. So no split is put there."""
    return np.where(np.abs(thresholds) < 1e-4, 2.5e-4, thresholds)


def _simplified(leaf: _Node) -> Floats:
    """Drop the terms that explain next to nothing, one by one, letting the others make up for each."""
    formula = leaf.formula.copy()
    covariance = np.linalg.inv(leaf.precision)
    kept = np.ones(len(formula), dtype=bool)
    negligible = max(1 / len(leaf.rows), 0.002) * leaf.error
    while kept.any():
        cost = np.where(kept, (formula**2).sum(axis=1) / np.where(kept, covariance.diagonal(), 1), np.inf)
        term = int(cost.argmin())
        if cost[term] > negligible:
            break
        along = covariance[:, term] / covariance[term, term]
        formula -= np.outer(along, formula[term])
        covariance -= np.outer(along, covariance[term])
        kept[term] = False
    return formula * kept[:, None]


def _tabulate(roots: list[_Node], terms: Bools, limits: Floats) -> ModelTree:
    nodes, left = list(roots), []
    formulas: list[Floats] = []
    for node in nodes:  # it grows as it is walked, which puts the two children of a node side by side
        left.append(len(nodes) if node.children else len(formulas))
        nodes += node.children
        if not node.children:
            formulas.append(node.formula)
    table = np.zeros((len(formulas), len(terms), formulas[0].shape[1]))
    table[:, terms] = formulas
    feature = np.array([node.feature for node in nodes])
    threshold = [node.threshold for node in nodes]
    return ModelTree(np.arange(len(roots)), feature, np.array(threshold, np.float32), np.array(left), table, limits)
