"""The bounds on a forecast and on its quantiles."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.schedule import Schedule

NEVER_FALLS = "series.never_falls"


def lower_bound(floor: Floats, history: Floats) -> Floats:
    """The bound [n, 1] from each row's `floor` [n, 2] and `history` [n, lags]. An entry of -inf sets no bound.

    The first entry is 0 for a series that was never negative. It does not apply if the window holds a negative value.
    The second is 0 for a cumulative meter, whose forecast is at least its newest reading. It does not apply if the
    window holds a higher reading than the newest.
    """
    sign, meter = floor.T
    bound = np.where(np.minimum.reduce(history, axis=1) < 0, -np.inf, sign)
    if 0 in meter:
        bound = np.maximum(bound, np.where(history.max(axis=1) > history[:, -1], -np.inf, history[:, -1] + meter))
    return bound[:, None]


@dataclass(frozen=True)
class Bounds:
    """What every method's forecast is held to, after `lower_bound`.

    `low` and `high` are the user's, and always apply. A series' `ceiling` [series + 1] does not apply if the window
    holds a higher value. A slot that the `schedule` knows as always 0 is forecast as 0, unless the window shows another
    value the last time that it came round. So a solar panel's night shortens in spring. A series that `never_falls`
    [series + 1] does not from one step of a forecast to the next either, unless the window shows a fall.
    """

    low: float
    high: float
    ceiling: Floats
    schedule: Schedule | None
    never_falls: Bools | None = None

    @classmethod
    def stored(cls, arrays: Mapping[str, NDArray[Any]]) -> Self | None:
        """None if the bundle has no such bounds."""
        if "bounds" not in arrays:
            return None
        low, high = arrays["bounds"].tolist()
        return cls(low, high, arrays["series.ceiling"], Schedule.stored(arrays), arrays.get(NEVER_FALLS))

    def arrays(self) -> dict[str, NDArray[Any]]:
        arrays = {"bounds": np.array([self.low, self.high]), "series.ceiling": self.ceiling}
        return arrays if self.never_falls is None else arrays | {NEVER_FALLS: self.never_falls}

    @property
    def has_zeros(self) -> bool:
        return self.schedule is not None and bool(self.schedule.zero_cycle.any())

    @property
    def binds(self) -> bool:
        return (
            self.has_zeros
            or self.never_falls is not None
            or bool(np.isfinite([self.low, self.high, self.ceiling.min()]).any())
        )

    def range(self, history: Floats, series: Ints, time: Floats, horizon: int) -> tuple[Floats, Floats]:
        """The least and the greatest value [n, horizon] of each step."""
        ceiling = self.ceiling[series, None]
        high = np.where(history.max(axis=1, keepdims=True) > ceiling, np.inf, ceiling).repeat(horizon, axis=1)
        low = np.full_like(high, -np.inf)
        if self.schedule and self.has_zeros:
            ahead = np.arange(1, horizon + 1)
            cycle = self.schedule.zero_cycles(series, time, ahead)
            last_time = history.shape[1] - 1 - -ahead % np.maximum(cycle, 1)
            was_zero = (np.take_along_axis(history, np.maximum(last_time, 0), axis=1) == 0) | (last_time < 0)
            low[zero := (cycle > 0) & was_zero] = 0
            high[zero] = 0
        return low.clip(self.low, self.high), high.clip(self.low, self.high)

    def rising(self, forecast: Floats, history: Floats, series: Ints) -> Floats:
        if self.never_falls is None:
            return forecast
        rises = self.never_falls[series] & (history.max(axis=1) <= history[:, -1])
        return np.where(rises[:, None], np.maximum.accumulate(forecast, axis=1), forecast)
