"""The ensemble's members: the paper's families, from scikit-learn."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import ElasticNet, LinearRegression, RidgeCV
from sklearn.metrics.pairwise import laplacian_kernel
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer
from sklearn.svm import SVR

from sparecast.core.arrays import Floats
from sparecast.training.student.model_tree import TreeShape, fit_model_tree

_KERNEL_ROWS, _SLOW_ROWS = 1500, 6000
_PENALTIES = np.logspace(-2, 4, 13)


@dataclass
class Member:
    """A learner, and the most rows that it is given."""

    name: str
    learner: Any
    rows: int | None = None

    def fit(self, features: Floats, target: Floats, seed: int) -> Self:
        rows = np.sort(np.random.default_rng(seed).permutation(len(features))[: self.rows])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a member that has not converged is only less accurate
            self.learner.fit(features[rows], target[rows])
        return self

    def predict(self, features: Floats) -> Floats:
        parts = [self.learner.predict(features[start : start + 5000]) for start in range(0, len(features), 5000)]
        return np.concatenate(parts).reshape(len(features), -1)


def members(columns: int, seed: int) -> list[Member]:
    """For standardised features and targets. Additive splines stand in for MARS, splines on PLS directions for
    projection pursuit, and kernel ridge, which is its mean, for a Gaussian process."""
    nonlinear = []
    for name, kernel in (("radial", "rbf"), ("laplace", laplacian_kernel), ("polynomial", "poly")):
        nonlinear.append(
            Member(f"svr {name}", MultiOutputRegressor(SVR(kernel=kernel, degree=2, coef0=1, C=0.5)), _KERNEL_ROWS)
        )
    for name, kernel in (("radial", "rbf"), ("laplace", "laplacian"), ("polynomial", "poly")):
        nonlinear.append(Member(f"kernel ridge {name}", KernelRidge(alpha=3, kernel=kernel, degree=2), _KERNEL_ROWS))
    for knots, degree in ((3, 1), (5, 1), (4, 3)):
        nonlinear.append(Member(f"splines {knots}, degree {degree}", _splines(knots, degree), _SLOW_ROWS))
    for share in (0.33, 0.66):
        forest = RandomForestRegressor(100, max_features=share, min_samples_leaf=5, max_samples=0.5, random_state=seed)
        nonlinear.append(Member(f"forest {share}", forest, _SLOW_ROWS))
    for terms in (2, 4, 6):
        nonlinear.append(Member(f"projection splines {terms}", _ProjectionSplines(min(terms, columns))))
    for committees in (1, 5):
        nonlinear.append(Member(f"model trees {committees}", _ModelTrees(committees, seed)))
    for width in (5, 7, 10):
        network = MLPRegressor(hidden_layer_sizes=(width,), solver="lbfgs", alpha=10, max_iter=60, random_state=seed)
        nonlinear.append(Member(f"mlp {width}", network, _SLOW_ROWS))
    return [
        *nonlinear,
        Member("ridge", RidgeCV(_PENALTIES)),
        Member("lasso", ElasticNet(0.01, l1_ratio=1.0)),
        Member("elastic net", ElasticNet(0.02, l1_ratio=0.5)),
        Member("pcr", make_pipeline(PCA(0.95), LinearRegression())),
        Member("pls", PLSRegression(min(3, columns), scale=False)),
    ]


def _splines(knots: int, degree: int) -> Any:
    return make_pipeline(SplineTransformer(knots, degree, extrapolation="constant"), RidgeCV(_PENALTIES))


class _ProjectionSplines:
    def __init__(self, terms: int) -> None:
        self.directions = PLSRegression(terms, scale=False)
        self.ridges = _splines(5, 3)

    def fit(self, features: Floats, target: Floats) -> None:
        self.ridges.fit(self.directions.fit(features, target).transform(features), target)

    def predict(self, features: Floats) -> Floats:
        return self.ridges.predict(self.directions.transform(features))


class _ModelTrees:
    def __init__(self, committees: int, seed: int) -> None:
        self.committees, self.seed = committees, seed

    def fit(self, features: Floats, target: Floats) -> None:
        every = np.ones(features.shape[1] + 1, dtype=bool)
        self.tree = fit_model_tree(
            _with_ones(features), target, TreeShape(every, every, 16, self.committees), self.seed
        )

    def predict(self, features: Floats) -> Floats:
        return self.tree.predict(_with_ones(features))


def _with_ones(features: Floats) -> Floats:
    return np.column_stack([features, np.ones(len(features))])
