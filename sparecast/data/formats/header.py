"""Finds the header among title rows, in the first rows of a text file or a sheet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile

from sparecast.core.errors import DataError, counted
from sparecast.data.formats import cells
from sparecast.data.formats.cells import Kind

Row = list[str]
_UNIT = re.compile(
    r"[(\[].*[)\]]|(?i:yyyy|dd[-./]mm|mm[-./]dd|hh:mm).*|TS|RN|°\w?|%|deg ?[CF]|[kMG]?(?:Wh?|V|A)|\S+/\w{1,2}"
)
_TYPED = ("date", "clock", "number")


@dataclass(frozen=True)
class Header:
    """`body` is the index of the first row below the header. `names` is empty if the file has none."""

    names: list[str]
    body: int
    notes: list[str]


def find_header(rows: list[Row], name: str, na: Sequence[str]) -> Header:
    """Learn what each column holds from the later rows, then look for where rows start to be like that."""
    rows = [[cell.strip() for cell in row] for row in rows]
    filled = [index for index, row in enumerate(rows) if any(row)]
    if not filled:
        raise DataError(f"{name} is empty. Check the export that made it.")
    uncommented = [index for index in filled if not rows[index][0].startswith("#")] or filled
    later = [rows[index] for index in uncommented[len(uncommented) // 2 :][-60:]]
    width = min(max(map(len, later)), 200)
    kinds = [cells.common_kind((row[at] for row in later if at < len(row)), na) for at in range(width)]
    typed = {at: kind for at, kind in enumerate(kinds) if kind in _TYPED}

    data = [index for index in uncommented if _is_data(rows[index], typed, na)]
    if not data:
        return Header(rows[filled[0]], filled[0] + 1, [])
    start, top = data[0], 0
    for index in filled[filled.index(start) + 1 :][:12]:  # a small table of settings may stand above the real one
        new_header = not any(rows[index - 1]) and rows[index] not in rows[:start] and _is_titles(rows[index], typed, na)
        if new_header and len(below := [row for row in data if row > index]) > len(data) / 2:
            start, top = below[0], index
            break

    wide = max(sum(map(bool, row)) for row in later)
    above = [index for index in filled if top <= index < start]
    candidates = [
        index for index in above if sum(map(bool, rows[index])) >= min(wide, max(2, wide // 2)) - (not rows[index][0])
    ]
    # A comment can be the header only if it is among the last, and has a name for each column.
    candidates = [
        index
        for index in candidates
        if not rows[index][0].startswith("#")
        or (index in above[-3:] and len(_uncommented(rows[index], later)) == len(later[-1]))
    ]
    if not candidates:
        skipped = [f"Skipped {counted(len(above), 'title row')}."] if above else []
        return Header([], start, [*skipped, "There is no header, so the columns are numbered."])
    block = max((index for index in range(candidates[-1]) if not any(rows[index])), default=-1)
    at = max(candidates, key=lambda index: (index > block, _header_score(rows[index], wide) if wide > 1 else 0, index))
    body = at + 1
    while body < start and not _matches(rows[body], typed, na):  # units, or a second line of titles
        body += 1
    skipped_rows = sum(index < body and index != at for index in filled)
    return Header(
        _uncommented(rows[at], later),
        body,
        [f"Skipped {counted(skipped_rows, 'row')} around the header."] if skipped_rows else [],
    )


def _uncommented(row: Row, data: list[Row]) -> Row:
    """Where spaces part the cells, the "#" of a comment is a cell too many."""
    return row[1:] if row[0] == "#" and len(row) == len(data[-1]) + 1 else row


def is_years(names: Row) -> bool:
    """Whether the names start with evenly spaced years."""
    years = [int(name) for name in takewhile(lambda name: re.fullmatch(r"(?:1[7-9]|20)\d\d", name), names)]
    steps = {after - before for before, after in pairwise(years)}
    return len(years) >= max(5, len(names) - 2) and len(steps) == 1 and steps <= {1, 2, 5, 10}


def _kinds(row: Row, typed: dict[int, Kind], na: Sequence[str]) -> dict[int, Kind]:
    return {at: cells.kind(row[at], na) if at < len(row) else "missing" for at in typed}


def _matches(row: Row, typed: dict[int, Kind], na: Sequence[str]) -> int:
    return sum(kind == typed[at] for at, kind in _kinds(row, typed, na).items())


def _is_data(row: Row, typed: dict[int, Kind], na: Sequence[str]) -> bool:
    """Series may be named by numbers, so the time, or failing that the first numeric column, decides."""
    if not typed or is_years([row[at] for at in typed if at < len(row)]):
        return False
    kinds = _kinds(row, typed, na)
    key = next((at for at, kind in typed.items() if kind == "date"), min(typed))
    if kinds[key] == "missing":
        return (
            typed[key] != "date"
            and bool(row[0])
            and not cells.KNOWN_NAMES.intersection(cells.words(row[0]))
            and ("text" not in kinds.values() and (len(typed) == len(row) or _matches(row, typed, na) > 0))
        )
    others = [kind for at, kind in kinds.items() if at != key]
    return kinds[key] == typed[key] and (typed[key] == "date" or not others or set(others) != {"text"})


def _is_titles(row: Row, typed: dict[int, Kind], na: Sequence[str]) -> bool:
    return set(_kinds(row, typed, na).values()) == {"text"}


def _header_score(row: Row, width: int) -> tuple[bool, int, bool]:
    """A header is not a row of units, gives each column a name of its own, and tends to use a familiar one."""
    titles = min(width, len(set(row[1:]) - {""}) + 1)
    familiar = any(
        cells.KNOWN_NAMES.intersection(cells.words(cell)[:2]) and not cell.endswith(":") for cell in row[:50]
    )
    units = [bool(_UNIT.fullmatch(cell)) for cell in row if cell]
    return not ((bool(row[0]) and units[0]) or all(units)), titles, familiar
