"""Dynamic time warping between windows and short patterns, all at once.

A pattern is padded at its start with FAR, and each window begins with one FAR. FAR matches itself at no cost and
anything else at a huge one, so every warping path leaves the padding where it should, and all end in the same cell.
"""

import numpy as np

from sparecast.core.arrays import Floats, Ints

FAR = 1e12
LIMIT = 1e4  # of scaled values, which must stay far below FAR
_CELLS = 100_000  # worked on at once, so that they stay in the cache


def diagonals(lags: int, width: int) -> Ints:
    """For each anti-diagonal after the first [steps, width], the place in the padded window that each cell reads."""
    return np.clip(np.arange(1, lags + width)[:, None] - np.arange(width), 0, lags)


def squared_distances(windows: Floats, patterns: Floats) -> Floats:
    """`windows` [n, lags] and padded `patterns` [m, width] -> [n, m], by the same operations and dtype as the graph."""
    parts = np.array_split(windows, 1 + len(windows) * patterns.size // _CELLS)
    return np.vstack([_warp(part, np.ascontiguousarray(patterns.T)) for part in parts])


def _warp(windows: Floats, columns: Floats) -> Floats:
    width = len(columns)
    padded = np.hstack([np.full((len(windows), 1), FAR, dtype=windows.dtype), windows])
    before = np.maximum(np.arange(width) - 1, 0)
    total = np.full((len(windows), width, columns.shape[1]), np.inf, dtype=windows.dtype)
    corner, total[:, 0] = total.copy(), 0
    for places in diagonals(windows.shape[1], width):
        shifted = total[:, before]
        total = (padded[:, places, None] - columns) ** 2 + np.minimum(np.minimum(total, shifted), corner)
        corner = shifted
    return total[:, -1]


def pad(patterns: list[Floats], lags: int) -> Floats:
    """[m, lags + 1], in float32."""
    table = np.full((len(patterns), lags + 1), FAR, dtype=np.float32)
    for row, pattern in zip(table, patterns, strict=True):
        row[-len(pattern) :] = pattern
    return table


def trimmed(patterns: Floats) -> Floats:
    """With no more padding than the longest pattern needs."""
    return patterns[:, -1 - int((patterns <= LIMIT).sum(axis=1).max(initial=0)) :]
