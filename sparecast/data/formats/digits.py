"""Full-width and Arabic-Indic digits, and the marks that go with them, to plain ones."""

from dataclasses import replace

import pyarrow.compute as pc

from sparecast.data.formats import cells
from sparecast.data.formats.table import Column, Table, flags

_ANY = f"[{''.join(map(chr, cells.PLAIN_CHARACTERS))}]"


def with_plain_digits(table: Table) -> Table:
    """Only columns of numbers and times are changed, so an id stays as it was written."""
    return replace(table, columns=[_plain(column) if column.is_text else column for column in table.columns])


def _plain(column: Column) -> Column:
    if pc.all(pc.string_is_ascii(column.cells)).as_py() is not False:
        return column
    if not (unusual := flags(pc.match_substring_regex(column.cells, _ANY))).any():
        return column
    if cells.common_kind(column.cells.filter(unusual)[:50].to_pylist()) == "text":
        return column
    array = column.cells
    for character, plain in cells.PLAIN_CHARACTERS.items():
        array = pc.replace_substring(array, chr(character), plain)
    return replace(column, cells=array)
