"""What `inspect` prints."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sparecast.core.arrays import true_runs
from sparecast.core.errors import listed, quoted
from sparecast.core.read_plan import ReadPlan
from sparecast.core.text import bullets, table
from sparecast.data.dataset import Dataset, Series
from sparecast.data.formats.tidy_csv import COLUMNS
from sparecast.data.layouts import ROWS

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_ORDERS = {
    (False, None): "",
    (False, True): ", day first",
    (False, False): ", month first",
    (True, None): ", year first",
}
_SHOWN_SERIES = 20
_ROWS_AT_ONCE = 100_000


def describe(dataset: Dataset) -> str:
    clock, all_series = dataset.clock, dataset.series
    ends = np.array([series.grid.ticks(np.array([0, len(series.values) - 1])) for series in all_series])
    steps = sum(len(series.values) for series in all_series)
    missing = sum(int(np.isnan(series.values).sum()) for series in all_series)
    plan = dataset.read_plan
    facts = {"File": dataset.name} | _plan_facts(plan)
    facts["Frequency"] = str(clock.frequency)
    if not clock.counts_steps:
        facts["Time zone"] = clock.timezone or "none: times are taken as written"
    if clock.hours:
        facts["Open"] = replace(all_series[0].grid, hours=clock.hours).opening_text()
    facts["Series"] = f"{len(all_series):,}"
    facts["Span"] = " to ".join(clock.format(np.array([ends.min(), ends.max()])))
    facts["Values"] = f"{steps - missing:,} known, {missing:,} missing"

    for number, covariate in enumerate(dataset.covariates, 1):
        sharing = "shared" if covariate.shared else "for each series"
        rate = f"{covariate.periods.frequency}" + (" (hour-ending)" if covariate.periods.hour_ending else "")
        facts[f"Covariate {number}"] = f"{quoted(covariate.name)}, {covariate.known}, in steps of {rate}, {sharing}"
        if covariate.words:
            facts[f"Covariate {number}"] += f", with the words {listed(covariate.words, 4)}"
    if dataset.static:
        facts["Static"] = listed(dataset.static, 20)

    rows: list[tuple[str, ...]] = [
        ("series", "first", "last", "known", "missing", "gaps", "longest gap", "min", "mean", "max")
    ]
    rows += [
        (quoted(series.id, 40), *clock.format(span), *_figures(series))
        for series, span in zip(all_series[:_SHOWN_SERIES], ends, strict=False)
    ]
    more = f"\n... and {len(all_series) - _SHOWN_SERIES:,} more" if len(all_series) > _SHOWN_SERIES else ""
    parts = [
        "\n".join(f"{name + ':':15}{fact}" for name, fact in facts.items()),
        table(rows) + more,
        "\n".join(f"{f'Why the {topic}:':19}{reason}" for topic, reason in plan.reasons.items()),
        bullets(dataset.notes),
    ]
    return "\n\n".join(part for part in parts if part)


def _plan_facts(plan: ReadPlan) -> dict[str, str]:
    place = plan.place
    where = [
        plan.delimiter and f"cells parted by {_DELIMITERS.get(plan.delimiter, quoted(plan.delimiter))}",
        place.encoding not in (None, "utf-8", "utf-8-sig") and f"in {place.encoding}",
        place.first_row and (f"header in row {place.header_row}" if place.header_row else "no header"),
        place.first_row and f"data from row {place.first_row}" + (f" to {place.last_row}" if place.last_row else ""),
    ]
    numbers = [
        plan.decimal and f"decimal {'comma' if plan.decimal == ',' else 'point'}",
        plan.units and f"in {listed(dict.fromkeys(plan.units.values()))}",
        plan.flags and f"flagged {listed(plan.flags)}",
    ]
    facts = {"Table": ", ".join(map(str, filter(None, where))), "Layout": "" if plan.layout == ROWS else plan.layout}
    for role in ("time", "id", "value") if plan.layout else ():
        across = "those with a time in their name" if role == "value" and plan.layout != ROWS else "none"
        facts[f"{role.title()} columns"] = listed(getattr(plan, role)) or across
    facts["Times"] = plan.time_format and plan.time_format + _ORDERS[plan.yearfirst, plan.dayfirst]
    facts["Numbers"] = ", ".join(map(str, filter(None, numbers)))
    return {name: fact for name, fact in facts.items() if fact}


def _figures(series: Series) -> list[str]:
    missing = np.isnan(series.values)
    gaps = np.diff(true_runs(missing))
    known = series.values[~missing]
    counts = (len(known), missing.sum(), len(gaps), gaps.max(initial=0))
    return [f"{count:,}" for count in counts] + [f"{value:.6g}" for value in (known.min(), known.mean(), known.max())]


def tidy_rows(dataset: Dataset) -> Iterator[tuple[Any, ...]]:
    """A header, then each step from a series' first known value to its last. A missing or closed one is empty."""
    yield tuple(COLUMNS)
    for series in sorted(dataset.series, key=lambda series: series.id):
        series = _with_closed_steps(series)
        length = series.known_length
        for start in range(0, length, _ROWS_AT_ONCE):
            positions = np.arange(start, min(start + _ROWS_AT_ONCE, length))
            times = dataset.clock.format(series.grid.ticks(positions))
            for time, value in zip(times, series.values[positions].tolist(), strict=True):
                yield series.id, time, value if value == value else ""


def _with_closed_steps(series: Series) -> Series:
    if series.grid.hours is None:
        return series
    grid = replace(series.grid, hours=None)
    positions = grid.positions(series.ticks())
    values = np.full(positions[-1] + 1, np.nan)
    values[positions] = series.values
    return Series(series.id, values, grid)
