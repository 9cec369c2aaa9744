"""CSV and other delimited text to a table. The standard library parses the first rows, and Arrow the rest."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice, pairwise, takewhile

import numpy as np
import pyarrow as pa
import pyarrow.csv

from sparecast.core.errors import DataError, quoted
from sparecast.data import limits
from sparecast.data.formats import cells
from sparecast.data.formats.blocks import BLOCK, may_have_blocks, read_blocks
from sparecast.data.formats.header import Header, Row, find_header
from sparecast.data.formats.rows import table_of_rows, titles
from sparecast.data.formats.table import Table
from sparecast.data.options import ReadOptions
from sparecast.data.schema import ReadSchema

_DELIMITERS = ("\t", ";", "|", ",")
_HEAD_BYTES, _HEAD_ROWS = 4 * 2**20, 400
_LINE, _QUOTED = re.compile(rb"[^\r\n]*"), re.compile(rb'"[^"]*"')
_COMMA_NUMBER = re.compile(r"[-+−]?[\d.]+(,\d+)*(\.\d+)?([eE][-+]?\d+)?")


def read_delimited(content: bytes, name: str, options: ReadOptions, schema: ReadSchema) -> Table:
    lines = content[:_HEAD_BYTES].splitlines(keepends=True)
    _check_width(content, lines, name)
    if len(content) > _HEAD_BYTES and len(lines.pop()) > _HEAD_BYTES // 2:
        raise DataError(
            f"{name}, line {len(lines) + 1} is longer than the limit of {_HEAD_BYTES // 2**21} MiB. Check that this is "
            "a table with a row on each line, and save a very wide one in long form."
        )
    comments = sum(1 for _ in takewhile(lambda line: line.startswith(b"#"), lines))
    head = [line.decode() for line in lines[: comments + _HEAD_ROWS]]
    stated = re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.I) if head else None
    if stated:
        head[0] = "\n"
    delimiter = (
        stated[1]
        if stated and stated[1] in _DELIMITERS
        else _delimiter(head, name, options.decimal, schema.read_plan.decimal)
    )
    numbered = list(_rows(iter(head), delimiter, name, strict=False))
    rows = [row for _, row in numbered]
    limits.check_table(name, 0, max(map(len, rows), default=0))
    header = find_header(rows, name, options.na)
    first_line = numbered[header.body][0] if header.body < len(numbered) else len(head) + 1
    body = memoryview(content)[sum(map(len, lines[: first_line - 1])) :]
    width = Counter(len(row) for row in rows[header.body :] if row).most_common(1)
    count = _count_lines(content) - (first_line - 1)
    limits.check_table(name, count, width[0][0] if width else 0)

    table = None
    trained_blocks = schema.ids if BLOCK in schema.read_plan.id else None
    if width and delimiter != " " and (not header.names or width[0][0] == len(header.names)):
        table = _with_arrow(body, delimiter, titles(header, width[0][0]), name, first_line, count, header)
    if table is not None and not trained_blocks and not may_have_blocks(table):
        return table
    text = io.TextIOWrapper(io.BytesIO(body), encoding="utf-8", newline="")
    body_rows = list(_rows(text, delimiter, name, first_line))
    if blocks := read_blocks(numbered[: header.body] + body_rows, name, "line", options.na, trained_blocks):
        return replace(blocks, delimiter=delimiter)
    return table or table_of_rows(body_rows, header, name, "line", delimiter=delimiter)


def _check_width(content: bytes, lines: list[bytes], name: str) -> None:
    """Before any parsing, which would fail on so long a line for another reason."""
    for at, line in enumerate(lines[:_HEAD_ROWS]):
        if len(line) > limits.COLUMNS:
            start = sum(map(len, lines[:at]))
            whole = _QUOTED.sub(b"", _LINE.match(content, start)[0])  # type: ignore[index]
            delimiters = max(whole.count(delimiter.encode()) for delimiter in _DELIMITERS)
            limits.check_table(name, 0, 1 + delimiters if delimiters else len(whole.split()))


def _with_arrow(
    body: memoryview, delimiter: str, names: list[str], name: str, first_line: int, count: int, header: Header
) -> Table | None:
    """None unless each line is one row of the right width. The slower parser then deals with it, or names the fault."""
    keys = [str(index) for index in range(len(names))]
    try:
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=keys, block_size=2 * _HEAD_BYTES),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.large_string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    spaced_quote = f'{delimiter} "'.encode() in bytes(body[:10_000])
    if parsed.num_rows != count or spaced_quote or (len(names) == 1 and b'""' in bytes(body)):
        return None
    place: Callable[[int], str] = lambda row: f"{name}, line {first_line + row}"  # noqa: E731
    return Table.of(name, names, parsed.columns, place, notes=header.notes, delimiter=delimiter)


def _count_lines(content: bytes) -> int:
    codes = np.frombuffer(content, np.uint8)
    feeds = sum(int(np.count_nonzero(codes[at : at + 2**20] == 10)) for at in range(0, len(codes), 2**20))
    return (feeds or content.count(b"\r")) + (not content.endswith((b"\n", b"\r")))


def _rows(
    lines: Iterator[str], delimiter: str, name: str, first_line: int = 1, strict: bool = True
) -> Iterator[tuple[int, Row]]:
    """Each row with the number of the line that it starts on."""
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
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
        raise DataError(
            f"{name}, line {line}: a quote opens here and never closes, or a cell is too long. Mend that line."
        ) from None


def _delimiter(head: list[str], name: str, decimal: str | None, trained_decimal: str | None) -> str:
    """The one that splits the later lines evenly into the most recognisable cells."""
    lines = [line for line in head if line.strip()]
    uncommented = [line for line in lines if not line.startswith("#")] or lines
    later = uncommented[len(uncommented) // 2 :][-30:]

    def score(delimiter: str) -> float:
        rows = [row for _, row in islice(_rows(iter(later), delimiter, name, strict=False), 30)]
        width, even = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        if width < 2:
            return 0
        shown = [cell.strip() for row in rows for cell in row[:20] + row[-2:]]
        recognised = sum(cells.kind(cell) != "text" for cell in shown) / len(shown)
        # A comma may be a decimal mark, so on even terms any other delimiter wins.
        return even / len(rows) + recognised + (0.51 if delimiter != "," else 0) * (recognised > 0)

    best = max(_DELIMITERS, key=score)
    if best == "," and score(best) and _is_one_column(lines, name, decimal, trained_decimal):
        return "\t"
    if score(best):
        return best
    if any("," in line for line in later) and not _is_one_column(lines, name, decimal, trained_decimal):
        return ","
    split = sum(not _is_one_cell(line.strip().strip('"')) for line in later) > len(later) / 2
    return " " if split and score(" ") > 1 else "\t"


def _is_one_cell(line: str) -> bool:
    """A space inside one number is followed by three digits, as in "1 250 000"."""
    kind = cells.kind(line)
    return kind != "text" and not (kind == "number" and re.search(r"  |[.,]\d+ \d| (?!\d{3}\b)\d", line))


def _is_one_column(lines: list[str], name: str, decimal: str | None, trained_decimal: str | None) -> bool:
    """Whether the commas are inside numbers."""
    numeric = [bool(_COMMA_NUMBER.fullmatch(line.strip().strip('"'))) for line in lines]
    if sum(numeric) < len(lines) / 2:
        return False
    first = numeric.index(True)
    above = [line for line in lines[:first] if cells.kind(line.strip()) != "missing"]
    if above:
        return len(next(csv.reader(above[-1:]))) == 1
    if decimal is None and all(re.fullmatch(r"-?\d+,\d+\s*", line) for line in lines):
        left = [line.partition(",")[0] for line in lines]
        decimal = trained_decimal
        steps = {int(after) - int(before) for before, after in pairwise(left)} == {1}
        if steps or all(map(cells.COMPACT_DATE.fullmatch, left)):
            return False
        if decimal is None:
            raise DataError(
                f"{name}, line 1: with no header, {quoted(lines[0].strip())} could be one number or two. Pass "
                "--decimal , for one, or --decimal . for two."
            )
    return decimal == "," or len({line.count(",") for line in lines}) > 1 or '"' in lines[0]
