"""AALF exactly as Jakobs and Liebig publish it, as a baseline. It never goes into a bundle.

Each series has its own classifier, fitted to the oracle's choices on validation. Two of its features need the deep
model's forecast, so the network runs at every step and nothing is saved.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC

from sparecast.core.arrays import Bools, Floats
from sparecast.methods.aalf.oracle import optimal_selection
from sparecast.training.student.ensemble.combiner import MemberForecasts

LINEAR_SHARES = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95)  # the paper's p
TREES, FORESTS = 128, 9

Classifier = Callable[[Floats, Bools, Floats, int], Bools]


def features_and_gain(member_forecasts: MemberForecasts) -> tuple[Floats, Floats]:
    """`member_forecasts` holds one series' windows in time order. Its two members are the linear and the deep model.

    The features are the window, the difference of the forecasts, the last known difference of their losses, and the
    window's mean, minimum and maximum. The gain is how far the deep forecast lowers the loss.
    """
    window, horizon = member_forecasts.features, member_forecasts.truth.shape[1]
    linear, deep = np.nanmean((member_forecasts.forecasts - member_forecasts.truth[:, None]) ** 2, axis=2).T
    difference = (member_forecasts.forecasts[:, 0] - member_forecasts.forecasts[:, 1]).mean(axis=1)
    last_known_gain = np.concatenate([np.zeros(horizon), linear - deep])[: len(window)]
    summaries = window.mean(axis=1), window.min(axis=1), window.max(axis=1)
    return np.column_stack([window, difference, last_known_gain, *summaries]), linear - deep


def best_choices(gain: Floats, budget: float) -> Bools:
    return optimal_selection(gain, np.zeros(len(gain), dtype=np.int64), budget)


def select(classifier: str, features: Floats, deep: Bools, new_features: Floats, seed: int) -> Bools:
    """Which rows of `new_features` go deep, by a classifier fitted to `features` and the oracle's choices."""
    if deep.all() or not deep.any():
        return np.full(len(new_features), deep.any())
    return CLASSIFIERS[classifier](features.clip(-1e6, 1e6), deep, new_features.clip(-1e6, 1e6), seed)


def _single_classifier(make_classifier: Callable[[int], Any]) -> Classifier:
    return lambda features, deep, new_features, seed: make_classifier(seed).fit(features, deep).predict(new_features)


def _balanced_forests(features: Floats, deep: Bools, new_features: Floats, seed: int) -> Bools:
    """A vote of forests. For each, the rarer class is drawn with replacement until the two are equally common."""
    rng, votes = np.random.default_rng(seed), np.zeros(len(new_features))
    rare, common = sorted((np.flatnonzero(deep), np.flatnonzero(~deep)), key=len)
    for _ in range(FORESTS):
        rows = np.concatenate([common, rng.choice(rare, len(common))])
        votes += (
            RandomForestClassifier(TREES, random_state=int(rng.integers(2**31)))
            .fit(features[rows], deep[rows])
            .predict(new_features)
        )
    return votes > FORESTS / 2


CLASSIFIERS: dict[str, Classifier] = {
    "logistic": _single_classifier(lambda seed: LogisticRegression(max_iter=1000)),
    "svm": _single_classifier(lambda seed: SVC()),
    "forest": _single_classifier(lambda seed: RandomForestClassifier(TREES, random_state=seed)),
    "balanced forests": _balanced_forests,
}
