"""Fills in an outline to a whole reading, and weighs it."""

from dataclasses import dataclass, replace

import numpy as np

from sparecast.core.arrays import Ints
from sparecast.core.errors import DataError, counted, listed
from sparecast.core.read_plan import ReadPlan
from sparecast.data.apply.observe import Across, Picked, observe, with_flags
from sparecast.data.apply.stamps import read_stamps
from sparecast.data.formats.table import Column, Table
from sparecast.data.observations import CovariateRequest, Observations
from sparecast.data.schema import Draft, Request
from sparecast.data.sniff.columns.covariate_columns import covariates_of
from sparecast.data.sniff.columns.number_format import with_number_format
from sparecast.data.sniff.columns.time_format import with_time_format
from sparecast.data.sniff.outlines import Outline
from sparecast.data.sniff.roles import Roles
from sparecast.data.sniff.rows.other_rows import without_other_rows
from sparecast.data.sniff.rows.signs import has_number, has_time

_WEIGHED_ROWS, _WEIGHED_CELLS, _WEIGHED_SERIES = 5000, 100_000, 20
_FAILED = (
    0.5  # the shape of a reading that a cell stops. It may still be the best, and its error is then the one shown.
)


@dataclass(frozen=True)
class Reading:
    """All that is needed to apply the `plan`."""

    picked: Picked
    plan: ReadPlan
    covariates: CovariateRequest
    notes: list[str]

    def observations(self) -> Observations:
        return replace(observe(self.picked, self.plan, self.covariates), notes=self.notes)


def complete(table: Table, outline: Outline, plan: ReadPlan, request: Request, draft: Draft) -> Reading:
    """The `plan` says where the `table` was."""
    notes, layout = list(table.notes), outline.layout
    plan = replace(plan, layout=outline.name, time=tuple(outline.time.values()), time_parts=tuple(outline.time))
    plan = draft.plan = replace(plan, na=tuple(request.options.na), agg=request.options.agg or table.agg).because(
        "time", outline.reason
    )
    roles = Roles(table, outline, request)
    table, plan = without_other_rows(table, roles.of_rows(), plan, request, notes)
    if not len(table):
        raise DataError(f"{table.name} has no rows of data. Check the export that made it.")
    roles = roles if table is roles.table else Roles(table, outline, request)

    parts = {part: table.column(name) for part, name in outline.time.items()}
    header = {layout.part: Across.of(table, layout, set(table.names) - set(outline.across)).times} if layout else {}
    plan = draft.plan = with_time_format(plan, parts | header, request, notes)
    times = _row_times(parts, plan) if parts and (roles.ids is None or roles.free) else None
    plan = draft.plan = roles.with_roles(plan, times, notes)

    wanted = covariates_of(table, roles.free, roles.time, bool(layout), request)
    picked = Picked.of(table, plan, wanted)
    numeric = [
        with_flags(column) for name, column in picked.covariates.items() if name not in (wanted.with_words or ())
    ]
    plan = draft.plan = with_number_format(plan, table, picked.values + numeric, request, notes)
    return Reading(picked, plan, wanted, _on_layout(picked, request) + notes)


def _row_times(parts: dict[str, Column], plan: ReadPlan) -> Ints:
    """A number for each row's time. Where the header has the day or the year, a row has only a part within that."""
    if parts.keys() & {"date", "year"}:
        return read_stamps(parts, plan)[0].values
    return next(iter(parts.values())).codes()[0].astype(np.int64)


def _on_layout(picked: Picked, request: Request) -> list[str]:
    if picked.across:
        remedy = (
            "." if picked.across.layout.has_whole_series_in_a_row else "; --keep columns makes each a series instead."
        )
        return [picked.across.layout.description + remedy] * (request.earlier.layout != picked.across.layout.name)
    if picked.time:
        return []
    if not request.covariates.alone:
        return ["There is no time column, so the rows are taken as steps 0, 1, 2 and so on; --time names one."]
    if picked.covariates or not any(map(picked.table.matches, request.covariates.static)):
        raise DataError(
            f"--covariates: {picked.table.name} has no time column, so its rows cannot be matched. Add one."
        )
    return []


@dataclass(frozen=True)
class Shape:
    """So many `series`, each with about so many `steps`. A share of the values is `alone` at its time, and a share of
    the times is `regular`, as it follows the one before by the usual gap."""

    series: int
    steps: float
    alone: float
    regular: float

    @classmethod
    def of(cls, observations: Observations) -> "Shape":
        known, figures = observations.has_value() | (not observations.values), []
        for rows in map(observations.rows, observations.sampled_groups(_WEIGHED_SERIES)):
            if len(times := observations.stamps.values[rows][:100_000][known[rows][:100_000]]):
                gaps = np.diff(np.unique(times))
                regular = (np.abs(gaps / np.median(gaps) - 1) < 0.15).mean() if len(gaps) else 0
                figures.append((len(gaps) + 1, (len(gaps) + 1) / len(times), regular))
        return cls(len(observations.ids), *np.median(figures or [(0, 0, 0)], axis=0).tolist())

    @property
    def quality(self) -> float:
        """From 0 to 1, for long and regular series."""
        return self.steps / (self.steps + 2) * (1 + 3 * self.alone) / 4 * (1 + self.regular) / 2


@dataclass(frozen=True)
class Weight:
    """`values` counts the cells that the reading explains. `summary` says what it gives, or why it fails."""

    outline: Outline
    score: float
    values: float
    summary: str


def weigh(table: Table, outline: Outline, plan: ReadPlan, request: Request) -> Weight:
    """By the first rows: the outline's likelihood, times the share of rows that it explains, times their shape."""
    head = table.head(min(_WEIGHED_ROWS, 20 + _WEIGHED_CELLS // max(len(table.columns), 1)))
    explained, values = 0.0, 0.0
    try:
        numeric = Roles(head, outline, request).of_rows().numeric
        rows = int((has_time(head, outline.time) & has_number(head, numeric)).sum())
        explained, values = rows / max(int((~head.empty_rows()).sum()), 1), rows * len(numeric)
        shape = Shape.of(complete(head, outline, plan, request, Draft()).observations())
    except DataError as error:
        return Weight(outline, outline.likelihood * explained * _FAILED, values, str(error))
    time = f", with the time in {listed(outline.time.values())}" if outline.time else ""
    summary = f"{counted(shape.series, 'series')} of {counted(round(shape.steps), 'step')}{time}."
    return Weight(outline, outline.likelihood * explained * shape.quality, values, summary)
