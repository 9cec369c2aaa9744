"""Finds the rows in a JSON document, however they are wrapped."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

from sparecast.core.errors import DataError, listed
from sparecast.data import limits
from sparecast.data.formats import cells

Record = dict[str, Any]
GROUP = "series"  # the name of the column that says which of several like lists a row is from
_LOOKED_AT = 5  # items of a list, to tell what kind it is


@dataclass
class _Part:
    """Some `rows`, and the `context` that the objects around them give to all of them."""

    rows: list[Record]
    context: Record = field(default_factory=dict)


def nested_records(
    document: Any, name: str, wanted: Collection[str], trained: Collection[str], notes: list[str]
) -> Iterator[Record]:
    """Rows may be a list of objects or of lists, a list for each column, or an object with a key for each time.

    What surrounds them becomes a column only if it differs between rows, or is among the `wanted` names. A key that is
    among a bundle's `trained` ids names its rows, even if it is the only one.
    """
    search = _Search(name, trained if GROUP in wanted else ())
    if not (parts := search.parts(document, 0)):
        raise DataError(f'{name} has no list of values. Write each as an object, like {{"time": ..., "value": ...}}.')
    if search.unused:
        notes.append(f"Lists not used: {listed(dict.fromkeys(search.unused))}.")
    keys = dict.fromkeys(key for part in parts for key in part.context)
    limits.check_table(name, len(parts), len(keys))
    kept = [key for key in keys if key in wanted or len({part.context.get(key) for part in parts}) > 1]
    for part in parts:
        context = {key: part.context.get(key) for key in kept}
        yield from (context | row for row in part.rows)


def flat(record: Record, name: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Each value that is no object, under its path, as in "energy.unit"."""
    limits.check_depth(name, depth)
    for key, value in record.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{inner_key}", inner) for inner_key, inner in flat(value, name, depth + 1))
        else:
            yield key, value


def wraps_rows(record: Record, name: str, depth: int = 0) -> bool:
    """Whether an object holds times in a list or as keys, and so is a wrapper of rows and not a row."""
    limits.check_depth(name, depth)

    def holds_time(node: Any, level: int) -> bool:
        limits.check_depth(name, level)
        items = node.values() if isinstance(node, dict) else node[:_LOOKED_AT] if isinstance(node, list) else None
        return _is_time(node) if items is None else any(holds_time(item, level + 1) for item in items)

    return _has_time_keys(record) or any(
        holds_time(value, depth) if isinstance(value, list) else wraps_rows(value, name, depth + 1)
        for value in record.values()
        if isinstance(value, dict | list)
    )


