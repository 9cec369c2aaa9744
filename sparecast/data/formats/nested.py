"""Finds the rows in a JSON document, however they are wrapped. `json_layouts` has the shapes of the rows themselves."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

from sparecast.core.errors import DataError, counted, listed
from sparecast.data import limits
from sparecast.data.formats import cells, json_layouts
from sparecast.data.formats.expansion import check_key, check_labels, check_sparse
from sparecast.data.formats.json_layouts import Record, flat, is_time

GROUP = "series"  # the name of the column that says which of several like lists a row is from
_SENTINEL_KEYS = ("nodatavalue", "fillvalue", "missingvalue")


@dataclass
class _Part:
    """Some `rows`, and what the objects around them say of them all: their `context`, and a number for "missing".

    `key` is the nearest key above them.
    """

    rows: list[Record]
    context: Record = field(default_factory=dict)
    sentinel: float | None = None
    key: str = ""

    def columns(self) -> set[str]:
        return set().union(*self.rows[:100])

    def time_columns(self) -> set[str]:
        return {key for key, cell in self.rows[0].items() if is_time(cell)}


def nested_records(
    document: Any, name: str, wanted: Collection[str], trained: Collection[str], notes: list[str]
) -> Iterator[Record]:
    """Rows may be a list of objects or of lists, a list for each column, or an object with a key for each time.

    What surrounds them becomes a column only if it differs between rows, or is among the `wanted` names. A key that is
    among a bundle's `trained` ids names its rows, even if it is the only one.
    """
    search = _Search(name, set(trained) if GROUP in wanted else ())
    if not (parts := search.parts(document, 0)):
        raise DataError(f'{name} has no list of values. Write each as an object, like {{"time": ..., "value": ...}}.')
    if search.unused:
        notes.append(f"Lists not used: {listed(dict.fromkeys(search.unused))}.")
    if search.empty:
        notes.append(f"Left out {counted(search.empty, 'series')} with no rows like the others'.")
    kept = _context_columns(parts, wanted, name)
    blanked = 0
    for part in parts:
        blanked += _blank_sentinels(part)
        context = {key: part.context.get(key) for key in kept}
        yield from (context | row for row in part.rows)
    if blanked:
        notes.append(f"Took {counted(blanked, 'value')} as missing, as the file declares that number to mean no data.")


def _context_columns(parts: list[_Part], wanted: Collection[str], name: str) -> list[str]:
    keys = dict.fromkeys(key for part in parts for key in part.context)
    check_sparse(name, len(parts), len(keys), sum(len(part.context) + 1 for part in parts))
    kept = [key for key in keys if key in wanted or len({part.context.get(key) for part in parts}) > 1]
    sizes = (len(part.rows) * sum(len(str(part.context.get(key))) + 8 for key in kept) for part in parts)
    check_labels(name, sum(len(part.rows) for part in parts), sum(sizes))
    return kept


def _blank_sentinels(part: _Part) -> int:
    if part.sentinel is None:
        return 0
    found = [(row, key) for row in part.rows for key, cell in row.items() if _number(cell) == part.sentinel]
    for row, key in found:
        row[key] = None
    return len(found)


@dataclass
class _Search:
    """Walks down the document, and notes the keys of `unused` lists and how many series are `empty`."""

    name: str
    trained: Collection[str]
    unused: list[str] = field(default_factory=list)
    empty: int = 0

    def parts(self, node: Any, depth: int) -> list[_Part]:
        limits.check_depth(self.name, depth)
        if not node or not isinstance(node, dict | list):
            return []
        return self._from_list(node, depth) if isinstance(node, list) else self._from_object(node, depth)

    def _from_list(self, items: list[Any], depth: int) -> list[_Part]:
        if rows := json_layouts.by_list(items):
            return [_Part(rows)]
        if json_layouts.are_rows(items, self.name):
            return [_Part(json_layouts.by_object(items, self.name, depth))]
        return self._from_wrappers(items, depth)

    def _from_wrappers(self, items: list[Any], depth: int) -> list[_Part]:
        """A series with no rows may still have other lists, as of its methods. Those lack the others' time column."""
        searches = [_Search(self.name, self.trained) for _ in items]
        by_item = [search.parts(item, depth + 1) for search, item in zip(searches, items, strict=True)]
        times = _main_times([part for parts in by_item for part in parts])
        kept: list[_Part] = []
        for search, parts in zip(searches, by_item, strict=True):
            strays = [bool(times) and times.isdisjoint(part.columns()) for part in parts]
            if times and all(strays):
                self.empty += 1
                continue
            kept += (part for part, is_stray in zip(parts, strays, strict=True) if not is_stray)
            self.unused += [*search.unused, *(part.key for part in compress(parts, strays) if part.key)]
            self.empty += search.empty
        return kept

    def _from_object(self, node: Record, depth: int) -> list[_Part]:
        if rows := json_layouts.by_time(node, self.name, depth) or json_layouts.by_row_number(node, self.name):
            return [_Part(rows)]
        if not (children := self._children(node, depth)):
            return []
        alike = _like_the_main(children)
        self.unused += [key for key in children if key not in alike]
        beside = {key: value for key, value in node.items() if key not in alike}
        sentinel = _sentinel(dict(flat(beside, self.name, depth)))
        around = {key: value for key, value in beside.items() if key not in children}
        context = {key: value for key, value in flat(around, self.name, depth) if not isinstance(value, list)}
        check_sparse(self.name, count := sum(map(len, alike.values())), len(context), count + len(context))
        for key, parts in alike.items():
            check_key(self.name, key)
            names_series = (len(alike) > 1 or key in self.trained) and cells.kind(key) != "date"
            _wrap(parts, key, names_series, context, sentinel)
        return [part for parts in alike.values() for part in parts]

    def _children(self, node: Record, depth: int) -> dict[str, list[_Part]]:
        """The parts under each key that has some. An object whose lists are columns is its own child."""
        if rows := json_layouts.by_column(node, self.name, depth):
            return {"": [_Part(rows)]}
        header, children = json_layouts.header_of(node), {}
        for key, value in node.items():
            rows = json_layouts.by_list(value, header) if header else []
            if parts := [_Part(rows)] if rows else self.parts(value, depth + 1):
                children[key] = parts
        return children


