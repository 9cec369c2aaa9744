"""How a window is cut from a series, and what stands in for the values before a short series began."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparecast.core import gaps
from sparecast.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class WindowRule:
    """The values before a window's first known one are *padded*, and those missing after it are *holes*.

    Padded values repeat the first `season` known ones backward, or are the mean of the known ones if those are fewer.
    With `warm_up`, training, backtests and streams wait for a full window, and count padded values as holes. A
    stateless call may pass a history of as few as `shortest_history` values.
    """

    lags: int
    season: int = 1
    warm_up: bool = True
    shortest_history: int = 1

    def valid_ends(self, values: Floats, starts: Ints | int = 0, fewest: int = 1) -> Bools:
        """For each of `values`, whether a window that ends there has few enough holes, and `fewest` known values.

        If `values` holds several series, `starts` gives the start of each value's own.
        """
        ends = np.arange(len(values))
        if self.warm_up:
            return gaps.valid_ends(values, self.lags) & (ends - starts >= self.lags - 1)
        known = np.append(np.flatnonzero(~np.isnan(values)), len(values))
        before = np.concatenate([[0], np.cumsum(~np.isnan(values))])
        first = before[np.maximum(ends + 1 - self.lags, starts)]
        count = before[1:] - first
        return (count >= fewest) & (ends + 1 - known[first] - count <= gaps.most_missing(self.lags))

    def count_holes(self, window: Floats) -> int:
        """In one unfilled window. All its values are holes if none is known."""
        missing = np.isnan(window)
        return int(missing.sum()) - (0 if self.warm_up else int(missing.argmin()))

    def cut(self, values: Floats, ends: Ints, starts: Ints | int = 0) -> Floats:
        """The unfilled windows [n, lags] that end at `ends`, with NaN before `starts`."""
        short = ends - starts < self.lags - 1
        if len(ends) and not short.any():
            return sliding_window_view(values, self.lags)[ends - self.lags + 1]
        windows = np.empty((len(ends), self.lags))
        if not short.all():
            windows[~short] = sliding_window_view(values, self.lags)[ends[~short] - self.lags + 1]
        firsts = ends[short, None] + 1 - self.lags
        padded = values.take(firsts + np.arange(self.lags), mode="clip")
        np.copyto(padded, np.nan, where=np.arange(self.lags) < np.broadcast_to(starts, len(ends))[short, None] - firsts)
        windows[short] = padded
        return windows

    def fill(self, windows: Floats) -> Ints:
        """Fill `windows` [n, lags] in place, and count each one's padded values. Each needs a known value."""
        n_padded = np.isnan(windows).argmin(axis=1)
        if not len(rows := np.flatnonzero(n_padded)):
            gaps.fill(windows)
            return n_padded
        first, short = n_padded[rows, None], windows[rows]
        before = np.arange(self.lags) < first
        np.copyto(short, np.take_along_axis(short, first, axis=1), where=before)
        gaps.fill(short)
        if self.season > 1:
            same_phase = np.minimum(first + (np.arange(self.season) - first) % self.season, self.lags - 1)
            cycle = np.take_along_axis(short, same_phase, axis=1)
            if len(few := np.flatnonzero(self.lags - first < self.season)):
                newest = short[few, -1:]  # the mean is taken around it, so that a flat window stays exactly flat
                total = ((short[few] - newest) * ~before[few]).sum(axis=1, keepdims=True)
                cycle[few] = newest + total / (self.lags - first[few])
            np.copyto(short, np.tile(cycle, -(-self.lags // self.season))[:, : self.lags], where=before)
        windows[rows] = short
        if len(rows) < len(windows):
            gaps.fill(windows)
        return n_padded

    def windows(self, values: Floats, ends: Ints, starts: Ints | int = 0) -> tuple[Floats, Ints]:
        """The filled windows [n, lags] that end at `ends`, and how many values of each are padded."""
        windows = self.cut(values, ends, starts)
        return windows, self.fill(windows)


def mean_change(windows: Floats, n_padded: Ints, distance: int = 1) -> Floats:
    """The mean absolute change [n] over `distance` steps, among the values that are not padded. Newer ones count more.

    It is 0 where a window has no such pair of values.
    """
    changes = np.abs(windows[:, distance:] - windows[:, :-distance])
    weights = change_weights(changes.shape[1])
    if not np.count_nonzero(n_padded):
        return changes @ weights
    present = np.arange(changes.shape[1]) >= n_padded[:, None]
    return (changes * present) @ weights / np.maximum(present @ weights, 1e-300)


@lru_cache(16)
def change_weights(count: int) -> Floats:
    """They rise in a straight line, and sum to 1."""
    return np.arange(1, count + 1) / max(count * (count + 1) / 2, 1)
