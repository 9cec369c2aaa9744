"""JSON Lines, or a JSON array of objects, to a table."""

import io
import json
from collections.abc import Iterator
from typing import Any

from sparecast.core.errors import DataError
from sparecast.data import limits
from sparecast.data.formats.table import Table, texts

# Numbers stay as they were written, so that an id of 7 and a time of 1.7e9 are read like those of a CSV file.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def read_records(content: bytes, name: str) -> Table:
    unit = "record" if content.lstrip()[:1] == b"[" else "line"
    columns: dict[str, list[str]] = {}
    numbers: list[int] = []
    for number, record in _records(content, name, unit):
        if not isinstance(record, dict):
            raise DataError(f'{name}, {unit} {number} is not an object. Write each as {{"time": ..., "value": ...}}.')
        for key, value in _flat(record):
            if key not in columns:
                columns[key] = []
                limits.check_table(name, len(numbers), len(columns))
            column = columns[key]
            column.extend([""] * (len(numbers) - len(column)))
            column[len(numbers) :] = ["" if value is None else str(value).encode(errors="replace").decode()]
        numbers.append(number)
    limits.check_table(name, len(numbers), len(columns))
    arrays = [texts(column + [""] * (len(numbers) - len(column))) for column in columns.values()]
    return Table.of(name, list(columns), arrays, lambda row: f"{name}, {unit} {numbers[row]}")


def _records(content: bytes, name: str, unit: str) -> Iterator[tuple[int, Any]]:
    number = 1
    try:
        if unit == "record":
            yield from enumerate(_DECODER.decode(content.decode()), 1)
            return
        for number, line in enumerate(io.TextIOWrapper(io.BytesIO(content), encoding="utf-8"), 1):
            if line.strip():
                yield number, _DECODER.decode(line.rstrip())
    except (ValueError, RecursionError) as error:
        line_number = number + getattr(error, "lineno", 1) - 1
        reason = getattr(error, "msg", "too deeply nested")
        raise DataError(f"{name}, line {line_number} is not valid JSON ({reason}). Write one object a line.") from None


def _flat(record: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{inner_key}", inner_value) for inner_key, inner_value in value.items())
        else:
            yield key, value
