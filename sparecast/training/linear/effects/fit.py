"""From candidates to the effects of a bundle. Many series are fitted in parts, each a fair sample of them."""

from dataclasses import replace
from math import ceil

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.covariates import Design
from sparecast.core.effects import CovariateTerm, DayTerm, Effects, WeekTerm
from sparecast.core.effects.effects import combined
from sparecast.core.effects.terms import TIME_OF_MONTH, TIME_OF_YEAR, Term
from sparecast.core.effects.timeline import Times, slots_of
from sparecast.training.linear.effects.axes import Axis
from sparecast.training.linear.effects.backfitting import LEAST_LOGARITHM, Backfitting, Fitted
from sparecast.training.linear.effects.candidates import Candidates
from sparecast.training.linear.effects.closures import closed_points
from sparecast.training.linear.effects.curves import Curve
from sparecast.training.linear.effects.steps import MOST_STEPS, Steps
from sparecast.training.linear.effects.table import Table
from sparecast.training.panel import MOST_CELLS, Panel
from sparecast.training.workers import Workers

_PART_STEPS, _COLUMNS_A_CURVE = 400_000, 40
_NEGLIGIBLE = 0.01  # of the variance of the noise
_SLICE = 2**20


def fit_effects(candidates: Candidates, panel: Panel, workers: Workers) -> Effects | None:
    """From the training part. None if no term matters.

    A cumulative meter gets no effect, as one would change all its later readings, and not that step's alone.
    """
    fitted = np.flatnonzero(~np.isfinite(panel.floor[:-1, 1]))
    if not candidates.terms or not len(fitted):
        return None
    curves = [term for term in candidates.terms if isinstance(term, CovariateTerm) and not term.has_words]
    axes = {term: Axis(term, candidates, panel) for term in curves}
    lengths = np.minimum(panel.training_ends - panel.boundaries[:, 0], MOST_STEPS)[fitted]
    count = ceil(lengths.sum() / min(_PART_STEPS, MOST_CELLS / (1 + _COLUMNS_A_CURVE * len(curves))))
    parts = [fitted[first::count] for first in range(min(count, len(fitted)))]
    results = workers.map(_fit_part, (_part(candidates, panel, kept, axes) for kept in parts))
    terms = [term for term in candidates.terms if sum(sizes[term] for _, sizes in results) >= _NEGLIGIBLE * len(fitted)]
    whole = Fitted.joined([result for result, _ in results], np.concatenate(parts), len(panel))
    return Table(candidates, panel, whole, axes).effects(terms) if terms else None


def in_design(effects: Effects, design: Design) -> Effects:
    """With each covariate's place in a row of the `design`."""
    spans = {covariate.name: span for covariate, span in zip(design.covariates, design.spans, strict=True)}
    placed = tuple(
        replace(term, last=spans[term.name].stop - 1, columns=spans[term.name].stop - spans[term.name].start)
        for term in effects.terms.covariates
    )
    return replace(
        effects, terms=replace(effects.terms, covariates=placed, peers=design.width - 1 if design.static else None)
    )


def at_each_step(effects: Effects, candidates: Candidates, panel: Panel, names: list[str] | None = None) -> Floats:
    """The effect on each of the panel's values: of all terms, or of those with these `names`."""
    total = np.zeros(len(panel.values))
    for start in range(0, len(total), _SLICE):
        at = slice(start, start + _SLICE)
        series, time = panel.series_at(np.arange(len(total))[at]), panel.time[at, None]
        inputs = (candidates.values[term.name].inputs(term, at)[:, None] for term in effects.terms.covariates)
        each = (
            effect
            for term, effect in effects.at(series, Times(time, time), inputs)
            if names is None or term.name in names
        )
        total[at, None] = combined(each, effects.is_proportional[series, None])
    return total


def _part(
    candidates: Candidates, panel: Panel, kept: Ints, axes: dict[CovariateTerm, Axis]
) -> tuple[Steps, dict[Term, Ints], list[Curve], bool]:
    """The week comes first, and the dates last, so that they get only what no covariate or holiday explains."""
    steps = Steps.of(panel, kept, candidates.static)
    points: dict[Term, Ints] = {week: slots_of(steps.time, week.points)} if (week := candidates.week) else {}
    curves, series = [], kept[steps.series]
    for term in sorted(candidates.terms, key=lambda term: (term.name == TIME_OF_YEAR, term.name == TIME_OF_MONTH)):
        if isinstance(term, DayTerm):
            points[term] = term.kinds(candidates.kinds[term], steps.time)
        elif isinstance(term, CovariateTerm):
            inputs = candidates.values[term.name].inputs(term, steps.at)
            if axis := axes.get(term):
                curves.append(Curve(term, (inputs - axis.least[series]) * axis.density[series], axis.usual))
            else:
                points[term] = inputs.astype(np.int64)
    return steps, points, curves, candidates.is_proportional


def _fit_part(
    steps: Steps, points: dict[Term, Ints], curves: list[Curve], is_proportional: bool
) -> tuple[Fitted, dict[Term, float]]:
    """Also gives each term's size: its variance over that of the noise, summed over the series."""
    nearest = {curve.term: np.rint(curve.position.clip(0, curve.term.points - 1)).astype(np.int64) for curve in curves}
    on_curves = {term: term.part_of(steps.time) * term.points + point for term, point in nearest.items()}
    closures, is_open = {}, np.ones(len(steps.series), bool)
    for term, point in (nearest | points).items():
        if is_proportional and _may_close(term):
            closures[term] = closed_points(replace(steps, weight=steps.weight * is_open), point, term.points)
            is_open &= ~closures[term][steps.series, point]
    fitted = Backfitting(replace(steps, weight=steps.weight * is_open), points, curves, is_proportional).run()
    for term, closed in closures.items():
        fitted.tables[term][np.tile(closed, fitted.tables[term].shape[1] // term.points)] = LEAST_LOGARITHM
    sizes = {}
    for term, at in (points | on_curves).items():
        effect = fitted.tables[term][steps.series, at]
        if isinstance(term, DayTerm) and term.profile and fitted.profile is not None:
            effect = effect * fitted.profile[steps.series, slots_of(steps.time, term.profile)]
        mean = steps.means(effect, steps.weight)
        sizes[term] = float((steps.means((effect - mean[steps.series]) ** 2, steps.weight) / fitted.noise**2).sum())
        if isinstance(term, WeekTerm) and is_proportional:
            mean = np.log(np.maximum(steps.means(np.exp(effect), steps.weight), 1e-9))
        if isinstance(term, WeekTerm):  # so that the level is a mean
            fitted.tables[term] -= mean[:, None]
    return fitted, sizes


def _may_close(term: Term) -> bool:
    """Times of the week that are always 0 are left to the bounds, which let them open again."""
    if isinstance(term, CovariateTerm):
        return term.shift == 0 and term.span == 1 and (term.has_words or term.points == 2)
    return isinstance(term, DayTerm) and not term.profile