def _main_times(parts: list[_Part]) -> set[str]:
    """The time columns of the longest part that has some."""
    longest_first = sorted(parts, key=lambda part: -len(part.rows))
    return next(filter(None, map(_Part.time_columns, longest_first)), set())


def _like_the_main(children: dict[str, list[_Part]]) -> dict[str, list[_Part]]:
    """The child with most rows, among those with times if any has them, and all others with the same columns."""
    main = max(
        children.values(), key=lambda parts: (bool(parts[0].time_columns()), sum(len(part.rows) for part in parts))
    )
    columns = main[0].columns()
    return {key: parts for key, parts in children.items() if parts[0].columns() == columns}


def _wrap(parts: list[_Part], key: str, names_series: bool, context: Record, sentinel: float | None) -> None:
    """Gives `parts` what the object that has them under `key` says. What a nearer object said stands."""
    for part in parts:
        label = "/".join(str(word) for word in (key, part.context.get(GROUP)) if word)
        part.context = context | part.context | ({GROUP: label} if names_series else {})
        part.sentinel = part.sentinel or sentinel
        part.key = part.key or key


def _sentinel(fields: Record) -> float | None:
    """The number under a key such as "variable.noDataValue". A 0 there may as well be a count, or mean "no"."""
    declared = (cell for key, cell in fields.items() if "".join(cells.words(key.rpartition(".")[2])) in _SENTINEL_KEYS)
    return _number(next(declared, None)) or None


def _number(cell: Any) -> float | None:
    try:
        return float(cell) if isinstance(cell, str) else None
    except ValueError:
        return None
