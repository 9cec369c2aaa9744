"""Drops the rows of a table that are not data."""

import re

import numpy as np
import pyarrow.compute as pc

from sparecast.core.arrays import Bools
from sparecast.core.errors import DataError, counted
from sparecast.data.formats import cells
from sparecast.data.formats.table import Column, Table, flags, texts

_MOST_FOOTER_ROWS, _MOST_COMMENTS = 12, 10_000


def empty_rows(table: Table) -> Bools:
    empty = np.ones(len(table), dtype=bool)
    for column in table.columns:
        empty &= column.empty()
        if not empty.any():
            break
    return empty


def without_non_data_rows(table: Table, time: Column | None, notes: list[str]) -> Table:
    """Drop a header repeated where files were joined, comments, and totals or remarks below the last time."""
    kept = np.ones(len(table), dtype=bool)
    titled = [column for column in table.columns if column.name][:20]
    repeated = np.full(len(table), bool(titled) and all(column.is_text for column in titled))
    for column in titled:
        if repeated.any():
            written = re.sub(r" \(\d+\)$", "", column.name)  # a name that came again was numbered
            repeated &= flags(pc.is_in(column.cells, texts([column.name, written, "\ufeff" + column.name])))
    if repeated.any() and not repeated.all():
        kept &= ~repeated
        notes.append(f"Skipped {counted(int(repeated.sum()), 'repeat')} of the header.")
    if time is not None and time.is_text:
        if (first := table.columns[0]).is_text:  # a comment that holds the delimiter looks like a row
            for row in np.flatnonzero(flags(pc.starts_with(first.cells, "#")))[:_MOST_COMMENTS].tolist():
                is_comment = cells.kind(first.cells[row].as_py()) == "text"
                kept[row] &= not is_comment or cells.kind(time.cells[row].as_py()) in ("date", "number", "clock")
        end = len(table)
        while end > max(1, len(table) - _MOST_FOOTER_ROWS) and _is_remark(table, time, end - 1):
            end -= 1
        if not empty_rows(table)[end:].all():
            notes.append(f"Skipped the rows below the data, from {table.place(end)}.")
        kept[end:] = False
    return table.keep(kept)


def _is_remark(table: Table, time: Column, row: int) -> bool:
    stamp = time.cells[row].as_py()
    filled = [text for column in table.columns[:50] if (text := column.cells[row].as_py()) not in ("", None)]
    if not filled:
        return True
    summary = cells.is_summary(str(filled[0]))
    starts_with_text = cells.kind(str(filled[0])) == "text" and any(char.isalpha() for char in str(filled[0]))
    no_numbers = not any(cells.kind(str(text)) == "number" for text in filled)
    return cells.kind(stamp) in ("text", "missing") and (summary or (starts_with_text and no_numbers))


def without_empty_rows(table: Table, rule: str | None, has_time: bool) -> Table:
    """Where the order of rows is the only clock, an empty row may be a missing value, so the user must say."""
    empty = empty_rows(table)
    inside = np.maximum.accumulate(~empty) & np.maximum.accumulate(~empty[::-1])[::-1]
    holes = empty & inside
    double_spaced = holes.sum() > 2 and holes[inside][1::2].all()
    if has_time or rule == "skip" or not holes.any() or (double_spaced and rule is None):
        return table.keep(~empty)
    if rule == "missing" or not table.columns[0].is_text:
        return table.keep(inside)
    raise DataError(
        f"{table.place(int(holes.argmax()))} is empty. With no time column, that could be a missing value or just an "
        "empty row. Pass --empty-rows missing or --empty-rows skip."
    )
