"""The sheets of an xlsx workbook, as rows of text."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from itertools import compress, count, islice, repeat
from operator import is_not
from typing import Any

import openpyxl

from sparecast.core.errors import DataError, quoted
from sparecast.data import limits
from sparecast.data.formats.delimited import HEAD_ROWS
from sparecast.data.formats.rows import Header, NumberedRow, table_of_rows
from sparecast.data.formats.source import Source
from sparecast.data.formats.table import Table

_MOST_ROWS = 2**20
_LONGEST_GAP = 1000  # empty rows or columns. More are cut to this, so that one far cell costs no more than a near one.


def sheets_of(source: Source) -> list["Sheet"]:
    with _as_xlsx(source.name):
        sheets = openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=True).worksheets
        if not sheets:
            raise ValueError("it has no sheet of cells")
        return [
            Sheet(f"{source.name}, sheet {quoted(sheet.title)}" if len(sheets) > 1 else source.name, sheet)
            for sheet in sheets
        ]


@dataclass(frozen=True)
class Sheet:
    name: str
    sheet: Any
    unit = "row"

    @property
    def title(self) -> str:
        return str(self.sheet.title)

    @property
    def is_visible(self) -> bool:
        return bool(self.sheet.sheet_state == "visible")

    @property
    def decimal(self) -> str | None:
        """A point, once a number with a fraction has been written as text with one."""
        return "." if vars(self).get("has_fractions") else None

    @cached_property
    def head(self) -> list[NumberedRow]:
        return self._rows(HEAD_ROWS)

    def rows_from(self, row: int) -> Iterator[NumberedRow]:
        return (numbered for numbered in self._rows(_MOST_ROWS) if numbered[0] >= row)

    def table(self, header: Header, rows: list[NumberedRow]) -> Table:
        width = max((len(row) for _, row in rows), default=0)
        names = header.titles(width) + [""] * (width - len(header.titles(width)))  # remarks beside the table
        decimal = self.decimal
        return table_of_rows(rows, Header(names, header.row, header.first_row), self.name, self.unit, decimal=decimal)

    def quick_table(self, header: Header) -> None:
        """There is no quicker way."""

    def _rows(self, most: int) -> list[NumberedRow]:
        with _as_xlsx(self.name):
            filled = list(self._filled(most))
        places, previous = dict[int, int](), -1
        for column in sorted({column for _, row in filled for column in row}):
            gap = column - previous
            places[column], previous = places.get(previous, -1) + (gap if gap <= _LONGEST_GAP else 2), column
        width, rows = 1 + places.get(previous, -1), list[NumberedRow]()
        for number, values in filled:
            start = max(rows[-1][0] + 1 if rows else 1, number - _LONGEST_GAP)
            rows += [(empty, []) for empty in range(start, number)]
            limits.check_table(self.name, len(rows) + 1, width)
            # A time with no value keeps an empty cell after it, unlike a title in a text file.
            rows.append((number, row := [""] * max(1 + places[max(values)], min(width, 2))))
            for column, value in values.items():
                row[places[column]] = _text(value)
        if any(type(value) is float and not value.is_integer() for _, row in filled for value in row.values()):
            vars(self)["has_fractions"] = True
        return rows

    def _filled(self, most: int) -> Iterator[tuple[int, dict[int, Any]]]:
        """Each row that has a value, with its values by column. Formatting alone can stretch a sheet far beyond."""
        self.sheet.reset_dimensions()  # some programs state a wrong size, which would cut the data short
        size = 0
        for number, row in enumerate(islice(self.sheet.iter_rows(values_only=True), most), 1):
            if (size := size + len(row)) > limits.CELLS:
                limits.check_table(self.name, size, 1)
            if row and (values := {at: row[at] for at in compress(count(), map(is_not, row, repeat(None)))}):
                yield number, values


@contextmanager
def _as_xlsx(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            yield
    except (DataError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook fails in the zip, the XML or openpyxl, each in its own way
        raise DataError(f"{name} cannot be read as xlsx ({error}). Save it again as xlsx or CSV.") from None


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime) and value.year < 9999 and not 5000 < value.microsecond < 995_000:
        value = (value + timedelta(milliseconds=500)).replace(microsecond=0)  # fractions of a day round badly
    return str(value)
