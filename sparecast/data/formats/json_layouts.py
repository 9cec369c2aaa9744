"""The ways in which one JSON list or object can hold rows. Each `by_` function gives none if its layout is not there.

Numbers are text here, as the decoder leaves them as they were written.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from sparecast.core.errors import DataError
from sparecast.data import limits
from sparecast.data.formats import cells
from sparecast.data.formats.expansion import check_key, check_sparse

Record = dict[str, Any]
_LOOKED_AT = 5  # items of a list, to tell whether it holds times
_SHORTEST_COLUMN = 3  # a shorter list may be a range or a position


def by_object(items: list[Any], name: str, depth: int) -> list[Record]:
    """[{"time": "2024-03-01", "value": 4}, ...]"""
    if not all(isinstance(item, dict) for item in items):
        raise DataError(f'{name} has a record that is not an object. Write each as {{"time": ..., "value": ...}}.')
    first, *others = rows = [dict(flat(item, name, depth)) for item in items]
    # To save space, some services name the series in its first row alone.
    in_others = set().union(*others)
    once = {key: cell for key, cell in first.items() if key not in in_others and cells.words(key)[-1:] == ["id"]}
    check_sparse(name, len(rows), len(once), len(rows) + len(once))
    return [once | row for row in rows] if once else rows


def by_list(rows: Any, header: list[Any] | None = None) -> list[Record]:
    """[["2024-03-01", 4], ...], perhaps under a row of names, or turned so that the first list has the times."""
    if not (isinstance(rows, list) and rows and all(map(_is_scalars, rows))):
        return []
    if len(rows[0]) >= _SHORTEST_COLUMN and all(map(is_time, rows[0])) and len(set(map(len, rows))) == 1:
        rows = list(map(list, zip(*rows, strict=True)))
    if not header and len(rows) > 1 and all(cells.kind(str(cell)) == "text" for cell in rows[0]):
        header, *rows = rows
    names = list(map(str, header)) if header and len(header) == len(rows[0]) else _made_up_names(rows)
    return [dict(zip(names, row, strict=False)) for row in rows]


def _made_up_names(rows: list[list[Any]]) -> list[str]:
    time = next((at for at, cell in enumerate(rows[0]) if is_time(cell)), None)
    others = "value" if len(rows[0]) == 2 and time is not None else "column {}"
    return ["time" if at == time else others.format(at + 1) for at in range(max(map(len, rows)))]


def by_time(node: Record, name: str, depth: int) -> list[Record]:
    """{"2024-03-01": 4, ...} or {"2024-03-01": {"kwh": 4}, ...}"""
    if not _has_time_keys(node):
        return []
    # Ids of ten digits look like times, but each holds rows of its own, or would if it were not empty.
    first = next((value for value in node.values() if value not in (None, {})), None)
    if isinstance(first, list) or (isinstance(first, dict) and wraps_rows(first, name)):
        return []
    return [
        {"time": time} | (dict(flat(value, name, depth)) if isinstance(value, dict) else {"value": value})
        for time, value in node.items()
    ]


def by_row_number(node: Record, name: str) -> list[Record]:
    """{"time": {"0": "2024-03-01", ...}, "kwh": {"0": 4, ...}}, as pandas writes by default."""
    columns = list(node.values())
    if not all(isinstance(column, dict) and column and all(map(str.isdecimal, column)) for column in columns):
        return []
    numbers = dict.fromkeys(number for column in columns for number in column)
    if _has_time_keys(numbers) or not _is_scalars(list(columns[0].values())):
        return []
    check_sparse(name, len(numbers), len(columns), sum(map(len, columns)))
    return [{key: column.get(number) for key, column in node.items()} for number in numbers]


def by_column(node: Record, name: str, depth: int) -> list[Record]:
    """{"time": ["2024-03-01", ...], "kwh": [4, ...]}: a list of times, and all of its length beside or below it.

    With no times, only the document itself can be such a table, of its longest lists.
    """
    header = header_of(node)
    lists = {
        key: value
        for key, value in node.items()
        if _is_scalars(value) and len(value) >= _SHORTEST_COLUMN and value is not header
    }
    if times := next((value for value in lists.values() if is_time(value[0])), None):
        columns = _beside(times, node, name, depth)
    elif lists and not depth and not wraps_rows(node, name):
        length = max(map(len, lists.values()))
        columns = {key: value for key, value in lists.items() if len(value) == length}
    else:
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _beside(times: list[Any], node: Record, name: str, depth: int) -> dict[str, list[Any]]:
    """The columns, by distinct names, or no columns if the `times` are alone."""
    columns: dict[str, list[Any]] = {}
    for key, column in _columns(node, len(times), "", name, depth):
        key = "time" if column is times and key == "index" else key  # an index would count steps
        columns[key if key not in columns else f"{key} ({len(columns)})"] = column
    return columns if len(columns) > 1 else {}


def _columns(node: Any, length: int, key: str, name: str, depth: int) -> Iterator[tuple[str, list[Any]]]:
    """Every list of `length` values in `node`, with its name."""
    limits.check_depth(name, depth)
    if isinstance(node, dict):
        yield from _columns_of_object(node, length, name, depth)
    elif _is_scalars(node):
        yield from [(key, node)] if len(node) == length else []
    elif isinstance(node, list):
        for item in node:
            yield from _columns(item, length, key, name, depth + 1)


def _columns_of_object(node: Record, length: int, name: str, depth: int) -> Iterator[tuple[str, list[Any]]]:
    header, label = header_of(node), node.get("name") or node.get("label")
    for key, value in node.items():
        if header and _is_table(value, length, len(header)):
            yield from zip(map(str, header), map(list, zip(*value, strict=True)), strict=True)
        elif value is not header:
            title = label if isinstance(label, str) and key in ("data", "values") else key
            yield from _columns(value, length, title, name, depth + 1)


def header_of(node: Record) -> list[Any] | None:
    return next((node[key] for key in ("columns", "fields", "headers") if _is_scalars(node.get(key))), None)


def flat(record: Record, name: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Each value that is no object, under its path, as in "energy.unit"."""
    limits.check_depth(name, depth)
    for key, value in record.items():
        if isinstance(value, dict):
            check_key(name, key)
            yield from ((f"{key}.{inner_key}", inner) for inner_key, inner in flat(value, name, depth + 1))
        else:
            yield key, value


