"""Columns to numbers, with the plan's marks for decimals and missing values, its units and its flags."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparecast.core.arrays import Floats
from sparecast.core.contract import LARGEST_VALUE
from sparecast.core.errors import DataError, quoted
from sparecast.core.read_plan import ReadPlan
from sparecast.core.sentinels import USUAL_SENTINELS, numbers_among
from sparecast.data.apply.units import without_unit
from sparecast.data.formats.cells import GAP, MISSING_WORDS, SPACES
from sparecast.data.formats.table import Array, Column, flags, remembered, texts


def _style(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}{SPACES}]\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return rf"^[-+]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?$"


STYLES = {".": _style(".", ","), ",": _style(",", ".")}
OTHER_MARK = {".": ",", ",": "."}
_MARKS_WITH_NO_UNIT = [mark for mark in USUAL_SENTINELS if mark <= -999]


def read_numbers(column: Column, plan: ReadPlan) -> Floats:
    decimal, factors = plan.decimal or ".", None
    decimal = OTHER_MARK[decimal] if column.name in plan.other_decimal else decimal
    if (values := plain_numbers(column, plan.na)) is None or (decimal == "," and column.is_text):
        cells, factors = bare_cells(column, plan.na, plan.units.get(column.name.casefold()), plan.flags)
        values = convert(column, cells, decimal)
    if missing := numbers_among(plan.na):
        values = np.where(np.isin(values, missing), np.nan, values)
    if factors is not None:  # a mark for a missing value has no unit, and must stay what it is
        values = np.where(np.isin(values, _MARKS_WITH_NO_UNIT), values, values * factors)
    if max(np.fmax.reduce(values, initial=0), -np.fmin.reduce(values, initial=0)) > LARGEST_VALUE:
        row = int((np.abs(values) > LARGEST_VALUE).argmax())
        raise _not_a_number(column, row, f"is infinite or beyond {LARGEST_VALUE:g}")
    return values


@remembered
def plain_numbers(column: Column, na: tuple[str, ...]) -> Floats | None:
    """None unless each cell is missing, or a number with no other mark than a point."""
    if not column.is_text:
        try:
            return _floats(column.cells)
        except pa.ArrowException:
            kind = column.cells.type
            raise DataError(f"Column {quoted(column.name)} holds {kind}, not numbers. Check --value.") from None
    # Arrow is slow to fail on a long column, so a sample goes first.
    is_plain = not na and (len(column.cells) < 2000 or _try_floats(texts(column.sample(50))) is not None)
    values = _try_floats(column.cells) if is_plain else None
    return _try_floats(known_cells(column, na)) if values is None else values


@remembered
def known_cells(column: Column, na: tuple[str, ...]) -> Array:
    """Null where a value is missing, and without the marks that tell a spreadsheet that a cell is text."""
    cells = column.cells
    if flags(pc.starts_with(cells, "'")).any() or flags(pc.starts_with(cells, "=")).any():
        cells = pc.replace_substring_regex(cells, """^(?:'(.*)|="(.*)")$""", r"\1\2")
    missing = texts([*MISSING_WORDS, *(text.strip().lower() for text in na)])
    return pc.if_else(pc.is_in(pc.utf8_lower(cells), missing), None, cells)


@remembered
def bare_cells(
    column: Column, na: tuple[str, ...], unit: str | None, marks: tuple[str, ...]
) -> tuple[Array, Floats | None]:
    """The known cells without their unit or else their flags, and with "-" for any minus. As `without_unit`."""
    cells, factors = known_cells(column, na), None
    if unit:
        cells, factors = without_unit(cells, unit)
    elif marks:
        cells = pc.replace_substring_regex(cells, rf"(\d){GAP}*(?:{'|'.join(map(re.escape, marks))})$", r"\1")
    if flags(pc.match_substring_regex(cells, r"[(−–]|-$")).any():
        cells = pc.replace_substring_regex(cells, r"^(?:\((.*)\)|[−–](.*)|(.*)-)$", r"-\1\2\3")
    return cells, factors


def convert(column: Column, cells: Array, decimal: str) -> Floats:
    if (wrong := flags(pc.invert(pc.match_substring_regex(cells, STYLES[decimal])))).any():
        row = int(wrong.argmax())
        cell = cells[row].as_py()
        if re.match(STYLES[OTHER_MARK[decimal]], cell, re.A):
            raise column.fault(row, f'does not fit the decimal mark "{decimal}". Use one style, or check --decimal.')
        if re.search(r"\d", cell) and not re.match(r"[^\W\d]", cell):  # it holds a value, which --na would lose
            raise column.fault(
                row, "is not a plain number. Correct it, or write it in the same unit and style as the other rows."
            )
        raise _not_a_number(column, row, "is not a number")
    cells = pc.replace_substring(cells, OTHER_MARK[decimal], "")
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
