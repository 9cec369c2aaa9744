"""A shortcut for the commonest frame in forecasting: long, with a bundle's own columns and ids, and a row for every
step. The general reader looks at each series in turn, which for thousands of them costs more than their forecasts.

It gives what the general reader would give, or else None, and so raises no errors of its own.
"""

from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import Clock, Grid
from sparecast.core.clock.clock import FIRST_TIME, LAST_TIME
from sparecast.core.contract import LARGEST_VALUE
from sparecast.core.gaps import sentinels
from sparecast.core.marks import USUAL_MARKS
from sparecast.data import limits
from sparecast.data.dataset import Dataset, Series
from sparecast.data.formats.frames import columns_of
from sparecast.data.schema import ReadSchema
from sparecast.data.totals import may_end_in_a_total

_ROLES = ("id", "time", "value")
_FEWEST_ROWS = 13  # fewer months might fit several days of the month


def read_regular(frame: Any, schema: ReadSchema) -> Dataset | None:
    clock, reading = schema.clock, schema.reading
    if clock is None or schema.covariates or schema.hours or reading.get("freq") or reading.get("absent"):
        return None
    names = {role: list(reading.get(role, ())) for role in _ROLES}
    (titles, arrays) = columns_of(frame)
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
    if np.diff(edges).min() < _FEWEST_ROWS or not _is_plain(values, edges, reading):
        return None
    if (grids := _grids(clock, ticks, edges)) is None:
        return None
    spans = zip(ids, pairwise(edges.tolist()), grids, strict=True)
    series = [Series(name, values[start:end], grid) for name, (start, end), grid in spans]
    return Dataset("the frame", series, clock, reading=reading, columns=names)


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
    if len(firsts) > len(known) or len(keys.take(firsts).unique()) < len(firsts):  # the series take turns
        codes = keys.dictionary_encode().indices.to_numpy()
        order = np.argsort(codes, kind="stable")
        edges = np.append(0, np.cumsum(np.bincount(codes)))
        firsts = order[edges[:-1]]
    limits.check_series("the frame", len(firsts))
    ids = list(map(str, column.take(firsts).to_pylist()))
    return (ids, edges, order) if known.issuperset(ids) else None


def _is_plain(values: Floats, edges: Ints, reading: dict[str, Any]) -> bool:
    """Whether each series starts with a value, and holds nothing that might be a mark or a total."""
    starts = edges[:-1]
    extremes = np.concatenate([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    if np.isnan(values[starts]).any() or not np.abs(extremes).max() <= LARGEST_VALUE:
        return False
    trained_marks = [*reading.get("marks", ()), *sentinels(reading.get("na", ()))]
    if np.isin(extremes, list(USUAL_MARKS)).any() or (trained_marks and np.isin(values, trained_marks).any()):
        return False
    return not may_end_in_a_total(values, edges)


def _grids(clock: Clock, ticks: Ints, edges: Ints) -> list[Grid] | None:
    """Each series' grid, if its rows are that grid's steps."""
    frequency, lengths = clock.frequency, np.diff(edges)
    through = cache(lambda first: Grid.through(frequency, first))
    grids = list(map(through, ticks[edges[:-1]].tolist()))
    if frequency.unit in ("step", "microsecond", "day"):
        fits = np.diff(ticks) == int(frequency.length)
        fits[edges[1:-1] - 1] = True
        return grids if fits.all() else None
    steps = cache(lambda first, length: through(first).ticks(np.arange(length)))
    expected = np.concatenate(list(map(steps, ticks[edges[:-1]].tolist(), lengths.tolist())))
    return grids if np.array_equal(ticks, expected) else None
