"""Quantiles and intervals, from the tables that training calibrated."""

from collections.abc import Iterable
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.bounds import lower_bound
from sparecast.core.bundle import Bundle
from sparecast.core.contract import UNFORCED, Answer, Policy
from sparecast.core.errors import InputError, quoted
from sparecast.core.formulas.quantiles import PROBABILITIES, QuantileTables, interpolate
from sparecast.core.rows import Rows

MOST_QUANTILES = 101


def check_level(level: Any, name: str = "level") -> float:
    if isinstance(level, bool) or not isinstance(level, Real) or not 1 <= level <= 99.9:  # type: ignore[operator]
        raise InputError(f"{name} is a percentage from 1 to 99.9, such as 90, but got {quoted(level)}.")
    return float(level)


def check_levels(given: Any) -> list[float]:
    """None, one level or several. Each once, in the order given."""
    return [] if given is None else list(dict.fromkeys(map(check_level, _one_or_several(given))))


def _one_or_several(given: Any) -> list[Any]:
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes) and getattr(given, "ndim", 1) > 0
    return list(given) if several else [given]


def check_quantiles(given: Any, name: str = "quantiles") -> Floats:
    """In the order given."""
    wanted = _one_or_several(given)
    if not 0 < len(wanted) <= MOST_QUANTILES:
        raise InputError(f"{name} takes 1 to {MOST_QUANTILES} probabilities, but got {len(wanted):,}.")
    for probability in wanted:
        if not isinstance(probability, float | Real) or not 0.0005 <= float(probability) <= 0.9995:
            raise InputError(
                f"{name} are probabilities from 0.0005 to 0.9995, such as 0.1, 0.5 and 0.9, but got "
                f"{quoted(probability)}."
            )
    return np.array(wanted, dtype=np.float64)


class RolledFrom(NamedTuple):
    """The `rows` and the `answer` that a forecast was rolled forward from, and the `widening` [n, horizon] since.

    A window of forecasts is smoother than one of values, so the size of errors is still judged by these.
    """

    rows: Rows
    answer: Answer
    widening: Floats | float


def load_intervals(bundle: Bundle, policy: Policy) -> "Intervals | SymmetricIntervals":
    # The gate sends the hard rows to the network, which changes each route's errors. So the tables that were
    # calibrated with the gate on apply only near the budget of training.
    trained = bundle.manifest.budget.trained
    gated = policy.force == UNFORCED and trained / 2 <= policy.budget <= trained * 2
    return (Intervals if bundle.manifest.quantiles else SymmetricIntervals)(bundle, gated)


class Intervals:
    def __init__(self, bundle: Bundle, gated: bool) -> None:
        self._bundle, self._tables = bundle, QuantileTables.stored(bundle.arrays)
        self._offsets = self._tables.offsets[0 if gated else 1]
        self._latest: tuple[bytes, Floats] = b"", np.empty(0)

    def quantiles(self, probabilities: Floats, rows: Rows, answer: Answer, rolled: RolledFrom | None = None) -> Floats:
        """[n, horizon, k]. They never cross, as the offsets are sorted and the spread is not negative."""
        key, offsets = self._latest  # callers mostly ask for the same ones again
        if key != probabilities.tobytes():
            offsets = self.offsets(probabilities)
            self._latest = probabilities.tobytes(), offsets
        first = rolled.answer if rolled else answer
        spread = self._tables.spread(
            rows, answer.forecast, self._bundle.effects, self._bundle.rule.season, rolled.rows if rolled else None
        )
        route = np.minimum(answer.route, offsets.shape[1] - 1)  # a carried forecast takes those of the deep route
        distance = spread[:, :, None] * offsets[self._tables.group[rows.series], route][:, None]
        quantiles = answer.forecast[:, :, None] + distance
        if first.own_quantiles is not None and (deep := self._bundle.manifest.deep):
            has_own = np.isfinite(first.own_quantiles).all(axis=(1, 2))
            own = at_other_probabilities(first.own_quantiles[has_own], deep.probabilities, probabilities)
            share = 0.0 if first.cheap_share is None else first.cheap_share[has_own, :, None]
            quantiles[has_own] = own + share * distance[has_own] + (answer.forecast - first.forecast)[has_own, :, None]
        if rolled:
            quantiles += (np.expand_dims(rolled.widening, -1) - 1) * (quantiles - answer.forecast[:, :, None])
        low, high = self._bundle.range(rows)
        return np.minimum(np.maximum(quantiles, low[:, :, None]), high[:, :, None])

    def offsets(self, probabilities: Floats) -> Floats:
        """[groups, routes, k], as the kernel takes them."""
        return np.ascontiguousarray(interpolate(self._offsets, PROBABILITIES, probabilities))

    def interval(
        self, level: float, rows: Rows, answer: Answer, rolled: RolledFrom | None = None
    ) -> tuple[Floats, Floats]:
        """A narrow interval of a skewed series could miss the expected value, and is then widened to hold it."""
        ends = self.quantiles(interval_ends(level), rows, answer, rolled)
        return np.minimum(ends[:, :, 0], answer.forecast), np.maximum(ends[:, :, 1], answer.forecast)


