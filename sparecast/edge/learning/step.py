"""One step of learning: from a new value and an uncorrected forecast to the adapted one."""

from typing import NamedTuple

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.edge.learning import correction, regime, widths
from sparecast.edge.learning.layout import POSITIONS, Cell, Layout, Tables


class Uncorrected(NamedTuple):
    """A forecast as the bundle gives it: its `values`, and the `low` and `high` bounds that hold them, each [horizon].

    For each level, `ends` [levels, horizon, 2] is the interval, and `centers` [levels, horizon] what it scales from.
    `spread` is the standard deviation of the window.
    """

    values: Floats
    low: Floats
    high: Floats
    centers: Floats
    ends: Floats
    spread: Floats


def step(
    layout: Layout, learner_state: Floats, position: int, phase: int, value: float, uncorrected: Uncorrected
) -> tuple[Floats, Floats]:
    """Learn from the `value` that completes the step at `position`, and return the adapted values and ends.

    `phase` numbers the step on the local clock. With a `value` of NaN, nothing changes in `learner_state`.
    """
    tables, position = layout.tables(learner_state), position % POSITIONS
    is_new = value == value and not correction.is_stuck(tables.cells, value)
    is_new = is_new and regime.is_familiar(tables, float(uncorrected.spread))
    if is_new:
        follows = _skip_to(layout, tables, position)
        if layout.levels:
            error = correction.corrected_error(tables, value)
            widths.shift(tables, error, uncorrected.centers.item(0), uncorrected.ends[0, 0])
        correction.learn(layout, tables, position, phase, value, follows)
        if layout.levels:
            widths.learn(layout, tables, position, value)
    change: Floats = np.zeros(layout.horizon)
    if tables.cells[Cell.POSITION] == position:  # the inputs describe the newest step that had a value, and no other
        change = correction.correct(layout, tables, position, phase, uncorrected.values, is_new)
    values = np.minimum(np.maximum(uncorrected.values + change, uncorrected.low), uncorrected.high)
    if not layout.levels or tables.cells[Cell.STRANGE]:
        return values, uncorrected.ends
    ends = _adapted(uncorrected, values, widths.factors(layout, tables), bool(tables.cells[Cell.HAS_RESTARTED]))
    if is_new:
        widths.remember(layout, tables, position, ends)
    return values, ends


def withdraw_newest(learner_state: Floats) -> None:
    """As if the newest step were long ago: no forecast waits for a value, and none from that step is corrected."""
    learner_state[Cell.POSITION] = (learner_state[Cell.POSITION] - POSITIONS // 256) % POSITIONS


def _skip_to(layout: Layout, tables: Tables, position: int) -> bool:
    """Steps that were skipped made no forecast, so their rows are emptied. Returns whether none was."""
    before = tables.cells.item(Cell.POSITION)
    tables.cells[Cell.POSITION] = position
    if before != before:
        correction.first_limits(tables)
        return False
    skipped = (position - int(before) - 1) % POSITIONS
    for steps, first in zip(layout.anchors.tolist(), layout.first_rows.tolist(), strict=True) if skipped else ():
        rows = first + (position - 1 - np.arange(min(skipped, steps))) % steps
        tables.waiting[rows, 0] = tables.waiting_ends[:, rows] = np.nan
    return not skipped


def _adapted(uncorrected: Uncorrected, values: Floats, factors: Floats, has_restarted: bool) -> Floats:
    """An end that lay on a bound stays there. Rare demand would otherwise have intervals that leave out 0.

    After a restart, an interval may reach down to the bound only for being in other units. It then mirrors its top.
    """
    low, high, centers = uncorrected.low[:, None], uncorrected.high[:, None], uncorrected.centers[:, :, None]
    ends = centers + (values - uncorrected.values)[:, None] + factors[:, :, None] * (uncorrected.ends - centers)
    on_bound = np.stack(
        [uncorrected.ends[:, :, 0] <= uncorrected.low, uncorrected.ends[:, :, 1] >= uncorrected.high], axis=2
    )
    if has_restarted:
        mirrored = 2 * (centers[:, :, 0] + values - uncorrected.values) - ends[:, :, 1]
        ends[:, :, 0], on_bound[:, :, 0] = np.where(on_bound[:, :, 0], mirrored, ends[:, :, 0]), False
    return np.where(on_bound, uncorrected.ends, np.minimum(np.maximum(ends, low), high))
