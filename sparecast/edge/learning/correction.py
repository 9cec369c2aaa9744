"""Corrects a series' forecasts by a ridge regression of their errors, with forgetting.

The regression keeps sums of products and solves them now and then. That is recursive least squares without its habit of
blowing up on a series that stands still. Inputs and errors are in units of the recent error, so that a wild week counts
for no more than a calm one, and each is held to a few times its usual size, so that a spike counts as one odd value.
"""

from math import exp, isnan, nan

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.edge.learning.layout import COLUMNS, INPUTS, Cell, Layout, Tables

MEMORY, GUARD_MEMORY, SCALE_MEMORY = 4000, 500, 256  # in steps
REFIT_STEPS, FEWEST_ROWS = 16, 20
RIDGE_ROWS = 2.0  # for each step ahead, as forecasts whose horizons overlap say much the same
LIMIT = 5.0  # times a column's root mean square
NEAR_LIMIT, MOST_EXTREMES, EXTREME_WEIGHT = 0.9, 3, 0.05
FIRST_ERROR_LIMIT, FIRST_INPUT_LIMIT = 10.0, 100.0
SMALLEST_SCALE, FIRST_STEPS, FIRST_RATIO = 1e-20, 48, 50.0
SLOW_LEVEL_RATE, LEVEL_RATE, SHORT_RATE, LONG_RATE, ERROR_RATE = 1 / 500, 1 / 24, 0.15, 0.3, 0.1
HARM_RATE, SOME_HARM = 1 / 32, 0.06  # at twice that much harm, a twentieth of the correction is left
_LEVEL, _SLOW_LEVEL, _SHORT_SURPRISE, _LONG_SURPRISE, _ERROR = 1, 2, 7, 9, INPUTS  # columns
_ROW, _COLUMN = np.tril_indices(COLUMNS)


def is_stuck(cells: Floats, value: float) -> bool:
    """Whether `value` has now come again far more times in a row than is usual for the series. Keeps count."""
    run, usual = cells.item(Cell.RUN), cells.item(Cell.USUAL_RUN)
    longest = 8 + 2 * usual
    if value == cells[Cell.PREVIOUS]:
        cells[Cell.RUN] = run + 1
        return run + 1 > longest
    cells[Cell.RUN] = 0
    cells[Cell.USUAL_RUN] = max(usual * (1 - 1 / GUARD_MEMORY), min(run, longest))
    return False


def learn(layout: Layout, tables: Tables, position: int, phase: int, value: float, follows: bool) -> None:
    """Take in the `value` at `position`. `follows` says whether the step before had one."""
    cells, error = tables.cells, value - tables.waiting.item(0, 0)
    if not isnan(error):
        _track_harm(tables, error)
        _track_scale(tables, error)
    _add_rows(tables, tables.waiting[layout.rows_at(position)], value)
    _follow(layout, tables, phase, value, 0.0 if isnan(error) else error, follows)
    cells[Cell.UNTIL_REFIT] -= 1
    if cells[Cell.UNTIL_REFIT] < 0:
        cells[Cell.UNTIL_REFIT] = REFIT_STEPS - 1
        _refit(layout, tables)


def correct(layout: Layout, tables: Tables, position: int, phase: int, uncorrected: Floats, is_new: bool) -> Floats:
    """What to add to the `uncorrected` forecast [horizon]. If it `is_new`, it then waits for its values."""
    scale, at_anchors = tables.cells.item(Cell.SCALE), layout.anchors - 1
    limits = tables.limits[:, None, :INPUTS]
    held = np.maximum(
        np.minimum(inputs(layout, tables, phase, uncorrected), limits), -limits
    )  # [anchors, horizon, inputs]
    by_anchor = (held @ tables.coefficients[:, :, None])[:, :, 0]
    if is_new:
        anchors, rows = np.arange(len(at_anchors)), layout.rows_at(position)
        tables.waiting[rows, 0], tables.waiting[rows, 1] = uncorrected[at_anchors], scale
        tables.waiting[rows, 2], tables.waiting[rows, 3:] = by_anchor[anchors, at_anchors], held[anchors, at_anchors]
    return scale * (_trust(tables) @ (layout.shares * by_anchor))


