"""How the numbers are written: their decimal mark, their units, and the flags after them."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from sparecast.core.errors import DataError, listed, quoted
from sparecast.core.read_plan import ReadPlan
from sparecast.data.apply.numbers import OTHER_MARK, STYLES, bare_cells, convert, known_cells, plain_numbers
from sparecast.data.apply.units import CURRENCIES, split_unit, units_of_base, written_units
from sparecast.data.formats.cells import FLAG, FLAG_ALONE, UNIT
from sparecast.data.formats.table import Array, Column, Table, flags
from sparecast.data.schema import Request

_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


@dataclass(frozen=True)
class _Evidence:
    """`decimal` is the mark that the column's `cells` prove. `doubtful` is a row that reads differently by the two."""

    column: Column
    cells: Array
    decimal: str | None
    doubtful: int | None


def with_number_format(
    plan: ReadPlan, table: Table, columns: list[Column], request: Request, notes: list[str]
) -> ReadPlan:
    earlier, columns = request.earlier, [column for column in columns if column.is_text]
    decorated = [column for column in columns if plain_numbers(column, plan.na) is None]
    if alone := _distinct(decorated, plan.na, f"^(?P<found>{FLAG_ALONE})$"):
        notes.append(f"Took {listed(alone)} to mark a missing value.")
        plan = replace(plan, na=(*plan.na, *alone))
    units = {column.name.casefold(): unit for column in decorated if (unit := _unit(column, plan.na, earlier, notes))}
    bare = [column for column in decorated if column.name.casefold() not in units]
    if found := _distinct(bare, plan.na, rf"\d(?P<found>{FLAG})$"):
        notes.append(f"Read the numbers that have a flag after them, and dropped the flags: {listed(found)}.")
    plan = replace(plan, units=units, flags=tuple(dict.fromkeys([*earlier.flags, *found])))
    if given := request.options.decimal or table.decimal:
        return replace(plan, decimal=given, other_decimal=earlier.other_decimal if request.is_bound else ())
    # The same marks mean other numbers in a file with another delimiter.
    trained = earlier.decimal if earlier.delimiter == table.delimiter else None
    return _with_decimal(plan, table, [_evidence(column, plan) for column in columns], trained, notes)


def _distinct(columns: list[Column], na: tuple[str, ...], pattern: str) -> list[str]:
    matches = (
        pc.unique(pc.struct_field(pc.extract_regex(known_cells(column, na), pattern), "found")) for column in columns
    )
    return sorted({text.strip() for found in matches for text in found.to_pylist() if text})


def _unit(column: Column, na: tuple[str, ...], earlier: ReadPlan, notes: list[str]) -> str | None:
    """What most of the cells end in, or their currency. It is the unit of training, if they can be converted."""
    cells = known_cells(column, na)
    head = pc.drop_null(cells[:5000])
    sample = head.filter(pc.not_equal(head, "0"))[:200].to_pylist()  # 0 needs no unit
    pattern = rf"(?<=\d)(?:{UNIT})(?=\)?$)|[{CURRENCIES}]"
    units = [match[0] for cell in sample if (match := re.search(pattern, cell))]
    unit, trained = max(dict.fromkeys(units), key=units.count, default=""), earlier.units.get(column.name.casefold())
    is_flag = (
        unit.strip() != "$"
        and re.fullmatch(FLAG, unit)
        and not (split_unit(unit.strip())[1] and len(units) == len(sample))
    )
    if len(units) < len(sample) / 2 or not unit or is_flag or unit.strip() in earlier.flags:
        return None
    written = [unit := unit.strip()]
    if base := split_unit(unit)[1]:
        written = units_of_base(written_units(cells), base)
        if trained and split_unit(trained)[1] not in (None, base):
            raise DataError(
                f"Column {quoted(column.name)} is in {unit}, but was in {trained} in training. Export it in that unit, "
                "or train again."
            )
        unit = trained if trained and split_unit(trained)[1] else base if len(written) > 1 else unit
    dropped = f"Dropped the unit {quoted(unit)} from column {quoted(column.name)}."
    notes.append(
        dropped
        if written == [unit]
        else f"Column {quoted(column.name)} has values in {listed(written)}, and was read in {unit}."
    )
    return unit


