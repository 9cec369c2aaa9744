"""The experts. Each is fitted to weighted rows [n, k] and targets [n, outputs].

To add one, write a function, list it in EXPERTS, and name it in `methods/mixture/options.py`. An expert of a new kind
also needs its graph form in `methods/mixture/graph.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVR

from sparecast.core.arrays import Floats
from sparecast.training.student.model_tree import for_splitting

_KERNEL_ROWS, _TREE_ROWS = 1500, 3000
_STAGES, _LEARNING_RATE = 80, 0.1
_SPLIT_COLUMNS = 32  # the most that a tree tries at each split


class Expert(Protocol):
    def predict(self, rows: Floats) -> Floats: ...

    def parameters(self) -> int: ...


Fitter = Callable[[Floats, Floats, Floats, int], Expert]


@dataclass(frozen=True)
class Affine:
    weights: Floats
    intercept: Floats

    def predict(self, rows: Floats) -> Floats:
        return rows @ self.weights + self.intercept

    def parameters(self) -> int:
        return self.weights.size + self.intercept.size


@dataclass(frozen=True)
class Trees:
    """`factor` times the mean of a `forest`'s trees."""

    forest: RandomForestRegressor
    factor: float = 1.0

    def predict(self, rows: Floats) -> Floats:
        return self.factor * self.forest.predict(rows.astype(np.float32)).reshape(len(rows), -1)

    def parameters(self) -> int:
        tables = [tree.tree_ for tree in self.forest.estimators_]
        return int(sum(table.node_count + table.n_leaves * (table.n_outputs - 1) for table in tables))


@dataclass(frozen=True)
class SupportVectors:
    """The support vector machines of all the outputs, on one table of support vectors."""

    support: Floats
    gamma: float
    head: Affine

    def predict(self, rows: Floats) -> Floats:
        parts = np.array_split(rows, 1 + len(rows) // 4096)
        return np.vstack([self.head.predict(rbf_kernel(part, self.support, self.gamma)) for part in parts])

    def parameters(self) -> int:
        return self.support.size + self.head.parameters()


def fit_linear(rows: Floats, target: Floats, weights: Floats, seed: int) -> Affine:
    """The penalty is small. It only steadies a fit that has about as many columns as rows that carry weight."""
    ridge = Ridge(1e-4 * rows.shape[1] ** 2).fit(rows, target, weights)
    return Affine(ridge.coef_.reshape(target.shape[1], -1).T, np.ravel(ridge.intercept_))


def _fit_forest(rows: Floats, target: Floats, weights: Floats, seed: int) -> Trees:
    forest = _forest(50, rows, seed, min_samples_leaf=3, max_leaf_nodes=256, max_samples=min(len(rows), _TREE_ROWS))
    return Trees(forest.fit(for_splitting(rows), _flat(target), weights))


def _fit_boosting(rows: Floats, target: Floats, weights: Floats, seed: int) -> Trees:
    """Each stage is one tree for all the outputs. scikit-learn would boost each apart, at several times the cost."""
    rows = for_splitting(rows)
    residual = target.copy()
    rng = np.random.default_rng(seed)
    trees = []
    for _ in range(_STAGES):
        kept = rng.permutation(len(rows))[: min(len(rows) // 2, _TREE_ROWS)]
        stage = _forest(1, rows, int(rng.integers(2**31)), min_samples_leaf=5, max_depth=5, bootstrap=False)
        trees += stage.fit(rows[kept], _flat(residual[kept]), weights[kept]).estimators_
        residual -= _LEARNING_RATE * trees[-1].predict(rows).reshape(residual.shape)
    stage.estimators_, stage.n_estimators = trees, _STAGES
    return Trees(stage, _LEARNING_RATE * _STAGES)


def _fit_svr(rows: Floats, target: Floats, weights: Floats, seed: int) -> SupportVectors:
    kept = np.random.default_rng(seed).permutation(len(rows))[:_KERNEL_ROWS]
    rows = rows[kept]
    target = target[kept]
    weights = weights[kept] / weights[kept].mean()
    gamma = 1 / (float(rows.var(axis=0).sum()) + 1e-9)
    size = float(target.std()) + 1e-12
    gram = rbf_kernel(rows, gamma=gamma)
    coefficients = np.zeros_like(target)
    intercept = np.zeros(target.shape[1])
    for output, output_target in enumerate(target.T):
        machine = SVR(kernel="precomputed", C=3 * size, epsilon=0.1 * size, tol=1e-3 * size).fit(
            gram, output_target, weights
        )
        coefficients[machine.support_, output], intercept[output] = machine.dual_coef_[0], machine.intercept_[0]
    used = coefficients.any(axis=1) | (np.arange(len(rows)) == 0)
    return SupportVectors(rows[used], gamma, Affine(coefficients[used], intercept))


def _forest(trees: int, rows: Floats, seed: int, **limits: Any) -> RandomForestRegressor:
    columns = min(_SPLIT_COLUMNS, -(-rows.shape[1] // 3))
    return RandomForestRegressor(trees, max_features=columns, random_state=seed, **limits)


def _flat(target: Floats) -> Floats:
    return target if target.shape[1] > 1 else target[:, 0]


# Cheapest first. The route "linear" is the series' own autoregression, which all of these correct.
EXPERTS: dict[str, Fitter] = {
    "regression": fit_linear,
    "boosting": _fit_boosting,
    "forest": _fit_forest,
    "svr": _fit_svr,
}
