"""Finds the header among title rows, in the first rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from sparecast.core.errors import DataError
from sparecast.data.formats import cells
from sparecast.data.formats.cells import Kind
from sparecast.data.formats.rows import Header, NumberedRow, Row
from sparecast.data.layouts import LAYOUTS

_UNIT = re.compile(
    r"[(\[].*[)\]]|(?i:yyyy[-./]|dd[-./]mm|mm[-./]dd|hh:mm).*|"
    r"TS|RN|°\w?|(?:in )?\(?%\)?|\d+=100|deg ?[CF]|[kMG]?(?:Wh?|V|A)|\S+/\w{1,2}"
)
_TYPED = ("date", "clock", "number")
_LOOKED_AT = 200  # cells of a row


@dataclass(frozen=True)
class _Data:
    """What the rows of data are like: some of them, and the kind of each column of times or numbers."""

    rows: list[Row]
    typed: dict[int, Kind]
    na: Sequence[str]

    @classmethod
    def among(cls, rows: list[Row], na: Sequence[str]) -> "_Data":
        """Titles and footnotes have few times and numbers, and the later rows are the surest to be data."""
        counts = [sum(cells.kind(cell) in _TYPED for cell in row[:30] + row[30:][-10:]) for row in rows]
        least = sorted(counts)[-1 - sum(map(bool, counts)) // 4] / 2
        dense = [row for row, count in zip(rows, counts, strict=True) if count > least] or rows
        later = dense[len(dense) // 2 :][-60:]
        width = min(max(map(len, later)), _LOOKED_AT)
        kinds = (cells.common_kind((row[at] for row in later if at < len(row)), na) for at in range(width))
        return cls(later, {at: kind for at, kind in enumerate(kinds) if kind in _TYPED}, na)

    def kinds(self, row: Row) -> dict[int, Kind]:
        return {at: cells.kind(row[at], self.na) if at < len(row) else "missing" for at in self.typed}

    def matches(self, row: Row) -> bool:
        return any(kind == self.typed[at] for at, kind in self.kinds(row).items())

    def holds(self, row: Row) -> bool:
        """Series may be named by numbers, so the time, or failing that the first numeric column, decides."""
        if not self.typed:
            return False
        kinds = self.kinds(row)
        key = next((at for at, kind in self.typed.items() if kind == "date"), min(self.typed))
        if self.typed[key] == "date":
            return kinds[key] == "date" or (key == 0 and bool(cells.YEAR.fullmatch(row[0])) and self.matches(row))
        if row[0].endswith(":") or sum(bool(row[at]) for at in self.typed if at < len(row)) < min(2, len(kinds)):
            return False  # a setting, such as "Elevation: 25"
        if kinds[key] == "missing":
            is_named = bool(row[0]) and not cells.KNOWN_NAMES.intersection(cells.words(row[0]))
            return is_named and "text" not in kinds.values() and (len(kinds) == len(row) or self.matches(row))
        return kinds[key] == self.typed[key] and {kind for at, kind in kinds.items() if at != key} != {"text"}


def find_headers(numbered: list[NumberedRow], name: str, na: Sequence[str], is_spaced: bool = False) -> list[Header]:
    """The likeliest, and any others that only a reading of the whole table can rule out."""
    rows = {number: stripped for number, row in numbered if any(stripped := [cell.strip() for cell in row])}
    if not rows:
        raise DataError(f"{name} is empty. Check the export that made it.")
    uncommented = {number: row for number, row in rows.items() if not _is_comment(row)} or rows
    data = _Data.among(list(uncommented.values()), na)
    numbers = [number for number, _ in numbered]
    following = dict(zip(numbers, [*numbers[1:], numbers[-1] + 1], strict=True))
    if not (of_data := [number for number, row in uncommented.items() if data.holds(row)]):
        return [Header(rows[first := next(iter(rows))], first, following[first])]

    def under(number: int, start: int) -> Header:
        """Rows of units, or a second line of titles, are skipped."""
        below = (row for row in rows if number < row < start and data.matches(rows[row]) and not _is_comment(rows[row]))
        return Header(titles_in(rows[number], is_spaced), number, next(below, start))

    top, start = _table_of_data(rows, of_data, data)
    best = _best({number: row for number, row in rows.items() if top <= number < start}, data, is_spaced)
    if is_spaced:  # a line with the first and the last year is no row
        start = next((row for row in of_data if row >= start and 2 * len(rows[row]) > len(data.rows[-1])), start)
    found = Header([], None, start) if best is None else under(best, start)
    across = [
        under(number, next((row for row in of_data if row > number), following[number]))
        for number in islice(_with_times(rows, start), 2)
        if number != best
    ]
    is_doubtful = is_spaced and best is not None and _is_comment(rows[best])
    return [found, *across, *[Header([], None, start)] * is_doubtful]


def _is_comment(row: Row) -> bool:
    """An order may be named "#1001"."""
    return row[0].startswith("#") and not (row[0][1:2].isdigit() and len(row) > 1)


def _table_of_data(rows: dict[int, Row], of_data: list[int], data: _Data) -> tuple[int, int]:
    """Where its titles and its data begin. A small table of settings may stand above the real one."""
    earlier = [row for number, row in rows.items() if number < of_data[0]]
    for number in islice((number for number in rows if number > of_data[0]), 12):
        is_new_header = (
            number - 1 not in rows
            and rows[number] not in earlier
            and set(data.kinds(rows[number]).values()) == {"text"}
        )
        if is_new_header and len(below := [row for row in of_data if row > number]) > len(of_data) / 2:
            return number, below[0]
    return 0, of_data[0]


def _with_times(rows: dict[int, Row], start: int) -> Iterator[int]:
    """A header of years or of numbers looks like a row of data."""
    for number in [
        *[number for number in rows if number < start][-30:],
        *islice((row for row in rows if row >= start), 12),
    ]:
        if any(layout.labels(rows[number][:320]) for layout in LAYOUTS.values()):
            yield number


def titles_in(row: Row, is_spaced: bool) -> Row:
    """Where spaces part the cells, the "#" of a comment is a cell too many."""
    return row[1:] if is_spaced and row[:1] == ["#"] else row


def _best(above: dict[int, Row], data: _Data, is_spaced: bool) -> int | None:
    filled = max(sum(map(bool, row)) for row in data.rows)
    widths = {width for width, count in Counter(map(len, data.rows)).items() if 4 * count >= len(data.rows)} or {filled}
    if is_spaced:  # any line splits into words, so a header must have one for each column, but for a remark
        widths |= {
            1 + max(at for at, cell in enumerate(row) if not at or cells.kind(cell) != "text")
            for row in data.rows
            if len(row) in widths
        }
        filled = min(filled, min(widths))

    def may_be_header(number: int, row: Row) -> bool:
        if is_spaced:
            names = titles_in(row, is_spaced)
            return len(names) in widths and not cells.is_sentence(names) and (not _is_comment(row) or number in last)
        # A comment can be the header only if it is among the last, and has a name for each column.
        is_wide = sum(map(bool, row)) >= min(filled, max(2, filled // 2)) - (not row[0])
        return is_wide and (not _is_comment(row) or (number in last and len(row) in widths))

    last = list(above)[-3:]
    if not (candidates := [number for number, row in above.items() if may_be_header(number, row)]):
        return None
    gap = max((number for number in range(min(above), candidates[-1]) if number not in above), default=0)
    return max(
        candidates, key=lambda number: (number > gap, _score(above[number], filled) if filled > 1 else (), number)
    )


def _score(row: Row, width: int) -> tuple[bool, int, bool, bool, int]:
    """A header is no row of units, gives each column a name of its own, tends to use a familiar one, and is no setting
    such as a date of release."""
    titles = min(width, len(set(row[1:]) - {""}) + 1)
    is_familiar = any(
        cells.KNOWN_NAMES.intersection(cells.words(cell)[:2]) and not cell.endswith(":") for cell in row[:50]
    )
    units = [bool(_UNIT.fullmatch(cell)) for cell in row if cell]
    is_setting = width == 2 and cells.kind(row[-1]) in _TYPED
    return not ((bool(row[0]) and units[0]) or all(units)), titles, is_familiar, not is_setting, -sum(units)
