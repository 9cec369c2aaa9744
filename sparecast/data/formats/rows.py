"""Rows of text, perhaps of uneven length, to a table."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sparecast.core.errors import DataError, counted, quoted
from sparecast.data import limits
from sparecast.data.formats import cells
from sparecast.data.formats.table import Table, texts

Row = list[str]
NumberedRow = tuple[int, Row]


@dataclass(frozen=True)
class Header:
    """`names` is empty if the file has none. `row` is the header's number, and `first_row` that of the data."""

    names: list[str]
    row: int | None
    first_row: int

    def titles(self, width: int) -> list[str]:
        return self.names or [f"column {number}" for number in range(1, width + 1)]


def table_of_rows(numbered: Iterable[NumberedRow], header: Header, name: str, unit: str, **fields: Any) -> Table:
    """`numbered` gives each row below the header with its number, which `unit` calls a "line" or a "row"."""
    width, rows, numbers, short = len(header.names), list[Row](), list[int](), list[int]()
    for number, row in numbered:
        if not (width := width or len(row)) or (row and row[0].startswith("#") and not any(row[1:]) and width > 1):
            continue
        if len(row) > width and any(map(str.strip, row[width:])):
            if not _is_remark(row, width, rows):
                raise _too_wide(row, width, f"{name}, {unit} {number}")
            row = [" ".join(row)]
        elif len(row) < width and cells.has_number(row) and sum(map(bool, row)) > 1 and any(header.names[len(row) :]):
            short.append(number)
        rows.append(row if len(row) == width else (row + [""] * width)[:width])
        numbers.append(number)
        if len(numbers) * width > limits.CELLS:
            limits.check_table(name, len(numbers), width)
    notes = []
    if short and unit == "line":
        notes.append(
            f"Cells are missing at the end of {counted(len(short), 'row')}, first on line {short[0]}. "
            "They count as missing values."
        )
    arrays = [texts([row[at] for row in rows]) for at in range(width)]
    return Table.of(
        name, header.titles(width), arrays, lambda row: f"{name}, {unit} {numbers[row]}", notes=notes, **fields
    )


def _is_remark(row: Row, width: int, above: list[Row]) -> bool:
    """A sentence has more cells than the table if it holds the delimiter. So has a row of data that is damaged."""
    kinds = [cells.kind(cell.strip()) for cell in row[: max(width, 2)]]
    if not above or kinds[0] != "text" or not any(map(str.isalpha, row[0])) or row[0][:2].isdigit():
        return False
    is_set_apart = any(not any(earlier) for earlier in above[-30:]) and " " in row[0]
    return (
        {"number", "date"}.isdisjoint(kinds)
        or cells.kind(above[0][0].strip()) != "text"
        or (is_set_apart and "date" not in kinds and len(row[0]) > 2 * len(above[0][0]))
    )


def _too_wide(row: Row, width: int, place: str) -> DataError:
    extra = next(cell for cell in row[width:] if cell.strip())
    return DataError(
        f"{place} has {len(row)} cells, but the table has {width}. The first extra one is {quoted(extra)}. Put quotes "
        "around cells that hold the delimiter, such as numbers with a comma, or add the missing name to the header."
    )