def are_rows(items: Iterable[Any], name: str) -> bool:
    """Whether a list's items are rows, and not wrappers of rows. The first 20 that are not hollow decide."""
    decided = 0
    for at, item in enumerate(items):
        if not isinstance(item, dict):
            return at >= 20  # so far down, it is a bad row
        if wraps_rows(item, name):
            return False
        decided += not is_hollow(item, name)
        if decided == 20 or at == 1000:
            break
    return True


def is_hollow(record: Record, name: str) -> bool:
    """Whether an object could be the wrapper of a series with no rows: it has an empty list, or no time."""
    values = [value for _, value in flat(record, name)]
    return [] in values or not any(map(is_time, values))


def wraps_rows(record: Record, name: str, depth: int = 0) -> bool:
    """Whether an object holds times in a list or as keys, and so is a wrapper of rows and not a row."""
    limits.check_depth(name, depth)
    return _has_time_keys(record) or any(
        _holds_time(value, name, depth) if isinstance(value, list) else wraps_rows(value, name, depth + 1)
        for value in record.values()
        if isinstance(value, dict | list)
    )


def _holds_time(node: Any, name: str, depth: int) -> bool:
    limits.check_depth(name, depth)
    if not isinstance(node, dict | list):
        return is_time(node)
    items = node.values() if isinstance(node, dict) else node[:_LOOKED_AT]
    return any(_holds_time(item, name, depth + 1) for item in items)


def is_time(cell: Any) -> bool:
    if not isinstance(cell, str):
        return False
    return cells.kind(cell) == "date" or bool(cells.EPOCH_TIME.fullmatch(cell) or cells.COMPACT_DATE.fullmatch(cell))


def encodable(cell: Any) -> str:
    """As text. JSON can spell half of a surrogate pair, which Arrow refuses."""
    text = str(cell)
    return text if text.isascii() else text.encode(errors="replace").decode()


def _has_time_keys(node: Record) -> bool:
    return len(node) > 1 and all(map(is_time, node))


def _is_scalars(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and not any(isinstance(item, dict | list) for item in node)


def _is_table(node: Any, rows: int, columns: int) -> bool:
    return (
        isinstance(node, list) and len(node) == rows and all(_is_scalars(row) and len(row) == columns for row in node)
    )
