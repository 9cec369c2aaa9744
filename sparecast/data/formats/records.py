"""JSON or JSON Lines to a table."""

import io
import json
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice
from typing import Any

from sparecast.core.errors import DataError
from sparecast.data import limits
from sparecast.data.formats.expansion import check_sparse
from sparecast.data.formats.json_layouts import Record, are_rows, encodable, flat, is_hollow, wraps_rows
from sparecast.data.formats.nested import nested_records
from sparecast.data.formats.prometheus import is_prometheus, read_prometheus
from sparecast.data.formats.table import Table, texts

IS_JSON = re.compile(rb'[\s\[]{0,1000}\{\s*["}]|\s*\[\s*(?:\[|\]\s*$|null\s*,\s*[\[{])')
# Numbers stay as they were written, so that an id of 7 and a time of 1.7e9 are read like those of a CSV file.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_SECOND_OBJECT = re.compile(rb"\s*\{[^\n]*\n\s*\{")


def read_records(content: bytes, name: str, ids: Collection[str], trained: Collection[str]) -> Table:
    """`ids` are the columns that the user or a bundle names the series by, and `trained` a bundle's series."""
    if _SECOND_OBJECT.match(content) and not content.partition(b"\n")[0].rstrip().endswith((b"[", b",", b":")):
        lines = _lines(content, name)
        head = list(islice(lines, 1000))
        if _are_rows([record for _, record in head], name):
            return _table(chain(head, lines), name, "line", [])
        document: Any = [record for _, record in chain(head, lines)]
    else:
        document = _decoded(content.decode(), name, 1)
    if is_prometheus(document):
        return read_prometheus(document, name, ids)
    if isinstance(document, dict) and not any(isinstance(value, dict | list) for value in document.values()):
        document = document if len(document) > 10 else [document]  # a key for each time, or a single record
    notes: list[str] = []
    return _table(enumerate(nested_records(document, name, ids, trained, notes), 1), name, "record", notes)


def _are_rows(records: list[Record], name: str) -> bool:
    """The first line tells, unless it could be a series with no rows."""
    return are_rows(records, name) if is_hollow(records[0], name) else not wraps_rows(records[0], name)


def _table(records: Iterable[tuple[int, Record]], name: str, unit: str, notes: list[str]) -> Table:
    columns: dict[str, list[str]] = {}
    numbers: list[int] = []
    filled = 0
    for number, record in records:
        for key, value in flat(record, name):
            filled += 1
            if key not in columns:
                columns[key] = []
                limits.check_table(name, len(numbers), len(columns))
            column = columns[key]
            if gap := len(numbers) - len(column):
                check_sparse(name, len(numbers), len(columns), filled)
                column.extend([""] * gap)
            column[len(numbers) :] = ["" if value is None else encodable(value)]
        numbers.append(number)
    check_sparse(name, len(numbers), len(columns), filled)
    arrays = [texts(column + [""] * (len(numbers) - len(column))) for column in columns.values()]
    return Table.of(
        name, list(map(encodable, columns)), arrays, lambda row: f"{name}, {unit} {numbers[row]}", notes=notes
    )


def _lines(content: bytes, name: str) -> Iterator[tuple[int, Record]]:
    for number, line in enumerate(io.TextIOWrapper(io.BytesIO(content), encoding="utf-8"), 1):
        if line.strip():
            if not isinstance(record := _decoded(line.rstrip(), name, number), dict):
                raise DataError(f'{name}, line {number} is not an object. Write each as {{"time": ..., "value": ...}}.')
            yield number, record


def _decoded(text: str, name: str, first_line: int) -> Any:
    try:
        return _DECODER.decode(text)
    except RecursionError:
        limits.check_depth(name, limits.DEPTH + 1)
    except json.JSONDecodeError as error:
        raise DataError(
            f"{name}, line {first_line + error.lineno - 1} is not valid JSON ({error.msg}). Mend it, or write one "
            "object a line."
        ) from None
