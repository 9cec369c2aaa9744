"""Runs the papers' ways of choosing between the linear and the deep forecast on one series. It needs no torch, so that
worker processes start quickly."""

import warnings
from dataclasses import fields

import numpy as np

from sparecast.core.arrays import Bools, Ints
from sparecast.evaluation.baselines import published
from sparecast.evaluation.baselines.selection_rules import SELECTION_RULES
from sparecast.training.student.ensemble.combiner import MemberForecasts

PUBLISHED = "published-aalf"
RANDOM = "random"
# name: whether the network must run for every forecast
BASELINES = {PUBLISHED: True, "ade": True, "dets": True, "knn-roc": False, "oms-roc": False}
_MAX_PAST_ROWS, _MAX_PAST_ROWS_FOR_F1 = 5000, 1000


def with_budget(name: str, default: float) -> tuple[str, float]:
    """The method and the deep budget that a name such as "aalf@0.5" gives."""
    method, has_budget, budget = name.partition("@")
    return method, float(budget) if has_budget else default


def choose(names: list[str], past: MemberForecasts, now: MemberForecasts, budget: float, seed: int) -> dict[str, Bools]:
    """For each baseline, which rows of `now` go deep. With no `past` to learn from, none do."""
    past, picks = _newest(past, _MAX_PAST_ROWS), {}
    for name in names:
        method, share = with_budget(name, budget)
        if len(past.series) < 2:
            picks[name] = np.zeros(len(now.series), dtype=bool)
        elif method == PUBLISHED:
            (features, gain), (new_features, _) = _features(past, now)
            picks[name] = published.select(
                "balanced forests", features, published.best_choices(gain, share), new_features, seed
            )
        else:
            picks[name] = SELECTION_RULES[name](past, now, seed) == 1
    return picks


def confusion(past: MemberForecasts, now: MemberForecasts, share: float, seed: int) -> dict[str, Ints]:
    """For each classifier, the two counts that F1 needs: 2 x true positives, and false positives + false negatives.

    The truth is the choice of an oracle that keeps `share` of the forecasts linear. As in the paper's table, the
    positive class is the linear model.
    """
    (features, gain), (new_features, true_gain) = _features(_newest(past, _MAX_PAST_ROWS_FOR_F1), now)
    deep = published.best_choices(gain, 1 - share)
    truth = published.best_choices(true_gain, 1 - share)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a classifier that has not converged is scored as it is
        picks = {name: published.select(name, features, deep, new_features, seed) for name in published.CLASSIFIERS}
    picks = {RANDOM: np.random.default_rng(seed).random(len(truth)) >= share} | picks
    return {
        name: np.array([2 * (~picked_deep & ~truth).sum(), (picked_deep != truth).sum()])
        for name, picked_deep in picks.items()
    }


def _features(past: MemberForecasts, now: MemberForecasts) -> list[tuple[np.ndarray, np.ndarray]]:
    features, gain = published.features_and_gain(past.followed_by(now))
    return [(features[rows], gain[rows]) for rows in (slice(len(past.series)), slice(len(past.series), None))]


def _newest(member_forecasts: MemberForecasts, rows: int) -> MemberForecasts:
    complete = np.flatnonzero(~np.isnan(member_forecasts.truth.sum(axis=1)))[-rows:]
    return MemberForecasts(*(getattr(member_forecasts, field.name)[complete] for field in fields(MemberForecasts)))