@dataclass
class _Search:
    name: str
    trained: Collection[str]
    unused: list[str] = field(default_factory=list)

    def parts(self, node: Any, depth: int) -> list[_Part]:
        limits.check_depth(self.name, depth)
        if isinstance(node, list):
            return self._from_list(node, depth)
        return self._from_object(node, depth) if isinstance(node, dict) and node else []

    def _from_list(self, items: list[Any], depth: int) -> list[_Part]:
        if items and all(map(_is_scalars, items)):
            return [_Part(_named(items, None))]
        if not items or not all(isinstance(item, dict) and not wraps_rows(item, self.name) for item in items[:20]):
            return [part for item in items for part in self.parts(item, depth + 1)]
        if not all(isinstance(item, dict) for item in items):
            raise DataError(
                f'{self.name} has a record that is not an object. Write each as {{"time": ..., "value": ...}}.'
            )
        first, *others = rows = [dict(flat(item, self.name, depth)) for item in items]
        # To save space, some services name the series in its first row alone.
        once = {key: first[key] for key in first.keys() - set().union(*others) if cells.words(key)[-1:] == ["id"]}
        return [_Part([once | row for row in rows] if once else rows)]

    def _from_object(self, node: Record, depth: int) -> list[_Part]:
        if rows := self._by_time(node, depth) or self._by_row_number(node):
            return [_Part(rows)]
        children = {"": [_Part(rows)]} if (rows := self._by_column(node, depth)) else self._children(node, depth)
        if not children:
            return []
        columns = {key: set().union(*parts[0].rows[:100]) for key, parts in children.items()}
        timed = {key: any(map(_is_time, parts[0].rows[0].values())) for key, parts in children.items()}
        main = max(children, key=lambda key: (timed[key], sum(len(part.rows) for part in children[key])))
        alike = [key for key in children if columns[key] == columns[main]]
        self.unused += [key for key in children if key not in alike]
        around = {key: value for key, value in node.items() if key not in children}
        context = {key: value for key, value in flat(around, self.name, depth) if not isinstance(value, list)}
        for key in alike:
            names_series = (len(alike) > 1 or key in self.trained) and cells.kind(key) != "date"
            for part in children[key]:
                label = "/".join(filter(None, (key, part.context.get(GROUP))))
                part.context = context | part.context | ({GROUP: label} if names_series else {})
        return [part for key in alike for part in children[key]]

    def _children(self, node: Record, depth: int) -> dict[str, list[_Part]]:
        header, children = _header(node), {}
        for key, value in node.items():
            if header and isinstance(value, list) and value and all(map(_is_scalars, value)):
                children[key] = [_Part(_named(value, header))]
            elif parts := self.parts(value, depth + 1):
                children[key] = parts
        return children

    def _by_time(self, node: Record, depth: int) -> list[Record]:
        values = list(node.values())
        if not _has_time_keys(node) or isinstance(values[0], list):
            return []
        if isinstance(values[0], dict) and wraps_rows(values[0], self.name):
            return []
        return [
            {"time": time} | (dict(flat(value, self.name, depth)) if isinstance(value, dict) else {"value": value})
            for time, value in node.items()
        ]

    def _by_row_number(self, node: Record) -> list[Record]:
        """An object for each column, with a key for each row, as pandas writes by default."""
        if not all(isinstance(column, dict) and column and all(map(str.isdecimal, column)) for column in node.values()):
            return []
        numbers = dict.fromkeys(number for column in node.values() for number in column)
        if _has_time_keys(numbers) or not _is_scalars(list(next(iter(node.values())).values())):
            return []
        limits.check_table(self.name, len(numbers), len(node))
        return [{key: column.get(number) for key, column in node.items()} for number in numbers]

    def _by_column(self, node: Record, depth: int) -> list[Record]:
        """From a list of times, with every list of that length beside or below it. With no times, from the longest."""
        lists = {key: value for key, value in node.items() if _is_scalars(value) and value is not _header(node)}
        time = next((key for key, value in lists.items() if len(value) > 2 and _is_time(value[0])), None)
        if time is None:
            length = max(map(len, lists.values()), default=0)
            if depth or length <= 2 or wraps_rows(node, self.name):
                return []
            columns = {key: value for key, value in lists.items() if len(value) == length}
        else:
            columns = {}
            for key, column in self._columns(node, len(lists[time]), "", depth):
                key = "time" if column is lists[time] and key == "index" else key  # an index would count steps
                columns[key if key not in columns else f"{key} ({len(columns)})"] = column
            if len(columns) == 1:
                return []
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _columns(self, node: Any, length: int, key: str, depth: int) -> Iterator[tuple[str, list[Any]]]:
        limits.check_depth(self.name, depth)
        if _is_scalars(node):
            if len(node) == length:
                yield key, node
        elif isinstance(node, list):
            for item in node:
                yield from self._columns(item, length, key, depth + 1)
        elif isinstance(node, dict):
            header, label = _header(node), node.get("name") or node.get("label")
            for inner, value in node.items():
                if header and isinstance(value, list) and [len(header)] * length == [_width(row) for row in value]:
                    yield from zip(map(str, header), map(list, zip(*value, strict=True)), strict=True)
                elif value is not header:
                    named = isinstance(label, str) and inner in ("data", "values")
                    yield from self._columns(value, length, str(label) if named else inner, depth + 1)


def _header(node: Record) -> list[Any] | None:
    return next((node[key] for key in ("columns", "fields", "headers") if _is_scalars(node.get(key))), None)


def _named(rows: list[list[Any]], header: list[Any] | None) -> list[Record]:
    """Without a `header` here or in the first row, the first cell that is a time is called so."""
    if len(rows[0]) > 2 and all(map(_is_time, rows[0])) and len(set(map(len, rows))) == 1:  # a list for each column
        rows = list(map(list, zip(*rows, strict=True)))
    if not header and len(rows) > 1 and all(cells.kind(str(cell)) == "text" for cell in rows[0]):
        header, *rows = rows
    first = rows[0]
    if not header or len(header) != len(first):
        time = next((at for at, cell in enumerate(first) if _is_time(cell)), None)
        others = "value" if len(first) == 2 and time is not None else "column {}"
        header = ["time" if at == time else others.format(at + 1) for at in range(max(map(len, rows)))]
    return [dict(zip(map(str, header), row, strict=False)) for row in rows]


def _width(row: Any) -> int:
    return len(row) if _is_scalars(row) else 0


def _is_scalars(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and not any(isinstance(item, dict | list) for item in node)


def _has_time_keys(node: Record) -> bool:
    return len(node) > 1 and all(map(_is_time, node))


def _is_time(cell: Any) -> bool:
    if not isinstance(cell, str):
        return False
    return cells.kind(cell) == "date" or bool(cells.EPOCH_TIME.fullmatch(cell) or cells.COMPACT_DATE.fullmatch(cell))
