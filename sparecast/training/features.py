"""The few numbers that the gate sees. All are known before the deep model runs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparecast.arrays import Floats
from sparecast.training.calendar import Calendar
from sparecast.training.linear import Autoregression
from sparecast.training.panel import Panel, Windows

_MOST_LAGS, _RECENT_LAGS, _MOST_STEPS = 28, 8, 3


@dataclass(frozen=True)
class Features:
    """features = (window, linear forecast, window minimum and maximum) @ projection * gain + offset, then the calendar.

    `projection` is [lags + horizon + 2, k], and `gain` and `offset` are [series + 1, k]. Lags are measured from the
    window's mean, so that they stay in range when a series trends.
    """

    names: tuple[str, ...]
    projection: Floats
    gain: Floats
    offset: Floats
    calendar: Calendar

    @classmethod
    def of(cls, panel: Panel, linear: Autoregression, calendar: Calendar, spread: Floats) -> Self:
        lags, horizon = linear.weights.shape[1:]
        pick = np.eye(lags + horizon + 2)
        mean = pick[:lags].mean(axis=0)
        importance = np.abs(linear.weights).mean(axis=(0, 2))
        importance[-_RECENT_LAGS:] = np.inf
        columns = {"mean": mean}
        for position in np.sort(np.argsort(-importance, kind="stable")[:_MOST_LAGS])[::-1]:
            columns[f"lag {lags - position} - mean"] = pick[position] - mean
        for step in np.unique(np.linspace(0, horizon - 1, _MOST_STEPS).astype(int)):
            columns[f"linear{f' step {step + 1}' if horizon > 1 else ''} - mean"] = pick[lags + step] - mean
        columns[f"linear{' step 1' if horizon > 1 else ''} - lag 1"] = pick[lags] - pick[lags - 1]
        if lags > 1:
            columns["lag 1 - lag 2"] = pick[lags - 1] - pick[lags - 2]
        columns["min - mean"], columns["max - mean"] = pick[-2] - mean, pick[-1] - mean

        gain = np.zeros((len(panel) + 1, len(columns)))
        gain[:-1, 0], gain[:-1, 1:] = 1 / panel.scale[:-1], 1 / spread[:-1, None]
        offset = np.zeros_like(gain)
        offset[:, 0] = -panel.center * gain[:, 0]
        return cls((*columns, *calendar.names), np.column_stack(list(columns.values())), gain, offset, calendar)

    def __call__(self, windows: Windows, linear: Floats) -> Floats:
        """[n, features]"""
        history = windows.history
        raw = np.column_stack([history, linear, history.min(axis=1), history.max(axis=1)])
        scaled = raw @ self.projection * self.gain[windows.series] + self.offset[windows.series]
        return np.hstack([scaled, self.calendar.features(windows.time)])


def for_fitting(features: Floats) -> Floats:
    """Rounded, so that no tree puts a split between two numbers that differ by rounding error alone."""
    return np.round(np.clip(features, -1e4, 1e4), 4).astype(np.float32)


def window_spread(panel: Panel, train: Windows) -> Floats:
    """How far values usually lie from their window's mean [series + 1]: a scale that trend does not inflate.

    It is 0 for unknown series.
    """
    rows = np.bincount(train.series, minlength=len(panel))
    variance = np.bincount(train.series, train.history.var(axis=1), minlength=len(panel)) / np.maximum(rows, 1)
    spread = np.sqrt(variance)
    flat = np.where((rows > 0) & (train.history.shape[1] > 1), 1e-9, 1.0) * panel.scale[:-1]
    return np.append(np.where(spread > 1e-9 * panel.scale[:-1], spread, flat), 0.0)
