"""Learns how far each series' values usually get from the median of their window."""

from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Floats, true_runs
from sparecast.core.outliers import FEWEST_IDLE, NO_LIMITS, find_outliers, medians, reaches_limits
from sparecast.training.linear.rows import INTERMITTENT, recent_cutoffs
from sparecast.training.panel import MOST_CELLS, Panel, in_blocks

_FAR = 1.5  # times the distance of a typical window's furthest value
_LEAST = 6  # median absolute deviations, which is four standard ones
_STEADY, _MOST = 0.15, 0.8  # the most zeros in a series that is no rare demand, and the share of such series in a fleet
_FEWEST_VALUES, _WINDOWS, _RECENT, _SHORTEST_RUN = 12, 30, 10, 3


def outlier_limits(panel: Panel, lags: int, seed: int, finds_launches: bool) -> Floats:
    """As `completed` takes them, [series + 1, 4]. A meter has repairs of its own, and a rare sale is no outlier."""
    limits, ordinary = np.tile(NO_LIMITS, (len(panel) + 1, 1)), panel.ordinary(lags)
    cutoffs = recent_cutoffs(
        ordinary, lags, 1, _RECENT * lags, max(1, min(_WINDOWS, MOST_CELLS // lags // len(panel))), seed
    )
    series = panel.series_at(cutoffs)
    known, sizes = np.empty(len(cutoffs), np.int64), np.empty((len(cutoffs), 3))
    for at in in_blocks(len(cutoffs), lags):
        windows = panel.rule(lags).cut(ordinary.values, cutoffs[at], panel.boundaries[series[at], 0])
        known[at], sizes[at] = (~np.isnan(windows)).sum(axis=1), _distances_from_median(windows)
    most_known = np.zeros(len(panel), np.int64)
    np.maximum.at(most_known, series, known)
    is_judged = (panel.zero_shares() <= INTERMITTENT) & ~np.isfinite(panel.floor[:-1, 1])
    kept = is_judged[series] & (known >= np.maximum(0.8 * most_known[series], _FEWEST_VALUES))
    present, starts = np.unique(series[kept], return_index=True)
    for one, own in zip(present, np.split(sizes[kept], starts[1:]), strict=False):
        below, above, deviation = np.median(own, axis=0)
        if deviation > 1e-9 * panel.scale[one]:
            limits[one, :3] = *np.maximum([_FAR * below, _FAR * above], _LEAST * deviation), deviation
    # A series that was 0 until its last few steps has yet to show what it is like, and so has an unseen one.
    steps = np.arange(len(panel.values))
    is_settled = (np.abs(panel.values) > 0) & (steps < (panel.training_ends - FEWEST_IDLE + 1).repeat(panel.lengths))
    is_steady, is_idle = panel.zero_shares() <= _STEADY, ~np.logical_or.reduceat(is_settled, panel.boundaries[:, 0])
    most_are = not is_idle.all() and is_steady[~is_idle].mean() >= _MOST
    limits[:, 3] = finds_launches * np.append(is_steady | (is_idle & most_are), most_are)
    return limits


def _distances_from_median(windows: Floats) -> Floats:
    """[n, 3]: the greatest one below it, the greatest one above it, and the median one."""
    distance = windows - medians(windows)
    return np.column_stack(
        [-np.fmin.reduce(distance, axis=1), np.fmax.reduce(distance, axis=1), medians(np.abs(distance))]
    )


def without_one_off(panel: Panel, lags: int) -> Panel:
    """Leaves out a series' long run of outliers, if it has just one, such as a lockdown or a stock-out.

    It would otherwise make up much of the few errors that weigh the models and size the intervals.
    """
    if panel.outlier_limits is None:
        return panel
    starts, ends = panel.boundaries[:, 0], panel.boundaries[:, 2]
    cutoffs = np.concatenate(
        [np.arange(end - 1, start, -max(lags // 2, 1)) for start, end in zip(starts, ends, strict=True)]
    )
    series = panel.series_at(cutoffs)
    ordinary, is_outlier = panel.ordinary(lags).values, np.zeros(len(panel.values), bool)
    for at in in_blocks(len(cutoffs), lags):
        windows = panel.rule(lags).cut(ordinary, cutoffs[at], starts[series[at]])
        limits = panel.outlier_limits[series[at]]
        searched = np.flatnonzero((~np.isnan(windows)).sum(axis=1) >= _FEWEST_VALUES)
        searched = searched[reaches_limits(windows[searched], limits[searched])]
        rows, columns = np.nonzero(find_outliers(windows[searched], limits[searched]))
        is_outlier[cutoffs[at][searched[rows]] + columns + 1 - lags] = True
    runs = true_runs(is_outlier)
    runs = runs[np.diff(runs)[:, 0] >= _SHORTEST_RUN]
    owners = panel.series_at(runs[:, 0])
    is_alone = (np.bincount(owners)[owners] == 1) & (runs[:, 0] > starts[owners]) & (np.diff(runs)[:, 0] <= lags // 3)
    values = panel.values.copy()
    for start, end in runs[is_alone]:
        values[start:end] = np.nan
    return replace(
        panel, values=values, special=panel.special | {"one-off": [panel.ids[one] for one in owners[is_alone]]}
    )
