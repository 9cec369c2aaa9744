"""Rows of text, perhaps of uneven length, to a table."""

from collections.abc import Iterable
from typing import Any

from sparecast.core.errors import DataError, counted, quoted
from sparecast.data import limits
from sparecast.data.formats.header import Header, Row
from sparecast.data.formats.table import Table, texts


def titles(header: Header, width: int) -> list[str]:
    return header.names or [f"column {number}" for number in range(1, width + 1)]


def table_of_rows(numbered: Iterable[tuple[int, Row]], header: Header, name: str, unit: str, **fields: Any) -> Table:
    """`numbered` gives each row below the header with its number, which `unit` calls a "line" or a "row"."""
    columns: list[list[str]] = [[] for _ in header.names]
    numbers: list[int] = []
    short: list[int] = []
    for number, row in numbered:
        if row and row[0].startswith("#") and not any(row[1:]) and len(columns) > 1:
            continue
        if not columns:
            columns = [[] for _ in row]
        if len(row) > len(columns):
            if extra := [cell for cell in row[len(columns) :] if cell.strip()]:
                raise DataError(
                    f"{name}, {unit} {number} has {len(row)} cells, but the table has {len(columns)}. "
                    f"The first extra one is {quoted(extra[0])}. Put quotes around cells that hold the delimiter, "
                    "such as numbers with a comma, or add the missing name to the header."
                )
        elif len(row) < len(columns):
            if sum(map(bool, row)) > 1 and any(header.names[len(row) :]):
                short.append(number)
            row = row + [""] * (len(columns) - len(row))
        for column, cell in zip(columns, row, strict=False):
            column.append(cell)
        if columns:
            numbers.append(number)
        if len(numbers) * len(columns) > limits.CELLS:
            limits.check_table(name, len(numbers), len(columns))
    notes = list(header.notes)
    if short and unit == "line":
        notes.append(
            f"Cells are missing at the end of {counted(len(short), 'row')}, first on line {short[0]}. "
            "They count as missing values."
        )
    arrays = [texts(column) for column in columns]
    return Table.of(
        name, titles(header, len(columns)), arrays, lambda row: f"{name}, {unit} {numbers[row]}", notes=notes, **fields
    )
