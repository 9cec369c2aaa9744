"""Intervals, from the half-widths that training calibrated."""

from numbers import Real
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bounds import lower_bound
from sparecast.core.contract import UNFORCED, Policy
from sparecast.core.errors import InputError, quoted
from sparecast.edge.bundle import Bundle


def mean_step(windows: Floats) -> Floats:
    """How much each window [n, lags] moves in a step. A single value has only its size to go by."""
    return np.abs(np.diff(windows, axis=1) if windows.shape[1] > 1 else windows).mean(axis=1)


def check_level(level: Any) -> float:
    if isinstance(level, bool) or not isinstance(level, Real) or not 1 <= level <= 99.9:  # type: ignore[operator]
        raise InputError(f"level is a percentage from 1 to 99.9, such as 90, but got {quoted(level)}.")
    return float(level)


class Intervals:
    def __init__(self, bundle: Bundle, policy: Policy) -> None:
        arrays = bundle.arrays
        # The gate sends the hard rows to the network, which changes each route's errors. So the widths that were
        # calibrated with the gate on apply only near the budget of training.
        trained = bundle.manifest["budget"]["trained"]
        gated = policy.force == UNFORCED and trained / 2 <= policy.budget <= trained * 2
        self._widths = arrays["widths.gated" if gated else "widths.forced"]
        self._pooled = arrays["widths.pooled"]
        self._levels, self._units, self._floor = arrays["levels"], arrays["series.units"], arrays["series.floor"]

    def of_one(self, level: float, window: Floats, series: int, route: int, forecast: Floats) -> tuple[Floats, Floats]:
        lower, upper = self.bounds(level, window[None], np.array([series]), np.array([route]), forecast[None])
        return lower[0], upper[0]

    def bounds(
        self, level: float, windows: Floats, series: Ints, route: Ints, forecast: Floats
    ) -> tuple[Floats, Floats]:
        above = int(np.searchsorted(self._levels, level))
        low, high = self._levels[above - 1 : above + 1]
        blend = np.array([high - level, level - low]) / (high - low)
        widths, pooled = (table[..., above - 1 : above + 1] @ blend for table in (self._widths, self._pooled))
        fixed, slope = self._units[series].T
        half = np.where(fixed[:, None] == 0, pooled, widths[route])
        half *= (fixed + slope * mean_step(windows))[:, None]
        return np.maximum(forecast - half, lower_bound(self._floor[series], windows)), forecast + half
