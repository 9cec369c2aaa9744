"""What a column's name and a sample of its cells say about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparecast.data.formats import cells
from sparecast.data.formats.cells import Kind
from sparecast.data.formats.table import Column, Table, remembered, texts

VALUE_NAMES = ("y", "value", "target")
_SAMPLED = 60


@dataclass(frozen=True, eq=False)
class Profile:
    """`at` is the column's place in its table."""

    at: int
    column: Column
    na: Sequence[str]

    @property
    def name(self) -> str:
        return self.column.name

    @cached_property
    def words(self) -> list[str]:
        return [] if self.column.is_unnamed else cells.words(self.name)

    @cached_property
    def key(self) -> str:
        return "".join(self.words)

    @property
    def last_word(self) -> str:
        return self.words[-1] if self.words else ""

    @property
    def kind(self) -> Kind:
        return _kind_of(self.column, tuple(self.na))

    def shown(self, size: int = 50) -> list[str]:
        """A sample of the cells that are not missing, as text."""
        sample = (str(cell).removesuffix(".0") for cell in self.column.sample(size))
        return [cell for cell in sample if cell.lower() not in cells.MISSING_WORDS]

    def is_whole(self, least: float = -np.inf, most: float = np.inf) -> bool:
        return all(cell.removeprefix("-").isdecimal() and least <= float(cell) <= most for cell in self.shown())


def profiles_of(table: Table, na: Sequence[str]) -> dict[str, Profile]:
    return {column.name: Profile(at, column, na) for at, column in enumerate(table.columns)}


@remembered
def _kind_of(column: Column, na: tuple[str, ...]) -> Kind:
    kind = column.cells.type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return "date"
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "number"
    if not column.is_text:
        return "text"
    if (sampled := cells.common_kind(column.sample(_SAMPLED), na)) != "missing" or len(column.cells) <= _SAMPLED:
        return sampled
    missing = pc.is_in(pc.utf8_lower(column.cells), texts([*cells.MISSING_WORDS, *na]))  # perhaps it is only sparse
    return cells.common_kind(column.cells.filter(pc.invert(missing))[:_SAMPLED].to_pylist(), na)
