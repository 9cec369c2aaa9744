"""Fits all terms of some series, each in turn to what the others and the level leave.

Proportional effects are fitted as logarithms, by the steps of a generalised linear model, so that zeros do no harm and
the result is a mean. Huber's weights keep spikes from deciding anything.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.effects import CovariateTerm, DayTerm, WeekTerm
from sparecast.core.effects.terms import HOLIDAY, TIME_OF_MONTH, TIME_OF_YEAR, Term
from sparecast.core.effects.timeline import DAY_SECONDS, days_of, slots_of
from sparecast.training.linear.effects.cells import Cells
from sparecast.training.linear.effects.curves import Curve, Curves
from sparecast.training.linear.effects.steps import Steps

_SWEEPS = 5
_SETTLED = 2e-4  # of the noise's variance; the penalties of curves go on changing, so those get every sweep
_HUBER = 2.0  # mean absolute errors
LEAST_LOGARITHM = -8.0
_WEEKS_FOR_SLOTS = 6
_SEASON_DAYS, _FEWEST_YEARS = 14, 2
_SEASONS_TRUST = 0.7  # neighbouring fortnights are not the separate evidence that they are counted as
_YEAR_DAYS = 365.2425


@dataclass
class _Block:
    """One table that is summed into a `term`'s, whose points it maps to its own `cells` by `cell_of`."""

    term: Term
    cell_of: Ints
    cells: Cells
    table: Floats
    effect: Floats


@dataclass(frozen=True)
class Fitted:
    """Each term's numbers [series, k], in the series' `unit` [series] or as logarithms, with its `profile` if it has
    one. `level` [series] is the newest, and `noise` [series] is in the tables' units."""

    tables: dict[Term, Floats]
    profile: Floats | None
    unit: Floats
    level: Floats
    noise: Floats

    @classmethod
    def joined(cls, parts: list["Fitted"], series: Ints, count: int) -> "Fitted":
        """For `count` series, of which the `parts` hold these, one after another. The others get 0."""

        def whole(tables: list[Any]) -> Floats:
            table = np.zeros((count, *tables[0].shape[1:]))
            table[series] = np.concatenate(tables)
            return table

        tables = {term: whole([part.tables[term] for part in parts]) for term in parts[0].tables}
        profile = None if parts[0].profile is None else whole([part.profile for part in parts])
        return cls(
            tables, profile, *(whole([getattr(part, name) for part in parts]) for name in ("unit", "level", "noise"))
        )


