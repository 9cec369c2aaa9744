"""Split conformal quantiles of absolute errors."""

import numpy as np
from scipy.special import ndtri

from sparecast.core.arrays import Floats
from sparecast.core.formulas.quantiles import LEVELS

_FEWEST_ROWS = 50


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
