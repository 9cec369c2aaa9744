"""Estimates the curves of all numeric covariates together, by ridge regression whose penalties are learnt too.

The coefficients are a sum: of those that all series share, of each group's, and of each series' own. Each kind of
coefficient, such as the bends of one curve, has a variance that maximises the marginal likelihood (MacKay, 1992). That
of a kind that the data do not support falls to 0.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_matrix

from sparecast.core.arrays import Floats, Ints
from sparecast.core.effects import CovariateTerm
from sparecast.core.effects.terms import HOURS_OF_DAY, REACH
from sparecast.training.linear.effects.steps import Steps

_ROUNDS = 4
_LEAST_VARIANCE = 1e-10
_BENDS_BY_HOUR = (0.25, 0.5, 0.75)


class Curve(NamedTuple):
    """A term's input at each step, as a `position` among its points, and the `usual` one, which has no effect."""

    term: CovariateTerm
    position: Floats
    usual: float


def basis(term: CovariateTerm, usual: float) -> tuple[Floats, Ints]:
    """The tables [parts, points, k] whose weighted sum is the term's, and which of four kinds each is: a line, a bend,
    and each of those times a wave of the day or the week."""
    places = np.append(np.linspace(0, 1, term.points), usual / (term.points - 1))
    bends = np.abs(places[:, None] - np.linspace(0, 1, term.points)[1:-1]) / 2
    angles = 2 * np.pi * np.arange(term.parts)[:, None] / term.parts
    numbers = np.arange(1, (term.parts + 1) // 2 if term.span == 1 else min(3, term.parts))
    waves = np.dstack([np.sin(angles * numbers) / numbers, np.cos(angles * numbers) / numbers]).reshape(term.parts, -1)
    bends_by_hour = (
        np.abs(places[:, None] - _BENDS_BY_HOUR) / 2 if term.parts == HOURS_OF_DAY and bends.size else bends[:, :0]
    )
    flat, line = np.ones((term.parts, 1)), places[:, None]
    kinds = [
        np.einsum("pa,xb->pxab", by_part, by_place[:-1] - by_place[-1]).reshape(
            term.parts, term.points, by_part.shape[1] * by_place.shape[1]
        )
        for by_part, by_place in ((flat, line), (flat, bends), (waves, line), (waves[:, :4], bends_by_hour))
    ]
    return np.dstack(kinds), np.repeat(np.arange(4), [kind.shape[2] for kind in kinds])


@dataclass
class Curves:
    """`inputs` [steps, k] give the curves' effect. `contrasts` are the same less their moving mean and their mean at
    each time of the week, so that only a departure from those counts as evidence."""

    steps: Steps
    bases: list[Floats]
    kinds: Ints
    inputs: Floats
    contrasts: Floats
    slots: Ints
    variances: Floats

    @classmethod
    def of(cls, steps: Steps, curves: list[Curve], slots: Ints) -> Self:
        bases, kinds = zip(*(basis(curve.term, curve.usual) for curve in curves), strict=True)
        inputs = np.hstack([_on_curve(table, curve, steps.time) for table, curve in zip(bases, curves, strict=True)])
        slots = steps.series * (slots.max() + 1) + slots
        numbers = np.unique(np.concatenate([4 * at + kind for at, kind in enumerate(kinds)]), return_inverse=True)[1]
        contrasts = _contrasts(inputs, steps, slots, steps.weight)
        return cls(
            steps, list(bases), numbers, inputs, contrasts, slots, np.full((len(steps.groupings), len(numbers)), 0.1)
        )

    def fit(self, residual: Floats, weight: Floats) -> Floats:
        """The coefficients [series, k], from a `residual` for each step. A `weight` is one over a variance."""
        residual = _contrasts(residual[:, None], self.steps, self.slots, weight)[:, 0]
        grams, moments = (
            np.empty((self.steps.count, *[len(self.kinds)] * 2)),
            np.empty((self.steps.count, len(self.kinds))),
        )
        for series, (start, end) in enumerate(pairwise(self.steps.starts)):
            root = np.sqrt(weight[start:end])
            weighted = self.contrasts[start:end] * root[:, None]
            grams[series], moments[series] = weighted.T @ weighted, weighted.T @ (root * residual[start:end])
        for _ in range(_ROUNDS):
            coefficients = self._solve(grams, moments)
        return coefficients

    def effect(self, coefficients: Floats) -> Floats:
        spans = pairwise(self.steps.starts)
        return np.concatenate([self.inputs[slice(*span)] @ own for span, own in zip(spans, coefficients, strict=True)])

    def tables(self, coefficients: Floats) -> list[Floats]:
        """Each term's, [series, parts * points]."""
        parts = np.split(coefficients, np.cumsum([table.shape[2] for table in self.bases])[:-1], axis=1)
        return [own @ table.reshape(-1, table.shape[2]).T for own, table in zip(parts, self.bases, strict=True)]

    def _solve(self, grams: Floats, moments: Floats) -> Floats:
        """From the widest grouping to the narrowest. It also moves `variances` toward their best values."""
        coefficients, groupings = np.zeros_like(moments), self.steps.groupings
        if len(groupings) > 1:  # what a series tells of the wider groups, once its own departure is allowed for
            damping = np.linalg.inv(np.eye(len(self.kinds)) + grams * self.variances[-1])
        for level, groups in enumerate(groupings):
            gram, moment = grams, moments - np.einsum("sij,sj->si", grams, coefficients)
            if level < len(groupings) - 1:
                members = csr_matrix((np.ones(len(groups)), (groups, np.arange(len(groups)))))
                gram = (members @ (damping @ gram).reshape(len(groups), -1)).reshape(-1, *gram.shape[1:])
                moment = members @ np.einsum("sij,sj->si", damping, moment)
            scale = np.sqrt(self.variances[level])
            covariance = np.linalg.inv(np.eye(len(scale)) + gram * scale * scale[:, None])
            added = scale * np.einsum("gij,gj->gi", covariance, moment * scale)
            coefficients += added[groups]
            squares, freedom = (
                np.bincount(self.kinds, part.sum(axis=0)) for part in (added**2, 1 - np.einsum("gii->gi", covariance))
            )
            self.variances[level] = np.maximum(squares / np.maximum(freedom, 1e-9), _LEAST_VARIANCE)[self.kinds]
        return coefficients


def _on_curve(table: Floats, curve: Curve, time: Floats) -> Floats:
    last, part = curve.term.points - 1, curve.term.part_of(time)
    position = curve.position.clip(-REACH * last, (1 + REACH) * last)
    point = np.floor(position.clip(0, last - 1)).astype(np.int64)
    return table[part, point] + (position - point)[:, None] * np.diff(table, axis=1)[part, point]


def _contrasts(values: Floats, steps: Steps, slots: Ints, weight: Floats) -> Floats:
    values = values - steps.moving_mean(values, weight)
    sums = csr_matrix((weight, (slots, np.arange(len(slots)))))
    return values - ((sums @ values) / np.maximum(np.bincount(slots, weight), 1e-300)[:, None])[slots]
