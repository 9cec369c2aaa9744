"""Where each row lies on a grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparecast.core.arrays import Bools, Ints
from sparecast.core.clock import Clock, Grid
from sparecast.data.observations import Observations, changes_within


@dataclass(frozen=True)
class Timeline:
    """The rows of the `observations` are in order of time within each group.

    A group lies on `grids`[`grid_of`[group]]. Each row has a tick on the `clock`, and the position of its step. The
    times are `binned` if they are too dense or uneven for the step. Rows off the grid have `moved`, and some of those
    lie in a run that is `denser` than the step.
    """

    observations: Observations
    clock: Clock
    ticks: Ints
    grids: list[Grid]
    grid_of: Ints
    positions: Ints
    binned: bool
    moved: Bools
    denser: Bools

    @cached_property
    def irregular(self) -> Ints:
        """The rows that are not one step after the row before, in their group."""
        return 1 + np.flatnonzero(changes_within(self.positions, self.observations.edges, 1) != 1)

    def grid(self, group: int) -> Grid:
        return self.grids[self.grid_of[group]]

    def groups_of(self, rows: Ints) -> Ints:
        return np.searchsorted(self.observations.edges, rows, side="right") - 1


def steps_of(grid: Grid, ticks: Ints, binned: bool) -> tuple[Ints, Bools]:
    """Each tick's position, and whether it is off the grid. Binned ticks belong to the step that contains them, and
    others to the nearest."""
    if grid.frequency.unit in ("step", "microsecond", "day"):
        length, since = int(grid.frequency.length), ticks - grid.origin
        positions = since // length
        since -= positions * length
        is_off = since != 0
        return positions if binned or not is_off.any() else positions + (2 * since > length), is_off
    first, last = grid.positions(np.array([ticks.min(), ticks.max()])).tolist()
    starts = grid.ticks(np.arange(first - 1, last + 2))
    at = np.searchsorted(starts, ticks, side="right") - 1
    is_off = starts[at] != ticks
    if not binned and is_off.any():
        at += ticks - starts[at] > starts[at + 1] - ticks
    return at + (first - 1), is_off
