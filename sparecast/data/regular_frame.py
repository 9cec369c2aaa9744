"""A shortcut for the commonest frame in forecasting: long, with a bundle's own columns, and a row for nearly every
step. The general reader looks at each series in turn, which for thousands of them costs more than their forecasts.

It gives what the general reader would give, or else None, and so raises no errors of its own.
"""

import re
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import Clock, Grid
from sparecast.core.clock.clock import FIRST_TIME, LAST_TIME
from sparecast.core.contract import LARGEST_VALUE
from sparecast.core.read_plan import ReadPlan
from sparecast.core.sentinels import USUAL_SENTINELS
from sparecast.data import limits
from sparecast.data.dataset import Dataset, Series
from sparecast.data.formats.cells import is_summary
from sparecast.data.formats.frames import columns_of
from sparecast.data.grid.rate_change import rate_change_note
from sparecast.data.schema import ReadSchema
from sparecast.data.totals import may_end_in_a_total

_ROLES = ("id", "time", "value")
_FEWEST_ROWS = 13  # fewer months might fit several days of the month
_TIDY_ID = re.compile(r"\w([ -~]*[!-~])?", re.A)
_LEAST_FILLED = 0.9  # the share of all steps that have a row


def read_regular(frame: Any, schema: ReadSchema) -> Dataset | None:
    clock, plan = schema.clock, schema.read_plan
    if clock is None or schema.covariates or schema.static or schema.by or schema.hours or plan.freq or plan.absent:
        return None
    names = {role: list(getattr(plan, role)) for role in _ROLES}
    titles, arrays = columns_of(frame)
    if any(len(named) != 1 or titles.count(named[0]) != 1 for named in names.values()):
        return None
    id_column, time_column, value_column = (arrays[titles.index(named[0])] for named in names.values())
    if not len(id_column) or id_column.null_count or time_column.null_count:
        return None
    ticks, values = _ticks(time_column, clock), _values(value_column)
    if ticks is None or values is None or (grouped := _grouped(id_column, set(schema.ids))) is None:
        return None
    ids, edges, order = grouped
    if order is not None:
        ticks, values = ticks[order], values[order]
    if np.diff(edges).max() < _FEWEST_ROWS or not _is_plain(values, edges, plan):
        return None
    through = cache(partial(Grid.through, clock.frequency))
    grids = list(map(through, ticks[edges[:-1]].tolist()))
    parts = [values[start:end] for start, end in pairwise(edges.tolist())]
    if clock.frequency.unit in ("step", "microsecond", "day"):
        fits = _insert_missing_steps(parts, ticks, edges, clock)
    else:
        fits = _has_every_step(grids, ticks, edges)
    if not fits:
        return None
    series = list(map(Series, ids, parts, grids))
    return Dataset("the frame", series, clock, read_plan=plan, columns=names)


def _ticks(column: Any, clock: Clock) -> Ints | None:
    kind = column.type
    if clock.counts_steps:
        fits = pa.types.is_signed_integer(kind)
    elif clock.timezone:
        fits = clock.ticks_in_utc and getattr(kind, "tz", None) == clock.timezone
    else:
        fits = pa.types.is_date(kind) or (pa.types.is_timestamp(kind) and kind.tz is None)
    if not fits:
        return None
    numbers = column.to_numpy(zero_copy_only=False)
    ticks = (
        numbers.astype(np.int64, copy=False)
        if clock.counts_steps
        else numbers.astype("M8[us]", copy=False).view(np.int64)
    )
    # Large whole numbers may be dates of some kind.
    least, most = (-(10**5), 10**5) if clock.counts_steps else (FIRST_TIME, LAST_TIME)
    return ticks if least < ticks.min() and ticks.max() < most else None


def _values(column: Any) -> Floats | None:
    is_number = column.type in (pa.float32(), pa.float64()) or pa.types.is_integer(column.type)
    return column.to_numpy(zero_copy_only=False).astype(np.float64, copy=False) if is_number else None


def _grouped(column: Any, known: set[str]) -> tuple[list[str], Ints, Ints | None] | None:
    """The ids as they first appear, where each one's rows begin and end, and the order that puts the rows so."""
    kind, order = column.type, None
    plain = kind.value_type if pa.types.is_dictionary(kind) else kind
    if not (pa.types.is_string(plain) or pa.types.is_large_string(plain) or pa.types.is_integer(plain)):
        return None
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    keys = column.indices if pa.types.is_dictionary(kind) else column
    changes = pc.not_equal(keys[1:], keys[:-1]).to_numpy(zero_copy_only=False)
    firsts = np.append(0, 1 + np.flatnonzero(changes))
    edges = np.append(firsts, len(column))
    if len(keys.take(firsts).unique()) < len(firsts):  # the series take turns
        codes = keys.dictionary_encode().indices.to_numpy()
        order = np.argsort(codes, kind="stable")
        edges = np.append(0, np.cumsum(np.bincount(codes)))
        firsts = order[edges[:-1]]
    limits.check_series("the frame", len(firsts))
    ids = list(map(str, column.take(firsts).to_pylist()))
    if is_summary(column[-1].as_py()):  # the last row may be one of totals
        return None
    if new_ids := set(ids) - known:
        # The general reader tidies some ids, and matches them to known ones that look alike.
        is_tidy = all(map(_TIDY_ID.fullmatch, new_ids))
        if not (is_tidy and all(map(str.isascii, known))):
            return None
    return ids, edges, order


def _is_plain(values: Floats, edges: Ints, plan: ReadPlan) -> bool:
    """Whether each series starts with a value, and holds nothing that might be a sentinel or a total."""
    starts = edges[:-1]
    extremes = np.concatenate([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    if np.isnan(values[starts]).any() or not np.abs(extremes).max() <= LARGEST_VALUE:
        return False
    trained_sentinels = plan.declared_sentinels
    if np.isin(extremes, list(USUAL_SENTINELS)).any() or (
        trained_sentinels and np.isin(values, trained_sentinels).any()
    ):
        return False
    return not may_end_in_a_total(values, edges)


def _insert_missing_steps(parts: list[Floats], ticks: Ints, edges: Ints, clock: Clock) -> bool:
    """For steps of a fixed length, give `parts` a NaN for each step with no row. False if the rows are off the grid,
    or so sparse that the general reader might see another rate in them."""
    length = int(clock.frequency.length)
    gaps = np.diff(ticks)
    gaps[edges[1:-1] - 1] = length
    jumps = np.flatnonzero(gaps != length)
    steps, remainders = np.divmod(gaps[jumps], length)
    later_rows = len(ticks) - len(parts)
    if remainders.any() or (steps <= 0).any() or later_rows < _LEAST_FILLED * (later_rows + (steps - 1.0).sum()):
        return False
    for row in np.unique(np.searchsorted(edges, jumps, side="right") - 1).tolist():
        times = ticks[edges[row] : edges[row + 1]]
        positions = (times - times[0]) // length
        known = ~np.isnan(parts[row])
        if 2 * known.sum() <= positions[-1] or rate_change_note("", times[known], clock):
            return False
        filled = np.full(positions[-1] + 1, np.nan)
        filled[positions] = parts[row]
        parts[row] = filled
    return True


def _has_every_step(grids: list[Grid], ticks: Ints, edges: Ints) -> bool:
    """For steps of uneven length, such as months."""
    lengths = np.diff(edges)
    steps = cache(lambda grid, length: grid.ticks(np.arange(length)))
    expected = np.concatenate(list(map(steps, grids, lengths.tolist())))
    return lengths.min() >= _FEWEST_ROWS and np.array_equal(ticks, expected)
