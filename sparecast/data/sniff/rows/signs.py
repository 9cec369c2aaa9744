"""The signs by which a row is data: it has a time, and it has a number."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from sparecast.core.arrays import Bools
from sparecast.core.clock.date_patterns import MONTH_NAME
from sparecast.data.apply.dates import iso_stamps
from sparecast.data.apply.stamps import cast_numbers
from sparecast.data.formats import cells
from sparecast.data.formats.table import Table, end_to_end, flags

MOST_COLUMNS = 20  # that are looked at
_COUNT = r"\d+(?:[.,]\d*)?(?:[eE]\+?\d+)?"
_NUMBER = r"[-+]?\d[\d.,' \x{a0}\x{202f}]*(?:[eE][-+]?\d+)?"
_TIMES = {
    "date": f"{cells.DATE}|{_NUMBER}",
    "clock": r"\d.*",
    "month": rf"[Mm]?{_COUNT}|(?i:{MONTH_NAME})\.?",
    "quarter": r"[Qq]?\d(?:\.0)?",
}


@dataclass(frozen=True)
class RowRoles:
    """The names of the columns that make the time, by part, and of those that may hold values or ids."""

    time: dict[str, str]
    numeric: list[str]
    labels: list[str]
    has_a_series_in_each_row: bool = False


def has_time(table: Table, time: dict[str, str]) -> Bools:
    """Whether each row has something like a time. If it is none after all, that gets an error of its own."""
    timed = np.ones(len(table), bool)
    for part, column in zip(time, map(table.column, time.values()), strict=True):
        if not column.is_text:
            timed &= ~column.empty()
        elif not (part == "date" and iso_stamps(column)) and cast_numbers(column) is None:
            timed &= flags(pc.match_substring_regex(column.cells, f"^(?:{_TIMES.get(part, _COUNT)})$"))
    return timed


def has_number(table: Table, names: list[str]) -> Bools:
    columns, found = list(map(table.column, names)), np.zeros(len(table), bool)
    for some in (columns[:1], columns[1:]):  # mostly the first tells
        for column in (column for column in some if not column.is_text):
            found |= ~column.empty()
        if not found.all() and (of_text := [column for column in some if column.is_text]):
            numbers = flags(pc.match_substring_regex(end_to_end(of_text).cells, r"^[^A-Za-z\d]{0,4}\d"))
            found |= numbers.reshape(-1, len(table)).any(axis=0)
    return found
