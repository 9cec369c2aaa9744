"""Which training windows the blend learns from, and the scale that makes series of any size comparable."""

from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.windows import mean_change
from sparecast.training.panel import MOST_CELLS, Panel, Windows, in_blocks, places, ranges

_RECENT_HORIZONS = 10
_POOLED_ROWS = 20_000
_OLD_REGIME = 5.0  # times the largest scale of the newest quarter
HUBER = 1.0  # in units; an error counts as its square up to here, and as itself beyond
INTERMITTENT = 0.3  # the share of zeros from which absolute errors would pull a forecast toward 0


def window_scale(history: Floats, n_padded: Ints, season: int) -> Floats:
    """Each window's mean absolute change from one season to the next, as in MASE, or else from step to step."""
    scale, lags = np.empty(len(history)), history.shape[1]
    for at in in_blocks(*history.shape):
        scale[at] = mean_change(history[at], n_padded[at])
        if 1 < season < lags:
            pairs = np.maximum(lags - season - n_padded[at], 0)
            scale[at] = (pairs * mean_change(history[at], n_padded[at], season) + 2 * scale[at]) / (pairs + 2)
    return scale


def in_current_regime(windows: Windows) -> Bools:
    """False for windows that move far more than any in the newest quarter of their series does. A rate that was once
    in the thousands would otherwise decide every fit of the 15 that it is now."""
    scale = window_scale(windows.history, windows.n_padded, 1)
    counts = np.bincount(windows.series)
    newest = places(windows.series) >= 0.75 * counts[windows.series] - 1
    reference = np.zeros(len(counts))
    np.maximum.at(reference, windows.series[newest], scale[newest])
    return (scale <= _OLD_REGIME * reference[windows.series]) | (reference[windows.series] == 0)


@dataclass(frozen=True)
class ScaledRows:
    """The `windows` and their targets, less each window's `newest` value [n] and over its `unit` [n].

    `scale` [n] is each window's own. The unit is that scale or, if greater, the series' newest. So a calm past counts
    for little, and a wild past for no more than the present.
    """

    windows: Windows
    newest: Floats
    scale: Floats
    unit: Floats

    def where(self, mask: Bools) -> "ScaledRows":
        if mask.all():
            return self
        return ScaledRows(self.windows[mask], self.newest[mask], self.scale[mask], self.unit[mask])

    def evenly(self) -> Floats:
        """The weights [n] that make all series count alike."""
        return 1 / np.bincount(self.windows.series)[self.windows.series]


@dataclass(frozen=True)
class NewestWindows:
    """Each series' last window in the training part [series, lags], its `scale`, and whether it is `intermittent`."""

    history: Floats
    n_padded: Ints
    scale: Floats
    intermittent: Bools


def newest_windows(panel: Panel, lags: int) -> NewestWindows:
    known = np.flatnonzero(~np.isnan(panel.values))
    starts = panel.boundaries[:, 0]
    ends = known[np.searchsorted(known, panel.training_ends) - 1]
    history, n_padded = panel.rule(lags).windows(panel.values, ends, starts)
    return NewestWindows(
        history, n_padded, window_scale(history, n_padded, panel.cycle), panel.zero_shares() > INTERMITTENT
    )


def recent_cutoffs(panel: Panel, lags: int, horizon: int, span: int, each: int, seed: int) -> Ints:
    """At most `each` of the newest `span` training windows of every series, at random."""
    cutoffs = panel.cutoffs("train", lags, horizon)
    edges = np.searchsorted(cutoffs, np.append(panel.boundaries[:, 0], len(panel.values)))
    counts = np.minimum(np.diff(edges), span)
    cutoffs, series = cutoffs[ranges(edges[1:] - counts, counts)], np.arange(len(panel)).repeat(counts)
    if counts.max() <= each:
        return cutoffs
    shuffled = np.argsort(series + np.random.default_rng(seed).random(len(cutoffs)), kind="stable")
    return np.sort(cutoffs[shuffled][ranges(np.cumsum(counts) - counts, np.minimum(counts, each))])


def recent_span(series: int, horizon: int) -> int:
    """Many series teach enough from their last few horizons. A few must reach further back."""
    return max(_RECENT_HORIZONS * horizon, -(-_POOLED_ROWS // series))


def scaled_rows(panel: Panel, newest: NewestWindows, horizon: int, span: int, rows: int, seed: int) -> ScaledRows:
    """About `rows` recent windows, drawn evenly over the series."""
    lags = newest.history.shape[1]
    rows = min(rows, MOST_CELLS // (lags + horizon + panel.width))
    cutoffs = recent_cutoffs(panel, lags, horizon, span, max(1, rows // len(panel)), seed)
    windows = panel.windows("train", cutoffs, lags, horizon)
    scale = window_scale(windows.history, windows.n_padded, panel.cycle)
    unit = error_units(scale, windows.series, newest)
    moving = unit > 1e-12 * np.abs(windows.history[:, -1]) + 1e-150
    scaled = ScaledRows(windows, windows.history[:, -1].copy(), scale, unit).where(moving)
    for table in (scaled.windows.history, scaled.windows.target):
        table -= scaled.newest[:, None]
        table /= scaled.unit[:, None]
    return scaled


def error_units(scale: Floats, series: Ints, newest: NewestWindows) -> Floats:
    """`ScaledRows.unit` [n], from each window's `scale`."""
    count = len(newest.scale)
    usual = np.bincount(series, scale, count) / np.maximum(np.bincount(series, None, count), 1)
    # A sale after a window of zeros is no outlier, so an intermittent series is measured against its usual scale.
    least = np.where(newest.intermittent, usual, np.maximum(newest.scale, 1e-3 * usual))
    return np.maximum(scale, least[series])
