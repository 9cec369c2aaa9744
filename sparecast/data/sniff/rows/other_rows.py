"""Leaves out the rows of a table that are no data."""

import numpy as np

from sparecast.core.errors import DataError
from sparecast.core.read_plan import ReadPlan
from sparecast.data.formats.table import Table
from sparecast.data.schema import Request
from sparecast.data.sniff.rows.periods import of_one_period
from sparecast.data.sniff.rows.remarks import without_remarks
from sparecast.data.sniff.rows.signs import MOST_COLUMNS, RowRoles
from sparecast.data.sniff.rows.totals import without_unplaced_totals


def without_other_rows(
    table: Table, roles: RowRoles, plan: ReadPlan, request: Request, notes: list[str]
) -> tuple[Table, ReadPlan]:
    columns = [table.column(name) for name in roles.time.values() or roles.numeric[:MOST_COLUMNS]]
    if table.is_typed and not any(column.is_text for column in columns):
        return _without_empty_rows(table, roles, request.options.empty_rows), plan
    table = without_remarks(table, roles, notes)
    if "totals" not in request.options.keep and len(table):
        table, plan = of_one_period(table, roles, plan, request.earlier.periods, notes)
        table = without_unplaced_totals(table, roles, request, notes)
    return _without_empty_rows(table, roles, request.options.empty_rows), plan


def _without_empty_rows(table: Table, roles: RowRoles, rule: str | None) -> Table:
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