def inputs(layout: Layout, tables: Tables, phase: int, uncorrected: Floats) -> Floats:
    """[horizon, inputs], in units of the scale. One that is not known yet is 0."""
    cells, (short, long) = tables.cells.tolist(), layout.cycles
    scale = cells[Cell.SCALE]
    ahead = np.arange(phase + 1, phase + 1 + layout.horizon)
    short_surprise, long_surprise = cells[Cell.SHORT_SURPRISE], cells[Cell.LONG_SURPRISE]
    columns = (
        scale,
        cells[Cell.LEVEL] - uncorrected,
        cells[Cell.SLOW_LEVEL] - uncorrected,
        cells[Cell.PREVIOUS] - uncorrected,
        cells[Cell.CHANGE],
        cells[Cell.ERROR],
        nan if isnan(short_surprise) else tables.short[ahead % short] - uncorrected,
        short_surprise,
        nan if isnan(long_surprise) else tables.long[ahead % long] - uncorrected,
        long_surprise,
        cells[Cell.MEAN_SURPRISE],
        tables.short_errors[ahead % short],
    )
    table = np.empty((INPUTS, layout.horizon))
    for row, column in enumerate(columns):
        table[row] = column
    table[np.isnan(table)] = 0
    return table.T / scale if scale else 0 * table.T


def _track_scale(tables: Tables, error: float) -> None:
    """A repeated value is left out, or a solar panel's scale would fall to nothing every night."""
    cells, size = tables.cells, abs(error)
    scale, count = cells.item(Cell.SCALE), cells.item(Cell.SCALE_COUNT)
    if size <= SMALLEST_SCALE or (scale and cells[Cell.RUN]):
        return
    age = cells[Cell.AGE] = min(cells.item(Cell.AGE) + 1, FIRST_STEPS)
    if age < FIRST_STEPS and not scale / FIRST_RATIO < size < FIRST_RATIO * scale:
        # At first there is no telling a spike from the rest, so everything starts again on either side of one.
        start_again(tables, size)
        return
    count = cells[Cell.SCALE_COUNT] = min(count + 1, SCALE_MEMORY)
    cells[Cell.SCALE] = scale + (min(size, FIRST_ERROR_LIMIT * scale) - scale) / (count + 1)


def start_again(tables: Tables, scale: float) -> None:
    tables.cells[Cell.SCALE], tables.cells[Cell.SCALE_COUNT] = scale, 0
    tables.products[:] = tables.totals[:] = tables.coefficients[:] = tables.short_errors[:] = 0
    tables.waiting[:, 0] = nan
    _forget_values(tables)


def _best_shares(tables: Tables) -> Floats:
    """The share of each anchor's correction that would have been best lately. It is 0 while that is not helping."""
    return np.clip(tables.totals[:, 1] / (tables.totals[:, 2] + 1e-9), 0, 1)


def _trust(tables: Tables) -> Floats:
    """The guard: the share of each anchor's correction that is applied."""
    is_known = tables.cells[Cell.OUTLIERS] <= 1  # or else the series is somewhere that the regression knows nothing of
    return is_known * _best_shares(tables) * exp(min(3 - 3 * tables.cells[Cell.HARM] / SOME_HARM, 0))


def corrected_error(tables: Tables, value: float) -> float:
    """Of the forecast that was made for `value` a step ago, or NaN."""
    uncorrected, scale, correction = tables.waiting[0, :3].tolist()
    return value - uncorrected - scale * correction * _trust(tables).item(0)


def _track_harm(tables: Tables, error: float) -> None:
    """Those shares remember long, and most of all the large errors. After a stretch of junk they would go on trusting
    what helped then. This counts every step alike, and forgets within days. Harm far beyond the usual error counts at
    once, and help builds up no store against it."""
    cells, (_, scale, correction) = tables.cells, tables.waiting[0, :3].tolist()
    if error and scale:
        corrected = abs(error - scale * correction * _best_shares(tables).item(0))
        added = corrected - abs(error)
        rate = min(HARM_RATE * max(added / (2 * scale), 1) ** 2, 1)
        harm = cells[Cell.HARM] + (added / (corrected + abs(error)) - cells[Cell.HARM]) * rate
        cells[Cell.HARM] = max(harm, -SOME_HARM)


def _forget_values(tables: Tables) -> None:
    tables.short[:] = tables.long[:] = nan
    tables.cells[[Cell.OUTLIERS, Cell.COUNT, Cell.MEAN_SURPRISE]] = tables.totals[:, 1:] = 0


def _add_rows(tables: Tables, due: Floats, value: float) -> None:
    """A row with several columns at their limits is no ordinary one, and counts for little."""
    finished = (due[:, 1] > 0) & ~np.isnan(due[:, 0])
    anchors = slice(None) if finished.all() else finished
    due, limits = due[anchors], tables.limits[anchors]
    limit, correction = limits[:, _ERROR], due[:, 2]
    error = np.maximum(np.minimum((value - due[:, 0]) / due[:, 1], limit), -limit)
    row = np.concatenate([due[:, 3:], error[:, None]], axis=1)
    extremes = (np.abs(row) > NEAR_LIMIT * limits).sum(axis=1)
    weight = np.where(extremes > MOST_EXTREMES, EXTREME_WEIGHT, 1.0)[:, None]
    tables.products[anchors] += weight * row[:, _ROW] * row[:, _COLUMN]
    tables.totals[anchors] += weight * np.array([np.ones(len(error)), correction * error, correction * correction]).T


