"""Leaves out rows of totals that lack a time or an id. `data.totals` finds those that have both."""

from contextlib import suppress

import numpy as np
import pyarrow.compute as pc

from sparecast.core.arrays import Bools, Floats
from sparecast.core.errors import DataError
from sparecast.data.columns.cleaning import empty_rows
from sparecast.data.columns.numbers import read_numbers
from sparecast.data.columns.roles import Candidate, Roles
from sparecast.data.formats import cells
from sparecast.data.formats.cells import is_summary
from sparecast.data.formats.table import Table, flags
from sparecast.data.options import ReadOptions
from sparecast.data.totals import adds_up, totals_note

_MOST_COLUMNS, _MOST_TOTALS = 20, 10_000


def without_totals(roles: Roles, time: Candidate | None, options: ReadOptions, notes: list[str]) -> Table:
    """A row is a total if a label says so, or if in some column it is the sum or the mean of the rows that it ends."""
    table = roles.table
    suspect = _lacks_time(table, time) | _lacks_label(roles, time)
    rows = np.flatnonzero(suspect & ~empty_rows(table)).tolist() if suspect.any() else []
    if not 0 < len(rows) <= min(_MOST_TOTALS, len(table) // 2):
        return table
    totals, start, columns = [], 0, _numbers(roles, time, options)
    sums = [np.where(suspect, np.nan, column) for column in columns]
    for row in rows:
        if any(is_summary(column.cells[row].as_py()) for column in table.columns[:_MOST_COLUMNS]) or any(
            _summarises(column[row], parts[span])
            for column, parts in zip(columns, sums, strict=True)
            for span in (slice(start, row), *[slice(None)] * (row in (rows[0], rows[-1])))
        ):
            totals.append(row)
        start = row + 1
    if totals:
        notes.append(totals_note(len(totals), table.place(totals[0])))
    return table.keep(~np.isin(np.arange(len(table)), totals))


def _lacks_time(table: Table, time: Candidate | None) -> Bools:
    if time is None:  # then only a last row that is set apart can be told from the data
        return (np.arange(len(table)) == len(table) - 1) & (len(table) > 2 and empty_rows(table)[-2])
    column = time.column
    if not column.is_text or not flags(pc.greater_equal(column.cells, "A")).any():
        return column.empty()
    return column.empty() | flags(pc.match_substring_regex(column.cells, rf"^(?i:{'|'.join(cells.SUMMARY_WORDS)})"))


def _lacks_label(roles: Roles, time: Candidate | None) -> Bools:
    """Marks the last row, if it alone has no label, or one such as "Total", in a column of labels."""
    marks = np.zeros(len(roles.table), dtype=bool)
    for candidate in roles.all[:_MOST_COLUMNS] if len(marks) > 2 else ():
        column = candidate.column
        if candidate.kind == "text" and column.is_text and candidate is not time:
            last = column.cells[-1].as_py()
            marks[-1] |= (not last or is_summary(last)) and flags(pc.equal(column.cells, last)).sum() == 1
    return marks


def _numbers(roles: Roles, time: Candidate | None, options: ReadOptions) -> list[Floats]:
    columns = []
    for candidate in [other for other in roles.all if other.kind == "number" and other is not time][:_MOST_COLUMNS]:
        with suppress(DataError):  # it gets its error later, if it is used
            columns += read_numbers(roles.table, [candidate.column], options, None, {}, []).columns
    return columns


def _summarises(value: float, parts: Floats) -> bool:
    """Any value of a steady series is near its mean, so a mean must match to the digits that it is written with."""
    if (count := np.count_nonzero(~np.isnan(parts))) < 2 or np.isnan(value):
        return False
    digits = len(f"{value:.10g}".partition(".")[2])
    is_mean = count >= 12 and digits > 0 and value not in parts and round(float(np.nanmean(parts)), digits) == value
    return is_mean or adds_up(value, parts)
