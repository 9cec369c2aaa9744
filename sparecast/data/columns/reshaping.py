"""Puts tables that have times in their header into long form."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pyarrow as pa

from sparecast.core.errors import DataError, listed, quoted
from sparecast.data.columns.cleaning import empty_rows
from sparecast.data.columns.numbers import read_numbers
from sparecast.data.formats import cells
from sparecast.data.formats.cells import is_summary
from sparecast.data.formats.header import is_years
from sparecast.data.formats.table import Array, Column, Table, texts
from sparecast.data.options import ReadOptions
from sparecast.data.totals import adds_up, totals_note

TIME_OF_DAY = "time of day"
_NUMBERED = re.compile(r"(?i:h|he|hh|hr|hour|stunde|heure|hora|period|interval)?[ _-]?0?(\d{1,3})(?: ?h)?")
_PERIODS_A_DAY = (24, 48, 96, 144, 288)


def to_long_form(table: Table, options: ReadOptions, trained: Collection[str], notes: list[str]) -> Table:
    """Any other table is left as it is, and so is one whose columns are among a bundle's `trained` series."""
    names = {column.name for column in table.columns}
    if "columns" not in options.keep and names.isdisjoint([*options.value, *trained]):
        table = _from_times_of_day(table, notes)
    return table if options.time else _from_times(table, options, notes)


def _from_times(table: Table, options: ReadOptions, notes: list[str]) -> Table:
    """From a column for each time and a row for each series."""
    names = [column.name for column in table.columns]
    start = next((at for at, name in enumerate(names) if cells.kind(name) in ("date", "number")), len(names))
    time_columns = list(takewhile(lambda column: cells.kind(column.name) in ("date", "number"), table.columns[start:]))
    stamps = [column.name for column in time_columns]
    if len(stamps) < 3 or not (is_years(stamps) or all(cells.kind(name) == "date" for name in stamps[:50])):
        return table
    if any(cells.TIME_WORDS.intersection(cells.words(name)) for name in names[:start]):
        return table
    table = table.keep(~empty_rows(table))
    if start and "totals" not in options.keep and _ends_in_totals(table, start, options):
        notes.append(totals_note(1, table.place(len(table) - 1)))
        table = table.keep(np.arange(len(table)) < len(table) - 1)
    rows = len(table)
    labels = table.columns[:start] or [Column("row", texts([str(row + 1) for row in range(rows)]), table.place)]
    label = next((column for column in labels if len(column.codes()[1]) == rows), None)
    if label is None:
        raise DataError(
            f"{table.name} has a column for each time, but column {quoted(labels[0].name)} repeats a name. "
            "Give each row its own."
        )
    notes.append(f"Each column is a time, and each row a series named by {quoted(label.name)}.")
    if unused := [name for name in names[start + len(stamps) :] if name]:
        notes.append(f"Columns not used: {listed(unused)}.")
    long_arrays = [
        label.cells.take(np.tile(np.arange(rows), len(stamps))),
        texts(stamps).take(np.arange(len(stamps)).repeat(rows)),
        _end_to_end(table.columns[start : start + len(stamps)]),
    ]
    long_table = Table.of(table.name, ["unique_id", "ds", "y"], long_arrays, lambda row: table.place(row % rows))
    return replace(table, columns=long_table.columns, place=long_table.place)


def _ends_in_totals(table: Table, start: int, options: ReadOptions) -> bool:
    label = table.columns[0].cells[-1].as_py()
    if len(table) > 2 and (not label or is_summary(label)):
        with suppress(DataError):
            columns = read_numbers(table, table.columns[start : start + 3], options, None, {}, []).columns
            return any(adds_up(column[-1], column[:-1]) for column in columns)
    return False


def _from_times_of_day(table: Table, notes: list[str]) -> Table:
    """From a row for each day and a column for each time of day."""
    if not (clocks := _clocks([column.name for column in table.columns])):
        return table
    before = table.columns[: min(clocks)]
    if not any(_may_be_date(column) for column in before):
        return table
    table = table.keep(~empty_rows(table))
    rows, count = len(table), len(clocks)
    notes.append("Each row is a day, and each column a time of day; --keep columns makes each a series instead.")
    if unused := [column.name for at, column in enumerate(table.columns) if at > min(clocks) and at not in clocks]:
        notes.append(f"Columns not used: {listed(unused)}.")
    day, period = np.divmod(np.arange(rows * count), count)
    arrays = [column.cells.take(day) for column in table.columns[: min(clocks)]]
    values = _end_to_end([table.columns[at] for at in clocks]).take(period * rows + day)
    long_table = Table.of(
        table.name,
        [*(column.name for column in before), TIME_OF_DAY, "value"],
        [*arrays, texts(list(clocks.values())).take(period), values],
        lambda row: table.place(row // count),
    )
    return replace(table, columns=long_table.columns, place=long_table.place)


def _clocks(names: list[str]) -> dict[int, str]:
    """The time of day that each column stands for, by its place. Empty unless they are times, or a day's periods."""
    names = [re.sub(r" \(\d\)$", "", name) for name in names[:1500]]  # the hour that clocks repeat
    clocks = {at: name for at, name in enumerate(names) if cells.kind(name) == "clock"}
    if len(clocks) >= 4:
        midnights = [at for at, name in clocks.items() if re.fullmatch(r"0?0:00(?::00)?|12(?::00)? ?[Aa][Mm]", name)]
        return clocks | {at: "24:00" for at in midnights if at == max(clocks)}
    numbers = {at: int(match[1]) for at, name in enumerate(names) if (match := _NUMBERED.fullmatch(name))}
    first = next(iter(numbers.values()), 0)
    if len(numbers) not in _PERIODS_A_DAY or first > 1 or [*numbers.values()] != [*range(first, first + len(numbers))]:
        return {}
    minutes = {at: (number - first) * 1440 // len(numbers) for at, number in numbers.items()}
    return {at: f"{minute // 60:02}:{minute % 60:02}" for at, minute in minutes.items()}


def _may_be_date(column: Column) -> bool:
    sample = [str(cell) for cell in column.sample(10)]
    named = {"day", "date", "datum", "tag", "yyyymmdd"}.intersection(cells.words(column.name))
    return bool(named) or cells.common_kind(sample) == "date" or all(map(cells.COMPACT_DATE.fullmatch, sample))


def _end_to_end(columns: list[Column]) -> Array:
    arrays = [column.cells.cast(pa.large_string()) for column in columns]
    return pa.chunked_array([chunk for array in arrays for chunk in getattr(array, "chunks", [array])])
