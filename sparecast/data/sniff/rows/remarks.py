"""Remarks among the rows, repeats of the header, and the legends and footnotes below the data."""

import re

import numpy as np
import pyarrow.compute as pc

from sparecast.core.arrays import Bools
from sparecast.core.errors import DataError, counted
from sparecast.data.formats import cells
from sparecast.data.formats.table import Table, flags, texts
from sparecast.data.sniff.rows.signs import MOST_COLUMNS, RowRoles, has_number, has_time

LONGEST_FOOTER = 200  # rows


def without_remarks(table: Table, roles: RowRoles, notes: list[str]) -> Table:
    """A row with neither a time nor a number loses nothing. Below the data, one that is set apart may have numbers."""
    is_empty, is_other = table.empty_rows(), _repeats_header(table)
    if is_other.any():
        notes.append(f"Skipped {counted(int(is_other.sum()), 'repeat')} of the header.")
    if not (roles.time or roles.has_a_series_in_each_row):
        return table.keep(~is_other)
    is_placed = has_time(table, roles.time) if roles.time else has_number(table, roles.numeric)
    is_remark = ~is_placed & ~is_empty & ~is_other
    if is_remark.any():
        unplaced = table.keep(is_remark)
        is_comment = flags(pc.starts_with(unplaced.columns[0].as_text().cells, "#")) & (
            table.columns[0].name in roles.time.values()
        )
        is_remark[is_remark] = is_comment | ~(has_number(unplaced, roles.numeric) | _names_a_series(unplaced, roles))
        _check_for_sections(table, roles, is_placed, is_remark)
    is_remark |= _footer(table, roles, is_placed, is_empty)
    if is_remark.any() and not (is_remark | is_empty | is_other).all():
        first = table.place(int(is_remark.argmax()))
        notes.append(f"Skipped {counted(int(is_remark.sum()), 'row')} of remarks, from {first}.")
        is_other |= is_remark
    return table.keep(~is_other)


def _check_for_sections(table: Table, roles: RowRoles, is_placed: Bools, is_remark: Bools) -> None:
    """A remark after which the times start again is the label of another series, and must not be dropped."""
    is_inside = is_remark & (np.cumsum(is_placed) > 0) & (np.cumsum(is_placed[::-1])[::-1] > 0)
    if not (roles.time and is_inside.any()):
        return
    first = int(is_inside.argmax())
    keys = np.column_stack([table.column(name).codes()[0] for name in (*roles.time.values(), *roles.labels)])
    before, after = (
        set(map(tuple, keys[rows][is_placed[rows]][:1000].tolist())) for rows in (slice(first), slice(first, None))
    )
    if len(before & after) > max(2, min(len(before), len(after)) / 2):
        raise DataError(
            f"{table.place(first)} is a remark, and the same times come again below it, as if another series began. "
            "Give the series' names in a column, or repeat the header under each name."
        )


def _names_a_series(unplaced: Table, roles: RowRoles) -> Bools:
    """A row for a series that has no values is left for the note that says so."""
    if not roles.has_a_series_in_each_row:
        return np.zeros(len(unplaced), bool)
    marks = (unplaced.column(name).as_text().cells for name in roles.numeric[:2])
    return np.logical_and.reduce(
        [flags(pc.is_in(pc.utf8_lower(mark), texts(list(cells.MISSING_WORDS - {""})))) for mark in marks]
    )


def _repeats_header(table: Table) -> Bools:
    """As where files were joined."""
    titled = [column for column in table.columns if not column.is_unnamed][:MOST_COLUMNS]
    repeated = np.full(len(table), bool(titled) and all(column.is_text for column in titled))
    for column in titled:
        if repeated.any():
            written = re.sub(r" \(\d+\)$", "", column.name)  # a name that came again was numbered
            repeated &= flags(pc.is_in(column.cells, texts([column.name, written, "\ufeff" + column.name])))
    return repeated & ~repeated.all()


def _footer(table: Table, roles: RowRoles, is_placed: Bools, is_empty: Bools) -> Bools:
    """After the last row of data: the rows that are labelled as totals, and the remarks below an empty row."""
    footer, start = np.zeros(len(table), bool), max(len(table) - LONGEST_FOOTER, 0)
    if (is_placed & ~is_empty)[start:].all():
        return footer
    tail = table.keep(np.arange(len(table)) >= start)
    # A line of a legend has one number at most, and a series has more.
    is_long = roles.has_a_series_in_each_row and len(roles.numeric) > 2
    if not (is_data := is_placed[start:] & has_number(tail, roles.numeric[2 * is_long :])).any():
        return footer
    end = len(table) - int(is_data[::-1].argmax())
    for row, is_apart in enumerate(np.maximum.accumulate(is_empty[end:]).tolist(), end):
        texts_of = {column.name: str(column.cells[row].as_py() or "") for column in table.columns[:50]}
        is_total = bool(roles.time) and cells.is_summary(next(filter(None, texts_of.values()), ""))
        footer[row] = is_total or (is_apart and _is_remark(texts_of, roles, is_placed[row]))
    return footer


def _is_remark(row: dict[str, str], roles: RowRoles, is_placed: bool) -> bool:
    """A row that may be data with a damaged time is none, so that it gets its error."""
    values = {cells.kind(row.get(name, "")) for name in roles.numeric[:50]}
    if is_placed and roles.time:
        return "text" in values
    time = row.get(next(iter(roles.time.values()), ""), "no time")
    is_damaged = "number" in values and re.match(r"\d{1,4}[-./]\d|$", time)
    return not is_damaged and "text" in map(cells.kind, row.values())