def _follow(layout: Layout, tables: Tables, phase: int, value: float, error: float, follows: bool) -> None:
    """Move the levels and the profiles toward `value`, each by no more than its limit."""
    cells, (short, long) = tables.cells, layout.cycles
    if cells[Cell.OUTLIERS] > max(short, 12):  # the series has moved for good, and what it was is of no use
        _forget_values(tables)
    if not cells[Cell.COUNT]:
        cells[Cell.LEVEL] = cells[Cell.SLOW_LEVEL] = value
    count = cells[Cell.COUNT] = min(cells.item(Cell.COUNT) + 1, 10 * long + MEMORY)
    limits = (tables.limits[0] * (cells.item(Cell.SCALE) or 1e30)).tolist()

    def held(change: float, limit: float) -> float:
        return max(-limit, min(change, limit)) if change == change else nan

    def moved(profile: Floats, cycle: int, rate: float, limit: float) -> float:
        surprise = held(value - profile.item(phase % cycle), limit)
        step = surprise * max(rate, cycle / (count + cycle))
        profile[phase % cycle] = ordinary if isnan(surprise) else profile[phase % cycle] + step
        return surprise

    level = cells.item(Cell.LEVEL)
    slow_level = cells.item(Cell.SLOW_LEVEL)
    ordinary = level + held(value - level, limits[_LEVEL] + limits[_ERROR])
    cells[Cell.LEVEL] += (ordinary - level) * max(LEVEL_RATE, 1 / count)
    cells[Cell.SLOW_LEVEL] += (ordinary - slow_level) * max(SLOW_LEVEL_RATE, 1 / count)
    short_surprise = cells[Cell.SHORT_SURPRISE] = moved(tables.short, short, SHORT_RATE, limits[_SHORT_SURPRISE])
    long_surprise = cells[Cell.LONG_SURPRISE] = moved(tables.long, long, LONG_RATE, limits[_LONG_SURPRISE])
    if not isnan(long_surprise):
        cells[Cell.MEAN_SURPRISE] += (long_surprise - cells[Cell.MEAN_SURPRISE]) * LEVEL_RATE
    cells[Cell.OUTLIERS] = cells[Cell.OUTLIERS] + 1 if abs(short_surprise) >= limits[_SHORT_SURPRISE] else 0
    cells[Cell.ERROR] = error = held(error, limits[_ERROR])
    tables.short_errors[phase % short] += (error - tables.short_errors[phase % short]) * ERROR_RATE
    cells[Cell.CHANGE] = value - cells[Cell.PREVIOUS] if follows else 0.0
    cells[Cell.PREVIOUS] = value


def _refit(layout: Layout, tables: Tables) -> None:
    """Forget a little, set each column's limit, and solve the anchors that have enough rows."""
    tables.products[:] *= 1 - REFIT_STEPS / MEMORY
    tables.totals[:] *= 1 - REFIT_STEPS / np.array([MEMORY, GUARD_MEMORY, GUARD_MEMORY])
    first_limits(tables)
    if not (ready := tables.totals[:, 0] >= FEWEST_ROWS).any():
        return
    gram = np.zeros((ready.sum(), COLUMNS, COLUMNS))
    gram[:, _ROW, _COLUMN] = gram[:, _COLUMN, _ROW] = tables.products[ready]
    # At least 1, or an input that has only just become known would get a wild coefficient from its first few rows.
    mean_square = np.maximum(gram.diagonal(axis1=1, axis2=2) / tables.totals[ready, :1], 1)
    tables.limits[ready] = LIMIT * np.sqrt(mean_square)
    ridge = RIDGE_ROWS * layout.anchors[ready, None] * mean_square[:, :INPUTS]
    square = gram[:, :INPUTS, :INPUTS] + ridge[:, :, None] * np.eye(INPUTS)
    tables.coefficients[ready] = np.linalg.solve(square, gram[:, :INPUTS, INPUTS:])[:, :, 0]


def first_limits(tables: Tables) -> None:
    tables.limits[:] = FIRST_INPUT_LIMIT
    tables.limits[0, _ERROR] = FIRST_ERROR_LIMIT
