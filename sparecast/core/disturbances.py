"""Finds what would mislead a linear formula in a window: a lone spike, or a level that the series has left.

Each row of `windows` [n, length] is judged by itself. It may hold NaN, and needs one known value.
"""

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints

_SPIKE, _MOST_SPIKES = 10, 3  # times further from the median than all other values
_SHIFT = 4  # standard deviations of the values around their own level
_FEWEST_VALUES, _FEWEST_SINCE = 12, 6


def spikes(windows: Floats, season: int) -> Bools:
    """Where a few lone values lie far beyond all the others. The newest is never one, as it may begin a new level.

    Two that lie a whole number of seasons apart are a seasonal peak, and then there are none.
    """
    known = ~np.isnan(windows)
    if windows.shape[1] < _FEWEST_VALUES:
        return np.zeros_like(known)
    count = known.sum(axis=1, keepdims=True)
    middle = np.take_along_axis(np.sort(windows, axis=1), np.hstack([count - 1, count]) // 2, axis=1)
    distance = np.where(known, np.abs(windows - middle.mean(axis=1, keepdims=True)), 0)
    furthest = np.sort(distance, axis=1)[:, : -_MOST_SPIKES - 2 : -1]
    apart = (furthest[:, :-1] > _SPIKE * furthest[:, 1:]) & (furthest[:, 1:] > 0)
    lone = distance > np.where(apart, furthest[:, 1:], np.inf).min(axis=1, keepdims=True)
    if season > 1:
        by_phase = np.pad(lone, ((0, 0), (0, -lone.shape[1] % season))).reshape(len(lone), -1, season).sum(axis=1)
        lone &= by_phase.max(axis=1, keepdims=True) < 2
    return lone & (count >= _FEWEST_VALUES) & ~np.take_along_axis(lone, _last(known), axis=1)


def start_of_new_level(windows: Floats, season: int) -> Ints:
    """Where each window stepped to a level that it has kept for at least a `season`, or 0 if it did not."""
    known = ~np.isnan(windows)
    values = windows - np.take_along_axis(windows, _last(known), axis=1)  # so that a huge level cancels
    count, mean, _ = _moments(values, known)
    values = np.where(known, values - mean, 0)
    # The split whose two means explain the most.
    before, sums = np.cumsum(known, axis=1) - known, np.cumsum(values, axis=1) - values
    explained = np.where(known & (before > 0), sums**2 / np.maximum(before * (count - before), 1), -1)
    split = explained.argmax(axis=1, keepdims=True)
    is_old = np.arange(windows.shape[1]) < split
    _, old_mean, old_deviation = _moments(values, known & is_old)
    since, new_mean, new_deviation = _moments(values, known & ~is_old)
    step = np.abs(old_mean - new_mean)
    # A curve that flattens has two levels too, but gets from one to the other in many small steps.
    last_old, first_new = (np.take_along_axis(values, at, axis=1) for at in (_last(known & is_old), split))
    is_abrupt = np.abs(first_new - last_old) > step / 2
    has_lasted = (count >= _FEWEST_VALUES) & (since >= max(season, _FEWEST_SINCE))
    is_large = step > np.maximum(_SHIFT * new_deviation, 3 * old_deviation)
    return np.where(has_lasted & is_abrupt & is_large, split, 0)[:, 0]


def is_uneven(windows: Floats, season: int) -> Bools:
    """Whether a repair could halve the spread of each window, which has no NaN. A spike would then lie far out, and
    after a shift the newest season would be far calmer than the whole."""
    windows = windows - windows[:, -1:]
    squares = (windows - windows.mean(axis=1, keepdims=True)) ** 2
    total, recent = squares.sum(axis=1), windows[:, -max(season, _FEWEST_SINCE) :]
    return (6 * squares.max(axis=1) > total) | (total > 2 * windows.shape[1] * recent.var(axis=1))


def _last(mask: Bools) -> Ints:
    """Where each row's last True is [n, 1]."""
    return mask.shape[1] - 1 - mask[:, ::-1].argmax(axis=1, keepdims=True)


def _moments(values: Floats, mask: Bools) -> tuple[Ints, Floats, Floats]:
    """The count, the mean and the standard deviation [n, 1] of the `values` under the `mask`."""
    count = mask.sum(axis=1, keepdims=True)
    mean = values.sum(axis=1, where=mask, keepdims=True) / np.maximum(count, 1)
    return count, mean, np.sqrt(((values - mean) ** 2).sum(axis=1, where=mask, keepdims=True) / np.maximum(count, 1))
