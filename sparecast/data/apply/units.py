"""Takes units off numbers, and puts those with different prefixes in one unit."""

import re

import numpy as np
import pyarrow.compute as pc

from sparecast.core.arrays import Floats
from sparecast.data.formats.cells import BASE_UNITS, GAP, PREFIXES, UNIT
from sparecast.data.formats.table import Array, Column

CURRENCIES = "$€£¥"


def without_unit(cells: Array, unit: str) -> tuple[Array, Floats | None]:
    """The cells, and the factors that convert them to `unit`, unless all are in it already."""
    size, base = split_unit(unit)
    if base is None:
        pattern = rf"{GAP}?{re.escape(unit)}\s?()" if unit in CURRENCIES else rf"{GAP}?{re.escape(unit)}(\)?)$"
        return pc.replace_substring_regex(cells, pattern, r"\1", max_replacements=1), None
    codes, distinct = _units(cells).codes()
    written = sorted(units_of_base(distinct, base) or [unit], key=len, reverse=True)
    cells = pc.replace_substring_regex(cells, rf"{GAP}?(?:{'|'.join(written)})(\)?)$", r"\1", max_replacements=1)
    if written == [unit]:
        return cells, None
    return cells, np.array([split_unit(text.strip())[0] / size if text else 1.0 for text in distinct])[codes]


def written_units(cells: Array) -> list[str | None]:
    return _units(cells).codes()[1]


def units_of_base(units: list[str | None], base: str) -> list[str]:
    return sorted({text.strip() for text in units if text and split_unit(text.strip())[1] == base})


def split_unit(unit: str) -> tuple[float, str | None]:
    """The size of a unit's prefix, and the unit without it: (1000, "Wh") for "kWh". None if it is no such unit."""
    for prefix, size in PREFIXES.items():
        base = unit.removeprefix(prefix)
        if unit.startswith(prefix) and base.partition("/")[0] in BASE_UNITS and re.fullmatch(r"[\w/°]+", base):
            return size, base
    return 1.0, None


def _units(cells: Array) -> Column:
    return Column("", pc.struct_field(pc.extract_regex(cells, rf"\d(?P<unit>{UNIT})\)?$"), "unit"), str)
