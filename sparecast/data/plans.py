"""Plans: the windows of a data set that a bundle will forecast from, and the covariates that go with them."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.covariates import Aligned, Design, side_by_side
from sparecast.core.errors import DataError, quoted
from sparecast.core.rows import RawRows
from sparecast.core.windows import WindowRule
from sparecast.data.dataset import Dataset, Series

Plan = tuple[Series, Ints]  # a series, and where each of its windows ends
PlanForecasts = tuple[Plan, Floats, list[str]]  # with the forecasts [n, horizon] from those windows, and their routes


def cutoffs_from(series: Series, start: int, rule: WindowRule) -> Ints:
    """The cutoffs of the valid windows whose next step lies between `start` and the last known value."""
    ends = np.flatnonzero(rule.valid_ends(series.values))
    return ends[(ends >= start - 1) & (ends < series.known_length - 1)]


def align(design: Design, dataset: Dataset, plans: list[Plan]) -> list[Aligned]:
    """Each covariate, aligned so that it has a row for each window of the plans, in order."""
    if not design.covariates:
        return []
    counts, ticks = np.array([len(ends) for _, ends in plans]), ticks_of(plans)
    return [
        Aligned.of(
            covariate, [column.tracks[series.id] for series, _ in plans], counts, design.last_periods(covariate, ticks)
        )
        for covariate, column in zip(design.covariates, dataset.covariates, strict=True)
    ]


def ticks_of(plans: list[Plan]) -> Ints:
    """Of the end of each window. Most series share their grid, so each grid is asked once."""
    grids, numbers = {id(series.grid): series.grid for series, _ in plans}, dict[int, int]()
    which = np.array([numbers.setdefault(id(series.grid), len(numbers)) for series, _ in plans])
    which, ticks = (
        which.repeat([len(ends) for _, ends in plans]),
        np.concatenate([ends for _, ends in plans]).astype(np.int64),
    )
    order = np.argsort(which, kind="stable")
    for grid, rows in zip(
        grids.values(), np.split(order, np.searchsorted(which[order], np.arange(1, len(grids)))), strict=True
    ):
        ticks[rows] = grid.ticks(ticks[rows])
    return ticks


def peers(design: Design, dataset: Dataset, plans: list[Plan]) -> Floats | None:
    """The group of each window's series, by its static columns."""
    if not (static := design.static):
        return None
    words = [[dataset.static.get(name, {}).get(series.id, "") for name in static.columns] for series, _ in plans]
    return static.peers(static.numbers(words)).repeat([len(ends) for _, ends in plans])


def raw_rows(bundle: Bundle, dataset: Dataset, plans: list[Plan], design: Design | None = None) -> RawRows:
    """A row for each window of the plans, in order. A `design` may stand in for the bundle's."""
    design = design or bundle.design
    lengths, context = [len(cutoffs) for _, cutoffs in plans], WindowRule(bundle.context)
    return RawRows(
        np.concatenate([context.cut(series.values, cutoffs) for series, cutoffs in plans]),
        bundle.indices_of([series.id for series, _ in plans]).repeat(lengths),
        dataset.clock.seconds(ticks_of(plans)),
        covariate_rows(design, dataset, plans, align(design, dataset, plans)),
    )


def covariate_rows(design: Design, dataset: Dataset, plans: list[Plan], aligned: list[Aligned]) -> Floats:
    """[n, full width], given the covariates as `align` gives them."""
    rows = np.arange(sum(len(cutoffs) for _, cutoffs in plans))
    narrow = side_by_side(aligned, rows, peers(design, dataset, plans))
    if not design.in_context:
        return narrow
    longer = tuple(replace(one, older=one.extent - one.lags - one.ahead) for one in design.covariates)
    long = (
        one.unfilled_windows(rows)
        for one in align(replace(design, covariates=longer), dataset, plans)
        if one.covariate.context
    )
    return np.hstack([narrow, *long])


def following_values(plans: list[Plan], horizon: int) -> Floats:
    """The values [n, horizon] after each cutoff, with NaN beyond a series' end."""
    return np.concatenate([_following(series, cutoffs, horizon) for series, cutoffs in plans])


def _following(series: Series, cutoffs: Ints, horizon: int) -> Floats:
    following = series.values[cutoffs.min() + 1 : cutoffs.max() + 1 + horizon]
    return sliding_window_view(np.append(following, np.full(horizon, np.nan)), horizon)[cutoffs - cutoffs.min()]


def describe_first_missing(design: Design, dataset: Dataset, plans: list[Plan]) -> str | None:
    """A message about the first window with a missing covariate, or None if there is no such window."""
    starts = np.cumsum([0, *(len(ends) for _, ends in plans)])
    for aligned in align(design, dataset, plans):
        for row in np.flatnonzero(~aligned.valid()):
            at = int(np.searchsorted(starts, row, side="right")) - 1
            series, ends = plans[at]
            last = design.last_periods(aligned.covariate, series.grid.ticks(ends[[row - starts[at]]]))[0]
            cause = design.describe_missing(aligned.covariate, last, aligned.unfilled(int(row)))
            return (
                f"The covariate {quoted(aligned.covariate.name)} is missing for the series {quoted(series.id)}. {cause}"
            )
    return None


def with_covariates(design: Design, dataset: Dataset, plans: list[Plan]) -> list[Plan]:
    """The plans without the windows that lack a covariate."""
    if not plans or not design.covariates:
        return plans
    valid = np.logical_and.reduce([aligned.valid() for aligned in align(design, dataset, plans)])
    by_series = np.split(valid, np.cumsum([len(cutoffs) for _, cutoffs in plans])[:-1])
    return [(series, cutoffs[kept]) for (series, cutoffs), kept in zip(plans, by_series, strict=True) if kept.any()]


def plans_with_note(design: Design, dataset: Dataset, plans: list[Plan]) -> tuple[list[Plan], str | None]:
    """As `with_covariates`, with a note if any window lacks one, and an error if all do."""
    if not plans or (first_missing := describe_first_missing(design, dataset, plans)) is None:
        return plans, None
    if not (kept := with_covariates(design, dataset, plans)):
        raise DataError(
            f"{first_missing} No window has all its covariates. Give them for the same times as the series."
        )
    before, after = (sum(len(cutoffs) for _, cutoffs in group) for group in (plans, kept))
    return kept, f"Skipped {before - after:,} of {before:,} windows for want of covariates. The first: {first_missing}"
