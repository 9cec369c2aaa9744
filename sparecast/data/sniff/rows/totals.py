"""Finds rows of totals. A row is one if it stands out in some way, and is the sum of the rows that it ends."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.errors import DataError, counted
from sparecast.core.read_plan import ReadPlan
from sparecast.data.apply.numbers import read_numbers
from sparecast.data.formats import cells
from sparecast.data.formats.table import Column, Table, flags
from sparecast.data.observations import Observations
from sparecast.data.schema import Request
from sparecast.data.sniff.columns.number_format import with_number_format
from sparecast.data.sniff.rows.signs import MOST_COLUMNS, RowRoles, has_time

_ROUNDING = 2e-3  # a total is often the sum of values that were rounded only afterwards
_MOST_SUBTOTALS, _MOST_TOTALS = 1000, 10_000


@dataclass(frozen=True)
class Proof:
    """A total must have so many parts that are not 0, and be so many times as large as any, unless it has `plenty`."""

    parts: int
    times: float
    plenty: float = np.inf
    may_be_mean: bool = False


# The more a row looks like any other, the more it takes, as a rare sale can equal all the others by chance.
UNPLACED = Proof(1, 0, may_be_mean=True)  # it has no time, or no id
OUT_OF_ORDER = Proof(4, 1.5, plenty=12)
IN_ORDER = Proof(12, 8)


def _totals_among(values: Floats, suspects: Mapping[int, Proof]) -> list[int]:
    """Each may be the total of the rows since the one before. The first and the last may be that of all."""
    parts, totals, start, rows = values.copy(), [], 0, sorted(suspects)
    parts[[row for row in rows if suspects[row] is UNPLACED]] = np.nan
    for row in rows:
        if is_total := _is_total(values[row], parts[start:row], suspects[row]):
            totals.append(row)
            parts[row] = np.nan
        start = row + 1 if is_total or suspects[row] is UNPLACED else start
    for row in {*rows[:1], *rows[-1:]} - {*totals}:
        is_at_end = suspects[row] is UNPLACED or row in (0, len(values) - 1)
        if is_at_end and _is_total(values[row], np.delete(parts, row), suspects[row]):
            totals.append(row)
    return totals


def _note(count: int, first_place: str) -> str:
    first = "the first is " if count > 1 else ""
    return f"Left out {counted(count, 'row')} of totals ({first}{first_place}). --keep totals turns that off."


def without_unplaced_totals(table: Table, roles: RowRoles, request: Request, notes: list[str]) -> Table:
    """Those that lack a time or an id. A label such as "Total" is proof enough, unless each row is a series."""
    is_empty = table.empty_rows()
    if roles.time:
        is_untimed = ~has_time(table, roles.time)
    else:  # then only a last row that is set apart can be told from the data
        is_untimed = (np.arange(len(table)) == len(table) - 1) & (len(table) > 2 and is_empty[-2])
    is_unlabelled = _lacks_label(table, roles.labels) & ~is_untimed
    rows = np.flatnonzero((is_untimed | is_unlabelled) & ~is_empty).tolist()
    if not 0 < len(rows) <= min(_MOST_TOTALS, len(table) // 2):
        return table
    ordinary = int((is_untimed | is_unlabelled).argmin())  # a word such as "Max" that is in such a row too is a name
    worded = [
        one for one in table.columns[:MOST_COLUMNS] if one.is_text and not cells.is_summary(one.cells[ordinary].as_py())
    ]
    totals = {
        row
        for row in rows
        if not roles.has_a_series_in_each_row and any(cells.is_summary(one.cells[row].as_py()) for one in worded)
    }
    for name in roles.numeric[:MOST_COLUMNS]:
        with suppress(DataError):  # it gets its error later, if it is used
            totals.update(_totals_among(_numbers(table, table.column(name), request), dict.fromkeys(rows, UNPLACED)))
    if is_unlabelled[list(totals)].sum() < is_unlabelled[rows].sum():  # an empty label is ordinary here
        totals = {row for row in totals if is_untimed[row]}
    if totals:
        notes.append(_note(len(totals), table.place(min(totals))))
    return table.keep(~np.isin(np.arange(len(table)), list(totals)))


def _lacks_label(table: Table, labels: list[str]) -> Bools:
    """Rows with no label in a column that mostly has one, and a last row that alone has a label such as "Total"."""
    lacks = np.zeros(len(table), dtype=bool)
    for column in map(table.column, labels[:MOST_COLUMNS] if len(table) > 2 else ()):
        if column.is_text:
            last, empty = column.cells[-1].as_py(), column.empty()
            lacks |= empty & (empty.mean() < 0.4)
            lacks[-1] |= cells.is_summary(last) and flags(pc.equal(column.cells, last)).sum() == 1
    return lacks


def _numbers(table: Table, column: Column, request: Request) -> Floats:
    return read_numbers(
        column, with_number_format(ReadPlan(na=tuple(request.options.na)), table, [column], request, [])
    )


def without_dated_totals(observations: Observations) -> Observations:
    """Those that have a time and an id, like any other row."""
    edges, times = observations.edges, observations.stamps.values
    is_unordered = np.append(times[1:] <= times[:-1], False)
    is_unordered[edges[1:] - 1] = False
    is_unordered = np.logical_or.reduceat(is_unordered, edges[:-1])
    kept = np.ones(len(times), bool)
    for values in observations.values:
        stands_out = _stands_out(values, edges[:-1], 1) | _stands_out(values, edges[1:] - 1, -1)
        for group in np.flatnonzero((is_unordered | stands_out) & (np.diff(edges) > OUT_OF_ORDER.parts)).tolist():
            rows = observations.rows(group)
            kept[rows][_dated_totals(values[rows], times[rows])] = False
    if kept.all():
        return observations
    places = list(dict.fromkeys(map(observations.place, np.flatnonzero(~kept).tolist())))
    return replace(observations.keep(kept), notes=[*observations.notes, _note(len(places), places[0])])


def _stands_out(values: Floats, rows: Ints, side: int) -> Bools:
    """A total that keeps the order of time is far above its neighbour, which is quick to test."""
    return np.abs(values[rows]) > 5 * np.abs(np.nan_to_num(values.take(rows + side, mode="clip")))


def _dated_totals(values: Floats, times: Ints) -> list[int]:
    last = len(values) - 1
    times = times if times[last // 3] <= times[2 * last // 3] else -times
    behind = (1 + np.flatnonzero(times[1:] <= times[:-1])).tolist()
    ends = {0: OUT_OF_ORDER if 1 in behind[:1] else IN_ORDER, last: OUT_OF_ORDER if last in behind[-1:] else IN_ORDER}
    if behind and len(behind) <= min(_MOST_SUBTOTALS, len(values) // 4):
        totals = _totals_among(values, dict.fromkeys(behind, OUT_OF_ORDER) | ends)
        if len(totals) >= 0.8 * len(behind):  # where times often repeat, a few rows equal such a sum by chance
            return totals
    return _totals_among(values, ends)


def _is_total(total: float, parts: Floats, proof: Proof) -> bool:
    if len(parts := parts[~np.isnan(parts)]) < 2 or not total or np.isnan(total):
        return False
    if abs(total - parts.sum()) <= _ROUNDING * abs(total):
        count = np.count_nonzero(parts)
        return bool(count >= proof.parts and (abs(total) > proof.times * np.abs(parts).max() or count >= proof.plenty))
    # Any value of a steady series is near its mean, so a mean must match to the digits that it is written with.
    digits = len(f"{total:.10g}".partition(".")[2])
    return (
        proof.may_be_mean
        and len(parts) >= 12
        and digits > 0
        and total not in parts
        and round(float(parts.mean()), digits) == total
    )
