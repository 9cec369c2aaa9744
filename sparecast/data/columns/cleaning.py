"""Drops the rows of a table that are not data, and reshapes a table that has a column for each time."""

from dataclasses import replace
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparecast.core.arrays import Bools
from sparecast.core.errors import DataError, counted, listed, quoted
from sparecast.data.formats import cells
from sparecast.data.formats.header import is_years
from sparecast.data.formats.table import Column, Table, flags, texts

_MOST_FOOTER_ROWS = 12


def empty_rows(table: Table) -> Bools:
    empty = np.ones(len(table), dtype=bool)
    for column in table.columns:
        empty &= column.empty()
        if not empty.any():
            break
    return empty


def without_non_data_rows(table: Table, time: Column | None, notes: list[str]) -> Table:
    """Drop a header repeated where files were joined, and totals or remarks below the last time."""
    kept = np.ones(len(table), dtype=bool)
    titled = [column for column in table.columns if column.name][:20]
    repeated = np.full(len(table), bool(titled) and all(column.is_text for column in titled))
    for column in titled:
        if repeated.any():
            repeated &= flags(pc.equal(column.cells, column.name)) | flags(
                pc.equal(column.cells, "\ufeff" + column.name)
            )
    if repeated.any() and not repeated.all():
        kept &= ~repeated
        notes.append(f"Skipped {counted(int(repeated.sum()), 'repeat')} of the header.")
    if time is not None and time.is_text:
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
    first = cells.words(str(filled[0]))
    summary = bool(first) and first[0] in (
        "total",
        "totals",
        "sum",
        "summe",
        "gesamt",
        "average",
        "mean",
        "grand",
        "min",
        "max",
    )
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


def to_long_form(table: Table, notes: list[str]) -> Table:
    """A table with a column for each time and a row for each series, in long form. Any other is left as it is."""
    names = [column.name for column in table.columns]
    start = next((at for at, name in enumerate(names) if cells.kind(name) in ("date", "number")), len(names))
    time_columns = list(takewhile(lambda column: cells.kind(column.name) in ("date", "number"), table.columns[start:]))
    stamps = [column.name for column in time_columns]
    if len(stamps) < 3 or not (is_years(stamps) or all(cells.kind(name) == "date" for name in stamps[:50])):
        return table
    if any(cells.TIME_WORDS.intersection(cells.words(name)) for name in names[:start]):
        return table
    table = table.keep(~empty_rows(table))
    rows = len(table)
    labels = table.columns[:start] or [Column("row", texts([str(row + 1) for row in range(rows)]), table.place)]
    label = next((column for column in labels if len(column.codes()[1]) == rows), None)
    if label is None:
        raise DataError(
            f"{table.name} has a column for each time, but column {quoted(labels[0].name)} repeats a name. "
            "Give each row its own."
        )
    notes.append(f"Each column is a time, and each row a series named by {quoted(label.name)}.")
    if unused := [name for name in names[start + len(time_columns) :] if name]:
        notes.append(f"Columns not used: {listed(unused)}.")
    arrays = [column.cells.cast(pa.large_string()) for column in time_columns]
    values = pa.chunked_array([chunk for array in arrays for chunk in getattr(array, "chunks", [array])])
    long_arrays = [
        label.cells.take(np.tile(np.arange(rows), len(stamps))),
        texts(stamps).take(np.arange(len(stamps)).repeat(rows)),
        values,
    ]
    long_table = Table.of(table.name, ["unique_id", "ds", "y"], long_arrays, lambda row: table.place(row % rows))
    return replace(table, columns=long_table.columns, place=long_table.place)
