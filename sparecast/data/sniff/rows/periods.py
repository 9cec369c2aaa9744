"""A table of months may have rows for its quarters and its years too. Some call a year its 13th month."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from sparecast.core.arrays import Bools
from sparecast.core.clock.date_patterns import MONTH_NAME
from sparecast.core.read_plan import ReadPlan
from sparecast.data.apply.dates import iso_stamps
from sparecast.data.formats import cells
from sparecast.data.formats.table import Table, flags
from sparecast.data.sniff.rows.signs import RowRoles, has_time

_PERIODS = {
    "months": rf"\d{{4}}[-/ ]?(?:M?(?:0[1-9]|1[0-2])|(?i:{MONTH_NAME}))|"
    rf"(?i:{MONTH_NAME})[-/ ]\d{{4}}|M?(?:0?[1-9]|1[0-2])",
    "quarters": r"\d{4}[-/ ]?[Qq][1-4]|[Qq][1-4][-/ ]?\d{4}",
    "years": r"\d{4}(?:[- ]?M?13)?|M?13",
}


def of_one_period(
    table: Table, roles: RowRoles, plan: ReadPlan, wanted: str | None, notes: list[str]
) -> tuple[Table, ReadPlan]:
    """The period with the most rows is read. A series that has no row of it keeps its own."""
    if len(rows := _rows_by_period(table, roles)) < 2:
        return table, plan
    chosen = wanted if wanted in rows else max(rows, key=lambda period: rows[period].sum())
    keys = np.zeros(len(table), np.int64)
    for name in roles.labels:
        keys = np.unique(keys * len(table) + table.column(name).codes()[0], return_inverse=True)[1]
    is_covered = np.isin(keys, keys[rows[chosen]])
    if not (
        others := {
            period: own & is_covered for period, own in rows.items() if period != chosen and (own & is_covered).any()
        }
    ):
        return table, plan
    notes.append(
        f"Read the rows of {chosen}, and left out those of {' and '.join(others)}; the plan's periods picks others."
    )
    return table.keep(~np.logical_or.reduce(list(others.values()))), replace(plan, periods=chosen)


def _rows_by_period(table: Table, roles: RowRoles) -> dict[str, Bools]:
    """Empty unless every time is a month, a quarter or a year."""
    name = roles.time.get("month") or roles.time.get("date")
    if name is None or not (column := table.column(name)).is_text or iso_stamps(column):
        return {}
    is_period = flags(pc.match_substring_regex(column.cells[:3], f"^(?:{'|'.join(_PERIODS.values())})$")).any()
    if not is_period or cells.are_financial_years(column.sample(50)):
        return {}
    rows = {period: flags(pc.match_substring_regex(column.cells, f"^(?:{own})$")) for period, own in _PERIODS.items()}
    is_known = np.logical_or.reduce(list(rows.values()))
    are_steps = "month" not in roles.time and pc.max(pc.binary_length(column.cells.filter(is_known))).as_py() <= 4
    if are_steps or (~is_known & has_time(table, roles.time)).any():
        return {}
    return {period: own for period, own in rows.items() if own.any()}
