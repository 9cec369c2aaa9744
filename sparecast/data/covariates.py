"""Covariate columns, from the main file or from files of their own, each put on its own periods."""

from dataclasses import replace

import numpy as np

from sparecast.arrays import Floats, Ints
from sparecast.clock import DAY, Clock, Frequency
from sparecast.clock.zones import offsets_at_wall, zone
from sparecast.covariates import Covariate, Periods, Track
from sparecast.data.dataset import CovariateColumn, Dataset
from sparecast.data.observations import Observations
from sparecast.data.options import ReadOptions
from sparecast.data.regular import to_dataset
from sparecast.errors import DataError, listed, quoted

_Placed = dict[str, tuple[Ints, Ints, Floats]]  # each id's ticks, walls and values
_WEEK = Frequency("day", 7)


def place_covariate(
    name: str,
    known: str,
    seen: Observations,
    main: Dataset,
    own_file: bool,
    trained: Covariate | None,
    notes: list[str],
) -> CovariateColumn:
    """`trained` is the covariate as a bundle knows it, if one will forecast the data."""
    periods = trained.periods if trained else None
    label, clock = f"covariate {quoted(name)}", main.clock
    seen = replace(seen, name=f"{seen.name}, {label},", tracks=seen.covariates[name], notes=[])
    if all(np.isnan(track.values).all() for track in seen.tracks):
        raise DataError(f"{seen.name} holds no values: every one is missing. Fill it in, or check --na.")
    if seen.stamps.steps != clock.counts_steps:
        has, wants = ("no dates", "dates") if seen.stamps.steps else ("dates", "integer steps")
        raise DataError(f"{seen.name} has {has}, but {main.name} has {wants}. Give both the same kind of time.")
    if own_file:
        found = _own_grid(seen, main, periods, notes)
    else:
        found = to_dataset(seen, ReadOptions(freq=str(clock.frequency), timezone=clock.timezone), clock)
    placed = {series.id: (*_on_clock(series.ticks(), found.clock, clock), series.values) for series in found.series}
    if periods is None:
        ticks, walls, _ = next(iter(placed.values()))
        step = found.clock.frequency
        periods = _repeated_periods(placed, step) or Periods.through(
            step, int((walls if step.unit == "day" else ticks)[0])
        )
        if periods.frequency != step:
            notes.append(
                f"The {label} has one value {str(periods.frequency).replace('1 ', 'a ')}, so it is used at that rate."
            )
        if periods.frequency == _WEEK and clock.frequency != _WEEK:
            day = np.datetime64(periods.origin, "us").item()
            notes.append(f"Each value of the {label} is taken to cover the seven days from a {day:%A}.")
    tracks = {series: Track.of(periods.at(ticks, walls), values) for series, (ticks, walls, values) in placed.items()}
    labels, ids = [track.id for track in seen.tracks], [series.id for series in main.series]
    keys = {series: series if series in labels else series.rpartition("/")[0] for series in ids}  # as in "id/column"
    if labels == [""] and trained and not trained.shared and len(ids) > 1:
        raise DataError(f"{seen.name} names no series, but each had its own in training. Add the id column.")
    if labels == [""] or (len(labels) == 1 and labels[0] not in keys.values() and (not trained or trained.shared)):
        if labels[0]:
            notes.append(f"The {label} of {quoted(labels[0])}, which is no series' id, is used for all.")
        keys = dict.fromkeys(ids, labels[0])
    if lacking := [series for series, key in keys.items() if key not in tracks]:
        raise DataError(
            f"{seen.name} has no values for the series {listed(lacking)}, only for {listed(tracks, 4)}. Give it for "
            "each series, or train with one that has no id column, for all."
        )
    return CovariateColumn(name, known, periods, {series: tracks[key] for series, key in keys.items()})


def _own_grid(seen: Observations, main: Dataset, periods: Periods | None, notes: list[str]) -> Dataset:
    """Days and months are read on the file's own clock, as moving them to another could change their date."""
    clock, times = main.clock, [len(np.unique(seen.stamps.values[track.rows])) for track in seen.tracks]
    if sum(times) < 0.9 * sum(len(track.rows) for track in seen.tracks):
        raise DataError(
            f"{seen.name} has several rows for many of its times. Keep one for each, or if they are of different "
            "series, call their column as in the main file."
        )
    options = ReadOptions(freq=str(periods.frequency) if periods and max(times) < 4 else None)
    found = to_dataset(seen, options)
    step = found.clock.frequency
    if periods:
        # The mean of a period is safe if the period is over when it is used.
        gathered = main.reading.get("margins") or periods.frequency.length > clock.frequency.length
        if not (0 if gathered else 0.7) < step.length / periods.frequency.length < 1.5:
            raise DataError(
                f"{seen.name} has a value every {step}, but the bundle needs one every {periods.frequency}."
            )
    if step.unit == "microsecond" and clock.timezone:
        found = to_dataset(seen, replace(options, timezone=clock.timezone))
    elif step.unit == "microsecond" and found.clock.timezone:
        notes.append(f"{seen.name} has a time zone and the series have none, so its times are taken as written.")
    notes += [f"{seen.name[:-1]}: {text.removesuffix(' --agg changes the rule.')}" for text in found.notes]
    return found


def _on_clock(ticks: Ints, own: Clock, clock: Clock) -> tuple[Ints, Ints]:
    walls = own.walls(ticks)
    if not (clock.timezone and clock.ticks_in_utc):
        return walls, walls
    return ticks if own.ticks_in_utc else walls - offsets_at_wall(walls, zone(clock.timezone)), walls


def _repeated_periods(placed: _Placed, step: Frequency) -> Periods | None:
    """A daily mean that was copied to each of its hours must not be used before its day is over."""
    if step.unit == "step":
        return None
    changes = []  # the wall times of the known values on either side of each change
    for _, walls, values in placed.values():
        known = np.flatnonzero(~np.isnan(values))
        at = np.flatnonzero(np.diff(values[known]))
        changes.append(walls[[known[at], known[at + 1]]])
    before, after = np.hstack(changes)
    weekday = int(np.bincount(after // DAY % 7, minlength=1).argmax())
    for periods in (Periods(Frequency("month")), Periods(_WEEK, weekday * DAY), Periods(Frequency("day"))):
        length = periods.frequency.length
        enough = 1.5 * step.length < length and len(np.unique(after)) >= (6 if length > DAY else 2)
        if enough and (periods.at(before, before) != periods.at(after, after)).all():
            return periods
    return None
