"""Named columns, whatever kind of file they came from."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparecast.core.arrays import Bools, Ints
from sparecast.core.errors import DataError, quoted

Array = Any  # a pyarrow array, which has no type stubs


@dataclass(frozen=True)
class Column:
    """`cells` are trimmed text with "" for an empty cell, or values of the type that the source gave them."""

    name: str
    cells: Array
    place: Callable[[int], str]

    @property
    def is_text(self) -> bool:
        return pa.types.is_string(self.cells.type) or pa.types.is_large_string(self.cells.type)

    def fault(self, row: int, complaint: str) -> DataError:
        cell = self.cells[int(row)].as_py()
        shown = "an empty cell" if cell in ("", None) else quoted(cell)
        return DataError(f"{self.place(int(row))}: {shown} in column {quoted(self.name)} {complaint}")

    def empty(self) -> Bools:
        return flags(pc.equal(self.cells, "") if self.is_text else pc.is_null(self.cells, nan_is_null=True))

    def codes(self) -> tuple[Ints, list[Any]]:
        """Each row's index into the distinct values, which are in order of first appearance."""
        encoded = pc.dictionary_encode(self.cells, null_encoding="encode")
        encoded = encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded
        return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()

    def sample(self, size: int = 200) -> list[Any]:
        """Cells from all over the column, the same ones in every run."""
        return [self.cells[row].as_py() for row in sample_rows(len(self.cells), size).tolist()]  # take() copies all


@dataclass(frozen=True)
class Table:
    """`decimal` is the decimal mark if the format fixes it, and `delimiter` that of a delimited file.

    `ids` are the columns that name the series, and `agg` how values in one step combine, if the format says.
    """

    name: str
    columns: list[Column]
    place: Callable[[int], str]
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None
    delimiter: str | None = None
    ids: tuple[str, ...] = ()
    agg: str | None = None

    @classmethod
    def of(
        cls, name: str, names: list[str], arrays: list[Array], place: Callable[[int], str], **fields: Any
    ) -> "Table":
        titles = _distinct([" ".join(title.split()) for title in names])
        columns = [Column(title, _plain(array), place) for title, array in zip(titles, arrays, strict=True)]
        return cls(name, columns, place, **fields)

    def __len__(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    def keep(self, kept: Bools) -> "Table":
        if kept.all():
            return self
        rows = np.flatnonzero(kept)

        def place(row: int) -> str:
            return self.place(int(rows[row]))

        columns = [Column(column.name, column.cells.filter(kept), place) for column in self.columns]
        return replace(self, columns=columns, place=place)


@lru_cache(8)
def sample_rows(rows: int, size: int) -> Ints:
    if rows <= size:
        return np.arange(rows)
    return np.sort(np.random.default_rng(0).choice(rows, size, replace=False))


def flags(array: Array) -> Bools:
    return np.asarray(pc.fill_null(array, False))


def texts(values: list[str]) -> Array:
    return pa.array(values, pa.large_string())


def _distinct(titles: list[str]) -> list[str]:
    """A name that comes again is numbered: "Usage", "Usage (2)"."""
    seen: Counter[str] = Counter()
    distinct = []
    for title in titles:
        seen[title] += 1
        distinct.append(f"{title} ({seen[title]})" if title and seen[title] > 1 else title)
    return distinct


def _plain(array: Array) -> Array:
    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    if pa.types.is_null(array.type) or pa.types.is_string_view(array.type) or pa.types.is_time(array.type):
        array = array.cast(pa.large_string())
    if pa.types.is_string(array.type) or pa.types.is_large_string(array.type):
        array = (pc.fill_null(array, "") if array.null_count else array).cast(pa.large_string())
        padded = any(_may_be_padded(chunk) for chunk in getattr(array, "chunks", [array]))
        return pc.utf8_trim_whitespace(array) if padded else array
    return array


def _may_be_padded(chunk: Array) -> bool:
    """Looking at the first and last byte of each cell takes a tenth of the time that trimming does."""
    _, offsets, data = chunk.buffers()
    if data is None or not data.size:
        return False
    bounds = np.frombuffer(offsets, np.int64, len(chunk) + 1, 8 * chunk.offset)
    signed = np.frombuffer(data, np.int8)  # so that the bytes of other scripts' spaces are below 32 too
    return any(signed.take(at, mode="clip").min(initial=127) <= 32 for at in (bounds[:-1], bounds[1:] - 1))
