"""Takes the closed steps out of series that have opening hours."""

from dataclasses import replace

import numpy as np

from sparecast.core.clock import Clock, Grid, OpeningHours
from sparecast.core.errors import DataError, counted, listed
from sparecast.data.dataset import Dataset, Series
from sparecast.data.schema import ReadSchema

HoursById = dict[str, OpeningHours | None]


def trained_hours(dataset: Dataset, schema: ReadSchema) -> HoursById:
    assert schema.clock
    return {series.id: schema.hours.get(series.id, schema.clock.hours) for series in dataset.series}


def with_hours(dataset: Dataset, hours: HoursById, trained: Clock | None) -> Dataset:
    """`dataset` without its closed steps. Its ticks must be wall times. `trained` is the clock of a bundle, if any."""
    kept, strays = [], {}
    for series in dataset.series:
        if (series_hours := hours[series.id]) is None:
            kept.append(series)
            continue
        ticks, known = series.ticks(), ~np.isnan(series.values)
        is_open = series_hours.is_open(ticks)
        if count := int((known & ~is_open).sum()):
            strays[series.id] = count
        if (known & is_open).any():
            is_open[: (known & is_open).argmax()] = False
            grid = Grid(series.grid.frequency, int(ticks[is_open.argmax()]), hours=series_hours)
            kept.append(Series(series.id, series.values[is_open], grid))
    closed = [series for series, series_hours in hours.items() if series_hours]
    if not kept:
        open_times = replace(dataset.series[0].grid, hours=hours[closed[0]]).opening_text()
        raise DataError(
            f"{dataset.name} has values only at times that were closed in training, which was open "
            f"{open_times}. Check its time zone, or train again."
        )
    notes = list(dataset.notes)
    if closed and not trained:
        first = next(series.grid for series in kept if series.grid.hours)
        whose = " for the first" if len(set(hours.values()) - {None}) > 1 else ""
        notes.append(
            f"Times that never have a value are taken to be closed, and get no forecast: {listed(closed, 3)}. The open "
            f"times are {first.opening_text()}{whose}. --absent missing, zero or previous gives them steps."
        )
    if strays:
        remedy = "If the opening hours have changed, train again." if trained else "--absent missing keeps them."
        notes.append(
            f"Left out {counted(sum(strays.values()), 'value')} of {listed(strays, 3)} at closed times. {remedy}"
        )
    clock = replace(dataset.clock, hours=trained.hours if trained else union(hours))
    return replace(dataset, series=kept, clock=clock, notes=notes, read_plan=replace(dataset.read_plan, has_hours=True))


def union(hours: HoursById) -> OpeningHours | None:
    distinct = set(hours.values())
    return None if None in distinct else OpeningHours.of(np.any([each.mask for each in distinct if each], axis=0))