class Backfitting:
    """`points` has each step's point in each term's table, but for the `curves`."""

    def __init__(self, steps: Steps, points: dict[Term, Ints], curves: list[Curve], is_proportional: bool) -> None:
        self.steps, self.points, self.is_proportional = steps, points, is_proportional
        self.week = next((term for term in points if isinstance(term, WeekTerm)), None)
        self.blocks = [block for term, at in points.items() for block in _blocks(term, at, steps)]
        self.curve_terms = [curve.term for curve in curves]
        self.curves = Curves.of(steps, curves, self._usual_slots()) if curves else None
        center = 0.0 if is_proportional else steps.means(steps.values, steps.weight)[steps.series]
        size = steps.values - (
            0.0 if is_proportional else center + steps.moving_mean(steps.values - center, steps.weight)
        )
        self.unit = steps.means(np.abs(size), steps.weight)
        self.values = (steps.values - center) / np.where(self.unit > 0, self.unit, 1.0)[steps.series]
        self.values = np.maximum(self.values, 0) if is_proportional else self.values
        self.effect, self.trust = np.zeros(len(steps.series)), np.ones(len(steps.series))

    def run(self) -> Fitted:
        steps, of_curves, coefficients = self.steps, np.zeros_like(self.effect), None
        for sweep in range(_SWEEPS):
            residual, weight = self._linearised(sweep)
            moving_mean, before = steps.moving_mean_by(weight), self.effect.copy()
            residual -= moving_mean(residual)
            if self.curves:
                coefficients = self.curves.fit(residual + of_curves, weight / self._redundancy(residual, weight))
                change = self.curves.effect(coefficients) - of_curves
                of_curves, self.effect = of_curves + change, self.effect + change
                residual -= change - moving_mean(change)
            for block in self.blocks:
                refitted = self._refit(block, residual, weight)
                self.effect += refitted
                residual -= refitted - moving_mean(refitted)
            moved = self.effect - before
            if sweep and not self.curves and (weight * (moved - moving_mean(moved)) ** 2).mean() < _SETTLED:
                break
        tables = {term: self._table(term) for term in self.points}
        if self.curves and coefficients is not None:
            tables |= zip(self.curve_terms, self.curves.tables(coefficients), strict=True)
        level = self._level()
        for term in (term for term in tables if isinstance(term, DayTerm) and term.name == TIME_OF_YEAR):
            tables[term] += self._seasons(term, level)
        newest = level[steps.starts[1:] - 1] * self.unit
        if not self.is_proportional:
            newest += steps.means(steps.values, steps.weight)
        return Fitted(tables, self._profile() if self.week else None, self.unit, newest, self.noise)

    def _level(self) -> Floats:
        weight = self.steps.weight * self.trust
        if not self.is_proportional:
            return self.steps.moving_mean(self.values - self.effect, weight)
        moving_mean = self.steps.moving_mean_by(weight)
        return moving_mean(self.values) / np.maximum(moving_mean(np.exp(self.effect)), 1e-9)

    def _linearised(self, sweep: int) -> tuple[Floats, Floats]:
        """The residual on the scale on which effects add up, and one over its variance."""
        steps, level = self.steps, self._level()
        precision: Floats = 1.0 * (self.unit > 0)[steps.series]  # a flat series says nothing of the others
        residual = self.values - self.effect - level
        if self.is_proportional:
            factor, is_alive = np.exp(self.effect), level > 1e-3
            ratio = np.where(is_alive, self.values / np.maximum(level * factor, 1e-300), 1.0)
            residual = np.log((ratio + 0.1) / 1.1) if sweep == 0 else ratio - 1
            precision = factor * is_alive * np.minimum(level, 1)
        sizes, counted = np.abs(residual) * np.sqrt(precision), steps.weight * (precision > 0)
        self.noise = np.maximum(steps.means(sizes, counted * self.trust), 1e-4)
        limit = np.where(steps.is_intermittent | (sweep == 0), 20, _HUBER) * self.noise
        self.trust = np.minimum(limit[steps.series] / np.maximum(sizes, 1e-300), 1)
        variance = np.maximum(steps.means((sizes * self.trust) ** 2, counted), 1e-8)
        weight = steps.weight * self.trust * precision / variance[steps.series]
        return residual, weight

    def _redundancy(self, residual: Floats, weight: Floats) -> float:
        """How many neighbouring steps say as much as one independent step would."""
        scaled = residual * np.sqrt(weight)
        correlation = np.clip(scaled[1:] @ scaled[:-1] / (scaled @ scaled + 1e-300), 0, 0.98)
        return float((1 + correlation) / (1 - correlation))

    def _refit(self, block: _Block, residual: Floats, weight: Floats) -> Floats:
        """Returns the change in the effect on each step."""
        cells = block.cells
        scale: Floats = np.ones(1)
        if isinstance(block.term, DayTerm) and block.term.profile:
            scale = self._profile()[cells.series, slots_of(self.steps.time[cells.steps], block.term.profile)]
        partial = (residual[cells.steps] + block.effect) * scale / np.maximum(scale**2, 1e-12)
        before, block.table = block.table, cells.fit(partial, weight[cells.steps] * scale**2)
        if self.is_proportional:
            # A sale of 20 times the mean calls for a step of log(20), where the linear one would be 19.
            rise = np.maximum(block.table - before, 0) * self.steps.is_intermittent[:, None]
            block.table += np.log1p(rise) - rise
            block.table = block.table.clip(LEAST_LOGARITHM, -LEAST_LOGARITHM)
        effect, change = cells.at_steps(block.table) * scale, np.zeros(len(residual))
        change[cells.steps], block.effect = effect - block.effect, effect
        return change

    def _table(self, term: Term) -> Floats:
        blocks = (block for block in self.blocks if block.term == term)
        return sum(
            (block.table[:, block.cell_of] * (block.cell_of >= 0) for block in blocks),
            np.zeros((self.steps.count, term.points)),
        )

    def _profile(self) -> Floats:
        """[series, slots]: from each time of the week to the same time on a Sunday."""
        assert self.week
        days = self._table(self.week).reshape(self.steps.count, 7, -1)
        return (days[:, -1:] - days).reshape(self.steps.count, -1)

    def _usual_slots(self) -> Ints:
        if not self.week:
            return np.zeros(len(self.steps.series), np.int64)
        has_weeks = np.median(np.diff(self.steps.starts)) >= _WEEKS_FOR_SLOTS * self.week.points
        return self.points[self.week] % (self.week.points if has_weeks else self.week.points // 7)

    def _seasons(self, term: DayTerm, level: Floats) -> Floats:
        """The slow course of the year, which the level took for its own: a mean for each fortnight, joined by lines."""
        steps, count = self.steps, round(_YEAR_DAYS / _SEASON_DAYS)
        weight = steps.weight * (level > 1e-3 if self.is_proportional else 1)
        least = np.where(steps.is_intermittent, 0.2, 1e-3)[steps.series]  # weeks with no sale happen by chance
        slow = np.log(np.maximum(level, least)) if self.is_proportional else level
        # Near an end the mean over a year lags behind a trend, so a straight line is taken out first.
        time = steps.time - steps.means(steps.time, weight)[steps.series]
        slope = steps.means(slow * time, weight) / np.maximum(steps.means(time**2, weight), 1e-300)
        slow = slow - slope[steps.series] * time
        slow -= steps.moving_mean(slow, weight, steps.year)
        variance = np.maximum(steps.means(slow**2, weight), 1e-8)
        place = np.arange(term.points) * count / term.points
        cells = Cells.of(steps, place.astype(np.int64)[self.points[term]], count, _years(steps), _FEWEST_YEARS)
        table = cells.fit(slow, weight / variance[steps.series]) * _SEASONS_TRUST
        below = np.floor(place - 0.5).astype(np.int64)
        return table[:, below] + (place - 0.5 - below) * (table[:, (below + 1) % count] - table[:, below])


def _blocks(term: Term, points: Ints, steps: Steps) -> list[_Block]:
    """From the broadest to the finest, so that a rare cell borrows from those like it."""
    each, occasion, fewest = np.arange(term.points), days_of(steps.time), 1
    if isinstance(term, WeekTerm):
        day, slot = np.divmod(each, term.points // 7)
        maps, fewest = [slot, np.where(day >= 5, slot, -1), day, each] if slot.any() else [day], 2
    elif isinstance(term, CovariateTerm):
        is_rare = (each > 0) & (each != np.bincount(points).argmax())
        maps = [np.where(is_rare, 0, -1), np.where(is_rare, each, -1)]
        occasion = (
            np.unique(steps.time, return_inverse=True)[1]
            if steps.year < 2 * _YEAR_DAYS or steps.year > 1e12
            else occasion
        )
    elif term.name == HOLIDAY:
        side, name = np.divmod(each, term.points // 3)
        maps = [np.where(name > 0, side, -1), np.where(name > 0, each, -1)]
    elif term.name == TIME_OF_MONTH:
        maps, fewest = [each // 4, each] if steps.year < 100 else [each], 3
    else:
        maps, occasion, fewest = [each], _years(steps), _FEWEST_YEARS
    blocks = []
    for cell_of in maps:
        cells = Cells.of(steps, cell_of[points], max(cell_of.max() + 1, 1), occasion, fewest)
        if term.name == TIME_OF_YEAR and isinstance(term, DayTerm):  # two rare sales on one date are mostly chance
            cells = replace(cells, only_shares=steps.is_intermittent)
        blocks.append(_Block(term, cell_of, cells, np.zeros((steps.count, cells.count)), np.zeros(len(cells.steps))))
    return blocks


def _years(steps: Steps) -> Ints:
    return (steps.time // DAY_SECONDS).astype("M8[D]").astype("M8[Y]").astype(np.int64)
