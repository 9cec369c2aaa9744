"""Adaptive conformal inference (Gibbs and Candès, 2021): an interval widens after a miss, and narrows after a hit.

The paper moves the level that is looked up, which cannot go past the widest interval that was calibrated. This moves a
factor on the width instead. Either way the share of misses tends to the one that was asked for, on any series.
"""

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.edge.learning.layout import Layout, Tables

RATE = 0.015
MOST_WIDTH_SCALE = 4.0  # as a logarithm, each way


def learn(layout: Layout, tables: Tables, position: int, value: float) -> None:
    ends = tables.waiting_ends[:, layout.rows_at(position)]
    allowed = 1 - tables.levels[:, None] / 100
    missed = (value < ends[:, :, 0]) | (value > ends[:, :, 1])
    # A rare miss says more, so it takes a larger step.
    step = RATE * (missed - allowed) / np.sqrt(allowed * (1 - allowed)) * ~np.isnan(ends[:, :, 0])
    np.clip(tables.width_scale + step, -MOST_WIDTH_SCALE, MOST_WIDTH_SCALE, out=tables.width_scale)


def factors(layout: Layout, tables: Tables) -> Floats:
    """[levels, horizon]"""
    return np.exp(tables.width_scale) @ layout.shares


def remember(layout: Layout, tables: Tables, position: int, ends: Floats) -> None:
    """`ends` [levels, horizon, 2] wait for their values."""
    tables.waiting_ends[:, layout.rows_at(position)] = ends[:, layout.anchors - 1]
