"""Gives the columns that an outline leaves their roles: id, value or covariate."""

from dataclasses import dataclass, replace

import numpy as np

from sparecast.core.arrays import Ints
from sparecast.core.covariates import FLAGS
from sparecast.core.covariates.words import plain_word
from sparecast.core.errors import DataError, listed, quoted
from sparecast.core.read_plan import ReadPlan
from sparecast.data.apply.ids import group_rows
from sparecast.data.apply.observe import ACROSS_NAMES
from sparecast.data.formats import cells
from sparecast.data.formats.table import Table
from sparecast.data.observations import CovariateRequest
from sparecast.data.schema import Request
from sparecast.data.sniff.columns.id_columns import id_columns, is_named_id, row_names, telling_apart
from sparecast.data.sniff.columns.profile import VALUE_NAMES, Profile, profiles_of
from sparecast.data.sniff.columns.time_columns import repeats_the_time
from sparecast.data.sniff.columns.value_columns import value_columns
from sparecast.data.sniff.other_rows import Roles, has_number
from sparecast.data.sniff.outlines import Outline, given_columns

_MOST_CONSTANT = 12


@dataclass
class Cast:
    """The columns of a `table`, and the roles that the options or an earlier plan give them. None is not settled."""

    table: Table
    outline: Outline
    request: Request

    def __post_init__(self) -> None:
        table, wanted = self.table, self.request.covariates
        self.profiles = profiles_of(table, self.request.options.na)
        self.covariates = [table.column(name, "covariate").name for name in wanted.names if table.matches(name)]
        self.taken = {*self.outline.time.values(), *self.outline.across, *self.covariates}
        self.new = (
            set(table.names)
            - {column.name for name in self.request.earlier.columns for column in table.matches(name)}
            - self.taken
        )
        self.ids = self._settled("id", table.ids)
        self.values = [] if wanted.alone or self.outline.layout else self._settled("value")

    def _settled(self, role: str, by_format: tuple[str, ...] = ()) -> list[str] | None:
        table, earlier, given = self.table, self.request.earlier, getattr(self.request.options, role)
        if self.outline.layout:  # the names that its columns have in long form
            given = [name for name in given if table.matches(name) or name not in ("unique_id", *ACROSS_NAMES)]
        planned = getattr(earlier, role)
        if given:
            names = given_columns(table, role, given)
        elif self.request.is_bound and (planned or role in self.request.empty_roles):
            names = [table.column(name).name for name in planned]
        elif fitting := next((names for names in (by_format, planned) if names and table.has(names)), None):
            names = [table.column(name).name for name in fitting]
            if not self.taken.isdisjoint(names):
                return None
        else:  # that there is no id holds only as long as the columns are the same
            return [] if role == "id" and earlier.layout == self.outline.name and not planned and not self.new else None
        for name in self.taken.intersection(names):
            raise DataError(f"Column {quoted(name)} was given for two of --time, --id and --value. Give it to one.")
        self.taken.update(names)
        return names

    @property
    def free(self) -> list[Profile]:
        return [profile for name, profile in self.profiles.items() if name not in self.taken]

    def for_other_rows(self) -> Roles:
        outline = self.outline
        numeric = outline.across or [*(self.values or ()), *self.covariates]
        if not outline.across and not self.values:
            numeric += [profile.name for profile in self.free if profile.kind == "number"]
        labels = self.ids or (
            [] if self.ids is not None and self.values else [one.name for one in self.free[:20] if one.kind == "text"]
        )
        return Roles(outline.time, numeric, labels, bool(outline.layout and outline.layout.has_whole_series_in_a_row))

    def with_roles(self, plan: ReadPlan, times: Ints | None, notes: list[str]) -> ReadPlan:
        """`times` has a number for each row's time."""
        plan = self._with_ids(plan, times, notes)
        self.taken.update(
            plan.id, (column.name for name in self.request.covariates.static for column in self.table.matches(name))
        )
        plan = self._with_values(plan)
        self.taken.update(plan.value)
        self._note_unused(plan, notes)
        is_kept = self.request.schema.clock is not None  # only training needs to know them
        constant = (
            [] if is_kept else [one for one in self.free if one.kind == "text" and one.column.is_text][:_MOST_CONSTANT]
        )
        words = {one.name: one.column.codes()[1] for one in constant if len(set(one.column.sample(20))) == 1}
        across = set(self.outline.across)
        return replace(
            plan,
            columns=tuple(name for name in self.table.names if name not in across),
            constant=plan.constant
            or {name: distinct[0] for name, distinct in words.items() if len(distinct) == 1 and distinct[0]},
        )

    def _with_ids(self, plan: ReadPlan, times: Ints | None, notes: list[str]) -> ReadPlan:
        layout, request = self.outline.layout, self.request
        if self.ids is not None:
            plan = replace(plan, id=tuple(self.ids)).because("id", _why_settled(request, "id"))
            is_inherited = request.schema.clock and not (request.options.id or request.is_bound or self.table.ids)
            return self._with_further_ids(plan, times, notes) if is_inherited and times is not None else plan
        if layout and layout.has_whole_series_in_a_row:
            ids = tuple(profile.name for profile in row_names(self.free))
            return replace(plan, id=ids).because(
                "id", "Each row has a name of its own there." if ids else "The rows are numbered."
            )
        free, times = self._where_valued(times)
        found, guessed = id_columns(free, times)
        if guessed:
            names = listed(profile.name for profile in guessed)
            notes.append(f"Took {names} to name the series, as that sorts out the times; --id and --time change it.")
        reason = "That tells apart the rows which share a time." if guessed else "It is named as an id."
        return replace(plan, id=tuple(profile.name for profile in found)).because(
            "id", reason if found else "No column is named as one, or sorts out the times."
        )

    def _where_valued(self, times: Ints | None) -> tuple[list[Profile], Ints | None]:
        """The free columns and the times, in the rows that have a value. An order's total is on one of its lines."""
        names = self.values or self.outline.across
        if not names or times is None or (has_value := has_number(self.table, names)).all() or not has_value.any():
            return self.free, times
        profiles = profiles_of(self.table.keep(has_value), self.request.options.na)
        return [profiles[one.name] for one in self.free if not one.column.empty()[~has_value].any()], times[has_value]

    def _with_further_ids(self, plan: ReadPlan, times: Ints, notes: list[str]) -> ReadPlan:
        """A column that training did not need may part the series now, as when a file has a second store."""
        earlier, wanted = self.request.earlier, self.request.covariates
        varied = [
            one
            for one in self.free
            if one.name in earlier.constant and one.column.codes()[1] != [earlier.constant[one.name]]
        ]
        unknown = [
            one for one in self.free if one.name in self.new and one.name not in wanted.static and one.column.is_text
        ]
        if not (varied or unknown) or len(times) < 2:
            return plan
        groups = group_rows(self.table, list(map(self.table.column, plan.id)), {})
        numbers = np.arange(len(groups.labels)).repeat(np.diff(groups.edges))
        keys = np.unique(times, return_inverse=True)[1] * len(groups.labels)
        keys[slice(None) if groups.order is None else groups.order] += numbers
        parting = telling_apart(varied + unknown, keys)
        if further := [
            one.name for one in varied if one in parting or (is_named_id(one) and not one.column.empty().any())
        ]:
            notes.append(f"Training had one word in {listed(further)}. Rows with another are series of their own.")
            return replace(plan, id=(*further, *plan.id), constant=earlier.constant)
        if parting and not (earlier.gathers or self.request.options.agg):
            fault = f"{self.table.name} has several rows for a series and a time, which {listed(one.name for one in parting)} tells apart."
            remedy = "Add that to the id with --id, or pass --agg to combine them."
            if earlier.layout:
                raise DataError(f"{fault} {remedy}")
            notes.append(f"{fault} {remedy}")
        return plan

    def _with_values(self, plan: ReadPlan) -> ReadPlan:
        request, earlier = self.request, self.request.earlier
        may_grow = earlier.takes_new_columns and self.new and not (request.options.value or request.is_bound)
        if self.values is not None and not (self.values and may_grow):
            plan = replace(plan, value=tuple(self.values))
            return plan.because("value", _why_settled(request, "value")) if self.values else plan
        self.taken.difference_update(self.values or ())
        groups = group_rows(self.table, list(map(self.table.column, plan.id)), plan.constant)
        time = {part: self.profiles[name] for part, name in self.outline.time.items()}
        found, reason = value_columns(self.table, self.free, time, groups, request)
        is_open = not plan.id and found[0].key not in VALUE_NAMES
        return replace(plan, value=tuple(one.name for one in found), takes_new_columns=is_open).because("value", reason)

    def _note_unused(self, plan: ReadPlan, notes: list[str]) -> None:
        is_guessed = self.values is None or (self.outline.layout and not self.request.earlier.layout)
        unused = [profile for profile in self.free if not profile.column.is_unnamed]
        if is_guessed and unused and not self.request.covariates.alone:
            is_tidy = plan.value == ("y",) and any(profile.kind == "number" for profile in unused)
            remedy = (
                "--past or --future takes one as a covariate." if is_tidy else "--time, --id and --value choose others."
            )
            notes.append(f"Columns not used: {listed(profile.name for profile in unused)}. {remedy}")

    def wanted(self) -> CovariateRequest:
        """The covariates that this table has, and which of them hold words."""
        wanted, time = self.request.covariates, {part: self.profiles[name] for part, name in self.outline.time.items()}
        if wanted.alone and not wanted.names and not any(map(self.table.matches, wanted.static)):
            varying = (
                one
                for one in self.free
                if one.kind == "number" and not one.column.is_unnamed and len(one.column.codes()[1]) > 1
            )
            names = [one.name for one in varying if one.last_word != "id" and not repeats_the_time(one, time)]
            wanted = replace(wanted, names=ACROSS_NAMES[:1] if self.outline.layout else tuple(names))
        present = [name for name in wanted.names if self.table.matches(name)]
        if wanted.with_words is None:
            return replace(wanted, with_words=tuple(name for name in present if self._holds_words(name)))
        return replace(wanted, with_words=tuple(name for name in present if name in wanted.with_words))

    def _holds_words(self, name: str) -> bool:
        """Numbers with a few stray words are numbers, so that those words are an error and not categories."""
        profile = self.profiles[self.table.column(name).name]
        if profile.kind == "number" or not profile.column.is_text:
            return False
        words = {plain_word(cell).lower() for cell in profile.column.codes()[1]}
        words -= {*FLAGS, *cells.MISSING_WORDS, "", *map(str.lower, self.request.options.na)}
        return 2 * sum(cells.kind(word) != "number" for word in words) > len(words)


def _why_settled(request: Request, role: str) -> str:
    if getattr(request.options, role):
        return "A flag says so."
    return (
        "The plan says so."
        if request.is_bound
        else "It was so in training."
        if request.schema.clock
        else "The format says so."
    )
