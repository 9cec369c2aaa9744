"""CSV and other delimited text to a table. The standard library parses the first rows, and Arrow the rest."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.csv

from sparecast.core.errors import DataError
from sparecast.data import limits
from sparecast.data.formats import cells
from sparecast.data.formats.aligned import lined_up
from sparecast.data.formats.rows import Header, NumberedRow, table_of_rows
from sparecast.data.formats.table import Table

DELIMITERS = ("\t", ";", "|", ",")
HEAD_ROWS = 400
_HEAD_BYTES = 4 * 2**20
_LINE, _QUOTED = re.compile(rb"[^\r\n]*"), re.compile(rb'"[^"]*"')


def first_lines(content: bytes, name: str, beyond: int = 0) -> list[bytes]:
    """Enough lines to tell the layout by, also below line `beyond`, and below any comments at the top."""
    for size in (2**16, _HEAD_BYTES):
        lines = content[:size].splitlines(keepends=True)
        count = max(beyond, sum(1 for _ in takewhile(lambda line: line.startswith(b"#"), lines))) + HEAD_ROWS
        if len(lines) > count:
            return _checked(content, lines[:count], name)
    if len(_checked(content, lines, name)[-1] if lines else b"") > _HEAD_BYTES // 2 and len(content) > _HEAD_BYTES:
        raise DataError(
            f"{name}, line {len(lines)} is longer than the limit of {_HEAD_BYTES // 2**21} MiB. Check that this is "
            "a table with a row on each line, and save a very wide one in long form."
        )
    return lines[:-1] if len(content) > _HEAD_BYTES else lines


def _checked(content: bytes, lines: list[bytes], name: str) -> list[bytes]:
    """The width, before any parsing, which would fail on so long a line for another reason."""
    for at, line in enumerate(lines[:HEAD_ROWS]):
        if len(line) > limits.COLUMNS:
            start = sum(map(len, lines[:at]))
            whole = _QUOTED.sub(b"", _LINE.match(content, start)[0])  # type: ignore[index]
            delimiters = max(whole.count(delimiter.encode()) for delimiter in DELIMITERS)
            limits.check_table(name, 0, 1 + delimiters if delimiters else len(whole.split()))
    return lines


@dataclass(frozen=True)
class Delimited:
    """`lines` are the first ones of the `content`."""

    name: str
    content: bytes
    lines: list[bytes]
    delimiter: str
    unit, decimal = "line", None

    @cached_property
    def head(self) -> list[NumberedRow]:
        rows = list(split(map(bytes.decode, self.lines), self.delimiter, self.name, strict=False))
        limits.check_table(self.name, 0, max((len(row) for _, row in rows), default=0))
        return [(1, []), *rows[1:]] if self.content[:5].lstrip(b'"').lower().startswith(b"sep=") else rows

    def rows_from(self, line: int) -> Iterator[NumberedRow]:
        text = io.TextIOWrapper(io.BytesIO(self._from(line)), encoding="utf-8", newline="")
        return split(text, self.delimiter, self.name, line)

    def table(self, header: Header, rows: list[NumberedRow]) -> Table:
        if self.delimiter == " ":
            width = len(header.names) or self._usual_width(header)
            header = Header(header.titles(width), header.row, header.first_row)
            lines = self.lines if not rows or rows[-1][0] <= len(self.lines) else self.content.splitlines()
            rows = list(lined_up(rows, lines, width))
        return table_of_rows(rows, header, self.name, self.unit, delimiter=self.delimiter)

    def quick_table(self, header: Header) -> Table | None:
        """None unless each line is one row of the right width. `table` then deals with it, or names the fault."""
        first, width = header.first_row, self._usual_width(header)
        limits.check_table(self.name, count := _count_lines(self.content) - (first - 1), width)
        if self.delimiter == " " or not width or len(header.names) not in (0, width):
            return None
        body, keys = self._from(first), list(map(str, range(width)))
        try:
            parsed = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(body)),
                pyarrow.csv.ReadOptions(column_names=keys, block_size=2 * _HEAD_BYTES),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.large_string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        spaced_quote = f'{self.delimiter} "'.encode() in bytes(body[:10_000])
        if parsed.num_rows != count or spaced_quote or (width == 1 and b'""' in bytes(body)):
            return None
        name, titles = self.name, header.titles(width)
        return Table.of(
            name, titles, parsed.columns, lambda row: f"{name}, line {first + row}", delimiter=self.delimiter
        )

    def _usual_width(self, header: Header) -> int:
        rows = (row for number, row in self.head if number >= header.first_row and cells.has_number(row[:20]))
        return next(iter(Counter(map(len, rows)).most_common(1)), (0,))[0]

    def _from(self, line: int) -> memoryview:
        lines = self.lines if line <= len(self.lines) + 1 else self.content.splitlines(keepends=True)
        return memoryview(self.content)[sum(map(len, lines[: line - 1])) :]


def _count_lines(content: bytes) -> int:
    codes = np.frombuffer(content, np.uint8)
    feeds = sum(int(np.count_nonzero(codes[at : at + 2**20] == 10)) for at in range(0, len(codes), 2**20))
    return (feeds or content.count(b"\r")) + (not content.endswith((b"\n", b"\r")))


def split(
    lines: Iterator[str], delimiter: str, name: str, first_line: int = 1, strict: bool = True
) -> Iterator[NumberedRow]:
    """Each row with the number of the line that it starts on."""
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    ended, latest = False, ""

    def watched() -> Iterator[str]:
        nonlocal ended, latest
        for text in lines:
            latest = text
            yield text
        ended = True

    reader = csv.reader(watched(), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            if ended and strict:  # the parser ran off the end in search of a closing quote
                raise csv.Error
            # A lone pair of quotes is a missing value, not an empty row.
            yield line, ["NA"] if row == [""] and '"' in latest else row
            line = first_line + reader.line_num
    except csv.Error:
        is_one_line = first_line + reader.line_num <= line + 1 and not ended
        fault = f"a cell is longer than the limit of {csv.field_size_limit():,} characters" if is_one_line else ""
        raise DataError(
            f"{name}, line {line}: {fault or 'a quote opens here and never closes'}. Mend that line."
        ) from None
