"""Finds what would mislead a linear formula in one window: a lone spike, or a level that the series has left."""

import numpy as np

from sparecast.core.arrays import Floats, Ints

_SPIKE, _MOST_SPIKES = 10, 3  # times further from the median than all other values
_SHIFT = 4  # standard deviations of the values around their own level
_FEWEST_VALUES, _FEWEST_SINCE = 12, 6


def spikes(window: Floats) -> Ints:
    """Where a few lone values lie far beyond all the others. The newest is never one, as it may begin a new level."""
    at = np.flatnonzero(~np.isnan(window))
    if len(at) < _FEWEST_VALUES:
        return at[:0]
    outliers = far_from_the_rest(window[at], _SPIKE, _MOST_SPIKES)
    return at[:0] if len(at) - 1 in outliers else at[outliers]


def far_from_the_rest(values: Floats, ratio: float, most: int) -> Ints:
    """Where up to `most` of the `values` lie `ratio` times further from the median than all the others do."""
    distance = np.abs(values - np.median(values))
    top = np.argpartition(-distance, most)[: most + 1]
    top = top[np.argsort(-distance[top])]
    apart = np.flatnonzero((distance[top[:-1]] > ratio * distance[top[1:]]) & (distance[top[1:]] > 0))
    return top[: apart[-1] + 1 if len(apart) else 0]


def start_of_new_level(window: Floats, season: int) -> int:
    """Where the window stepped to a level that it has kept for at least a `season`, or 0 if it did not."""
    at = np.flatnonzero(~np.isnan(window))
    latest = len(at) - max(season, _FEWEST_SINCE)
    if len(at) < _FEWEST_VALUES or latest < 1:
        return 0
    values, counts = window[at] - window[at].mean(), np.arange(1, len(at))
    # The split whose two means explain the most.
    split = 1 + int((np.cumsum(values)[:-1] ** 2 / (counts * (len(at) - counts))).argmax())
    old, new = values[:split], values[split:]
    step = abs(old.mean() - new.mean())
    # A curve that flattens has two levels too, but gets from one to the other in many small steps.
    is_abrupt = abs(new[0] - old[-1]) > step / 2
    return int(at[split]) if split <= latest and is_abrupt and step > max(_SHIFT * new.std(), 3 * old.std()) else 0
