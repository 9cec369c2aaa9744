"""Meta-learning: estimates each candidate's index in each property from a data set's meta-features."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations, compress
from typing import Self

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.model_selection import GroupKFold
from sklearn.tree import DecisionTreeRegressor

from sparecast.core.arrays import Floats, Ints
from sparecast.training.xpcr.database import Runs

Predict = Callable[[Floats], Floats]  # meta-features [sets, k] -> [sets, candidates]
FOLDS = 5
CONSTANT = "constant"


def _fit_constant(features: Floats, target: Floats) -> Predict:
    """Each candidate's mean, for a property of which the meta-features say nothing."""
    means = target.mean(axis=0)
    return lambda new_features: np.tile(means, (len(new_features), 1))


def _fit_linear(features: Floats, target: Floats) -> Predict:
    """Each candidate has its own slopes. Inputs and estimates are clipped to the ranges seen in fitting."""
    center, scale = features.mean(axis=0), features.std(axis=0) + 1e-9
    ridge = Ridge(alpha=len(features) / 4).fit((features - center) / scale, target)
    least, most = features.min(axis=0), features.max(axis=0)
    return lambda new_features: ridge.predict((new_features.clip(least, most) - center) / scale).clip(
        target.min(axis=0), target.max(axis=0)
    )


def _fit_log_linear(features: Floats, target: Floats) -> Predict:
    """For costs, which differ by multiples."""
    predict = _fit_linear(features, np.log(np.maximum(target, 1e-4)))
    return lambda new_features: np.exp(predict(new_features))


def _fit_tree(features: Floats, target: Floats, depth: int) -> Predict:
    """One tree for all candidates, which it tells apart by a one-hot code. It corrects each one's mean, or it would
    give the same estimate to all those that it has no split for."""
    count, means = target.shape[1], target.mean(axis=0)

    def design(rows: Floats) -> Floats:
        return np.hstack([np.repeat(rows, count, axis=0), np.tile(np.eye(count), (len(rows), 1))])

    tree = DecisionTreeRegressor(max_depth=depth, min_samples_leaf=3, random_state=0)
    tree.fit(design(features), (target - means).ravel())
    return lambda new_features: (means + tree.predict(design(new_features)).reshape(-1, count)).clip(
        target.min(axis=0), target.max(axis=0)
    )


REGRESSORS: dict[str, Callable[[Floats, Floats], Predict]] = {
    CONSTANT: _fit_constant,
    "linear": _fit_linear,
    "log-linear": _fit_log_linear,
    **{f"tree of depth {depth}": partial(_fit_tree, depth=depth) for depth in (3, 5, 8)},
}


def folds(groups: list[str]) -> list[tuple[Ints, Ints]]:
    """The data sets to fit on and to hold out. All the variants of one stay together."""
    return list(GroupKFold(min(FOLDS, len(set(groups)))).split(groups, groups=groups))


def choose_regressor(features: Floats, target: Floats, groups: list[str]) -> tuple[str, Predict, float]:
    """The regressor with the least absolute error on held-out groups: its name, its fit to all, and that error."""
    features, target, groups = _informative(features, target, groups)
    estimates = _held_out_estimates(features, target, groups)
    errors = {name: float(np.abs(estimate - target).mean()) for name, estimate in estimates.items()}
    best = min(errors, key=errors.__getitem__)
    return best, REGRESSORS[best](features, target), errors[best]


def choose_for_shortlist(features: Floats, target: Floats, groups: list[str], length: int) -> tuple[str, Predict]:
    """The regressor whose top `length` candidates hold the highest `target` on held-out groups, and its fit to all.

    Absolute error would mostly reward a guess of what all candidates share, which says nothing of their order. With few
    groups some regressor is ahead by luck, so the constant stays unless it is over two standard errors behind.
    """
    features, target, groups = _informative(features, target, groups)
    estimates = _held_out_estimates(features, target, groups)
    reached = {name: best_shortlisted(target, estimate, length) for name, estimate in estimates.items()}
    best = max(reached, key=lambda name: reached[name].mean())
    best = best if _is_ahead(reached[best] - reached[CONSTANT], groups, 2) else CONSTANT
    return best, REGRESSORS[best](features, target)


def constant_shortlist(target: Floats, costs: Floats, groups: list[str], length: int) -> list[int]:
    """For any data set: the cheapest `length` candidates whose best is within a standard error of the best such list.

    They are chosen together, as two that fail on the same data sets make a poor pair. `costs` are [sets, candidates].
    """
    lists = list(map(list, combinations(range(target.shape[1]), length)))
    reached = np.array([target[:, members].max(axis=1) for members in lists])
    best, shares = reached[reached.mean(axis=1).argmax()], (costs / costs.sum(axis=1, keepdims=True)).mean(axis=0)
    good = (members for members, own in zip(lists, reached, strict=True) if not _is_ahead(best - own, groups, 1))
    return min(good, key=lambda members: shares[members].sum())


def _is_ahead(leads: Floats, groups: list[str], standard_errors: float) -> bool:
    by_group = np.bincount(np.unique(groups, return_inverse=True)[1], leads)
    return bool(by_group.mean() > standard_errors * by_group.std(ddof=1) / np.sqrt(len(by_group)))


def best_shortlisted(target: Floats, estimate: Floats, length: int) -> Floats:
    """For each data set, the highest `target` [sets, candidates] among the `length` with the highest `estimate`."""
    return np.take_along_axis(target, np.argsort(-estimate, kind="stable")[:, :length], axis=1).max(axis=1)


def _informative(features: Floats, target: Floats, groups: list[str]) -> tuple[Floats, Floats, list[str]]:
    """Where no candidate has a finite value, a data set says nothing about any."""
    kept = target.max(axis=1) > 0
    return features[kept], target[kept], list(compress(groups, kept))


def _held_out_estimates(features: Floats, target: Floats, groups: list[str]) -> dict[str, Floats]:
    estimates = {name: np.empty_like(target) for name in REGRESSORS}
    for train, held_out in folds(groups):
        for name, fit in REGRESSORS.items():
            estimates[name][held_out] = fit(features[train], target[train])(features[held_out])
    return estimates


@dataclass(frozen=True)
class Estimator:
    """For each property, the `regressors`' names, their fits, and their `errors` in cross-validation."""

    runs: Runs
    regressors: tuple[str, ...]
    fits: tuple[Predict, ...]
    errors: tuple[float, ...]

    @classmethod
    def fit(cls, runs: Runs) -> Self:
        chosen = [choose_regressor(runs.features, target, runs.groups) for target in runs.index.transpose(2, 0, 1)]
        return cls(runs, *zip(*chosen, strict=True))

    def index(self, features: Floats) -> Floats:
        """[sets, k] -> [sets, candidates, properties]"""
        return np.stack([fit(features) for fit in self.fits], axis=2)

    def effects(self, features: Floats) -> Floats:
        """How far each of one data set's `features` [k] moves each estimate [k, candidates, properties], against the
        same data set with that meta-feature taken from the known ones in turn."""
        known, estimate = self.runs.features, self.index(features[None])[0]
        swapped = (np.where(np.arange(len(features)) == at, known, features) for at in range(len(features)))
        return np.array([estimate - self.index(rows).mean(axis=0) for rows in swapped])
