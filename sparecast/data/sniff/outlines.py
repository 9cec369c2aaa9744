"""The outlines of a table: each is a layout, with the columns that make the time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile

from sparecast.core.errors import DataError, quoted
from sparecast.data.apply.observe import ACROSS_NAMES, Across
from sparecast.data.formats import cells
from sparecast.data.formats.table import Table
from sparecast.data.layouts import LAYOUTS, ROWS
from sparecast.data.layouts.layout import Layout
from sparecast.data.schema import Request
from sparecast.data.sniff.columns.id_columns import is_id_word
from sparecast.data.sniff.columns.profile import Profile, profiles_of
from sparecast.data.sniff.columns.time_columns import TimeParts, has_time_name, named_time, row_time, time_choices
from sparecast.data.sniff.rows.remarks import LONGEST_FOOTER

# Beside a layout's own, these are the likelihoods of a reading before its cells are looked at.
_WITH_NO_TIME, _WITH_ANOTHER_TIME, _WITH_UNNAMED_ROWS = 0.6, 0.5, 0.6


@dataclass(frozen=True)
class Outline:
    """`time` names the column of each part. `across` are the columns that the `layout` has times for."""

    layout: Layout | None
    time: dict[str, str]
    reason: str
    likelihood: float = 1.0
    across: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.layout.name if self.layout else ROWS

    @property
    def has_a_series_in_each_row(self) -> bool:
        return bool(self.layout and self.layout.has_whole_series_in_a_row)


def outlines(table: Table, request: Request) -> list[Outline]:
    """The likeliest first. There is only one if the options or an earlier plan settle it."""
    given = given_columns(table, "time", request.options.time)
    if planned := _as_planned(table, request, given):
        return [planned]
    profiles = profiles_of(_body(table), request.options.na)
    across = list(_across(table, profiles, [profiles[name] for name in given], request))
    whole = [outline for outline in across if outline.has_a_series_in_each_row]
    if whole and request.schema.clock and not request.earlier.layout and request.earlier.time == ("ds",):
        return whole[:1]  # older bundles gave such a table the columns of a tidy one
    if across and request.is_bound and request.earlier.layout:
        return across
    if not (given or across) and table.has(request.earlier.time):
        given = table.found(request.earlier.time)
    if request.is_bound and request.earlier.layout in LAYOUTS:
        Across.of(table, layout := LAYOUTS[request.earlier.layout])  # which refuses a header that does not fit
        raise DataError(
            f"{table.name}: no column gives the {' and '.join(layout.needs[-1])} of a row. Set the plan's time."
        )
    try:
        rows = _by_rows(table, profiles, given, request)
    except DataError:
        if not across:
            raise
        rows = []
    times = {name for outline in rows for name in outline.time.values()} - {
        name for one in across for name in one.across
    }
    if not all(is_id_word(profiles[name]) for name in times):
        across = [outline for outline in across if outline.likelihood > 1]  # a column of times wins against the others
    return sorted(across + rows, key=lambda outline: -outline.likelihood)


def _by_rows(table: Table, profiles: dict[str, Profile], given: list[str], request: Request) -> list[Outline]:
    if given:
        return [Outline(None, _names(named_time([profiles[name] for name in given])), "It was named.")]
    taken = {*table.found(_with_other_roles(table, request))}
    first, *others = time_choices([one for one in profiles.values() if one.name not in taken], has_values=bool(taken))
    return [
        Outline(None, _names(first), _why(first), 1 if first else _WITH_NO_TIME),
        *(Outline(None, _names(time), _why(time), _WITH_ANOTHER_TIME) for time in others),
    ]


def _body(table: Table) -> Table:
    """Without empty rows, and without those near the end that are unlike the first, as they would blur the profiles."""
    kept, start = ~table.empty_rows(), max(len(table) - LONGEST_FOOTER, 0)
    if not kept.any():
        return table
    first = int(kept.argmax())
    typed = [
        one for one in table.columns[:10] if one.is_text and cells.kind(one.cells[first].as_py()) in ("date", "number")
    ]
    kinds = [list(map(cells.kind, column.cells[start:].to_pylist())) for column in typed]
    for row, (leading, *others) in enumerate(zip(*kinds, strict=True), start):
        is_worded = "text" in others and "number" not in others
        kept[row] &= not (leading == "text" or is_worded or {leading, *others} == {"missing"})
    return table.keep(kept) if kept.any() else table


def given_columns(table: Table, role: str, names: Sequence[str]) -> list[str]:
    """The columns that the user named, whatever their letter case. One name may be several, with commas between."""
    if len(names) == 1 and not table.matches(names[0]) and table.has(split := names[0].split(",")):
        names = split
    return list(dict.fromkeys(table.column(name, f"--{role}").name for name in names))


def _with_other_roles(table: Table, request: Request) -> list[str]:
    options, earlier = request.options, request.earlier
    ids = options.id or table.ids or earlier.id * table.has(earlier.id)
    return [*request.covariates.names, *ids, *(options.value or earlier.value * table.has(earlier.value))]


def _as_planned(table: Table, request: Request, named: list[str]) -> Outline | None:
    earlier = request.earlier
    if not earlier.layout or (named and named != list(earlier.time)) or len(earlier.time_parts) != len(earlier.time):
        return None
    layout = LAYOUTS.get(earlier.layout)
    if request.is_bound and not (
        earlier.time or "time" in request.empty_roles or (layout and layout.has_whole_series_in_a_row)
    ):
        return None
    labels = layout.labels_besides(table.names, {*earlier.time, *earlier.id}) if layout else {}
    across = [table.names[at] for at in labels]
    # That there is no time column holds only as long as the columns are the same.
    has_time = earlier.time or layout or set(table.names) <= set(earlier.columns)
    if not (request.is_bound or (table.has(earlier.time) and has_time and bool(layout) == bool(labels))):
        return None
    time = {part: table.column(name).name for part, name in zip(earlier.time_parts, earlier.time, strict=True)}
    return Outline(layout, time, "The plan says so." if request.is_bound else "It was so in training.", across=across)


def _across(table: Table, profiles: dict[str, Profile], named: list[Profile], request: Request) -> Iterator[Outline]:
    """Columns that the user or a bundle knows as series are no times."""
    if table.has(("unique_id", "ds", "y")):
        return
    series = {*request.options.value, *request.schema.ids} - {*ACROSS_NAMES}
    if any(profiles[name].kind == "number" for name in series.intersection(profiles)):
        return
    wanted = request.earlier.layout if request.is_bound else None
    for layout in (layout for layout in LAYOUTS.values() if wanted in (None, layout.name)):
        if "columns" not in request.options.keep or layout.has_whole_series_in_a_row:
            across = dict.fromkeys(_labelled(table.names, layout, profiles))
            others = [profile for name, profile in profiles.items() if name not in across]
            yield from _with_row_time(layout, list(across), others, named) if across else ()


def _labelled(names: list[str], layout: Layout, profiles: dict[str, Profile]) -> list[str]:
    """Where the columns are V1, V2 and so on, the first may hold the ids."""
    labelled = (names[at] for at in layout.labels(names))
    worded = set(takewhile(lambda name: profiles[name].kind == "text", labelled)) if layout.likelihood < 1 else set()
    return [names[at] for at in layout.labels_besides(names, worded)]


def _with_row_time(layout: Layout, across: list[str], others: list[Profile], named: list[Profile]) -> Iterator[Outline]:
    reason = f"The names from {quoted(across[0])} to {quoted(across[-1])} are times."
    if not layout.has_whole_series_in_a_row:
        if time := row_time(named or others, layout.needs, layout.part):
            yield Outline(layout, _names(time), reason, layout.likelihood, across)
    elif not named and not any(_is_time(profile) for profile in others):
        is_named = any(profile.kind == "text" or is_id_word(profile) for profile in others)
        yield Outline(layout, {}, reason, layout.likelihood * (1 if is_named else _WITH_UNNAMED_ROWS), across)


def _is_time(profile: Profile) -> bool:
    return (profile.kind in ("date", "clock") and (has_time_name(profile) or not profile.at)) or (
        profile.kind == "number" and not cells.TIME_WORDS.isdisjoint(profile.words)
    )


def _names(time: TimeParts) -> dict[str, str]:
    return {part: profile.name for part, profile in time.items()}


def _why(time: TimeParts) -> str:
    if not time:
        return "No column holds dates or counts steps."
    if "date" not in time or len(time) > 1:
        return f"They hold the {', '.join(time).replace('_', ' ').replace('clock', 'time of day')}."
    return "It holds dates." if time["date"].kind == "date" else "It is named as a time, or counts evenly."
