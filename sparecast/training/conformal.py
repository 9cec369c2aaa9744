"""Split conformal calibration of intervals, for each step and route."""

import numpy as np
from scipy.special import ndtri

from sparecast.core.arrays import Bools, Floats, Ints

LEVELS = np.array([0, 10, 20, 30, 40, *range(50, 90, 5), 87.5, 90, 92.5, 95, 96, 97, 98, 99, 99.5, 99.9])
_FEWEST_ROWS = 50
_PRIOR_ROWS = 10


def fit_units(error: Floats, mean_step: Floats, series: Ints, fitted: Bools) -> Floats:
    """Each series' unit of error is fixed + slope * `mean_step`, the mean absolute change within a window.

    The fixed part carries what training knows of the series, and the slope lets intervals follow it as it grows or
    calms. `error` [n] is the linear model's absolute error on training rows. Returns (fixed, slope) [series + 1, 2].
    A series that is not `fitted` gets (0, 1), like an unknown one, and then takes the pooled model's widths.
    """
    rows = np.bincount(series, minlength=len(fitted))
    usual = np.bincount(series, mean_step, minlength=len(fitted)) / np.maximum(rows, 1)
    known = fitted & (usual > 0)
    if not known.any():
        return np.tile([0.0, 1.0], (len(fitted), 1))
    total = np.bincount(series, error / np.where(known[series], usual[series] + mean_step, 1), minlength=len(fitted))
    prior = max(float(np.median(total[known] / rows[known])), 1e-12)
    slope = (total + _PRIOR_ROWS * prior) / (rows + _PRIOR_ROWS)
    return np.where(known[:, None], np.column_stack([slope * usual, slope]), [0.0, 1.0])


def quantiles(scores: Floats, fallback: Floats | None = None) -> Floats:
    """Half-widths [horizon, levels] in units, from `scores` [n, horizon]: absolute errors in units, or NaN.

    A step with too few scores takes `fallback`. With none at all, errors are taken to be normal and to grow as a
    random walk's do.
    """
    normal = ndtri(0.5 + LEVELS / 200)
    table = np.empty((scores.shape[1], len(LEVELS)))
    for step, column in enumerate(scores.T):
        known = np.sort(column[np.isfinite(column)])
        if fallback is not None and len(known) < _FEWEST_ROWS:
            table[step] = fallback[step]
        elif not len(known):
            table[step] = table[step - 1] * np.sqrt((step + 1) / step) if step else 1.25 * normal
        else:
            rank = np.ceil((len(known) + 1) * LEVELS / 100).astype(int)
            # Conformal theory gives an infinite interval beyond the largest score. A normal tail is of more use.
            beyond = known[-1] * normal / ndtri(1 - 0.5 / (len(known) + 1))
            table[step] = np.where(rank > len(known), beyond, np.append(0.0, known).take(rank, mode="clip"))
    return table
