"""The gate: a selector's score, and the threshold that the budget sets for it."""

from dataclasses import dataclass

import numpy as np
from sklearn.base import is_regressor

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.contract import NEUTRAL_CREDIT
from sparecast.methods.aalf import selectors

SHARES = 1000


@dataclass(frozen=True)
class Gate:
    """`thresholds`[k] is the score that k in SHARES of the calibration rows exceed, so any budget can be looked up.

    `quantile_scale` [series + 1] turns budget times credit into k. It is 0 for a series that may not go deep.
    """

    estimator: selectors.Selector
    thresholds: Floats
    quantile_scale: Floats

    def score(self, features: Floats) -> Floats:
        return selectors.score(self.estimator, features)

    def threshold(self, series: Ints, credit: Floats, budget: float) -> Floats:
        """Infinite while a series has less than one credit, and lower the more credit it has built up."""
        share = np.floor(credit) * budget * self.quantile_scale[series]
        return self.thresholds[np.minimum(share, SHARES).astype(np.int64)]

    def parameters(self) -> int:
        return selectors.parameters(self.estimator)


@dataclass(frozen=True)
class OpenGate:
    """Lets through every row of the series that are `eligible` [series + 1]. It cannot choose among rows, so under a
    budget below 1 it lets none through."""

    eligible: Bools

    def score(self, features: Floats) -> Floats:
        return np.zeros(len(features))

    def threshold(self, series: Ints, credit: Floats, budget: float) -> Floats:
        return np.where(self.eligible[series] * budget >= 1, -np.inf, np.inf)

    def parameters(self) -> int:
        return 0


def calibrate(estimator: selectors.Selector, features: Floats, eligible: Bools, is_quota: bool = False) -> Gate:
    """`features` are of typical rows. Only the series that are `eligible` [series + 1] may go deep.

    If the budget `is_quota`, it is used up even where no gain is expected, as the selector had little to learn from.
    """
    thresholds = thresholds_for(selectors.score(estimator, features), is_gain=is_regressor(estimator) and not is_quota)
    return Gate(estimator, thresholds, eligible * SHARES / NEUTRAL_CREDIT * (1 + 1e-9))


def thresholds_for(scores: Floats, is_gain: bool) -> Floats:
    scores = np.sort(scores.astype(np.float64))[::-1]
    # Thresholds lie between clearly different scores, so that rounding cannot carry a whole tie across one.
    cuts = 1 + np.flatnonzero(-np.diff(scores) > 1e-5 * (scores.std() + np.abs(scores[1:])))
    midpoints = np.concatenate([[scores[0] + 1e-3 * (1 + abs(scores[0]))], (scores[cuts - 1] + scores[cuts]) / 2])
    thresholds = midpoints[np.searchsorted(cuts, np.arange(SHARES + 1) * len(scores) // SHARES, side="right")]
    thresholds[0], thresholds[-1] = np.inf, -np.inf
    if is_gain:  # the budget is a cap, not a quota: no expected gain, no deep call
        thresholds = np.maximum(thresholds, 0.0)
    return thresholds.astype(np.float32)
