"""A table of months may have rows for its quarters and its years too. Some call a year its 13th month."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from sparecast.core.read_plan import ReadPlan
from sparecast.data.apply.dates import iso_stamps
from sparecast.data.formats.date_patterns import MONTH_NAME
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
