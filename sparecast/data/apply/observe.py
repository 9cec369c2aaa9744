"""A table and its plan to observations."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparecast.core.arrays import Bools
from sparecast.core.covariates import FLAGS
from sparecast.core.errors import DataError, listed, quoted
from sparecast.core.read_plan import ReadPlan
from sparecast.core.sentinels import USUAL_SENTINELS
from sparecast.data import limits
from sparecast.data.apply.ids import Groups, group_rows
from sparecast.data.apply.numbers import read_numbers
from sparecast.data.apply.stamps import read_stamps
from sparecast.data.formats.spreadsheet_text import unescape
from sparecast.data.formats.table import Column, Table, end_to_end, remembered, texts
from sparecast.data.formats.words import read_static, read_words
from sparecast.data.layouts import LAYOUTS
from sparecast.data.layouts.layout import Layout
from sparecast.data.observations import CovariateRequest, Observations, Stamps, ranges

ACROSS_NAMES = ("value", "y")  # either stands for the values of a table that has times in its header


@dataclass(frozen=True)
class Across:
    """The `columns` whose names are times, those `times` as a column, and all their `values` end to end."""

    layout: Layout
    columns: list[Column]
    times: Column
    values: Column

    @classmethod
    def of(cls, table: Table, layout: Layout, taken: Collection[str] = ()) -> "Across":
        """Columns that are `taken` for another role are none of them."""
        if not (labels := layout.labels_besides(table.names, taken)):
            raise DataError(
                f"{table.name} does not have the header of the layout {quoted(layout.name)}, but "
                f"{listed(table.names)}. Correct the plan's layout, header_row or names."
            )
        columns = [table.columns[at] for at in labels]
        times = Column("header", texts(list(labels.values())), lambda _: table.name)
        return cls(layout, columns, times, end_to_end(columns))


@dataclass(frozen=True)
class Picked:
    """The columns of a table, by the roles that a plan gives them. With `across`, a row has several values."""

    table: Table
    time: dict[str, Column]
    ids: list[Column]
    values: list[Column]
    covariates: dict[str, Column]
    across: Across | None

    @classmethod
    def of(cls, table: Table, plan: ReadPlan, wanted: CovariateRequest) -> "Picked":
        time = dict(zip(plan.time_parts, map(table.column, plan.time), strict=True))
        values = [table.column(name) for name in plan.value]
        covariates = {name: table.column(name, "covariate") for name in wanted.names if table.matches(name)}
        across = None
        if layout := LAYOUTS.get(plan.layout or ""):
            across = Across.of(table, layout, {*plan.time, *plan.id})
            time[layout.part], values = across.times, [across.values]
            if wanted.alone:
                covariates |= {name: across.values for name in wanted.names if name in ACROSS_NAMES}
        return cls(table, time, list(map(table.column, plan.id)), [] if wanted.alone else values, covariates, across)


def observe(picked: Picked, plan: ReadPlan, wanted: CovariateRequest) -> Observations:
    """`wanted` must say which covariates hold words."""
    table, across = picked.table, picked.across
    groups, width = _groups(picked, plan), len(across.columns) if across else 1
    limits.check_series(table.name, len(groups.labels) * len(picked.values))

    def for_each_value(array: Any) -> Any:
        """From an element for each row, or [rows, width], or the values of the columns end to end."""
        if not across:
            return groups.sorted(array)
        matrix = array if array.ndim == 2 else array.reshape(-1, len(table)).T
        return groups.sorted(np.broadcast_to(matrix, (len(table), width))).ravel()

    if picked.time:
        stamps, exists = read_stamps(picked.time, plan, across.layout.part if across else None)
        stamps = stamps.changed(for_each_value)
    else:
        stamps, exists = Stamps(ranges(np.zeros(len(groups.labels), np.int64), np.diff(groups.edges)), steps=True), None
    codes = {name: picked.covariates[name].codes() for name in wanted.with_words or ()}
    worded = {name: read_words(table.name, name, own[0], own[1], plan.na) for name, own in codes.items()}
    covariates = {
        name: for_each_value(worded[name][0] if name in worded else read_numbers(with_flags(column), plan))
        for name, column in picked.covariates.items()
    }
    order, place = groups.order, table.place
    observations = Observations(
        table.name,
        stamps,
        groups.labels,
        groups.edges * width,
        _series_ids(picked, groups.labels, plan),
        [for_each_value(read_numbers(column, plan)) for column in picked.values],
        lambda at: place(at // width if order is None else int(order[at // width])),
        read_plan=plan,
        covariates=covariates,
        header=table.names,
        words={name: words for name, (_, words) in worded.items()},
        static={name: _static(table, name, groups, plan) for name in wanted.static if table.matches(name)},
    )
    return _without_false_days(observations, for_each_value(exists)) if across and exists is not None else observations


@remembered
def with_flags(column: Column) -> Column:
    """A covariate may be written as true and false, or yes and no."""
    if not column.is_text:
        return column
    at = pc.index_in(pc.utf8_lower(column.cells), texts(list(FLAGS)))
    return replace(
        column, cells=pc.coalesce(texts([f"{number:g}" for number in FLAGS.values()]).take(at), column.cells)
    )


def _groups(picked: Picked, plan: ReadPlan) -> Groups:
    table = picked.table
    if not (picked.across and picked.across.layout.has_whole_series_in_a_row):
        return group_rows(table, picked.ids, plan.constant)
    columns = picked.ids or [Column("row", pa.array(np.arange(1, len(table) + 1)), table.place)]
    groups = group_rows(table, columns, plan.constant, may_be_empty=len(columns) > 1)
    if len(groups.labels) < len(table) and not plan.agg:
        label = groups.labels[int(np.diff(groups.edges).argmax())]
        raise DataError(
            f"{table.name} has a column for each time, but repeats a name in {listed(plan.id)}: {quoted(label)}. Name "
            "the columns that tell the rows apart with --id, or combine such rows with --agg."
        )
    return groups


def _series_ids(picked: Picked, labels: list[str], plan: ReadPlan) -> list[str]:
    names = [unescape(column.name) for column in picked.values]
    is_labelled = any(name not in plan.constant for name in plan.id)
    if len(names) == 1 and (is_labelled or (picked.across and picked.across.layout.has_whole_series_in_a_row)):
        return labels
    ids = [f"{label}/{name}" if label else name for label in labels for name in names]
    for name, count in Counter(ids).most_common(1):
        if count > 1:
            table = picked.table
            raise DataError(
                f"{table.name} has {count} series named {quoted(name)}. Give each column or id its own name."
            )
    return ids


def _static(table: Table, name: str, groups: Groups, plan: ReadPlan) -> dict[str, str]:
    codes, distinct = table.column(name, "--static").codes()
    return read_static(table.name, name, groups.sorted(codes), distinct, plan.na, groups.labels, groups.edges)


def _without_false_days(observations: Observations, exists: Bools) -> Observations:
    """A table with a column for each day has a cell for the 30th of February too."""
    false = np.flatnonzero(~exists)
    for values in (column[false] for column in observations.values):
        if (wrong := ~(np.isnan(values) | np.isin(values, [0, *USUAL_SENTINELS]))).any():
            place, value = observations.place(int(false[wrong.argmax()])), values[wrong.argmax()]
            raise DataError(f"{place}: {value:g} is for a day that this month does not have. Correct that row.")
    return observations.keep(exists)
