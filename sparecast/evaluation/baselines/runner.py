"""Runs the papers' ways of choosing between the linear and the deep forecast on one series. It needs no torch, so that
worker processes start quickly."""

import warnings
from dataclasses import fields

import numpy as np

from sparecast.core.arrays import Bools, Ints
from sparecast.evaluation.baselines import published
from sparecast.evaluation.baselines.selection_rules import SELECTION_RULES
from sparecast.training.ensemble.combiner import MemberForecasts

PUBLISHED = "published-aalf"
RANDOM = "random"
# name: whether the network must run for every forecast
BASELINES = {PUBLISHED: True, "ade": True, "dets": True, "knn-roc": False, "oms-roc": False}
_MOST_PAST, _MOST_PAST_FOR_F1 = 5000, 1000


def choose(names: list[str], past: MemberForecasts, now: MemberForecasts, budget: float, seed: int) -> dict[str, Bools]:
    """For each yardstick, which rows of `now` go deep. With no `past` to learn from, none do."""
    past, found = _newest(past, _MOST_PAST), {}
    for name in names:
        if len(past.series) < 2:
            found[name] = np.zeros(len(now.series), dtype=bool)
        elif name == PUBLISHED:
            (features, gain), (asked, _) = _features(past, now)
            found[name] = published.select(
                "balanced forests", features, published.best_choices(gain, budget), asked, seed
            )
        else:
            found[name] = SELECTION_RULES[name](past, now, seed) == 1
    return found


def confusion(past: MemberForecasts, now: MemberForecasts, share: float, seed: int) -> dict[str, Ints]:
    """For each classifier, twice its true positives and its errors, against the oracle that keeps `share` linear.

    As in the paper's table, the positive class is the linear model.
    """
    (features, gain), (asked, true_gain) = _features(_newest(past, _MOST_PAST_FOR_F1), now)
    deep, truth = published.best_choices(gain, 1 - share), published.best_choices(true_gain, 1 - share)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a classifier that has not converged is scored as it is
        picks = {name: published.select(name, features, deep, asked, seed) for name in published.CLASSIFIERS}
    picks = {RANDOM: np.random.default_rng(seed).random(len(truth)) >= share} | picks
    return {name: np.array([2 * (~own & ~truth).sum(), (own != truth).sum()]) for name, own in picks.items()}


def _features(past: MemberForecasts, now: MemberForecasts) -> list[tuple[np.ndarray, np.ndarray]]:
    features, gain = published.features_and_gain(past.followed_by(now))
    return [(features[rows], gain[rows]) for rows in (slice(len(past.series)), slice(len(past.series), None))]


def _newest(advice: MemberForecasts, rows: int) -> MemberForecasts:
    whole = np.flatnonzero(~np.isnan(advice.truth.sum(axis=1)))[-rows:]
    return MemberForecasts(*(getattr(advice, own.name)[whole] for own in fields(MemberForecasts)))
