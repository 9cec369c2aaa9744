"""Named columns, whatever kind of file they came from."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparecast.core.arrays import Bools, Ints
from sparecast.core.errors import DataError, listed, quoted

Array = Any  # a pyarrow array, which has no type stubs
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def remembered(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function of a column, so that applying a plan does not parse again what sniffing has parsed."""

    @wraps(function)
    def remembering(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        known, key = arguments[0].__dict__.setdefault("_remembered", {}), (function, *arguments[1:])
        if key not in known:
            known[key] = function(*arguments, **keywords)
        result: Result = known[key]
        return result

    return remembering


@dataclass(frozen=True)
class Column:
    """`cells` are trimmed text with "" for an empty cell, or values of the type that the source gave them.

    One with no title `is_unnamed`, and has a name such as "column 3".
    """

    name: str
    cells: Array
    place: Callable[[int], str]
    is_unnamed: bool = False

    @property
    def is_text(self) -> bool:
        return pa.types.is_string(self.cells.type) or pa.types.is_large_string(self.cells.type)

    def fault(self, row: int, complaint: str) -> DataError:
        cell = self.cells[int(row)].as_py()
        shown = "an empty cell" if cell in ("", None) else quoted(cell)
        return DataError(f"{self.place(int(row))}: {shown} in column {quoted(self.name)} {complaint}")

    @remembered
    def empty(self) -> Bools:
        return flags(pc.equal(self.cells, "") if self.is_text else pc.is_null(self.cells, nan_is_null=True))

    @remembered
    def codes(self) -> tuple[Ints, list[Any]]:
        """Each row's index into the distinct values, which are in order of first appearance."""
        encoded = pc.dictionary_encode(self.cells, null_encoding="encode")
        encoded = encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded
        return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()

    def as_text(self) -> "Column":
        return self if self.is_text else replace(self, cells=pc.fill_null(self.cells.cast(pa.large_string()), ""))

    def sample(self, size: int = 200) -> list[Any]:
        """Cells from all over the column, the same ones in every run."""
        rows = sample_rows(len(self.cells), size).tolist()
        if len(self.cells) <= 4 * size:
            return list(map(self.cells.to_pylist().__getitem__, rows))
        return [self.cells[row].as_py() for row in rows]  # take() would copy all


@dataclass(frozen=True)
class Table:
    """`decimal` is the decimal mark if the format fixes it, and `delimiter` that of a delimited file.

    `ids` are the columns that name the series, and `agg` how values in one step combine, if the format says. A table
    `is_typed` if it is a frame or Parquet, whose columns are what their types say.
    """

    name: str
    columns: list[Column]
    place: Callable[[int], str]
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None
    delimiter: str | None = None
    ids: tuple[str, ...] = ()
    agg: str | None = None
    is_typed: bool = False

    @classmethod
    def of(
        cls, name: str, names: list[str], arrays: list[Array], place: Callable[[int], str], **fields: Any
    ) -> "Table":
        titles = _distinct([" ".join(title.split()) for title in names])
        columns = [
            Column(title or f"column {number}", _plain(array), place, not title)
            for number, (title, array) in enumerate(zip(titles, arrays, strict=True), 1)
        ]
        return cls(name, columns, place, **fields)

    def __len__(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def matches(self, name: str) -> list[Column]:
        """The columns of that name, in any letter case if none has it exactly."""
        name = " ".join(name.split())
        matches = self._by_name.get(name.casefold(), []) if name else [one for one in self.columns if one.is_unnamed]
        return [column for column in matches if column.name == name] or matches

    def has(self, names: Iterable[str]) -> bool:
        return all(len(self.matches(name)) == 1 for name in names)

    def found(self, names: Iterable[str]) -> list[str]:
        """Those of the `names` that it has, as it spells them."""
        return [column.name for name in names for column in self.matches(name)]

    def column(self, name: str, flag: str = "--plan") -> Column:
        if len(matches := self.matches(name)) != 1:
            raise DataError(
                f"{flag}: {self.name} has {'more than one' if matches else 'no'} column named {quoted(name)}. "
                f"Its columns are {listed(self.names, 20)}."
            )
        return matches[0]

    @cached_property
    def _by_name(self) -> dict[str, list[Column]]:
        by_name: dict[str, list[Column]] = {}
        for column in self.columns:
            by_name.setdefault(column.name.casefold(), []).append(column)
        return by_name

    def empty_rows(self) -> Bools:
        empty = np.ones(len(self), dtype=bool)
        for column in self.columns:
            if not (empty := empty & column.empty()).any():
                break
        return empty

    def head(self, rows: int) -> "Table":
        if rows >= len(self):
            return self
        return replace(self, columns=[replace(column, cells=column.cells[:rows]) for column in self.columns])

    def keep(self, kept: Bools) -> "Table":
        if kept.all():
            return self
        rows = np.flatnonzero(kept)

        def place(row: int) -> str:
            return self.place(int(rows[row]))

        mask = pa.array(kept)
        columns = [replace(column, cells=column.cells.filter(mask), place=place) for column in self.columns]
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


def end_to_end(columns: list[Column]) -> Column:
    """One column of the cells of several, as the values of a table that has times in its header."""
    rows, is_text = len(columns[0].cells), any(column.is_text for column in columns)
    arrays = [column.as_text().cells if is_text else column.cells.cast(pa.float64(), safe=False) for column in columns]
    chunks = [chunk for array in arrays for chunk in getattr(array, "chunks", [array])]
    return Column(
        "value",
        pa.chunked_array(chunks, arrays[0].type),
        lambda at: f"{columns[0].place(at % rows)}, under {quoted(columns[at // rows].name)}",
    )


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
