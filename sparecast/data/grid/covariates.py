"""Puts each covariate, from the main file or a separate one, on its own periods."""

from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Ints
from sparecast.core.clock import DAY, Clock, Frequency
from sparecast.core.clock.zones import offsets_at_wall, zone
from sparecast.core.covariates import Covariate, Periods, Track
from sparecast.core.covariates.words import places, word_number
from sparecast.core.errors import DataError, listed, quoted
from sparecast.core.sentinels import numbers_among
from sparecast.data.dataset import CovariateColumn, Dataset
from sparecast.data.grid.covariate_rate import WEEKLY, Cells, copied_rate, rate_inference_end
from sparecast.data.grid.regular import to_dataset
from sparecast.data.observations import Observations
from sparecast.data.options import ReadOptions

_FEWEST_TIMES = 4  # needed to infer a file's step


def place_covariate(
    name: str,
    known: str,
    observations: Observations,
    main: Dataset,
    separate_file: bool,
    trained: Covariate | None,
    test_share: float,
    notes: list[str],
) -> CovariateColumn:
    """`trained` is the covariate as a bundle knows it, if one will forecast the data. Otherwise its rate is inferred,
    without the last `test_share` of each series."""
    label, clock = f"covariate {quoted(name)}", main.clock
    observations = replace(
        observations, name=f"{observations.name}, {label},", series=observations.covariates[name], notes=[]
    )
    if all(np.isnan(series.values).all() for series in observations.series):
        raise DataError(f"{observations.name} holds no values: every one is missing. Fill it in, or check --na.")
    if observations.stamps.steps != clock.counts_steps:
        has, needs = ("no dates", "dates") if observations.stamps.steps else ("dates", "integer steps")
        raise DataError(f"{observations.name} has {has}, but {main.name} has {needs}. Give both the same kind of time.")
    words = observations.words.get(name)
    agg = None if words is None else "max"  # of several words in a step, one counts, and always the same one
    if separate_file:
        gridded = _file_grid(observations, main, trained.periods if trained else None, notes, agg)
    else:
        gridded = _main_grid(observations, clock, agg)
    cells = _cells(gridded, clock)
    keys = _track_ids(label, observations, main, cells, trained, notes)
    if trained:
        periods = trained.periods
    else:
        ends = _inference_ends(cells, keys, main, test_share)
        whole_file = for_inference = gridded
        if separate_file and (earlier := _rows_before(observations, ends, clock)):
            for_inference = _file_grid(earlier, main, None, [])
        elif not separate_file and main.read_plan.margins:
            # A step's mean would blend 24:00 with the next day's readings, and so hide that they are copies.
            whole_file = for_inference = _main_grid(observations, clock, "last")
        periods = _infer_periods(label, for_inference, ends, clock, notes)
        periods = _with_hours(periods, cells, clock)
        if for_inference.clock.frequency != gridded.clock.frequency:
            _check_step(observations.name, gridded.clock.frequency, periods, main)
        if ends and known == "past":
            _warn_of_coarser_rate(label, whole_file, periods, clock, notes)
    stamped = periods.for_step(gridded.clock.frequency)
    walls = np.concatenate([track_cells.walls for track_cells in cells.values()]) if stamped.hour_ending else None
    if walls is not None and not (walls % DAY).any() and np.ptp(walls):
        raise DataError(
            f"{observations.name} has values only at midnight. Its days ran to 24:00 in training, so each could be "
            "for that date or the day before. Fill in the other hours, or give it by date in a file of its own."
        )
    tracks = {key: Track.of(stamped, *track_cells) for key, track_cells in cells.items()}
    sentinels = (*numbers_among(main.read_plan.na), *observations.read_plan.covariate_sentinels.get(name, ()))
    if trained and (
        unknown := [word for word in words or () if not places(np.array(word_number(word)), trained.words)]
    ):
        notes.append(f"Training never saw {listed(unknown)} in the {label}, so that has no effect.")
    return CovariateColumn(
        name, known, periods, {series: tracks[key] for series, key in keys.items()}, sentinels, words or ()
    )


def _with_hours(periods: Periods, cells: dict[str, Cells], clock: Clock) -> Periods:
    """A covariate that has values only while the series are open is closed when they are."""
    hours = clock.hours
    if hours and periods.frequency == Frequency("day") and not periods.hour_ending:
        hours = hours.by_day()
    elif periods.frequency != clock.frequency:
        return periods
    if hours and np.concatenate([hours.is_open(track_cells.walls) for track_cells in cells.values()]).mean() > 0.98:
        return replace(periods, origin=periods.origin % hours.length, hours=hours)
    return periods


def _track_ids(
    label: str,
    observations: Observations,
    main: Dataset,
    cells: dict[str, Cells],
    trained: Covariate | None,
    notes: list[str],
) -> dict[str, str]:
    """For each series' id, the key in `cells` of the covariate track that it uses."""
    labels = [series.id for series in observations.series]
    ids = [series.id for series in main.series]
    keys = {series: series if series in labels else series.rpartition("/")[0] for series in ids}  # as in "id/column"
    if labels == [""] and trained and not trained.shared and len(ids) > 1:
        raise DataError(f"{observations.name} names no series, but each had its own in training. Add the id column.")
    if labels == [""] or (len(labels) == 1 and labels[0] not in keys.values() and (not trained or trained.shared)):
        if labels[0]:
            notes.append(f"The {label} of {quoted(labels[0])}, which is no series' id, is used for all.")
        keys = dict.fromkeys(ids, labels[0])
    if without_values := [series for series, key in keys.items() if key not in cells]:
        raise DataError(
            f"{observations.name} has no values for the series {listed(without_values)}, only for {listed(cells, 4)}. "
            "Give it for each series, or train with one that has no id column, for all."
        )
    return keys


