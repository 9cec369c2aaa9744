"""Finds the values of a flag, the words and the dates at which a series is always 0, as when a shop is closed."""

import numpy as np

from sparecast.core.arrays import Bools, Ints
from sparecast.training.linear.effects.steps import Steps

_FEWEST_DAYS = 2
_BY_CHANCE = 0.001


def closed_points(steps: Steps, point: Ints, count: int) -> Bools:
    """[series, count], from each step's `point`. What closes all the series that had it closes the others too."""
    slot, is_known = steps.series * count + point, steps.weight > 0
    is_first_of_day = np.diff(steps.time // 86400, prepend=-np.inf) != 0
    known, zeros, days = (
        np.bincount(slot, is_known & counted, steps.count * count).reshape(-1, count)
        for counted in (
            True,
            steps.values == 0,
            is_first_of_day | (np.diff(point, prepend=-1) != 0) | (steps.year > 1e12),
        )
    )
    always = zeros == known
    elsewhere = ((zeros * ~always).sum(axis=1, keepdims=True) + 1) / ((known * ~always).sum(axis=1, keepdims=True) + 2)
    surprise, least = -days * np.log(elsewhere) * ~always.all(axis=1, keepdims=True), np.log(count / _BY_CHANCE)
    of_all = always.all(axis=0) & (days.max(axis=0) >= _FEWEST_DAYS) & (surprise.sum(axis=0) > least)
    return of_all | (always & (days >= _FEWEST_DAYS) & (surprise > least))
