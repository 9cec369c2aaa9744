"""Adaptive conformal inference (Gibbs and Candès, 2021): an interval widens after a miss, and narrows after a hit.

The paper moves the level that is looked up, which cannot go past the widest interval that was calibrated. This moves a
factor on the width instead. Either way the share of misses tends to the one that was asked for, on any series.
"""

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.edge.learning.layout import Cell, Layout, Tables

RATE = 0.015
MOST_WIDTH_SCALE = 4.0  # as a logarithm, each way
USUAL_WIDTH = 3.0  # from an interval's center to its end, in geometric means of the error


def learn(layout: Layout, tables: Tables, position: int, value: float) -> None:
    ends = tables.waiting_ends[:, layout.rows_at(position)]
    allowed = 1 - tables.levels[:, None] / 100
    missed = (value < ends[:, :, 0]) | (value > ends[:, :, 1])
    # A rare miss says more, so it takes a larger step.
    step = RATE * (missed - allowed) / np.sqrt(allowed * (1 - allowed)) * ~np.isnan(ends[:, :, 0])
    np.clip(tables.width_scale + step, -MOST_WIDTH_SCALE, MOST_WIDTH_SCALE, out=tables.width_scale)


def shift(tables: Tables, error: float, center: float, ends: Floats) -> None:
    """After a restart the bundle's intervals may be in other units, so from then on they follow the recent errors.

    `error` is that of the corrected forecast. `center` and `ends` are of the first uncorrected interval and step.
    """
    cells, width = tables.cells, abs(ends[int(ends[1] < np.inf)] - center)
    if cells[Cell.HAS_RESTARTED] and abs(error) > 0 and width > 0:
        wanted = np.log(USUAL_WIDTH * abs(error) / width)
        cells[Cell.WIDTH_SHIFT] += (wanted - cells[Cell.WIDTH_SHIFT]) / (cells[Cell.AGE] + 1)


def factors(layout: Layout, tables: Tables) -> Floats:
    """[levels, horizon]"""
    return np.exp(tables.width_scale + tables.cells[Cell.WIDTH_SHIFT]) @ layout.shares


def remember(layout: Layout, tables: Tables, position: int, ends: Floats) -> None:
    """`ends` [levels, horizon, 2] wait for their values."""
    tables.waiting_ends[:, layout.rows_at(position)] = ends[:, layout.anchors - 1]
