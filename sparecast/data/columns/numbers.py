"""Columns to numbers, whichever marks they use for decimals and thousands."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparecast.core.arrays import Floats
from sparecast.core.contract import LARGEST_VALUE
from sparecast.core.errors import DataError, quoted
from sparecast.core.sentinels import USUAL_SENTINELS, numbers_among
from sparecast.data.columns.units import undecorated
from sparecast.data.formats.cells import MISSING_WORDS, SPACES
from sparecast.data.formats.table import Array, Column, Table, flags, texts
from sparecast.data.options import ReadOptions


def _style(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}{SPACES}]\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return rf"^[-+]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?$"


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_MARKS_WITH_NO_UNIT = [mark for mark in USUAL_SENTINELS if mark <= -999]
_WORDS = texts(sorted(MISSING_WORDS))


@dataclass(frozen=True)
class _ParsedColumn:
    """`cells` are null where missing. `decimal` is the mark that the column itself proves, and `ambiguous_row` a row
    that reads differently under the two marks. `values` are set if the cells are plain numbers with a point.
    `factors` convert the cells to `unit`, if they are written in several."""

    column: Column
    cells: Array
    values: Floats | None = None
    decimal: str | None = None
    ambiguous_row: int | None = None
    unit: str | None = None
    factors: Floats | None = None


class Numbers(NamedTuple):
    """The values of the `columns`, the `decimal` mark if it is known, and the `units` that columns were read in."""

    columns: list[Floats]
    decimal: str | None
    units: dict[str, str]


def read_numbers(
    table: Table,
    columns: list[Column],
    options: ReadOptions,
    trained_decimal: str | None,
    trained_units: Mapping[str, str],
    notes: list[str],
) -> Numbers:
    """`trained_decimal` settles an ambiguous file, and a column is converted to its unit in `trained_units`."""
    given = options.decimal or table.decimal
    parsed_columns = [
        _parse_column(column, options.na, trained_units.get(column.name.casefold()), notes) for column in columns
    ]
    proven = {parsed.decimal for parsed in parsed_columns} - {None}
    decimal = given or (proven.pop() if len(proven) == 1 else None)
    ambiguous_columns = [
        parsed for parsed in parsed_columns if parsed.decimal is None and parsed.ambiguous_row is not None
    ]
    if decimal is None and ambiguous_columns:
        decimal = trained_decimal or _by_convention(table, ambiguous_columns[0], notes)
    if decimal == "," and not given:
        notes.append("Numbers have a decimal comma.")
    numbers = []
    for parsed in parsed_columns:
        values = _convert(parsed, given or parsed.decimal or decimal or ".")
        if options.na:
            values = np.where(np.isin(values, numbers_among(options.na)), np.nan, values)
        if parsed.factors is not None:  # a mark for a missing value has no unit, and must stay what it is
            values = np.where(np.isin(values, _MARKS_WITH_NO_UNIT), values, values * parsed.factors)
        if (huge := np.abs(values) > LARGEST_VALUE).any():
            raise _not_a_number(parsed.column, int(huge.argmax()), f"is infinite or beyond {LARGEST_VALUE:g}")
        numbers.append(values)
    return Numbers(
        numbers, decimal, {parsed.column.name.casefold(): parsed.unit for parsed in parsed_columns if parsed.unit}
    )


def _parse_column(column: Column, na: Sequence[str], trained_unit: str | None, notes: list[str]) -> _ParsedColumn:
    cells = column.cells
    if not column.is_text:
        try:
            return _ParsedColumn(column, cells, _floats(cells))
        except pa.ArrowException:
            raise DataError(f"Column {quoted(column.name)} holds {cells.type}, not numbers. Check --value.") from None
    # Arrow is slow to fail on a long column, so a sample goes first.
    values = None if na or _try_floats(texts(column.sample(50))) is None else _try_floats(cells)
    if values is None:
        missing = pc.is_in(
            pc.utf8_lower(cells), pa.concat_arrays([_WORDS, texts([text.strip().lower() for text in na])])
        )
        cells = pc.if_else(missing, None, cells)
        values = _try_floats(cells)
    if values is not None:
        # Almost always the first rows prove the point to be a decimal mark, and the rest need no pattern.
        for part in (cells[:100], cells):
            ambiguous = flags(pc.match_substring_regex(part, _AMBIGUOUS))
            if (flags(pc.match_substring(part, ".")) & ~ambiguous).any():
                return _ParsedColumn(column, cells, values, ".")
            if len(part) < len(cells) and not flags(pc.match_substring(cells, ".")).any():
                break
        return _ParsedColumn(column, cells, values, ambiguous_row=int(ambiguous.argmax()) if ambiguous.any() else None)

    cells, unit, factors = undecorated(column, cells, trained_unit, notes)
    point, comma = (flags(pc.match_substring_regex(cells, _STYLES[mark])) for mark in ".,")
    for_point = int((point & ~comma).sum())
    for_comma = int((comma & ~point).sum())
    decimal = None if not for_point + for_comma else "." if for_point >= for_comma else ","
    ambiguous = flags(pc.match_substring_regex(cells, _AMBIGUOUS))
    if decimal is None and ambiguous.any() and factors is not None and np.ptp(factors):  # a prefix spares the thousands
        decimal = "." if "." in cells[int(ambiguous.argmax())].as_py() else ","
    return _ParsedColumn(
        column, cells, None, decimal, int(ambiguous.argmax()) if ambiguous.any() else None, unit, factors
    )


def _by_convention(table: Table, parsed: _ParsedColumn, notes: list[str]) -> str:
    """Guess the decimal mark when every number with a mark is ambiguous, like 1.234 or 1,234."""
    assert parsed.ambiguous_row is not None
    cell = parsed.cells[parsed.ambiguous_row].as_py()
    mark, other = (".", ",") if "." in cell else (",", ".")
    marked = flags(pc.match_substring(parsed.cells, mark))
    as_decimals = np.abs(_convert(_ParsedColumn(parsed.column, parsed.cells), mark))
    plain = as_decimals[~marked & ~np.isnan(as_decimals)]
    # 987 next to 1.012 is a count that passes a thousand, not a value that falls a thousandfold.
    if len(plain) and 100 <= plain.max() < 1000 and np.median(as_decimals[marked]) < plain.max() / 10:
        decimal = other
    elif mark == "." and table.delimiter != ";":
        return "."
    elif mark == "," and table.delimiter in (",", ";"):
        decimal = "." if table.delimiter == "," else ","
    else:
        raise parsed.column.fault(
            parsed.ambiguous_row,
            f"could have a decimal mark or a thousands separator, and no other number settles it. Pass --decimal "
            f"{mark} to read it as {cell.replace(',', '.')}, or --decimal {other} for {cell.replace(mark, '')}.",
        )
    meaning = cell.replace(",", ".") if decimal == mark else cell.replace(mark, "")
    notes.append(
        f"Took {quoted(cell)} to be {meaning}. If that is wrong, pass --decimal {'.' if decimal == ',' else ','}"
    )
    return decimal


def _convert(parsed: _ParsedColumn, decimal: str) -> Floats:
    if parsed.values is not None and (decimal == "." or not parsed.column.is_text):
        return parsed.values
    cells = parsed.cells
    wrong = flags(pc.invert(pc.match_substring_regex(cells, _STYLES[decimal])))
    if wrong.any():
        row = int(wrong.argmax())
        other = "," if decimal == "." else "."
        if re.match(_STYLES[other], cells[row].as_py(), re.A):
            raise parsed.column.fault(
                row, f'does not fit the decimal mark "{decimal}". Use one style, or check --decimal.'
            )
        if re.search(r"\d", cells[row].as_py()) and not re.match(r"[^\W\d]", cells[row].as_py()):
            # It holds a reading, which --na would lose.
            raise parsed.column.fault(
                row, "is not a plain number. Correct it, or write it in the same unit and style as the other rows."
            )
        raise _not_a_number(parsed.column, row, "is not a number")
    cells = pc.replace_substring(cells, "," if decimal == "." else ".", "")
    cells = pc.replace_substring(cells, ",", ".") if decimal == "," else cells
    if flags(pc.match_substring_regex(cells, f"[{SPACES}]")).any():
        cells = pc.replace_substring_regex(cells, f"[{SPACES}]", "")
    return _floats(cells)


def _not_a_number(column: Column, row: int, complaint: str) -> DataError:
    return column.fault(row, f"{complaint}. Pass --na {quoted(column.cells[row].as_py())} to treat it as missing.")


def _floats(cells: Array) -> Floats:
    return np.asarray(pc.cast(cells, pa.float64(), safe=False))


def _try_floats(cells: Array) -> Floats | None:
    try:
        _floats(cells[:200])
        return _floats(cells)
    except pa.ArrowInvalid:
        return None
