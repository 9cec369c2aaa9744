"""The id columns to the rows of each series."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparecast.core.arrays import Ints
from sparecast.core.errors import DataError, quoted
from sparecast.core.ids import plain_id
from sparecast.data import limits
from sparecast.data.formats.spreadsheet_text import unescape
from sparecast.data.formats.table import Column, Table, flags, remembered
from sparecast.data.observations import edges_of, ranges


@dataclass(frozen=True)
class Groups:
    """In the `order`, the rows of label g lie from `edges`[g] to `edges`[g + 1]. It is None if they do so already."""

    labels: list[str]
    edges: Ints
    order: Ints | None = None

    def sorted(self, array: Any) -> Any:
        return array if self.order is None else array[self.order]


def group_rows(table: Table, columns: list[Column], unwritten: Mapping[str, str], may_be_empty: bool = False) -> Groups:
    """An id of several columns is joined with "/". It leaves out a column that has its `unwritten` word.

    Labels come in the order of their first rows.
    """
    if not columns:
        return Groups([""], np.array([0, len(table)]))
    # Rows with one id mostly follow one another, so only the first of each such run is looked at.
    starts = (
        np.unique(np.concatenate(all_starts))
        if len(all_starts := list(map(_run_starts, columns))) > 1
        else all_starts[0]
    )
    codes, labels = _labels(columns[0], starts, unwritten, may_be_empty)
    for column in columns[1:]:
        own_codes, own = _labels(column, starts, unwritten, may_be_empty)
        pairs, codes = np.unique(codes.astype(np.int64) * len(own) + own_codes, return_inverse=True)
        limits.check_series(table.name, len(pairs))
        labels = ["/".join(filter(None, (labels[pair // len(own)], own[pair % len(own)]))) for pair in pairs.tolist()]
    limits.check_series(table.name, len(labels))
    if len(columns) > 1 and len(set(labels)) < len(labels):
        clash = Counter(labels).most_common(1)[0][0]
        raise DataError(f"{table.name}: two different ids both read as {quoted(clash)}. Rename one.")
    counts = np.diff(starts, append=len(table))
    edges = edges_of(np.bincount(codes, counts, len(labels)).astype(np.int64))
    if (np.diff(codes) >= 0).all():
        return Groups(labels, edges)
    runs = np.argsort(
        codes.astype(np.uint16) if len(labels) <= 2**16 else codes, kind="stable"
    )  # 16 bits sort by radix
    return Groups(labels, edges, runs if len(runs) == len(table) else ranges(starts[runs], counts[runs]))


@remembered
def _run_starts(column: Column) -> Ints:
    if pa.types.is_nested(column.cells.type):
        raise DataError(f"Column {quoted(column.name)} holds {column.cells.type}, not names. Check --id.")
    return np.append(0, 1 + np.flatnonzero(~flags(pc.equal(column.cells[1:], column.cells[:-1]))))


def _labels(column: Column, rows: Ints, unwritten: Mapping[str, str], may_be_empty: bool) -> tuple[Ints, list[str]]:
    """The code of each of the `rows`, and the labels that they stand for."""
    heads = column
    if len(rows) < len(column.cells) / 2:
        heads = Column(column.name, _take(column.cells, rows), lambda at: column.place(int(rows[at])))
    if not may_be_empty and (empty := heads.empty()).any():
        raise heads.fault(int(empty.argmax()), "leaves a value with no series. Fill it in, or check --id.")
    codes, distinct = heads.codes()
    codes = codes[rows] if heads is column and len(rows) < len(codes) else codes
    labels = (
        distinct if column.is_text else ["" if value is None else str(value).removesuffix(".0") for value in distinct]
    )
    joined, left_out = "\n".join(labels), unwritten.get(column.name)
    if joined.isascii() and "'" not in joined and left_out is None:
        return codes, labels
    plain = ["" if label == left_out else plain_id(unescape(label)) for label in labels]
    numbers = {label: number for number, label in enumerate(dict.fromkeys(plain))}
    return np.array([numbers[label] for label in plain])[codes], list(numbers)


def _take(cells: Any, rows: Ints) -> Any:
    """For rising `rows`. Arrow's own would first join the chunks."""
    chunks = getattr(cells, "chunks", [cells])
    edges = edges_of(list(map(len, chunks)))
    parts = np.split(rows, np.searchsorted(rows, edges[1:-1]))
    return pa.concat_arrays(
        [chunk.take(part - start) for chunk, part, start in zip(chunks, parts, edges, strict=False)]
    )