def interval_ends(level: float) -> Floats:
    return np.array([(100 - level) / 200, (100 + level) / 200])


def at_other_probabilities(quantiles: Floats, given: tuple[float, ...], wanted: Floats) -> Floats:
    """From `quantiles` [..., given] to [..., wanted]. Between the given ones and beyond them, it is exact for a normal
    distribution."""
    grid, points = _normal_scores(given), _normal_scores(tuple(wanted.tolist()))
    quantiles, inside = np.sort(quantiles), points.clip(grid[0], grid[-1])
    slopes = np.diff(quantiles) / np.diff(grid)
    return interpolate(quantiles, grid, inside) + (points - inside) * slopes[..., np.where(points < inside, 0, -1)]


@lru_cache(64)
def _normal_scores(probabilities: tuple[float, ...]) -> Floats:
    from statistics import NormalDist

    return np.array(list(map(NormalDist().inv_cdf, probabilities)))


class SymmetricIntervals:
    """Bundles of formats 1 and 2 hold a half-width for each route, step and level."""

    def __init__(self, bundle: Bundle, gated: bool) -> None:
        arrays = bundle.arrays
        self._widths = arrays["widths.gated" if gated else "widths.forced"]
        self._pooled = arrays["widths.pooled"]
        self._levels, self._units, self._floor = arrays["levels"], arrays["series.units"], arrays["series.floor"]

    def quantiles(self, probabilities: Floats, rows: Rows, answer: Answer, rolled: RolledFrom | None = None) -> Floats:
        sides = (
            self.interval(min(abs(200 * p - 100), 99.9), rows, answer, rolled)[p > 0.5] for p in probabilities.tolist()
        )
        return np.stack(list(sides), axis=2)

    def interval(
        self, level: float, rows: Rows, answer: Answer, rolled: RolledFrom | None = None
    ) -> tuple[Floats, Floats]:
        above = max(int(np.searchsorted(self._levels, level)), 1)
        low, high = self._levels[above - 1 : above + 1]
        blend = np.array([high - level, level - low]) / (high - low)
        widths, pooled = (table[..., above - 1 : above + 1] @ blend for table in (self._widths, self._pooled))
        fixed, slope = self._units[rows.series].T
        half = np.where(fixed[:, None] == 0, pooled, widths[answer.route])
        half *= (fixed + slope * mean_step((rolled.rows if rolled else rows).history))[:, None]
        half *= rolled.widening if rolled else 1.0
        floor = lower_bound(self._floor[rows.series], rows.history)
        return np.maximum(answer.forecast - half, floor), answer.forecast + half


def mean_step(windows: Floats) -> Floats:
    """How much each window [n, lags] moves in a step, in formats 1 and 2. A single value has only its size to go by."""
    return np.abs(np.diff(windows, axis=1) if windows.shape[1] > 1 else windows).mean(axis=1)
