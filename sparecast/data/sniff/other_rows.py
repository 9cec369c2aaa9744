"""Finds the rows of a table that are not data: empty ones, remarks, repeats of the header, legends and totals.

They differ from one export to the next, so no plan holds them, and each file is searched.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from sparecast.core.arrays import Bools, Floats
from sparecast.core.errors import DataError, counted
from sparecast.core.read_plan import ReadPlan
from sparecast.data.apply.dates import iso_stamps
from sparecast.data.apply.numbers import read_numbers
from sparecast.data.apply.stamps import cast_numbers
from sparecast.data.formats import cells
from sparecast.data.formats.date_patterns import MONTH_NAME
from sparecast.data.formats.table import Column, Table, end_to_end, flags, texts
from sparecast.data.schema import Request
from sparecast.data.sniff.columns.number_format import with_number_format
from sparecast.data.sniff.totals import UNPLACED, totals_among, totals_note

_MOST_COLUMNS, _MOST_TOTALS, _LONGEST_FOOTER = 20, 10_000, 200
_COUNT = r"\d+(?:[.,]0*)?"
_NUMBER = r"[-+]?\d[\d.,' \x{a0}\x{202f}]*(?:[eE][-+]?\d+)?"
_TIMES = {
    "date": f"{cells.DATE}|{_NUMBER}",
    "clock": r"\d.*",
    "month": rf"[Mm]?\d+(?:\.0)?|(?i:{MONTH_NAME})\.?",
    "quarter": r"[Qq]?\d(?:\.0)?",
}
# A table of months may have rows for its quarters and its years too. Some call a year its 13th month.
_PERIODS = {
    "months": rf"\d{{4}}[-/ ]?(?:M?(?:0[1-9]|1[0-2])|(?i:{MONTH_NAME}))|(?i:{MONTH_NAME})[-/ ]\d{{4}}|M?(?:0?[1-9]|1[0-2])",
    "quarters": r"\d{4}[-/ ]?[Qq][1-4]|[Qq][1-4][-/ ]?\d{4}",
    "years": r"\d{4}(?:[- ]?M?13)?|M?13",
}


@dataclass(frozen=True)
class Roles:
    """The names of the columns that make the time, by part, and of those that may hold values or ids."""

    time: dict[str, str]
    numeric: list[str]
    labels: list[str]
    has_a_series_in_each_row: bool = False


def without_other_rows(
    table: Table, roles: Roles, plan: ReadPlan, request: Request, notes: list[str]
) -> tuple[Table, ReadPlan]:
    columns = [table.column(name) for name in roles.time.values() or roles.numeric[:_MOST_COLUMNS]]
    if table.is_typed and not any(column.is_text for column in columns):
        return _without_empty_rows(table, roles, request.options.empty_rows), plan
    table = _without_remarks(table, roles, notes)
    if "totals" not in request.options.keep and len(table):
        table, plan = _of_one_period(table, roles, plan, request.earlier.periods, notes)
        table = _without_totals(table, roles, request, notes)
    return _without_empty_rows(table, roles, request.options.empty_rows), plan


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


def _without_remarks(table: Table, roles: Roles, notes: list[str]) -> Table:
    """A row with neither a time nor a number loses nothing. Below the data, one that is set apart may have numbers."""
    is_empty, is_other = table.empty_rows(), _repeats_header(table)
    if is_other.any():
        notes.append(f"Skipped {counted(int(is_other.sum()), 'repeat')} of the header.")
    if not (roles.time or roles.has_a_series_in_each_row):
        return table.keep(~is_other)
    is_placed = has_time(table, roles.time) if roles.time else has_number(table, roles.numeric)
    is_remark = ~is_placed & ~is_empty & ~is_other
    if is_remark.any():
        unplaced = table.keep(is_remark)
        is_comment = flags(pc.starts_with(unplaced.columns[0].as_text().cells, "#")) & (
            table.columns[0].name in roles.time.values()
        )
        is_remark[is_remark] = is_comment | ~(has_number(unplaced, roles.numeric) | _names_a_series(unplaced, roles))
    is_remark |= _footer(table, roles, is_placed, is_empty)
    if is_remark.any() and not (is_remark | is_empty | is_other).all():
        first = table.place(int(is_remark.argmax()))
        notes.append(f"Skipped {counted(int(is_remark.sum()), 'row')} of remarks, from {first}.")
        is_other |= is_remark
    return table.keep(~is_other)


def _names_a_series(unplaced: Table, roles: Roles) -> Bools:
    """A row for a series that has no values is left for the note that says so."""
    if not roles.has_a_series_in_each_row:
        return np.zeros(len(unplaced), bool)
    marks = (unplaced.column(name).as_text().cells for name in roles.numeric[:2])
    return np.logical_and.reduce(
        [flags(pc.is_in(pc.utf8_lower(mark), texts(list(cells.MISSING_WORDS - {""})))) for mark in marks]
    )


def _repeats_header(table: Table) -> Bools:
    """As where files were joined."""
    titled = [column for column in table.columns if not column.is_unnamed][:_MOST_COLUMNS]
    repeated = np.full(len(table), bool(titled) and all(column.is_text for column in titled))
    for column in titled:
        if repeated.any():
            written = re.sub(r" \(\d+\)$", "", column.name)  # a name that came again was numbered
            repeated &= flags(pc.is_in(column.cells, texts([column.name, written, "\ufeff" + column.name])))
    return repeated & ~repeated.all()


def _footer(table: Table, roles: Roles, is_placed: Bools, is_empty: Bools) -> Bools:
    """The rows below an empty one that follows the data, but for any that still have the form of data."""
    footer, start = np.zeros(len(table), bool), max(len(table) - _LONGEST_FOOTER, 0)
    if (is_placed & ~is_empty)[start:].all():
        return footer
    tail = table.keep(np.arange(len(table)) >= start)
    is_numeric, first_cells = (
        has_number(tail, roles.numeric),
        tail.column(next(iter(roles.time.values()), tail.names[0])).as_text().cells,
    )
    is_data = is_placed[start:] & is_numeric
    if roles.has_a_series_in_each_row and len(roles.numeric) > 2:  # a legend has one number at most
        is_data &= has_number(tail, roles.numeric[2:])
    if not is_data.any():
        return footer
    end = len(is_data) - int(is_data[::-1].argmax())
    is_apart = np.maximum.accumulate(is_empty[start + end :])
    for row in range(end, len(tail)):
        words = [text for column in tail.columns[:50] if (text := str(column.cells[row].as_py() or ""))]
        is_worded = any(cells.kind(word) == "text" for word in words)
        if is_placed[start + row]:
            is_worded = any(
                cells.kind(str(tail.column(name).cells[row].as_py() or "")) == "text" for name in roles.numeric[:5]
            )
            is_worded = (is_worded and not is_numeric[row]) or roles.has_a_series_in_each_row
        elif (
            re.match(r"\d{1,4}[-./]\d|$", first_cells[row].as_py())
            and is_numeric[row]
            and not cells.is_summary(words[0])
        ):
            is_worded = False
        is_kept_total = cells.is_summary(words[0] if words else "")
        footer[start + row] = is_worded and (is_apart[row - end] or (is_kept_total and bool(roles.time)))
    return footer


def _of_one_period(
    table: Table, roles: Roles, plan: ReadPlan, wanted: str | None, notes: list[str]
) -> tuple[Table, ReadPlan]:
    name = roles.time.get("month") or roles.time.get("date")
    if name is None or not (column := table.column(name)).is_text or iso_stamps(column):
        return table, plan
    pattern = "|".join(_PERIODS.values())
    if not flags(pc.match_substring_regex(column.cells[:3], f"^(?:{pattern})$")).any():
        return table, plan
    rows = {period: flags(pc.match_substring_regex(column.cells, f"^(?:{own})$")) for period, own in _PERIODS.items()}
    present = [period for period in _PERIODS if rows[period].any()]
    is_period = np.logical_or.reduce(list(rows.values()))
    are_steps = (
        "month" not in roles.time and not flags(pc.greater(pc.binary_length(column.cells.filter(is_period)), 4)).any()
    )
    if len(present) < 2 or are_steps or (~is_period & has_time(table, roles.time)).any():
        return table, plan
    chosen = wanted if wanted in present else present[0]
    others = " and ".join(period for period in present if period != chosen)
    notes.append(f"Read the rows of {chosen}, and left out those of {others}.")
    return table.keep(rows[chosen] | ~is_period), replace(plan, periods=chosen)


def _without_totals(table: Table, roles: Roles, request: Request, notes: list[str]) -> Table:
    """Those that lack a time or an id. A label such as "Total" is proof enough, unless each row is a series."""
    is_empty = table.empty_rows()
    if roles.time:
        is_untimed = ~has_time(table, roles.time)
    else:  # then only a last row that is set apart can be told from the data
        is_untimed = (np.arange(len(table)) == len(table) - 1) & (len(table) > 2 and is_empty[-2])
    is_unlabelled = _lacks_label(table, roles.labels) & ~is_untimed
    rows = np.flatnonzero((is_untimed | is_unlabelled) & ~is_empty).tolist()
    if not 0 < len(rows) <= min(_MOST_TOTALS, len(table) // 2):
        return table
    ordinary = int((is_untimed | is_unlabelled).argmin())  # a word such as "Max" that is in such a row too is a name
    worded = [
        one
        for one in table.columns[:_MOST_COLUMNS]
        if one.is_text and not cells.is_summary(one.cells[ordinary].as_py())
    ]
    totals = {
        row
        for row in rows
        if not roles.has_a_series_in_each_row and any(cells.is_summary(one.cells[row].as_py()) for one in worded)
    }
    for name in roles.numeric[:_MOST_COLUMNS]:
        with suppress(DataError):  # it gets its error later, if it is used
            totals.update(totals_among(_numbers(table, table.column(name), request), dict.fromkeys(rows, UNPLACED)))
    if is_unlabelled[list(totals)].sum() < is_unlabelled[rows].sum():  # an empty label is ordinary here
        totals = {row for row in totals if is_untimed[row]}
    if totals:
        notes.append(totals_note(len(totals), table.place(min(totals))))
    return table.keep(~np.isin(np.arange(len(table)), list(totals)))


def _lacks_label(table: Table, labels: list[str]) -> Bools:
    """Rows with no label in a column that mostly has one, and a last row that alone has a label such as "Total"."""
    lacks = np.zeros(len(table), dtype=bool)
    for column in map(table.column, labels[:_MOST_COLUMNS] if len(table) > 2 else ()):
        if column.is_text:
            last, empty = column.cells[-1].as_py(), column.empty()
            lacks |= empty & (empty.mean() < 0.4)
            lacks[-1] |= cells.is_summary(last) and flags(pc.equal(column.cells, last)).sum() == 1
    return lacks


def _numbers(table: Table, column: Column, request: Request) -> Floats:
    return read_numbers(
        column, with_number_format(ReadPlan(na=tuple(request.options.na)), table, [column], request, [])
    )


def _without_empty_rows(table: Table, roles: Roles, rule: str | None) -> Table:
    """Where the order of rows is the only clock, an empty row may be a missing value, so the user must say."""
    if not (empty := table.empty_rows()).any():
        return table
    inside = np.maximum.accumulate(~empty) & np.maximum.accumulate(~empty[::-1])[::-1]
    holes = empty & inside
    is_double_spaced = holes.sum() > 2 and holes[inside][1::2].all()
    if (
        roles.time
        or roles.has_a_series_in_each_row
        or rule == "skip"
        or not holes.any()
        or (is_double_spaced and not rule)
    ):
        return table.keep(~empty)
    if rule == "missing" or not table.columns[0].is_text:
        return table.keep(inside)
    raise DataError(
        f"{table.place(int(holes.argmax()))} is empty. With no time column, that could be a missing value or just an "
        "empty row. Pass --empty-rows missing or --empty-rows skip."
    )
