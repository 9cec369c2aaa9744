"""A deep forecast, blended with the cheap one and carried on to later steps. Its *age* is the steps since the call.

At age 0 it is the deep route, and after that the route `carried`. Both are the deep model's values for today's steps,
plus a weight times each of four corrections.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.formulas.stored import Arrays

OLDEST = 32  # the greatest age, and so how far a deep call reaches past the horizon
CORRECTIONS = (
    "cheap less deep forecast",
    "cheap less deep forecast at step 1",
    "deep forecast's newest error",
    "deep forecast's mean error",
)
_FADING = 0.85  # with nothing learnt, the share of an error that lasts from one step to the next


class Moved(NamedTuple):
    """Deep forecasts, moved on to today's steps: their `values` [n, horizon], the `distances` [n, horizon, k] of their
    quantiles from those, and the `corrections` [n, horizon, 4]. A step that is not `reached` has the cheap value."""

    values: Floats
    distances: Floats
    corrections: Floats
    reached: Bools


def call_tables(values: Floats, quantiles: Floats, history: Floats) -> Floats:
    """Deep forecasts as they are kept, [n, 1 + steps, 1 + k]: each step's value, and the distances of its quantiles
    from that. The newest value of the `history` comes first, as a later reading may change it."""
    tables = np.zeros((len(values), 1 + values.shape[1], 1 + quantiles.shape[2]))
    tables[:, 0, 0], tables[:, 1:, 0], tables[:, 1:, 1:] = history[:, -1], values, quantiles - values[:, :, None]
    return np.where(np.isfinite(tables).all(axis=(1, 2), keepdims=True), tables, np.nan)


def moved_on(calls: Floats, ages: Ints, cheap: Floats, history: Floats) -> Moved:
    """`calls` are as `call_tables` gives them. `cheap` [n, horizon] is today's cheap forecast, and `history` [n, lags]
    today's window."""
    rows, steps = np.arange(len(calls))[:, None], ages[:, None] + np.arange(1, cheap.shape[1] + 1)
    reached = steps < calls.shape[1]
    today = calls[rows, np.minimum(steps, calls.shape[1] - 1)] * reached[:, :, None]
    values = np.where(reached, today[:, :, 0], cheap)
    earlier = ages[:, None] - np.arange(min(history.shape[1], OLDEST))  # the steps that have come, newest first
    errors = history[:, : -earlier.shape[1] - 1 : -1] - calls[rows, np.maximum(earlier, 0), 0]
    corrections = np.empty((*cheap.shape, len(CORRECTIONS)))
    corrections[:, :, 0] = difference = cheap - values
    corrections[:, :, 1], corrections[:, :, 2] = difference[:, :1], errors[:, :1]
    corrections[:, :, 3] = (errors.sum(axis=1, where=earlier > 0) / np.minimum(np.maximum(ages, 1), earlier.shape[1]))[
        :, None
    ]
    return Moved(values, today[:, :, 1:], corrections * reached[:, :, None], reached)


@dataclass(frozen=True)
class Carry:
    """The first axis of each table is for the series of training, and for those that it never saw.

    `weights` [2, ages, horizon, 4] are those of the corrections. A quantile's distance from the forecast is the deep
    model's `own_share` [2] of its own, and the rest of the cheap route's, times the `widths` [2, ages, horizon].
    """

    weights: Floats
    widths: Floats
    own_share: Floats

    @classmethod
    def unlearnt(cls, horizon: int, own_share: float) -> Self:
        """The deep model has this share of the blend, and its newest error fades away."""
        weights = np.zeros((2, OLDEST + 1, horizon, len(CORRECTIONS)))
        weights[..., 0] = 1 - own_share
        weights[..., 2] = own_share * _FADING ** np.arange(1, horizon + 1)
        return cls(weights, np.ones(weights.shape[:3]), np.full(2, own_share))

    @classmethod
    def stored(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        return cls(*(arrays[f"carry.{field.name}"] for field in fields(cls)))

    def arrays(self) -> Arrays:
        return {f"carry.{name}": table for name, table in vars(self).items()}

    def parts(self, moved: Moved, ages: Ints, is_unseen: Ints) -> Floats:
        """[n, horizon, 5], which add up to the forecast: the deep model's values, and what each correction adds."""
        return np.concatenate([moved.values[:, :, None], moved.corrections * self.weights[is_unseen, ages]], axis=2)

    def shares(self, moved: Moved, ages: Ints, is_unseen: Ints) -> tuple[Floats, Floats]:
        """The factors [n, horizon] of the deep model's distances, and of the cheap route's."""
        widths, own = (
            np.where(moved.reached, self.widths[is_unseen, ages], 1),
            moved.reached * self.own_share[is_unseen, None],
        )
        own = own * (
            np.abs(moved.distances).max(axis=(1, 2))[:, None] > 0
        )  # one value, or a constant, gives the model no scale
        return widths * own, widths * (1 - own)
