"""Matches a data set's covariates to the windows that a bundle will forecast from."""

import numpy as np

from sparecast.arrays import Ints
from sparecast.covariates import Aligned, Design
from sparecast.data.dataset import Dataset, Series
from sparecast.errors import DataError, quoted

Plan = tuple[Series, Ints]  # a series, and where each of its windows ends


def align(design: Design, dataset: Dataset, plans: list[Plan]) -> list[Aligned]:
    """With a row for each window of the plans, in turn."""
    return [
        Aligned.of(
            own,
            [(column.tracks[series.id], design.last_periods(own, series.grid.ticks(ends))) for series, ends in plans],
        )
        for own, column in zip(design.covariates, dataset.covariates, strict=True)
    ]


def first_lack(design: Design, dataset: Dataset, plans: list[Plan]) -> str | None:
    """Words for the first window that lacks a covariate, if one does."""
    starts = np.cumsum([0, *(len(ends) for _, ends in plans)])
    for own in align(design, dataset, plans):
        for row in np.flatnonzero(~own.sound()):
            at = int(np.searchsorted(starts, row, side="right")) - 1
            series, ends = plans[at]
            last = design.last_periods(own.covariate, series.grid.ticks(ends[[row - starts[at]]]))[0]
            cause = design.lack(own.covariate, last, own.unfilled(int(row)))
            return f"The covariate {quoted(own.covariate.name)} is missing for the series {quoted(series.id)}. {cause}"
    return None


def sound_plans(design: Design, dataset: Dataset, plans: list[Plan]) -> tuple[list[Plan], str | None]:
    """The plans without the windows that lack a covariate, and a note if there were any."""
    if not plans or (lack := first_lack(design, dataset, plans)) is None:
        return plans, None
    sound = np.logical_and.reduce([own.sound() for own in align(design, dataset, plans)])
    if not sound.any():
        raise DataError(f"{lack} No window has all its covariates. Give them for the same times as the series.")
    parts = np.split(sound, np.cumsum([len(ends) for _, ends in plans])[:-1])
    kept = [(series, ends[own]) for (series, ends), own in zip(plans, parts, strict=True) if own.any()]
    return kept, f"Skipped {int((~sound).sum()):,} of {len(sound):,} windows for want of covariates. The first: {lack}"
