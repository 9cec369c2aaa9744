"""Finds the rows in a JSON document, however they are wrapped."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from sparecast.core.errors import DataError, listed
from sparecast.data import limits
from sparecast.data.formats import cells

Record = dict[str, Any]
GROUP = "series"  # the name of the column that says which of several like lists a row is from


@dataclass
class _Part:
    """Some `rows`, and the `context` that the objects around them give to all of them."""

    rows: list[Record]
    context: Record


def nested_records(document: Any, name: str, wanted: Collection[str], notes: list[str]) -> Iterator[Record]:
    """Rows may be a list of objects or of lists, a list for each column, or an object with a key for each time.

    What surrounds them becomes a column only if it differs between rows, or is among the `wanted` names.
    """
    unused: list[str] = []
    parts = _parts(document, unused, name, 0)
    if not parts:
        raise DataError(f'{name} has no list of values. Write each as an object, like {{"time": ..., "value": ...}}.')
    if unused:
        notes.append(f"Lists not used: {listed(dict.fromkeys(unused))}.")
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


def _parts(node: Any, unused: list[str], name: str, depth: int) -> list[_Part]:
    limits.check_depth(name, depth)
    if isinstance(node, list):
        return _from_list(node, unused, name, depth)
    return _from_object(node, unused, name, depth) if isinstance(node, dict) else []


def _from_list(items: list[Any], unused: list[str], name: str, depth: int) -> list[_Part]:
    if items and all(map(_is_scalars, items)):
        return [_Part(_named(items, None), {})]
    objects = [item for item in items if isinstance(item, dict)]
    if objects and len(objects) == len(items) and _are_rows(objects, name):
        return [_Part([dict(flat(item, name)) for item in objects], {})]
    return [part for item in items for part in _parts(item, unused, name, depth + 1)]


def _are_rows(objects: list[Record], name: str) -> bool:
    """Whether the objects are the rows, and not wrappers of them. A row may hold a list too, but one with no times."""
    inner = [part for item in objects[:20] for part in _parts(item, [], name, 1)]
    if not inner:
        return True
    inner_times = any(_has_time(row) for part in inner for row in part.rows[:1])
    return not inner_times and _has_time(dict(flat(objects[0], name)))


def _from_object(node: Record, unused: list[str], name: str, depth: int) -> list[_Part]:
    if len(node) > 1 and all(map(_is_time, node)):
        rows = [
            {"time": time} | (dict(flat(value, name)) if isinstance(value, dict) else {"value": value})
            for time, value in node.items()
        ]
        return [_Part(rows, {})]
    header = next((node[key] for key in ("columns", "fields", "headers") if _is_scalars(node.get(key))), None)
    children: dict[str, list[_Part]] = {}
    for key, value in node.items():
        if header and isinstance(value, list) and value and all(map(_is_scalars, value)):
            children[key] = [_Part(_named(value, header), {})]
        elif parts := _parts(value, unused, name, depth + 1):
            children[key] = parts
    columns = {key: value for key, value in node.items() if _is_scalars(value) and value is not header}
    length = max(map(len, columns.values()), default=0)
    columns = {key: value for key, value in columns.items() if len(value) == length}
    if len(columns) > 1 or (length > 2 and not depth):
        children[""] = [
            _Part([dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)], {})
        ]
    if not children:
        return []
    largest = max(children.values(), key=lambda parts: (_has_time(parts[0].rows[0]), sum(len(p.rows) for p in parts)))
    alike = {key: parts for key, parts in children.items() if parts[0].rows[0].keys() == largest[0].rows[0].keys()}
    unused += [key for key in children if key and key not in alike]
    around = {key: value for key, value in node.items() if key not in children}
    context = {key: value for key, value in flat(around, name, depth) if not isinstance(value, list)}
    for key, parts in alike.items():
        for part in parts:
            inner_label = part.context.get(GROUP)
            label = f"{key}/{inner_label}" if len(alike) > 1 and inner_label else key
            part.context = context | part.context | ({GROUP: label} if len(alike) > 1 else {})
    return [part for parts in alike.values() for part in parts]


def _named(rows: list[list[Any]], header: list[Any] | None) -> list[Record]:
    """Without a `header`, the first cell that is a time is called so."""
    first = rows[0]
    if not header or len(header) != len(first):
        time = next((at for at, cell in enumerate(first) if _is_time(cell)), None)
        others = "value" if len(first) == 2 and time is not None else "column {}"
        header = ["time" if at == time else others.format(at + 1) for at in range(max(map(len, rows)))]
    return [dict(zip(map(str, header), row, strict=False)) for row in rows]


def _is_scalars(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and not any(isinstance(item, dict | list) for item in node)


def _has_time(row: Record) -> bool:
    return any(map(_is_time, row.values()))


def _is_time(cell: Any) -> bool:
    return isinstance(cell, str) and (cells.kind(cell) == "date" or bool(cells.EPOCH_TIME.fullmatch(cell)))
