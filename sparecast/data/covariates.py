"""Covariate columns, from the main file or from files of their own, each put on its own periods."""

from dataclasses import replace

import numpy as np

from sparecast.arrays import Floats, Ints
from sparecast.clock import DAY, Clock, Frequency
from sparecast.clock.zones import offsets_at_wall, zone
from sparecast.covariates import Periods, Track
from sparecast.data.dataset import CovariateColumn, Dataset
from sparecast.data.observations import Observations
from sparecast.data.options import ReadOptions
from sparecast.data.regular import to_dataset
from sparecast.errors import DataError, listed, quoted

_Placed = dict[str, tuple[Ints, Ints, Floats]]  # each id's ticks, walls and values
_COARSER = (Frequency("month"), Frequency("day"))


def place_covariate(
    name: str, known: str, seen: Observations, main: Dataset, own_file: bool, periods: Periods | None, notes: list[str]
) -> CovariateColumn:
    """`periods` are the bundle's, if one will forecast the data. Otherwise they are found."""
    label, clock = f"covariate {quoted(name)}", main.clock
    seen = replace(seen, name=f"{seen.name}, {label},", tracks=seen.covariates[name], notes=[])
    if all(np.isnan(track.values).all() for track in seen.tracks):
        raise DataError(f"{seen.name} holds no values: every one is missing. Fill it in, or check --na.")
    if seen.stamps.steps != clock.counts_steps:
        has, wants = ("no dates", "dates") if seen.stamps.steps else ("dates", "integer steps")
        raise DataError(f"{seen.name} has {has}, but {main.name} has {wants}. Give both the same kind of time.")
    if own_file:
        found = _own_grid(seen, clock, periods, notes)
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
            notes.append(f"The {label} has one value a {periods.frequency.unit}, so it is used at that rate.")
    tracks = {series: Track.of(periods.at(ticks, walls), values) for series, (ticks, walls, values) in placed.items()}
    return CovariateColumn(
        name, known, periods, _by_series(tracks, [track.id for track in seen.tracks], main, seen.name)
    )


def _own_grid(seen: Observations, clock: Clock, periods: Periods | None, notes: list[str]) -> Dataset:
    """Days and months are read on the file's own clock, as moving them to another could change their date."""
    single = periods is not None and all(len(np.unique(seen.stamps.values[track.rows])) < 4 for track in seen.tracks)
    options = ReadOptions(freq=str(periods.frequency) if periods and single else None)
    found = to_dataset(seen, options)
    step = found.clock.frequency
    if periods and step.length > 1.5 * periods.frequency.length:
        raise DataError(f"{seen.name} has a value every {step}, but the bundle needs one every {periods.frequency}.")
    if step.unit == "microsecond" and clock.timezone:
        found = to_dataset(seen, replace(options, timezone=clock.timezone))
    elif step.unit == "microsecond" and found.clock.timezone:
        notes.append(f"{seen.name} has a time zone and the series have none, so its times are taken as written.")
    notes += [f"{seen.name[:-1]}: {text}" for text in found.notes]
    return found


def _on_clock(ticks: Ints, own: Clock, clock: Clock) -> tuple[Ints, Ints]:
    walls = own.walls(ticks)
    if not (clock.timezone and clock.ticks_in_utc):
        return walls, walls
    return ticks if own.ticks_in_utc else walls - offsets_at_wall(walls, zone(clock.timezone)), walls


def _repeated_periods(placed: _Placed, step: Frequency) -> Periods | None:
    """A daily mean that was copied to each of its hours must not be used before its day is over."""
    for frequency in _COARSER:
        if step.unit == "step" or 1.5 * step.length > frequency.length:
            continue
        changes = 0
        for ticks, walls, values in placed.values():
            known = ~np.isnan(values)
            changed = np.diff(values[known]) != 0
            if (changed & (np.diff(Periods(frequency).at(ticks[known], walls[known])) == 0)).any():
                break
            changes += int(changed.sum())
        else:
            if changes >= (6 if frequency.length > DAY else 2):
                return Periods(frequency)
    return None


def _by_series(tracks: dict[str, Track], labels: list[str], main: Dataset, name: str) -> dict[str, Track]:
    """One track that names no series is shared by all. A series "id/column" takes that of its id."""
    ids = [series.id for series in main.series]
    keys = {series: series if series in tracks else series.rpartition("/")[0] for series in ids}
    if len(labels) == 1 and (not labels[0] or labels[0] not in keys.values()):
        return dict.fromkeys(ids, tracks[labels[0]])
    if lacking := [series for series, key in keys.items() if key not in tracks]:
        raise DataError(
            f"{name} has no values for the series {listed(lacking)}, only for {listed(tracks, 4)}. Give it for each "
            "series, or once with no id column for all."
        )
    return {series: tracks[key] for series, key in keys.items()}
