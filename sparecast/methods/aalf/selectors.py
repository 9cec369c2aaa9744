"""Models that score how much a row would gain from the deep model.

Each takes `features` [n, k], each row's `gain` in loss, and the oracle's choice `deep` [n]. To add one, write a
function, list it in SELECTORS, and name it in `methods/aalf/options.py`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import is_regressor
from sklearn.ensemble import GradientBoostingRegressor, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.training.student.model_tree import off_zero

Selector = Any


def score(estimator: Selector, features: Floats) -> Floats:
    """Higher means more to gain. A regressor's score is the gain itself, so it is negative where deep would lose."""
    features = features.astype(np.float32)
    if is_regressor(estimator):
        return estimator.predict(features)
    if hasattr(estimator, "decision_function"):
        return estimator.decision_function(features)
    return estimator.predict_proba(features)[:, 1]


def parameters(estimator: Selector) -> int:
    if hasattr(estimator, "estimators_"):
        return sum(tree.tree_.node_count for tree in np.ravel(np.array(estimator.estimators_, dtype=object)))
    return int((estimator.support_vectors_ if hasattr(estimator, "support_") else estimator.coef_).size)


def _gate(features: Floats, gain: Floats, deep: Bools, seed: int) -> Selector:
    """Boosted trees on the gain, which tells a large win from a narrow one where the oracle's labels do not."""
    trees = GradientBoostingRegressor(
        n_estimators=32,
        learning_rate=0.15,
        max_leaf_nodes=16,
        max_depth=8,
        min_samples_leaf=20,
        max_features=0.25,
        subsample=0.5,
        random_state=seed,
    )
    for (member,) in trees.fit(features, np.sign(gain) * np.sqrt(np.abs(gain))).estimators_:
        member.tree_.threshold[:] = off_zero(member.tree_.threshold)
    return trees


def _logistic(features: Floats, gain: Floats, deep: Bools, seed: int) -> Selector:
    return LogisticRegression(max_iter=2000).fit(features, deep.astype(int))


def _svm(features: Floats, gain: Floats, deep: Bools, seed: int) -> Selector:
    # Every support vector is paid for in every forecast, so the sample is small, and balanced to make it count.
    rows = _balanced(deep, min(1000, len(deep) // 2), np.random.default_rng(seed))
    return SVC(kernel="rbf").fit(features[rows], deep[rows].astype(int))


def _forest(features: Floats, gain: Floats, deep: Bools, seed: int) -> Selector:
    forest = RandomForestClassifier(128, max_leaf_nodes=32, max_samples=min(len(deep), 4000), random_state=seed)
    return forest.fit(features, deep.astype(int))


def _balanced_forest(features: Floats, gain: Floats, deep: Bools, seed: int) -> Selector:
    """Nine forests, each on its own balanced sample. Their mean vote is that of one forest holding all the trees."""
    rng = np.random.default_rng(seed)
    samples = [_balanced(deep, min(len(deep), 1500), rng) for _ in range(9)]
    first, *others = (_forest(features[rows], gain[rows], deep[rows], int(rng.integers(2**31))) for rows in samples)
    first.estimators_ += [tree for forest in others for tree in forest.estimators_]
    first.n_estimators = len(first.estimators_)
    return first


def _balanced(deep: Bools, per_class: int, rng: np.random.Generator) -> Ints:
    return np.concatenate([rng.choice(np.flatnonzero(deep == label), per_class) for label in (False, True)])


SELECTORS: dict[str, Callable[[Floats, Floats, Bools, int], Selector]] = {
    "gate": _gate,
    "logistic": _logistic,
    "svm": _svm,
    "forest": _forest,
    "balanced-forest": _balanced_forest,
}
