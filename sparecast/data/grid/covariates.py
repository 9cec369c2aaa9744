"""Covariate columns, from the main file or from files of their own, each put on its own periods."""

from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Ints
from sparecast.core.clock import DAY, Clock, Frequency
from sparecast.core.clock.zones import offsets_at_wall, zone
from sparecast.core.covariates import Covariate, Periods, Track
from sparecast.core.errors import DataError, listed, quoted
from sparecast.data.dataset import CovariateColumn, Dataset
from sparecast.data.grid.covariate_rate import WEEK, Cells, copied_rate, judged_until
from sparecast.data.grid.regular import to_dataset
from sparecast.data.observations import Observations
from sparecast.data.options import ReadOptions

_FEWEST_TIMES = 4  # to tell a file's step from


def place_covariate(
    name: str,
    known: str,
    seen: Observations,
    main: Dataset,
    own_file: bool,
    trained: Covariate | None,
    test_share: float,
    notes: list[str],
) -> CovariateColumn:
    """`trained` is the covariate as a bundle knows it, if one will forecast the data. Otherwise its rate is inferred,
    without the last `test_share` of each series."""
    label, clock = f"covariate {quoted(name)}", main.clock
    seen = replace(seen, name=f"{seen.name}, {label},", tracks=seen.covariates[name], notes=[])
    if all(np.isnan(track.values).all() for track in seen.tracks):
        raise DataError(f"{seen.name} holds no values: every one is missing. Fill it in, or check --na.")
    if seen.stamps.steps != clock.counts_steps:
        has, wants = ("no dates", "dates") if seen.stamps.steps else ("dates", "integer steps")
        raise DataError(f"{seen.name} has {has}, but {main.name} has {wants}. Give both the same kind of time.")
    if own_file:
        gridded = _own_grid(seen, main, trained.periods if trained else None, notes)
    else:
        gridded = _main_grid(seen, clock)
    cells = _cells(gridded, clock)
    keys = _track_ids(label, seen, main, cells, trained, notes)
    if trained:
        periods = trained.periods
    else:
        ends = _judged_ends(cells, keys, main, test_share)
        judged = gridded
        if own_file and (earlier := _rows_before(seen, ends, clock)):
            judged = _own_grid(earlier, main, None, [])
        elif not own_file and main.reading.get("margins"):
            # A step's mean would blend 24:00 with the next day's readings, and so hide that they are copies.
            judged = _main_grid(seen, clock, "last")
        periods = _infer_periods(label, judged, ends, clock, notes)
        if judged.clock.frequency != gridded.clock.frequency:
            _check_step(seen.name, gridded.clock.frequency, periods, main)
    stamped = periods.for_step(gridded.clock.frequency)
    walls = np.concatenate([track.walls for track in cells.values()]) if stamped.hour_ending else None
    if walls is not None and not (walls % DAY).any() and np.ptp(walls):
        raise DataError(
            f"{seen.name} has values only at midnight. Its days ran to 24:00 in training, so each could be for that "
            "date or the day before. Fill in the other hours, or give it by date in a file of its own."
        )
    tracks = {key: Track.of(stamped, *track) for key, track in cells.items()}
    return CovariateColumn(name, known, periods, {series: tracks[key] for series, key in keys.items()})


def _track_ids(
    label: str, seen: Observations, main: Dataset, tracks: dict[str, Cells], trained: Covariate | None, notes: list[str]
) -> dict[str, str]:
    """Which of the covariate's `tracks` each series uses."""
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
    return keys


def _judged_ends(cells: dict[str, Cells], keys: dict[str, str], main: Dataset, test_share: float) -> dict[str, int]:
    """The tick from which each track has no say in the rate. Empty if there is no test part."""
    if not test_share:
        return {}
    starts: dict[str, list[int]] = {}
    for series in main.series:
        start = series.grid.ticks(np.array([series.start_of_last(test_share)]))
        starts.setdefault(keys[series.id], []).append(int(start[0]))
    earliest = [min(map(min, starts.values()))]  # for a track that no series uses
    return {key: judged_until(track, np.array(starts.get(key, earliest))) for key, track in cells.items()}


