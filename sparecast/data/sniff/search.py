"""Works out how to read a file. This is the whole of the guessing, in the order in which it is done.

1. `table.places` proposes where the table may be: on which sheet, and under which header.
2. `outlines` proposes, for a table, its layout and the columns of its time.
3. `reading.complete` fills in an outline. It leaves out the rows that are no data (`rows`), and finds how times
   are written, which columns are ids and values (`roles`), and how numbers are written.
4. Where there are several proposals, `reading.weigh` reads the first rows by each. The reading that explains most
   cells and gives long, regular series wins. If even that is implausible, the user gets the choices.
5. The values show the `sentinels`, and the `totals` that have a time.

The grid comes after that, in `data.gridding`. Whatever the options or an earlier plan settle is not guessed.
"""

from dataclasses import replace
from typing import Any

from sparecast.core.clock.date_patterns import MONTHS
from sparecast.core.errors import DataError, counted, listed, quoted
from sparecast.core.read_plan import ReadPlan
from sparecast.data.formats import cells
from sparecast.data.formats.table import Table
from sparecast.data.observations import Observations
from sparecast.data.schema import Draft, Request
from sparecast.data.sniff.outlines import Outline, outlines
from sparecast.data.sniff.reading import Reading, Shape, Weight, complete, weigh
from sparecast.data.sniff.rows.totals import without_dated_totals
from sparecast.data.sniff.table.places import Candidate, places

_CLEARLY = 1.2  # how much better a place must be than an earlier one
_SOME_VALUES = 30  # a table with fewer is likely a summary beside the real one
_MANY_SERIES, _FEW_STEPS, _MANY_MONTHS = 50, 4, 10


def observations_of(data: Any, request: Request, draft: Draft) -> Observations:
    found = places(data, request)
    if isinstance(found, Observations):
        return found
    place = _best_place(found, request)
    draft.plan = place.plan
    try:
        return _read(place.whole(), place, request, draft)
    except DataError as error:
        if len({one.plan.place.sheet for one in found}) > 1:
            raise DataError(f"{error} If the data are on another sheet, name it with --sheet.") from None
        raise


def _read(table: Table, place: Candidate, request: Request, draft: Draft) -> Observations:
    if not len(table) or table.empty_rows().all():
        raise DataError(f"{table.name} has no rows of data. Check the export that made it.")
    choices = outlines(table, request)
    outline = choices[0] if len(choices) == 1 else _best(table, choices, place.plan, request).outline
    reading = complete(table, outline, place.plan, request, draft)
    observations = reading.observations()
    if fault := _implausible(reading, observations, request):
        raise _with_choices(table, fault, choices, place.plan, request)
    observations = replace(observations, notes=[*place.notes, *_on_change(reading, request), *observations.notes])
    # A frame is taken at its word.
    return observations if "totals" in request.options.keep or table.is_typed else without_dated_totals(observations)


def _best_place(found: list[Candidate], request: Request) -> Candidate:
    """One that has the columns which the user or a bundle named, and of those the first that no other clearly beats."""
    options, earlier = request.options, request.earlier
    wanted = {
        name.casefold() for name in (*(options.time or earlier.time), *(options.id or earlier.id), *options.value)
    }
    found = [one for one in found if wanted <= {name.casefold() for name in one.names}] or found
    if len(found) == 1:
        return found[0]
    best, highest = found[0], 0.0
    for place in found:
        try:
            weight = _best(head := place.head(), outlines(head, request), place.plan, request)
        except DataError:
            continue
        if (score := weight.score * weight.values / (weight.values + _SOME_VALUES)) > _CLEARLY * highest:
            best, highest = place, score
    return best


def _best(table: Table, choices: list[Outline], plan: ReadPlan, request: Request) -> Weight:
    best = weigh(table, choices[0], plan, request)
    for outline in choices[1:]:
        if outline.likelihood > best.score:  # no score is above its likelihood
            best = max(best, weigh(table, outline, plan, request), key=lambda weight: weight.score)
    return best


def _implausible(reading: Reading, observations: Observations, request: Request) -> str | None:
    """Only a reading that is all guessed is doubted."""
    options, plan = request.options, reading.plan
    is_told = options.time or options.id or options.value or request.is_bound or request.earlier.layout
    if is_told or request.schema.clock or reading.picked.table.is_typed or plan.id == ("unique_id",):
        return None
    if cells.is_sentence(plan.value):
        return f"series that are named after the words of a sentence, {listed(plan.value)}"
    if sum(name.lower() in MONTHS for name in plan.value) >= _MANY_MONTHS and "columns" not in options.keep:
        return f"a series for each month's name, {listed(plan.value, 3)}"
    if len(observations.ids) >= _MANY_SERIES and (shape := Shape.of(observations)).steps <= _FEW_STEPS:
        return f"{shape.series:,} series of {counted(round(shape.steps), 'step')}"
    return None


def _with_choices(table: Table, fault: str, choices: list[Outline], plan: ReadPlan, request: Request) -> DataError:
    weights = (weigh(table, outline, plan, request) for outline in choices)
    return DataError(
        f"{table.name}: the best reading gives {fault}, which is hardly what the file means. In its first rows,\n"
        + "".join(f"- the layout {quoted(weight.outline.name)} gives: {weight.summary}\n" for weight in weights)
        + f"Its columns are {listed(table.names)}. Name their roles with --time, --id and --value, which also takes a "
        "reading as it is. Or correct the plan that `inspect --save-plan` writes."
    )


def _on_change(reading: Reading, request: Request) -> list[str]:
    """A note if a bundle's plan did not fit, unless the file is tidy or the options said how it differs."""
    earlier, plan, options = request.earlier, reading.plan, request.options
    roles = {"time": plan.time, "id": plan.id, "value": plan.value}
    changed = [
        role
        for role, names in roles.items()
        if not getattr(options, role)
        and {name.casefold() for name in names if name not in earlier.constant}
        != {name.casefold() for name in getattr(earlier, role)}
        and not (role == "value" and earlier.takes_new_columns and set(names) & set(earlier.value))
    ]
    is_tidy = (plan.time, plan.id, plan.value) == (("ds",), ("unique_id",), ("y",))
    if not earlier.layout or request.is_bound or is_tidy or not (changed or plan.layout != earlier.layout):
        return []
    found = "; ".join(f"{role} {listed(names, 3)}" for role, names in roles.items() if names)
    return [f"This is laid out differently from the training data, so its columns were worked out again: {found}."]