def _evidence(column: Column, plan: ReadPlan) -> _Evidence:
    if plain_numbers(column, plan.na) is not None:
        # Almost always the first rows prove the point to be a decimal mark, and the rest need no pattern.
        if flags(pc.match_substring_regex(column.cells[:100], r"\.\d\d?$|\.\d{4}|^0\.\d")).any():
            return _Evidence(column, column.cells, ".", None)
        if not flags(pc.match_substring(column.cells, ".")).any():
            return _Evidence(column, column.cells, None, None)
    cells, factors = bare_cells(column, plan.na, plan.units.get(column.name.casefold()), plan.flags)
    point, comma = (flags(pc.match_substring_regex(cells, STYLES[mark])) for mark in ".,")
    for_point, for_comma = np.count_nonzero(point & ~comma), np.count_nonzero(comma & ~point)
    decimal = None if not for_point + for_comma else "." if for_point >= for_comma else ","
    if not (doubtful := flags(pc.match_substring_regex(cells, _AMBIGUOUS))).any():
        return _Evidence(column, cells, decimal, None)
    if decimal is None and factors is not None and np.ptp(factors):  # a prefix spares the thousands
        decimal = "." if "." in cells[int(doubtful.argmax())].as_py() else ","
    return _Evidence(column, cells, decimal, int(doubtful.argmax()))


def _with_decimal(
    plan: ReadPlan, table: Table, evidence: list[_Evidence], trained: str | None, notes: list[str]
) -> ReadPlan:
    proven = {one.decimal for one in evidence if one.decimal}
    decimal = next(iter(proven)) if len(proven) == 1 else None
    doubtful = next((one for one in evidence if not one.decimal and one.doubtful is not None), None)
    reason = "Some numbers can be read with no other mark."
    if decimal is None and doubtful:
        decimal, reason = trained or _by_convention(table, doubtful, notes), "It is the usual one for such a file."
    if decimal == ",":
        notes.append("Numbers have a decimal comma.")
    others = tuple(one.column.name for one in evidence if one.decimal not in (None, decimal or "."))
    plan = replace(plan, decimal=decimal, other_decimal=others)
    return plan.because("decimal", reason) if decimal else plan


def _by_convention(table: Table, evidence: _Evidence, notes: list[str]) -> str:
    """Guess the decimal mark when every number with a mark is ambiguous, like 1.234 or 1,234."""
    assert evidence.doubtful is not None
    cell = evidence.cells[evidence.doubtful].as_py()
    mark, other = (".", ",") if "." in cell else (",", ".")
    if mark == "." and table.delimiter == "," and table.has(("unique_id", "ds", "y")):  # as the base install reads it
        return "."
    marked = flags(pc.match_substring(evidence.cells, mark))
    as_decimals = np.abs(convert(evidence.column, evidence.cells, mark))
    plain = as_decimals[~marked & ~np.isnan(as_decimals)]
    # 987 next to 1.012 is a count that passes a thousand, not a value that falls a thousandfold.
    if len(plain) and 100 <= plain.max() < 1000 and np.median(as_decimals[marked]) < plain.max() / 10:
        decimal = other
    elif mark == "." and table.delimiter != ";":
        return "."
    elif mark == "," and table.delimiter in (",", ";"):
        decimal = "." if table.delimiter == "," else ","
    else:
        raise evidence.column.fault(
            evidence.doubtful,
            f"could have a decimal mark or a thousands separator, and no other number settles it. Pass --decimal "
            f"{mark} to read it as {cell.replace(',', '.')}, or --decimal {other} for {cell.replace(mark, '')}.",
        )
    meaning = cell.replace(",", ".") if decimal == mark else cell.replace(mark, "")
    notes.append(f"Took {quoted(cell)} to be {meaning}. If that is wrong, pass --decimal {OTHER_MARK[decimal]}")
    return decimal