def _rows_before(seen: Observations, ends: dict[str, int], clock: Clock) -> Observations | None:
    """The rows that decide a file's step. None if they are too few, or all of it."""
    if not ends:
        return None
    tracks = []
    for track in seen.tracks:
        if track.id in ends:
            earlier = seen.stamps.values[track.rows] < clock.walls(np.array([ends[track.id]]))[0]
            if not np.isnan(track.values[earlier]).all():
                tracks.append(replace(track, rows=track.rows[earlier], values=track.values[earlier]))
    times = max((len(np.unique(seen.stamps.values[track.rows])) for track in tracks), default=0)
    shorter = sum(len(track.rows) for track in tracks) < sum(len(track.rows) for track in seen.tracks)
    return replace(seen, tracks=tracks) if shorter and times >= _FEWEST_TIMES else None


def _infer_periods(label: str, gridded: Dataset, ends: dict[str, int], clock: Clock, notes: list[str]) -> Periods:
    step, cells = gridded.clock.frequency, _cells(gridded, clock)
    judged = [track.before(ends[key]) if ends else track for key, track in cells.items()]
    if rate := copied_rate(judged, step, clock.frequency):
        periods = rate.periods
        notes.append(rate.note(label))
    else:
        first = next(iter(cells.values()))
        periods = Periods.through(step, int((first.walls if step.unit == "day" else first.ticks)[0]))
    if periods.frequency == WEEK and clock.frequency != WEEK:
        day = np.datetime64(periods.origin, "us").item()
        notes.append(f"Each value of the {label} is taken to cover the seven days from a {day:%A}.")
    return periods


def _main_grid(seen: Observations, clock: Clock, agg: str | None = None) -> Dataset:
    return to_dataset(seen, ReadOptions(freq=str(clock.frequency), timezone=clock.timezone, agg=agg), clock)


def _own_grid(seen: Observations, main: Dataset, periods: Periods | None, notes: list[str]) -> Dataset:
    """Days and months are read on the file's own clock, as moving them to another could change their date."""
    clock, times = main.clock, [len(np.unique(seen.stamps.values[track.rows])) for track in seen.tracks]
    if sum(times) < 0.9 * sum(len(track.rows) for track in seen.tracks):
        raise DataError(
            f"{seen.name} has several rows for many of its times. Keep one for each, or if they are of different "
            "series, call their column as in the main file."
        )
    # Gathering a few hours into calendar days would move 24:00 to the wrong one.
    hours = periods and periods.hour_ending and max(times) > 1 and (seen.stamps.values % DAY).any()
    options = ReadOptions(freq=str(periods.frequency) if periods and max(times) < _FEWEST_TIMES and not hours else None)
    found = to_dataset(seen, options)
    step = found.clock.frequency
    if periods:
        _check_step(seen.name, step, periods, main)
    if step.unit == "microsecond" and clock.timezone:
        found = to_dataset(seen, replace(options, timezone=clock.timezone))
    elif step.unit == "microsecond" and found.clock.timezone:
        notes.append(f"{seen.name} has a time zone and the series have none, so its times are taken as written.")
    notes += [f"{seen.name[:-1]}: {text.removesuffix(' --agg changes the rule.')}" for text in found.notes]
    return found


def _check_step(name: str, step: Frequency, periods: Periods, main: Dataset) -> None:
    # The mean of a period is safe if the period is over when it is used.
    gathered = main.reading.get("margins") or periods.copied or periods.frequency.length > main.clock.frequency.length
    if not (0 if gathered else 0.7) < step.length / periods.frequency.length < 1.5:
        raise DataError(f"{name} has a value every {step}, but the bundle needs one every {periods.frequency}.")


def _cells(gridded: Dataset, clock: Clock) -> dict[str, Cells]:
    cells = {}
    for series in gridded.series:
        known = ~np.isnan(series.values)
        cells[series.id] = Cells(*_on_clock(series.ticks()[known], gridded.clock, clock), series.values[known])
    return cells


def _on_clock(ticks: Ints, own: Clock, clock: Clock) -> tuple[Ints, Ints]:
    walls = own.walls(ticks)
    if not (clock.timezone and clock.ticks_in_utc):
        return walls, walls
    return ticks if own.ticks_in_utc else walls - offsets_at_wall(walls, zone(clock.timezone)), walls
