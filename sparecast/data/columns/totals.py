"""Leaves out rows of totals that lack a time or an id. `data.totals` finds those that have both."""

from contextlib import suppress

import numpy as np
import pyarrow.compute as pc

from sparecast.core.arrays import Bools, Floats
from sparecast.core.errors import DataError
from sparecast.data.columns.cleaning import empty_rows
from sparecast.data.columns.numbers import read_numbers
from sparecast.data.columns.roles import CandidateColumn, Roles
from sparecast.data.formats.cells import is_summary
from sparecast.data.formats.table import Table, flags
from sparecast.data.options import ReadOptions
from sparecast.data.totals import adds_up, totals_note

_MOST_COLUMNS, _MOST_TOTALS = 20, 10_000


def without_totals(roles: Roles, time: list[CandidateColumn], options: ReadOptions, notes: list[str]) -> Table:
    """A row is a total if a label says so, or if in some column it is the sum or the mean of the rows that it ends.

    `time` are the columns that make up the time.
    """
    table, untimed = roles.table, _lacks_time(roles.table, time)
    unlabelled = _lacks_label(roles, time) & ~untimed
    if not (suspect := untimed | unlabelled).any():
        return table
    rows = np.flatnonzero(suspect & ~empty_rows(table)).tolist()
    if not 0 < len(rows) <= min(_MOST_TOTALS, len(table) // 2):
        return table
    totals, start, columns = [], 0, _numbers(roles, time, options)
    sums = [np.where(suspect, np.nan, column) for column in columns]
    # A word such as "Max" that also stands in the rows of data is a name.
    labels = [
        column
        for column in table.columns[:_MOST_COLUMNS]
        if column.is_text and not is_summary(column.cells[int(suspect.argmin())].as_py())
    ]
    for row in rows:
        if any(is_summary(column.cells[row].as_py()) for column in labels) or any(
            _summarises(column[row], parts[span])
            for column, parts in zip(columns, sums, strict=True)
            for span in (slice(start, row), *([slice(None)] if row in (rows[0], rows[-1]) else []))
        ):
            totals.append(row)
        start = row + 1
    if unlabelled[totals].sum() < unlabelled[rows].sum():  # an empty label is ordinary here
        totals = [row for row in totals if untimed[row]]
    if totals:
        notes.append(totals_note(len(totals), table.place(totals[0])))
    return table.keep(~np.isin(np.arange(len(table)), totals))


def _lacks_time(table: Table, time: list[CandidateColumn]) -> Bools:
    if not time:  # then only a last row that is set apart can be told from the data
        return (np.arange(len(table)) == len(table) - 1) & (len(table) > 2 and empty_rows(table)[-2])
    lacks = np.zeros(len(table), dtype=bool)
    for column in (candidate.column for candidate in time):
        lacks |= column.empty()
        if column.is_text and (worded := flags(pc.greater_equal(column.cells, "A"))).any():
            in_words = worded.mean() > 0.5  # as in "Jan 2024"
            lacks |= flags(pc.match_substring_regex(column.cells, "(?i)total|sum|gesamt")) if in_words else worded
    return lacks


def _lacks_label(roles: Roles, time: list[CandidateColumn]) -> Bools:
    """Rows with no label in a column that mostly has one, and a last row that alone has a label such as "Total"."""
    marks = np.zeros(len(roles.table), dtype=bool)
    for candidate in roles.all[:_MOST_COLUMNS] if len(marks) > 2 else ():
        column = candidate.column
        if candidate.kind == "text" and column.is_text and candidate not in time:
            last, empty = column.cells[-1].as_py(), column.empty()
            marks |= empty & (empty.mean() < 0.4)
            marks[-1] |= is_summary(last) and flags(pc.equal(column.cells, last)).sum() == 1
    return marks


def _numbers(roles: Roles, time: list[CandidateColumn], options: ReadOptions) -> list[Floats]:
    columns = []
    for candidate in [other for other in roles.all if other.kind == "number" and other not in time][:_MOST_COLUMNS]:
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
