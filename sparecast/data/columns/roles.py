"""The columns of a table, what each seems to hold, and which are still free to take a role."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparecast.core.errors import DataError, listed, quoted
from sparecast.data.formats import cells
from sparecast.data.formats.cells import Kind
from sparecast.data.formats.table import Column, Table, texts

VALUE_NAMES = ("y", "value", "target")


@dataclass(eq=False)
class CandidateColumn:
    """`spare` marks a column that only repeats the time or numbers the rows, and so is not a series."""

    at: int
    column: Column
    kind: Kind
    spare: bool = False

    @cached_property
    def words(self) -> list[str]:
        return cells.words(self.column.name)

    @cached_property
    def key(self) -> str:
        return "".join(self.words)

    def shown(self, size: int = 50) -> list[str]:
        """A sample of the cells that are not missing, as text."""
        sample = (str(cell).removesuffix(".0") for cell in self.column.sample(size))
        return [cell for cell in sample if cell.lower() not in cells.MISSING_WORDS]

    def is_whole(self, least: float = -np.inf, most: float = np.inf) -> bool:
        return all(cell.removeprefix("-").isdecimal() and least <= float(cell) <= most for cell in self.shown())


@dataclass
class Roles:
    """Hands out each column of `table` once."""

    table: Table
    na: Sequence[str]
    taken: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.all = [CandidateColumn(at, column, _kind(column, self.na)) for at, column in enumerate(self.table.columns)]

    @property
    def free(self) -> list[CandidateColumn]:
        return [candidate for candidate in self.all if candidate.at not in self.taken]

    def take(self, candidates: list[CandidateColumn]) -> list[CandidateColumn]:
        self.taken.update(candidate.at for candidate in candidates)
        return candidates

    def use_rows_of(self, table: Table) -> None:
        self.table = table
        for candidate, column in zip(self.all, table.columns, strict=True):
            candidate.column = column

    def knows(self, name: str) -> bool:
        return bool(self._matches(name))

    def has(self, names: tuple[str, ...]) -> bool:
        return bool(names) and all(
            len(matches := self._matches(name)) == 1 and matches[0].at not in self.taken for name in names
        )

    def named(self, flag: str, names: tuple[str, ...]) -> list[CandidateColumn]:
        """Take the columns that the user named, whatever their letter case."""
        if len(names) == 1 and not self._matches(names[0]) and self.has(split := tuple(names[0].split(","))):
            names = split
        candidates = []
        for name in dict.fromkeys(names):
            if (candidate := self.find(flag, name)).at in self.taken:
                raise DataError(f"Column {quoted(name)} was given for two of --time, --id and --value. Give it to one.")
            candidates += self.take([candidate])
        return candidates

    def find(self, flag: str, name: str) -> CandidateColumn:
        if len(matches := self._matches(name)) != 1:
            raise DataError(
                f"{flag}: {self.table.name} has {'more than one' if matches else 'no'} column named "
                f"{quoted(name)}. Its columns are {listed((column.name for column in self.table.columns), 20)}."
            )
        return matches[0]

    def values(self) -> list[CandidateColumn]:
        free = [candidate for candidate in self.free if not candidate.spare]
        by_key = {candidate.key: candidate for candidate in reversed(free)}
        for name in VALUE_NAMES:
            if name in by_key and not (name == "y" and "x" in by_key):  # x, y and z are three series
                repeats = [other for other in free if re.fullmatch(rf"(?i:{name}) \(\d+\)", other.column.name)]
                return self.take([by_key[name], *repeats])
        numeric = [
            candidate
            for candidate in free
            if candidate.kind == "number" or (candidate.kind == "missing" and candidate.key)
        ]
        if all(candidate.kind != "number" for candidate in numeric) and (
            text_columns := [candidate for candidate in free if candidate.kind == "text"]
        ):
            column = text_columns[-1].column
            complaint = "is not a number, and no other column holds numbers. Check --value and --na."
            raise column.fault(int(column.empty().argmin()), complaint)
        if not numeric:
            raise DataError(
                f"{self.table.name} has no column of values beside the time. Its columns are "
                f"{listed(column.name for column in self.table.columns)}; name them with --time and --value."
            )
        return self.take(numeric)

    def _matches(self, name: str) -> list[CandidateColumn]:
        name = " ".join(name.split())
        matches = self._by_name.get(name.casefold(), [])
        return [candidate for candidate in matches if candidate.column.name == name] or matches

    @cached_property
    def _by_name(self) -> dict[str, list[CandidateColumn]]:
        by_name: dict[str, list[CandidateColumn]] = {}
        for candidate in self.all:
            by_name.setdefault(candidate.column.name.casefold(), []).append(candidate)
        return by_name


def _kind(column: Column, na: Sequence[str]) -> Kind:
    kind = column.cells.type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return "date"
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "number"
    if not column.is_text:
        return "text"
    sampled_kind = cells.common_kind(column.sample(60), na)
    if sampled_kind == "missing":  # perhaps only sparse
        missing = pc.is_in(pc.utf8_lower(column.cells), texts([*cells.MISSING_WORDS, *na]))
        return cells.common_kind(column.cells.filter(pc.invert(missing))[:60].to_pylist(), na)
    return sampled_kind
