"""A column that training did not need may part the series of a later file, as when that has a second store."""

from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Ints
from sparecast.core.errors import DataError, listed
from sparecast.core.read_plan import ReadPlan
from sparecast.data.apply.ids import group_rows
from sparecast.data.formats.table import Table
from sparecast.data.schema import Request
from sparecast.data.sniff.columns.id_columns import is_named_id, telling_apart
from sparecast.data.sniff.columns.profile import Profile

_MOST_CONSTANT = 12


def constant_words(unused: list[Profile]) -> dict[str, str]:
    """The word of each column that has only one."""
    worded = [one.column for one in unused if one.column.is_text and one.kind == "text"][:_MOST_CONSTANT]
    words = {column.name: column.codes()[1] for column in worded if len(set(column.sample(20))) == 1}
    return {name: distinct[0] for name, distinct in words.items() if len(distinct) == 1 and distinct[0]}


def with_further_ids(
    plan: ReadPlan, table: Table, free: list[Profile], times: Ints, request: Request, notes: list[str]
) -> ReadPlan:
    earlier, known = request.earlier, table.found([*request.earlier.columns, *request.covariates.static])
    varied = [
        one for one in free if one.name in earlier.constant and one.column.codes()[1] != [earlier.constant[one.name]]
    ]
    if not (suspects := varied + [one for one in free if one.name not in known and one.column.is_text]):
        return plan
    parting = telling_apart(suspects, _slots(table, plan, times))
    if further := [one.name for one in varied if one in parting or (is_named_id(one) and not one.column.empty().any())]:
        notes.append(f"Training had one word in {listed(further)}. Rows with another are series of their own.")
        return replace(plan, id=(*further, *plan.id), constant=earlier.constant)
    if parting and not (earlier.gathers or request.options.agg):
        _report(table, parting, earlier, notes)
    return plan


def _slots(table: Table, plan: ReadPlan, times: Ints) -> Ints:
    """A number for each row, which is the same for those of one series and time."""
    groups = group_rows(table, list(map(table.column, plan.id)), {})
    slots = np.unique(times, return_inverse=True)[1] * len(groups.labels)
    slots[slice(None) if groups.order is None else groups.order] += np.arange(len(groups.labels)).repeat(
        np.diff(groups.edges)
    )
    return slots


def _report(table: Table, parting: list[Profile], earlier: ReadPlan, notes: list[str]) -> None:
    """An older bundle does not say whether its training combined such rows on purpose, so there it is only a note."""
    message = (
        f"{table.name} has several rows for a series and a time, which {listed(one.name for one in parting)} tells "
        "apart. Add that to the id with --id, or pass --agg to combine them."
    )
    if earlier.layout:
        raise DataError(message)
    notes.append(message)
