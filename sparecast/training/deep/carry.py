"""Fits the tables of a `Carry` to a few hundred deep calls.

That is too few for a weight at each age and step, so each table is a smooth surface over the two, and is shrunk toward
what it would be with nothing learnt.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.formulas.carry import CORRECTIONS, OLDEST, Carry, Moved

COVERAGE = 0.8  # of the interval that the widths are fitted for
_PENALTY = 0.3  # of a coefficient's square, beside the pinball loss of each call
_ROUNDS, _SMOOTHING = 25, 0.02
_MOST_STEPS = 200_000
_WIDTHS = (0.1, 4.0)


@dataclass(frozen=True)
class Cases:
    """Deep calls that were `moved` on by their `ages` [n], with the `truth` [n, horizon] that followed.

    `own_ends` and `cheap_ends` [n, horizon, 2] are the distances from a forecast to the ends of the deep model's
    interval and of the cheap route's, if that has been calibrated. They come from so many separate `calls`.
    """

    moved: Moved
    ages: Ints
    truth: Floats
    own_ends: Floats
    cheap_ends: Floats | None
    calls: int


def fit_carry(cases: Cases, has_future_covariates: bool) -> tuple[Floats, Floats, float]:
    """The weights [ages, horizon, 4], the widths [ages, horizon] and the own share, for one kind of series."""
    moved, horizon = cases.moved, cases.truth.shape[1]
    # Errors are measured in each forecast's own uncertainty, of which the two routes' disagreement is a part.
    unit = (np.diff(cases.own_ends)[:, :, 0] / 2 + np.abs(moved.corrections[:, :, 0])).mean(axis=1)
    is_known = np.isfinite(cases.truth + moved.values) & moved.reached & (unit > 0)[:, None]
    rows, steps = (at[:: 1 + is_known.sum() // _MOST_STEPS] for at in np.nonzero(is_known))
    ages, surfaces = cases.ages[rows], _surfaces(horizon, has_future_covariates)
    errors = (cases.truth - moved.values)[rows, steps] / unit[rows]
    corrections = moved.corrections[rows, steps] / unit[rows, None]
    weights, widths = Carry.unlearnt(horizon, 0.5).weights[0], np.ones((OLDEST + 1, horizon))

    # A fresh forecast has no errors yet, and is a blend of the two routes with a share for each step.
    is_fresh = ages == 0
    surface = surfaces[0, :, :2]
    inputs, left = corrections[is_fresh, :1] * surface[steps[is_fresh]], errors[is_fresh] - corrections[is_fresh, 0] / 2
    weights[:, :, 0] = (0.5 + surface @ _quantile_fit(inputs, left, 0.5, cases.calls)).clip(0, 1)
    own_share = 1 - float(weights[0, :, 0].mean())
    weights[:, :, 2] *= 2 * own_share

    old = ages[~is_fresh], steps[~is_fresh]
    inputs = (corrections[~is_fresh, :, None] * surfaces[old][:, None]).reshape(
        -1, len(CORRECTIONS) * surfaces.shape[2]
    )
    left = errors[~is_fresh] - (corrections[~is_fresh] * weights[old]).sum(axis=1)
    weights[1:] += surfaces[1:] @ _quantile_fit(inputs, left, 0.5, cases.calls).reshape(len(CORRECTIONS), -1).T

    if cases.cheap_ends is not None:
        misses = (errors - (corrections * weights[ages, steps]).sum(axis=1)) * unit[rows]
        lower, upper = (own_share * cases.own_ends + (1 - own_share) * cases.cheap_ends)[rows, steps].T
        # The factor by which each interval would just have held its truth.
        needed = np.abs(misses) / np.maximum(np.where(misses > 0, upper, -lower), 1e-9 * unit[rows])
        logarithms = np.log(needed.clip(1e-3, 1e3))
        for kept, at, count in ((is_fresh, slice(0, 1), 2), (~is_fresh, slice(1, None), None)):
            fitted = _quantile_fit(surfaces[ages[kept], steps[kept], :count], logarithms[kept], COVERAGE, cases.calls)
            widths[at] = np.exp(surfaces[at, :, :count] @ fitted).clip(*_WIDTHS)
    return weights, widths, own_share


def _surfaces(horizon: int, has_future_covariates: bool) -> Floats:
    """[ages, horizon, k]: the shapes that a table is a sum of. The first two do not depend on the age."""
    ages, steps = np.arange(OLDEST + 1)[:, None], np.arange(1, horizon + 1)
    older, further = np.log(np.maximum(ages, 1)) / np.log(OLDEST) - 0.5, np.log(steps) / np.log(max(horizon, 2))
    further -= further.mean()
    shapes: list[Any] = [1.0, further, older]
    if horizon > 1:
        shapes += [1 / steps, 0.8**steps, older * further, older / steps]
    if has_future_covariates:  # the call did not know those of the steps beyond its horizon
        shapes.append(1.0 * (ages + steps > horizon))
    return np.stack(np.broadcast_arrays(*shapes), axis=2)


def _quantile_fit(inputs: Floats, targets: Floats, probability: float, calls: float) -> Floats:
    """A quantile regression by reweighted least squares. It is shrunk toward 0, the less the more `calls`."""
    coefficients: Floats = np.zeros(inputs.shape[1])
    if not len(targets):
        return coefficients
    penalty = _PENALTY / calls * len(targets) * np.eye(inputs.shape[1])
    for _ in range(_ROUNDS):
        left = targets - inputs @ coefficients
        weights = np.where(left > 0, probability, 1 - probability) / np.maximum(np.abs(left), _SMOOTHING)
        weighted = inputs.T * weights
        coefficients = np.linalg.solve(weighted @ inputs + penalty, weighted @ targets)
    return coefficients
