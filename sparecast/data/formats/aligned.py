"""Text whose columns are lined up with spaces. There an empty cell leaves no trace but the place of the others."""

import re
from collections.abc import Iterable, Iterator, Sequence

from sparecast.data.formats import cells
from sparecast.data.formats.rows import NumberedRow, Row

_WORD = re.compile(r"\S+")


def lined_up(numbered: Iterable[NumberedRow], lines: Sequence[bytes], width: int) -> Iterator[NumberedRow]:
    """Rows of the table's `width`, where that can be had. `lines` are those of the file."""
    rows = [(number, _without_remark(row, width)) for number, row in numbered]
    full = next((number for number, row in rows if len(row) == width and cells.has_number(row)), None)
    usual = next((row for number, row in rows if number == full), None)
    for number, row in rows:
        if row and usual and _is_prose(row, usual):
            row = [" ".join(row)]
        if len(row) == width:
            full = number if row[0][:1].isdigit() else full
        elif full and 1 < len(row) < width and row[0][:1].isdigit():
            row = _under(lines[number - 1].decode(), lines[full - 1].decode()) or row
        yield number, row


def _numbers_in(row: Row) -> float:
    """The share of the cells that are no words."""
    return sum(cells.kind(cell) != "text" for cell in row[:50]) / max(len(row[:50]), 1)


def _is_prose(row: Row, usual: Row) -> bool:
    if len(row) == len(usual) and row[-1][-1:].isdigit() and row[0][:1].isdigit() == usual[0][:1].isdigit():
        return row[0].endswith(":")
    if len(row) != len(usual) and (row[0].endswith(":") or (row[0][:1].isalpha() and usual[0][:1].isdigit())):
        return True
    return _numbers_in(row) < _numbers_in(usual) - 0.3 and sum(cell[:1].isalpha() for cell in row) > 1


def _without_remark(row: Row, width: int) -> Row:
    """As in "2024 1 6.8 Provisional". A flag that stands apart goes with its number."""
    if len(row) <= width or not row[0][:1].isdigit():
        return row
    joined = row[:1]
    for cell in row[1:]:
        if re.fullmatch(cells.FLAG, " " + cell) and cells.kind(joined[-1]) == "number" and cell != "***":
            joined[-1] += " " + cell
        else:
            joined.append(cell)
    row = joined if len(joined) >= width else row
    return row[:width] if len(row) == width or row[width][:1].isalpha() else row


def _under(line: str, full_line: str) -> Row | None:
    """Each word of the `line` in the column of the one word of the `full_line` that it stands under."""
    spans = [word.span() for word in _WORD.finditer(full_line)]
    row, at = [""] * len(spans), 0
    for word in _WORD.finditer(line):
        while at < len(spans) and spans[at][1] <= word.start():
            at += 1
        if at == len(spans) or not (
            word.end() == spans[at][1]
            or word.start() == spans[at][0]
            or (spans[at][0] < word.end() and (at + 1 == len(spans) or word.end() <= spans[at + 1][0]))
        ):
            return None
        row[at], at = word[0], at + 1
    return row
