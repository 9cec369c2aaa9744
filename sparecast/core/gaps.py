"""The one rule for missing values, shared by training, stateless calls and streams.

A gap in a window is interpolated linearly between the known values on either side, and a gap at either end takes the
nearest known value. Only the window itself is read, so filling never looks ahead.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparecast.core.arrays import Bools, Floats, Ints


def most_missing(lags: int) -> int:
    """How many values may be missing from a window that is trained on, or that a stream forecasts from."""
    return lags // 3


def valid_ends(values: Floats, lags: int) -> Bools:
    """For each of a series' `values`, whether a full-length window with few enough missing values ends there."""
    missing = np.concatenate([[0], np.cumsum(np.isnan(values))])
    valid = np.zeros(len(values), dtype=bool)
    valid[lags - 1 :] = missing[lags:] - missing[: max(len(missing) - lags, 0)] <= most_missing(lags)
    return valid


def windows_at(values: Floats, ends: Ints, lags: int) -> Floats:
    """The filled windows [n, lags] whose newest values are at `ends`."""
    return fill(sliding_window_view(values, lags)[ends - lags + 1]) if len(ends) else np.empty((0, lags))


def fill(windows: Floats) -> Floats:
    """Fill the NaNs of `windows` [n, lags] in place. Each row needs one known value."""
    for row in np.flatnonzero(np.isnan(windows).any(axis=1)):
        window = windows[row]
        missing = np.isnan(window)
        known = np.flatnonzero(~missing)
        window[missing] = np.interp(np.flatnonzero(missing), known, window[known])
    return windows
