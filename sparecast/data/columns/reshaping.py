"""Puts tables that have times in their header into long form."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pyarrow as pa

from sparecast.core.clock import DAY
from sparecast.core.errors import DataError, listed, quoted
from sparecast.data.columns.cleaning import empty_rows
from sparecast.data.columns.numbers import read_numbers
from sparecast.data.formats import cells
from sparecast.data.formats.cells import is_summary
from sparecast.data.formats.header import is_years
from sparecast.data.formats.table import Array, Column, Table, texts
from sparecast.data.options import ReadOptions
from sparecast.data.time.stamps import NEXT_DAY, read_stamps
from sparecast.data.totals import adds_up, totals_note

TIME_OF_DAY = "time of day"
_NUMBERED = re.compile(r"(?i:h|he|hh|hr|hour|stunde|heure|hora|period|interval)?[ _-]?0?(\d{1,3})(?: ?h|[AB])?")
_HHMM = re.compile(r"^([01]\d|2[0-4])([0-5]\d)$")
_PERIODS_A_DAY = (24, 48, 96, 144, 288)


def to_long_form(table: Table, options: ReadOptions, trained: Collection[str], notes: list[str]) -> Table:
    """Any other table is left as it is, and so is one whose columns are among a bundle's `trained` series."""
    names = {column.name for column in table.columns}
    if "columns" not in options.keep and names.isdisjoint([*options.value, *trained]):
        table = _from_times_of_day(table, options, notes)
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


def _from_times_of_day(table: Table, options: ReadOptions, notes: list[str]) -> Table:
    """From a row for each day and a column for each time of day."""
    names = [re.sub(r" \(\d\)$", "", column.name) for column in table.columns[:1500]]  # the hour that clocks repeat
    if not (clocks := _times_of_day(names) or _numbered_periods(names)):
        return table
    data = table.keep(~empty_rows(table))
    if not any(_holds_days(column, options) for column in data.columns[: min(clocks)]):
        return table
    rows, count = len(data), len(clocks)
    others = {at: column for at, column in enumerate(data.columns) if at not in clocks}
    kept = [column for at, column in others.items() if at < min(clocks) or _kind(column) == "text"]
    notes.append("Each row is a day, and each column a time of day; --keep columns makes each a series instead.")
    if unused := [column.name for column in others.values() if not any(column is other for other in kept)]:
        notes.append(f"Columns not used: {listed(unused)}.")
    day, period = np.divmod(np.arange(rows * count), count)
    values = _end_to_end([data.columns[at] for at in clocks]).take(period * rows + day)
    long_table = Table.of(
        table.name,
        [*(column.name for column in kept), TIME_OF_DAY, "value"],
        [*(column.cells.take(day) for column in kept), texts(list(clocks.values())).take(period), values],
        lambda row: data.place(row // count),
    )
    return replace(table, columns=long_table.columns, place=long_table.place)


def _times_of_day(names: list[str]) -> dict[int, str]:
    """The time that each column is named for, by its place. Those after midnight belong to the next day."""
    if len(compact := [name for name in names if _HHMM.fullmatch(name)]) in _PERIODS_A_DAY and min(compact) <= "0100":
        names = [_HHMM.sub(r"\1:\2", name) for name in names]
    clocks, latest, day = {}, 0, ""
    for at, name in enumerate(names):
        name = re.sub(r"(?<=\d) [(\[]?(?:Uhr|h|[kM]?Wh?)[)\]]?$", "", name)
        if cells.kind(name) == "clock" and (hour := re.match(r"\d+", name)):
            half = re.search(r"(?i)([ap])\.?m", name)
            number = int(hour[0]) % 12 + 12 * (half[1] in "Pp") if half else int(hour[0])
            day = NEXT_DAY if number < latest - 2 else day
            clocks[at], latest = day + name, number
    return clocks if len(clocks) >= 4 else {}


def _numbered_periods(names: list[str]) -> dict[int, str]:
    """As `_times_of_day`, for columns that number a day's periods. A 25th hour, for daylight saving, is not used."""
    numbers = {at: int(match[1]) for at, name in enumerate(names) if (match := _NUMBERED.fullmatch(name))}
    distinct = list(dict.fromkeys(numbers.values()))
    count = {25: 24, 50: 48, 100: 96}.get(len(distinct), len(distinct))
    if count not in _PERIODS_A_DAY or distinct not in ([*range(len(distinct))], [*range(1, len(distinct) + 1)]):
        return {}
    if count < len(distinct) and names[max(numbers)].isdecimal():  # bare numbers are too weak a sign for that
        return {}
    minutes = {at: (number - distinct[0]) * 1440 // count for at, number in numbers.items()}
    return {at: f"{minute // 60:02}:{minute % 60:02}" for at, minute in minutes.items() if minute < 1440}


def _holds_days(column: Column, options: ReadOptions) -> bool:
    """Whether it holds dates with no time of day, mostly a day apart, or is named as the day of a split date."""
    if _kind(column) != "date" and not all(cells.COMPACT_DATE.fullmatch(str(cell)) for cell in column.sample(10)):
        return column.name.lower() in ("day", "tag", "dd", "doy")
    head = replace(column, cells=column.cells[: min(1000, max(len(column.cells) - 2, 2))])  # a total may follow
    try:
        days = np.unique(read_stamps({"date": head}, options.dayfirst, True, [])[0].values)
    except DataError:
        return True  # it gets its error later
    return not (days % DAY).any() and (len(days) < 2 or np.diff(days).min() == DAY)


def _kind(column: Column) -> cells.Kind:
    return cells.common_kind(str(cell) for cell in column.sample(10) if cell is not None)


def _end_to_end(columns: list[Column]) -> Array:
    arrays = [column.cells.cast(pa.large_string()) for column in columns]
    return pa.chunked_array([chunk for array in arrays for chunk in getattr(array, "chunks", [array])])
