"""Several tables in one file, each under its own title and header, to one table."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparecast.core.errors import counted, listed
from sparecast.data import limits
from sparecast.data.formats import cells
from sparecast.data.formats.rows import Row, table_of_rows
from sparecast.data.formats.table import Table, flags, texts
from sparecast.data.sniff.table.header import find_headers

BLOCK = "block"  # the name of the column that says which block a row is from
_MOST_TITLE_ROWS = 40
_YEAR_OR_DATE = re.compile(r"(?:18|19|20)\d\d(?:\d\d){0,5}|0\d{3}")  # or a count of days, as in 0000, 0001


@dataclass
class _Block:
    """Numbered rows: those `above` the data, and the `data`."""

    above: list[tuple[int, Row]] = field(default_factory=list)
    data: list[tuple[int, Row]] = field(default_factory=list)


def may_have_blocks(table: Table) -> bool:
    """A quick test: among the times is other text than a repeat of the header, or a footer."""
    kinds = (
        {cells.kind(column.cells[0].as_py()): column for column in reversed(table.columns[:4])}
        if len(table) > 3
        else {}
    )
    if (time := kinds.get("date") or kinds.get("number")) is None:
        return False
    is_text = flags(pc.greater_equal(time.cells, ":")) | flags(pc.starts_with(time.cells, "#"))
    if not time.cells[0].as_py()[0].isdigit():  # as in "Jan 2024"
        is_text &= ~flags(pc.match_substring_regex(time.cells, f"^(?:{cells.DATE})$"))
    if not is_text.any():
        return False
    is_text[len(table) - (is_text | time.empty())[::-1].argmin() :] = False
    others = table.keep(is_text).columns[:50]
    return not all(flags(pc.ends_with(one.cells, one.name)).all() for one in others if not one.is_unnamed)


def read_blocks(
    numbered: Sequence[tuple[int, Row]],
    first_row: int,
    name: str,
    unit: str,
    na: Sequence[str],
    trained: Collection[str] | None,
) -> Table | None:
    """None if the rows are not such blocks. `unit` is as in `table_of_rows`.

    Blocks that cover the same times are series, named by what differs in their titles. Others continue one another.
    `trained` are a bundle's ids, if its training data had such series. Then a block keeps its name, even if alone.
    """
    # Telling dates from text is slow, so first see whether any row below the first ones could be a header.
    starts = (any(row) and not any(cell[:1].isdigit() for cell in row[:4]) for _, row in numbered[2:])
    blocks = _split(numbered) if trained or any(starts) else []
    blocks = [block for block in blocks if len(block.data) > 1 or block.data[0][0] >= first_row]  # or a dated title
    blocks = [block for block in blocks if _is_count(block) == _is_count(blocks[0])]
    if len(blocks) < (1 if trained else 2) or not all(len(block.above) > 0 for block in blocks):
        return None
    tables, titles, first_names = list[Table](), [], list[str]()
    for block in blocks:
        above = block.above[-_MOST_TITLE_ROWS:]
        header = find_headers(above + block.data[:100], name, na)[0]
        is_section = all(sum(map(bool, row)) == 1 or cells.is_summary(row[0]) for _, row in above)  # under a label
        if tables and is_section and not header.names and len(block.data[0][1]) == len(first_names):
            header = replace(header, names=first_names)
        if not header.names or cells.has_number(header.names[:1]):
            return None
        first_names = first_names or header.names
        table = table_of_rows(block.data, header, name, unit)
        at = _time_at(block.data[0][1]) or 0
        tables.append(replace(table, columns=[table.columns[at], *table.columns[:at], *table.columns[at + 1 :]]))
        title_rows = [
            row
            for _, row in above
            if [cell.strip() for cell in row] != header.names
            and not (cells.is_summary(row[0]) and cells.has_number(row))
        ]
        titles.append([word for row in title_rows for cell in row for word in _words(cell)])
    labels = _labels(tables, titles, trained)
    return _stacked(tables, labels, name)


def _split(numbered: Sequence[tuple[int, Row]]) -> list[_Block]:
    blocks, previous = [_Block()], [""]
    for number, row in numbered:
        if not any(cell.strip() for cell in row):
            continue
        like_previous = (row[0][:1] + previous[0][:1]).isdigit() and (len(row), len(row[0])) == (
            len(previous),
            len(previous[0]),
        )
        if like_previous or _time_at(row) is not None or _lacks_only_values(row, previous):
            if len(blocks) > 1 and not blocks[-1].data and not _has_header(blocks[-1], blocks[0]):
                blocks.pop()
            blocks[-1].data.append((number, previous := row))
            continue
        if blocks[-1].data:
            blocks.append(_Block())
        blocks[-1].above.append((number, row))
    # A stray row that could be data must get its error, and not be dropped as a title.
    if blocks[0].data and any(
        _may_be_data(row, blocks[0]) for block in blocks[1:] if block.data for _, row in block.above
    ):
        return []
    return [block for block in blocks if block.data]


def _lacks_only_values(row: Row, previous: Row) -> bool:
    at = _time_at(previous)
    return bool(at) and len(row) > (at or 0) and cells.kind(row[at or 0].strip()) == "date"


def _is_count(block: _Block) -> bool:
    return bool(re.fullmatch(r"0\d{3}", block.data[0][1][0].strip()))


def _has_header(block: _Block, first: _Block) -> bool:
    """Comments alone do not start a block, unless the first header is one of them."""
    return any(not row[0].startswith("#") or row in [above for _, above in first.above[-1:]] for _, row in block.above)


def _time_at(row: Row) -> int | None:
    """Where a row of data has its time. None for any other row, such as a title that gives a date."""
    if len(row) > 1 and _YEAR_OR_DATE.fullmatch(row[0].strip()) and cells.has_number(row[1:]):
        return 0
    at = next((at for at, cell in enumerate(row[:4]) if cells.kind(cell.strip()) == "date"), None)
    if at is None or len(row) < 2:
        return None
    has_values = any(cell.strip()[:1].isdigit() or cells.kind(cell.strip()) == "number" for cell in row[at + 1 :])
    return at if has_values or (at == 0 and cells.kind(row[1].strip()) == "missing") else None


def _may_be_data(row: Row, first: _Block) -> bool:
    is_total = any(cells.is_summary(cell) for cell in row[:4])
    return (
        len(row) == len(first.data[0][1])
        and any(char.isdigit() for char in row[0])
        and cells.has_number(row[1:])
        and not is_total
    )


def _words(cell: str) -> list[str]:
    """What stands in brackets, such as a total, may change from one export to the next."""
    return [word.strip("#=*:[]") for word in re.sub(r"\(.*?\)", "", cell).split() if any(map(str.isalnum, word))]


def _overlap(tables: list[Table]) -> bool:
    """Whether a block has the same times or days as earlier ones with its columns. Their ends may meet."""
    seen: dict[tuple[str, ...], tuple[set[str], set[str]]] = {}
    for table in tables:
        times = set(table.columns[0].cells.to_pylist())
        days = {re.split("[ T]", time)[0] for time in times if ":" in time}
        all_times, all_days = seen.setdefault(tuple(column.name for column in table.columns[1:]), (set(), set()))
        if len(times & all_times) > 1 or (len(days) > 1 and days <= all_days):
            return True
        all_times |= times
        all_days |= days
    return False


def _labels(tables: list[Table], titles: list[list[str]], trained: Collection[str] | None) -> list[str] | None:
    if not trained and not _overlap(tables):
        return None
    # The first block's titles follow those of the whole file, so it has as many words as the second, at most.
    titles = [titles[0][-len(titles[1]) :] if len(titles) > 1 and titles[1] else titles[0], *titles[1:]]
    shared = set.intersection(*map(set, titles))
    known = sorted({series.partition("/")[0] for series in trained or ()}, key=len, reverse=True)
    labels = []
    for words in titles:
        matches = (label for label in known if set(label.split()) <= set(words))
        labels.append(next(matches, " ".join(word for word in words if word not in shared or len(titles) == 1)))
    return [label or str(number) for number, label in enumerate(labels, 1)] if any(labels) else None


def _stacked(tables: list[Table], labels: list[str] | None, name: str) -> Table:
    """The first column is the time in all, whatever it is called. The others are matched by name."""
    by_name = [{column.name: column.cells for column in table.columns[1:]} for table in tables]
    names = list(dict.fromkeys(name for columns in by_name for name in columns))
    lengths = list(map(len, tables))
    limits.check_table(name, sum(lengths), len(names))
    arrays = [pa.concat_arrays([table.columns[0].cells for table in tables])] + [
        pa.concat_arrays(
            [columns.get(title, texts([""] * rows)) for columns, rows in zip(by_name, lengths, strict=True)]
        )
        for title in names
    ]
    names = [tables[0].columns[0].name, *names]
    starts = np.cumsum([0, *lengths])

    def place(row: int) -> str:
        block = int(np.searchsorted(starts, row, side="right")) - 1
        return tables[block].place(row - int(starts[block]))

    note = f"Read {counted(len(tables), 'block')}"
    if labels is None:
        return Table.of(name, names, arrays, place, notes=[f"{note} as one table."])
    block_column = texts(labels).take(np.repeat(np.arange(len(tables)), lengths))
    notes = [f"{note}, named by their titles: {listed(labels)}."]
    # If times repeat within a block, it has an id column of its own, which is left to be found.
    ids = (BLOCK,) if all(len(table.columns[0].codes()[1]) > 0.9 * len(table) for table in tables) else ()
    return Table.of(name, [*names, BLOCK], [*arrays, block_column], place, notes=notes, ids=ids)
