"""Takes units and other decoration off numbers, and puts those with different prefixes in one unit."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from sparecast.core.arrays import Floats
from sparecast.core.errors import DataError, listed, quoted
from sparecast.data.formats.cells import BASE_UNITS, GAP, PREFIXES, UNIT
from sparecast.data.formats.table import Array, Column, flags

_ENDS_IN_UNIT = rf"\d(?P<unit>{UNIT})\)?$"


class Undecorated(NamedTuple):
    """`factors` convert each of the `cells` to `unit`. They are None if all are in it already."""

    cells: Array
    unit: str | None
    factors: Floats | None


def undecorated(column: Column, cells: Array, trained_unit: str | None, notes: list[str]) -> Undecorated:
    """`trained_unit` is the one that this column had in a bundle's training data. Any minus is written as "-"."""
    if flags(pc.match_substring_regex(cells, "^['=]")).any():  # how spreadsheets are told that a cell is text
        cells = pc.replace_substring_regex(cells, """^(?:'(.*)|="(.*)")$""", r"\1\2")
    head = pc.drop_null(cells[:5000])
    sample = "\n".join(head.filter(pc.not_equal(head, "0"))[:200].to_pylist())  # 0 needs no unit
    unit = factors = None
    for pattern, where in ((rf"(?m)(?<=\d)(?:{UNIT})(?=\)?$)", GAP + r"?(?:{})(\)?)$"), (r"[$€£¥]", r"{}\s?()")):
        if len(units := re.findall(pattern, sample)) > sample.count("\n") / 2:
            unit = max(dict.fromkeys(units), key=units.count).strip()
            written, row_units = [unit], None
            if base := _split(unit)[1]:
                row_units = Column("", pc.struct_field(pc.extract_regex(cells, _ENDS_IN_UNIT), "unit"), str).codes()
                written = sorted({text.strip() for text in row_units[1] if text and _split(text.strip())[1] == base})
                if trained_unit and _split(trained_unit)[1] not in (None, base):
                    raise DataError(
                        f"Column {quoted(column.name)} is in {unit}, but was in {trained_unit} in training. Export it "
                        "in that unit, or train again."
                    )
                unit = trained_unit if trained_unit and _split(trained_unit)[1] else unit
                unit = base if len(written) > 1 and unit != trained_unit else unit
            alternatives = "|".join(text.replace("$", r"\$") for text in sorted(written, key=len, reverse=True))
            cells = pc.replace_substring_regex(cells, where.format(alternatives), r"\1", max_replacements=1)
            if row_units is None or written == [unit]:
                notes.append(f"Dropped the unit {quoted(unit)} from column {quoted(column.name)}.")
                continue
            codes, distinct = row_units
            sizes = [_split(text.strip())[0] if text else np.nan for text in distinct]
            factors = np.array(sizes)[codes] / _split(unit)[0]
            factors[np.isnan(factors)] = 1  # a number with no unit
            notes.append(f"Column {quoted(column.name)} has values in {listed(written)}, and was read in {unit}.")
    if flags(pc.match_substring_regex(cells, r"[(−–]|-$")).any():
        cells = pc.replace_substring_regex(cells, r"^(?:\((.*)\)|[−–](.*)|(.*)-)$", r"-\1\2\3")
    return Undecorated(cells, unit, factors)


def _split(unit: str) -> tuple[float, str | None]:
    """The size of a unit's prefix, and the unit without it: (1000, "Wh") for "kWh". None if it is no such unit."""
    for prefix, size in PREFIXES.items():
        if unit.startswith(prefix) and (base := unit.removeprefix(prefix)).partition("/")[0] in BASE_UNITS:
            return size, base
    return 1.0, None
