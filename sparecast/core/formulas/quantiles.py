"""Quantiles as the forecast plus a spread times an offset. Training fits the tables, and the graph has the same sum."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Floats, Ints
from sparecast.core.effects import Effects, taken_out
from sparecast.core.formulas.stored import Arrays
from sparecast.core.rows import Rows
from sparecast.core.windows import mean_change

# The intervals that are calibrated, in percent, and the probabilities of their ends. Others are interpolated.
LEVELS = np.array([0, 10, 20, 30, 40, *range(50, 90, 5), 87.5, 90, 92.5, 95, 96, 97, 98, 99, 99.5, 99.9])
PROBABILITIES = np.concatenate([100 - LEVELS[:0:-1], 100 + LEVELS]) / 200

# Series are calibrated in groups, by how often they are 0. The last group is for those that training knows nothing of.
ZERO_SHARES = (0.15, 0.4, 0.6, 0.75, 0.9)
POOLED_GROUP = len(ZERO_SHARES) + 1
MOST_RELATIVE_LEVEL = 5.0
EFFECT_SHARE, SEASON_WEIGHT = "quantiles.effect_share", "series.season_weight"
_NAMES = {"offsets": "quantiles.offsets", "widening": "quantiles.widening", "effect_share": EFFECT_SHARE}


@dataclass(frozen=True)
class QuantileTables:
    """The spread of a forecast's errors is the product of

    - the series' unit, which is fixed + slope * the window's `movement`, by `units` [series + 1, 2] and
      `season_weight` [series + 1];
    - its `growth` [series + 1, horizon] over the steps;
    - 1 - share + share * the forecast over the window's mean, by `level_share` [series + 1], for series whose errors
      are small where their values are;
    - the `widening` [2, lags] for each number of padded values, for fitted series and for the pooled group.

    To that comes an `effect_share` of the effect of the covariates and the dates, as a large one is less sure.
    `offsets` [2, groups, routes, probabilities] are in spreads: with the gate on, and for a forced route.
    `group` [series + 1] is each series' row in them.
    """

    units: Floats
    growth: Floats
    level_share: Floats
    group: Ints
    offsets: Floats
    widening: Floats
    effect_share: Floats | None = None
    season_weight: Floats | None = None

    @classmethod
    def stored(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        names = {field.name: _NAMES.get(field.name, f"series.{field.name}") for field in fields(cls)}
        absent = {EFFECT_SHARE, SEASON_WEIGHT} - set(arrays)
        return cls(**{field: arrays[name] for field, name in names.items() if name not in absent})

    def arrays(self) -> Arrays:
        return {_NAMES.get(name, f"series.{name}"): table for name, table in vars(self).items() if table is not None}

    def spread(
        self, rows: Rows, forecast: Floats, effects: Effects | None, season: int, sized_by: Rows | None = None
    ) -> Floats:
        """[n, horizon]. The `effects` play a part only if there is an `effect_share`. The windows of other rows may be
        given for the errors to be `sized_by`."""
        sized_by = rows if sized_by is None else sized_by
        if effects is None or self.effect_share is None:
            return self.usual_spread(sized_by, sized_by.history, forecast, season)
        ordinary, unusual = ordinary_and_unusual(rows, effects, forecast.shape[1])
        if sized_by is not rows:
            ordinary = ordinary_and_unusual(sized_by, effects, forecast.shape[1])[0]
        return self.usual_spread(sized_by, ordinary, forecast, season) + self.effect_share * unusual

    def usual_spread(self, rows: Rows, ordinary: Floats, forecast: Floats, season: int) -> Floats:
        windows, n_padded, series = rows.history, rows.n_padded, rows.series
        change = movement(
            ordinary, n_padded, season, None if self.season_weight is None else self.season_weight[series]
        )
        fixed, slope = self.units[series].T
        lags = windows.shape[1]
        if lags == 1 or np.count_nonzero(n_padded):
            # One value of a series that training never saw has only its size to go by. So have two equal ones.
            lone = (fixed == 0) & (change == 0) & (n_padded >= lags - 2) & ((n_padded > 0) | (lags == 1))
            size = np.abs(windows[:, -1])
            change = np.where(lone, size + (size == 0) * (lags > 1), change)
            n_padded = np.where(lone, lags - 1, n_padded)
            spread = (fixed + slope * change) * self.widening[(fixed == 0).astype(np.int64), n_padded]
        else:
            spread = fixed + slope * change
        spread = spread[:, None] * self.growth[series]
        if np.count_nonzero(share := self.level_share[series, None]):
            spread *= 1 - share + share * relative_level(windows, forecast)
        return spread


def movement(windows: Floats, n_padded: Ints, season: int, season_weight: Floats | None) -> Floats:
    """[n]: the mean change from step to step. In a full window whose `season_weight` [n] is above 0, half of that gives
    way to the weighted change from season to season, which says more of the errors a season ahead."""
    change = mean_change(windows, n_padded)
    if season_weight is None:
        return change
    mixed = (change + season_weight * mean_change(windows, np.zeros_like(n_padded), season)) / 2
    return np.where((season_weight > 0) & (n_padded == 0), mixed, change)


def ordinary_and_unusual(rows: Rows, effects: Effects, horizon: int) -> tuple[Floats, Floats]:
    """The windows without their effects, and `Effects.unusual`."""
    lags = rows.history.shape[1]
    effect = effects.of(rows, lags, horizon)
    ordinary = taken_out(rows.history, effect[:, :lags], effects.is_proportional[rows.series])
    return ordinary, effects.unusual(rows, effect, lags)


def relative_level(windows: Floats, forecast: Floats) -> Floats:
    """[n, horizon]"""
    size = np.add.reduce(np.abs(windows), axis=1, keepdims=True) / windows.shape[1] + 1e-200
    return np.minimum((np.abs(forecast) + 1e-200) / size, MOST_RELATIVE_LEVEL)


def interpolate(table: Floats, grid: Floats, wanted: Floats) -> Floats:
    """`table` [..., grid] at the `wanted` points [k] inside the `grid`, on straight lines: [..., k]."""
    above = np.clip(np.searchsorted(grid, wanted), 1, len(grid) - 1)
    share = (wanted - grid[above - 1]) / (grid[above] - grid[above - 1])
    lower, upper = table[..., above - 1], table[..., above]
    return np.minimum(lower + share * (upper - lower), upper)  # rounding must not carry one past the next
