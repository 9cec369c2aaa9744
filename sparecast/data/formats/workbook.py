"""One sheet of an xlsx workbook to a table."""

import io
import warnings
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

import openpyxl

from sparecast.core.errors import DataError, listed, quoted
from sparecast.data.formats import cells
from sparecast.data.formats.blocks import BLOCK, read_blocks
from sparecast.data.formats.header import find_header
from sparecast.data.formats.rows import table_of_rows
from sparecast.data.formats.source import Source
from sparecast.data.formats.table import Table
from sparecast.data.options import ReadOptions
from sparecast.data.schema import ReadSchema

_HEAD_ROWS, _MOST_ROWS = 400, 2**20


def read_workbook(source: Source, options: ReadOptions, schema: ReadSchema) -> Table:
    notes: list[str] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=True)
            trained = (schema.read_plan.given.sheet or "").strip().lower()
            has_trained = any(sheet.title.strip().lower() == trained for sheet in book.worksheets)
            sheet = _sheet(book, source.name, options.sheet or (trained if has_trained else None), notes)
            values = _values(sheet, _MOST_ROWS)
    except DataError:
        raise
    except Exception as error:  # a damaged workbook fails in the zip, the XML or openpyxl, each in its own way
        raise DataError(f"{source.name} cannot be read as xlsx ({error}). Save it again as xlsx or CSV.") from None
    rows = [[_text(value) for value in row] for row in values]
    name = f"{source.name}, sheet {quoted(sheet.title)}" if len(book.worksheets) > 1 else source.name
    header = find_header(rows[:_HEAD_ROWS], name, options.na)
    header.notes.extend(notes)
    if header.names:  # remarks beside the table are columns with no name
        header.names.extend([""] * (max(map(len, rows)) - len(header.names)))
    decimal = "." if any(type(value) is float and not value.is_integer() for row in values for value in row) else None
    width = len(header.names)
    trained_blocks = schema.ids if BLOCK in schema.read_plan.id else None
    padded = [(number, row + [""] * (width - len(row))) for number, row in enumerate(rows, 1)]
    if blocks := read_blocks(padded, name, "row", options.na, trained_blocks):
        return replace(blocks, decimal=decimal, notes=notes + blocks.notes)
    return table_of_rows(islice(enumerate(rows, 1), header.body, None), header, name, "row", decimal=decimal)


def _sheet(book: Any, name: str, title: str | None, notes: list[str]) -> Any:
    """The sheet asked for, or else the first with about as many numbers at its top as any."""
    names = [sheet.title for sheet in book.worksheets]
    if title is not None:
        for sheet in book.worksheets:
            if sheet.title.strip().lower() == str(title).strip().lower():
                return sheet
        raise DataError(f"{name} has no sheet {quoted(title)}. Its sheets are {listed(names)}.")
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"] or book.worksheets
    if len(sheets) == 1:
        return sheets[0]
    numeric = [sum(cells.has_number(map(_text, row[:50])) for row in _values(sheet, 100)) for sheet in sheets]
    chosen = next(sheet for sheet, rows in zip(sheets, numeric, strict=True) if 2 * rows >= max(numeric))
    notes.append(f"Read sheet {quoted(chosen.title)} of {listed(names)}; --sheet picks another.")
    return chosen


def _values(sheet: Any, most: int) -> list[tuple[Any, ...]]:
    """Rows without their empty tails, since formatting alone can stretch a sheet far beyond its data."""
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the data short
    rows = []
    for row in islice(sheet.iter_rows(values_only=True), most):
        end = len(row)
        while end and row[end - 1] is None:
            end -= 1
        rows.append(row[:end])
    while rows and not rows[-1]:
        rows.pop()
    return rows


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime) and not 5000 < value.microsecond < 995_000:  # fractions of a day round badly
        value = (value + timedelta(milliseconds=500)).replace(microsecond=0)
    return "" if value is None else str(value)
