"""Gives the columns that an outline leaves their roles, as ids or values."""

from dataclasses import dataclass, replace

from sparecast.core.arrays import Ints
from sparecast.core.errors import DataError, listed, quoted
from sparecast.core.read_plan import ReadPlan
from sparecast.data.apply.ids import group_rows
from sparecast.data.apply.observe import ACROSS_NAMES
from sparecast.data.formats.table import Table
from sparecast.data.schema import Request
from sparecast.data.sniff.columns.further_ids import constant_words, with_further_ids
from sparecast.data.sniff.columns.id_columns import id_columns, row_names
from sparecast.data.sniff.columns.profile import VALUE_NAMES, Profile, profiles_of
from sparecast.data.sniff.columns.value_columns import value_columns
from sparecast.data.sniff.outlines import Outline, given_columns
from sparecast.data.sniff.rows.signs import RowRoles, has_number


@dataclass
class Roles:
    """`ids` and `values` are those that the options, the format or an earlier plan settle, and else None."""

    table: Table
    outline: Outline
    request: Request

    def __post_init__(self) -> None:
        table, outline, request = self.table, self.outline, self.request
        self.profiles = profiles_of(table, request.options.na)
        self.time = {part: self.profiles[name] for part, name in outline.time.items()}
        self.covariates = table.found(request.covariates.names)
        self.taken = {*outline.time.values(), *outline.across, *self.covariates}
        self.new = set(table.names) - self.taken - {*table.found(request.earlier.columns)}
        self.ids = self._take(self._given("id") or self._inherited(table.ids) or self._inherited(request.earlier.id))
        # That there is no id holds only as long as the columns are the same.
        is_as_before = request.earlier.layout == outline.name and not (
            request.earlier.id or self.new or request.is_bound
        )
        if self.ids is None and (is_as_before or "id" in request.empty_roles):
            self.ids = []
        has_no_values = request.covariates.alone or outline.layout
        self.values = (
            [] if has_no_values else self._take(self._given("value") or self._inherited(request.earlier.value))
        )

    @property
    def free(self) -> list[Profile]:
        return [profile for name, profile in self.profiles.items() if name not in self.taken]

    def of_rows(self) -> RowRoles:
        """What the search for other rows needs. It comes before the roles are final, as such rows would mislead."""
        numeric = self.outline.across or [*(self.values or ()), *self.covariates]
        if self.values is None or not (self.values or self.outline.across):
            numeric = numeric + [profile.name for profile in self.free if profile.kind == "number"]
        labels = [one.name for one in self.free[:20] if one.kind == "text"] if self.ids is None else self.ids
        return RowRoles(self.outline.time, numeric, labels, self.outline.has_a_series_in_each_row)

    def with_roles(self, plan: ReadPlan, times: Ints | None, notes: list[str]) -> ReadPlan:
        """`times` has a number for each row's time."""
        plan = self._with_ids(plan, times, notes)
        self.taken.update(plan.id, self.table.found(self.request.covariates.static))
        plan = self._with_values(plan)
        self.taken.update(plan.value)
        self._note_unused(plan, notes)
        if self.request.schema.clock is None:  # only training needs to know them
            plan = replace(plan, constant=constant_words(self.free))
        across = set(self.outline.across)
        return replace(plan, columns=tuple(name for name in self.table.names if name not in across))

    def _given(self, role: str) -> list[str]:
        """By a flag, or else by the user's plan."""
        names = getattr(self.request.options, role)
        if self.outline.layout:  # these are the names that its columns would have in long form
            names = [name for name in names if self.table.matches(name) or name not in ("unique_id", *ACROSS_NAMES)]
        planned = getattr(self.request.earlier, role) if self.request.is_bound else ()
        return given_columns(self.table, role, names) or [self.table.column(name).name for name in planned]

    def _inherited(self, names: tuple[str, ...]) -> list[str]:
        found = self.table.found(names)
        return found if self.table.has(names) and self.taken.isdisjoint(found) else []

    def _take(self, names: list[str]) -> list[str] | None:
        for name in self.taken.intersection(names):
            raise DataError(f"Column {quoted(name)} was given for two of --time, --id and --value. Give it to one.")
        self.taken.update(names)
        return names or None

    def _with_ids(self, plan: ReadPlan, times: Ints | None, notes: list[str]) -> ReadPlan:
        request = self.request
        if self.ids is None:
            found, reason = self._guessed_ids(times, notes)
            return replace(plan, id=tuple(profile.name for profile in found)).because("id", reason)
        plan = replace(plan, id=tuple(self.ids)).because("id", _why_settled(request, "id"))
        if times is None or not request.schema.clock or request.options.id or request.is_bound or self.table.ids:
            return plan
        return with_further_ids(plan, self.table, self.free, times, request, notes)

    def _guessed_ids(self, times: Ints | None, notes: list[str]) -> tuple[list[Profile], str]:
        if self.outline.has_a_series_in_each_row:
            found = row_names(self.free)
            return found, "It gives each row a name of its own." if found else "No column names the rows."
        # An older bundle, or --agg, may combine the rows of numbered series on purpose.
        has_values = bool(self.values) and not (self.request.schema.clock or self.request.options.agg)
        found, unnamed = id_columns(*self._where_valued(times), has_values)
        if not unnamed:
            return found, "It is named as an id." if found else "No column is named as one, or sorts out the times."
        names = listed(profile.name for profile in unnamed)
        notes.append(f"Took {names} to name the series, as that sorts out the times; --id and --time change it.")
        return found, "That tells apart the rows which share a time."

    def _where_valued(self, times: Ints | None) -> tuple[list[Profile], Ints | None]:
        """The free columns and the times, in the rows that have a value. An order's total is on one of its lines."""
        names = self.values or self.outline.across
        if not names or times is None or (has_value := has_number(self.table, names)).all() or not has_value.any():
            return self.free, times
        profiles = profiles_of(self.table.keep(has_value), self.request.options.na)
        return [profiles[one.name] for one in self.free if not one.column.empty()[~has_value].any()], times[has_value]

    def _with_values(self, plan: ReadPlan) -> ReadPlan:
        request = self.request
        may_grow = request.earlier.takes_new_columns and self.new and not (request.options.value or request.is_bound)
        if self.values == []:
            return plan
        if self.values and not may_grow:
            return replace(plan, value=tuple(self.values)).because("value", _why_settled(request, "value"))
        self.taken.difference_update(self.values or ())
        groups = group_rows(self.table, list(map(self.table.column, plan.id)), plan.constant)
        found, reason = value_columns(self.table, self.free, self.time, groups, request)
        is_open = not plan.id and found[0].key not in VALUE_NAMES
        return replace(plan, value=tuple(one.name for one in found), takes_new_columns=is_open).because("value", reason)

    def _note_unused(self, plan: ReadPlan, notes: list[str]) -> None:
        is_guessed = self.values is None or (self.outline.layout and not self.request.earlier.layout)
        unused = [profile for profile in self.free if not profile.column.is_unnamed]
        if is_guessed and unused and not self.request.covariates.alone:
            remedy = "--time, --id and --value choose others."
            if plan.value == ("y",) and any(profile.kind == "number" for profile in unused):
                remedy = "--past or --future takes one as a covariate."
            notes.append(f"Columns not used: {listed(profile.name for profile in unused)}. {remedy}")


def _why_settled(request: Request, role: str) -> str:
    if getattr(request.options, role):
        return "A flag says so."
    if request.is_bound:
        return "The plan says so."
    return "It was so in training." if request.schema.clock else "The format says so."