def _inference_ends(cells: dict[str, Cells], keys: dict[str, str], main: Dataset, test_share: float) -> dict[str, int]:
    """For each track, the tick from which its values are left out of inferring the rate. Empty with no test part."""
    if not test_share:
        return {}
    starts: dict[str, list[int]] = {}
    for series in main.series:
        start = series.grid.ticks(np.array([series.start_of_last(test_share)]))
        starts.setdefault(keys[series.id], []).append(int(start[0]))
    earliest = [min(map(min, starts.values()))]  # for a track that no series uses
    return {
        key: rate_inference_end(track_cells, np.array(starts.get(key, earliest))) for key, track_cells in cells.items()
    }


def _rows_before(observations: Observations, ends: dict[str, int], clock: Clock) -> Observations | None:
    """The rows before `ends`, which decide a file's step. None if they are too few, or the whole file."""
    if not ends:
        return None
    truncated = []
    for series in observations.series:
        if series.id in ends:
            earlier = observations.stamps.values[series.rows] < clock.walls(np.array([ends[series.id]]))[0]
            if not np.isnan(series.values[earlier]).all():
                truncated.append(replace(series, rows=series.rows[earlier], values=series.values[earlier]))
    times = max((len(np.unique(observations.stamps.values[series.rows])) for series in truncated), default=0)
    shorter = sum(len(series.rows) for series in truncated) < sum(len(series.rows) for series in observations.series)
    return replace(observations, series=truncated) if shorter and times >= _FEWEST_TIMES else None


def _infer_periods(label: str, gridded: Dataset, ends: dict[str, int], clock: Clock, notes: list[str]) -> Periods:
    step, cells = gridded.clock.frequency, _cells(gridded, clock)
    before_test = [track_cells.before(ends[key]) if ends else track_cells for key, track_cells in cells.items()]
    if rate := copied_rate(before_test, step, clock.frequency):
        periods = rate.periods
        notes.append(rate.note(label))
    else:
        first = next(iter(cells.values()))
        periods = Periods.through(step, int((first.walls if step.unit == "day" else first.ticks)[0]))
    if periods.frequency == WEEKLY and clock.frequency != WEEKLY:
        day = np.datetime64(periods.origin, "us").item()
        notes.append(f"Each value of the {label} is taken to cover the seven days from a {day:%A}.")
    return periods


def _warn_of_coarser_rate(label: str, whole_file: Dataset, periods: Periods, clock: Clock, notes: list[str]) -> None:
    """The test part may not change the rate, but it may show that a past covariate leaks at that rate."""
    rate = copied_rate(list(_cells(whole_file, clock).values()), whole_file.clock.frequency, clock.frequency)
    if rate and rate.periods.frequency.length > periods.frequency.length:
        notes.append(rate.leak_warning(label, periods.frequency))


def _main_grid(observations: Observations, clock: Clock, agg: str | None = None) -> Dataset:
    return to_dataset(observations, ReadOptions(freq=str(clock.frequency), timezone=clock.timezone, agg=agg), clock)


def _file_grid(
    observations: Observations, main: Dataset, periods: Periods | None, notes: list[str], agg: str | None = None
) -> Dataset:
    """Put a separate covariate file on a grid.

    Days and months are read on the file's own clock, as moving them to another could change their date.
    """
    clock = main.clock
    times = [len(np.unique(observations.stamps.values[series.rows])) for series in observations.series]
    if sum(times) < 0.9 * sum(len(series.rows) for series in observations.series):
        raise DataError(
            f"{observations.name} has several rows for many of its times. Keep one for each, or if they are of "
            "different series, call their column as in the main file."
        )
    # Aggregating a few hourly values into calendar days would put 24:00 in the wrong day.
    keep_hours = periods and periods.hour_ending and max(times) > 1 and (observations.stamps.values % DAY).any()
    options = ReadOptions(
        freq=str(periods.frequency) if periods and max(times) < _FEWEST_TIMES and not keep_hours else None, agg=agg
    )
    gridded = to_dataset(observations, options)
    step = gridded.clock.frequency
    if periods:
        _check_step(observations.name, step, periods, main)
    if step.unit == "microsecond" and clock.timezone:
        gridded = to_dataset(observations, replace(options, timezone=clock.timezone))
    elif step.unit == "microsecond" and gridded.clock.timezone:
        notes.append(
            f"{observations.name} has a time zone and the series have none, so its times are taken as written."
        )
    notes += [f"{observations.name[:-1]}: {text.removesuffix(' --agg changes the rule.')}" for text in gridded.notes]
    return gridded


def _check_step(name: str, step: Frequency, periods: Periods, main: Dataset) -> None:
    # The mean of a period is safe if the period is over when it is used.
    gathered = main.read_plan.margins or periods.copied or periods.frequency.length > main.clock.frequency.length
    if not (0 if gathered else 0.7) < step.length / periods.frequency.length < 1.5:
        raise DataError(f"{name} has a value every {step}, but the bundle needs one every {periods.frequency}.")


def _cells(gridded: Dataset, clock: Clock) -> dict[str, Cells]:
    cells = {}
    for series in gridded.series:
        known = ~np.isnan(series.values)
        cells[series.id] = Cells(*_on_clock(series.ticks()[known], gridded.clock, clock), series.values[known])
    return cells


def _on_clock(ticks: Ints, file_clock: Clock, clock: Clock) -> tuple[Ints, Ints]:
    walls = file_clock.walls(ticks)
    if not (clock.timezone and clock.ticks_in_utc):
        return walls, walls
    return ticks if file_clock.ticks_in_utc else walls - offsets_at_wall(walls, zone(clock.timezone)), walls
