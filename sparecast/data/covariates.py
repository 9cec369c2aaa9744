"""Puts each covariate, from the main file or a separate one, on its own periods."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparecast.core.arrays import Ints
from sparecast.core.clock import DAY, Clock, Frequency
from sparecast.core.clock.zones import offsets_at_wall, zone
from sparecast.core.covariates import PAST, Covariate, Periods, Track
from sparecast.core.covariates.words import places, word_number
from sparecast.core.errors import DataError, listed, quoted
from sparecast.core.read_plan import ReadPlan
from sparecast.core.sentinels import numbers_among
from sparecast.data.apply.grid import DEFAULT_AGG, Placer
from sparecast.data.apply.timeline import Timeline
from sparecast.data.dataset import CovariateColumn, Dataset
from sparecast.data.gridding import on_grid
from sparecast.data.observations import Observations
from sparecast.data.options import ReadOptions
from sparecast.data.schema import ReadSchema
from sparecast.data.sniff.grid.covariate_rate import WEEKLY, Cells, copied_rate, rate_inference_end

_FEWEST_TIMES = 4  # needed to infer a file's step


def with_covariates(
    dataset: Dataset,
    timeline: Timeline,
    files: list[Observations],
    kinds: dict[str, str],
    schema: ReadSchema,
    test_share: float,
) -> Dataset:
    """The `timeline` is that of the main file. The last `test_share` of each series has no say in a rate."""
    notes, main = (
        dataset.notes + [f"{file.name}: {text}" for file in files for text in file.notes],
        timeline.observations,
    )
    if not kinds:
        kinds = {name: PAST for file in files for name in file.covariates}
        notes.append(f"Took {listed(kinds, 20)} as covariates known up to now. --past and --future choose others.")
    for file in files:
        if not file.covariates:
            problem = f"none of {listed(kinds)}" if kinds else "no column of numbers that vary"
            raise DataError(f"--covariates: {file.name} has {problem}. Its columns are {listed(file.header, 20)}.")
    trained, columns = {covariate.name: covariate for covariate in schema.covariates}, []
    for name, known in kinds.items():
        if not (sources := [file for file in (*files, main) if name in file.covariates]):
            places = "; ".join(f"{file.name} has {listed(file.header, 20) or 'none'}" for file in (main, *files))
            raise DataError(
                f"The covariate {quoted(name)} is missing. Columns found: {places}. "
                "Add it, or pass the file that has it with --covariates."
            )
        if len(sources) > 1:
            notes.append(f"Several files have the covariate {quoted(name)}, and that of {sources[0].name} is used.")
        source = _Source(name, sources[0], timeline if sources[0] is main else None, dataset)
        columns.append(_placed(source, known, trained.get(name), test_share, notes))
    plan = replace(dataset.read_plan, covariates=_how_cells_are_written(files[0].read_plan) if files else None)
    return replace(dataset, notes=list(dict.fromkeys(notes)), read_plan=plan, covariates=columns)


def _how_cells_are_written(plan: ReadPlan) -> ReadPlan:
    kept = ("dayfirst", "decimal", "delimiter", "units", "covariate_sentinels")
    return ReadPlan(**{name: getattr(plan, name) for name in kept})


@dataclass(frozen=True)
class _Source:
    """The `file` that has a covariate. If it is that of the `main` series, the covariate lies on their `timeline`."""

    name: str
    file: Observations
    timeline: Timeline | None
    main: Dataset

    @property
    def label(self) -> str:
        return f"covariate {quoted(self.name)}"

    @cached_property
    def observations(self) -> Observations:
        return replace(self.file.of_covariate(self.name), name=f"{self.file.name}, {self.label},")

    def gridded(self, periods: Periods | None, notes: list[str], agg: str | None) -> Dataset:
        if self.timeline is None:
            return _file_grid(self.observations, self.main, periods, notes, agg)
        placed = Placer(self.timeline, agg or "mean").place(self.observations.values[0], self.file.labels)
        return Dataset(self.file.name, list(filter(None, placed)), self.timeline.clock)


def _placed(
    source: _Source, known: str, trained: Covariate | None, test_share: float, notes: list[str]
) -> CovariateColumn:
    """`trained` is the covariate as a bundle knows it, if there is one. Otherwise its rate is inferred."""
    name, observations, main = source.name, source.observations, source.main
    if np.isnan(observations.values[0]).all():
        raise DataError(f"{observations.name} holds no values: every one is missing. Fill it in, or check --na.")
    if observations.stamps.steps != main.clock.counts_steps:
        has, needs = ("no dates", "dates") if observations.stamps.steps else ("dates", "integer steps")
        raise DataError(f"{observations.name} has {has}, but {main.name} has {needs}. Give both the same kind of time.")
    words = observations.words.get(name)
    # Of several words in a step, one counts, and always the same one.
    gridded = source.gridded(trained.periods if trained else None, notes, None if words is None else "max")
    keys = _track_ids(source.label, observations, main, {series.id for series in gridded.series}, trained, notes)
    periods = trained.periods if trained else _inferred(source, gridded, keys, known, test_share, notes)
    if words is not None and known != PAST and source.timeline and main.read_plan.absent in DEFAULT_AGG:
        gridded = _with_words_where_absent(gridded, source)
    tracks = _tracks(observations.name, gridded, periods.for_step(gridded.clock.frequency), main.clock)
    sentinels = (*numbers_among(main.read_plan.na), *observations.read_plan.covariate_sentinels.get(name, ()))
    if trained and (
        unknown := [word for word in words or () if not places(np.array(word_number(word)), trained.words)]
    ):
        notes.append(f"Training never saw {listed(unknown)} in the {source.label}, so that has no effect.")
    return CovariateColumn(
        name,
        known,
        periods,
        dict(zip(keys, map(tracks.__getitem__, keys.values()), strict=True)),
        sentinels,
        words or (),
    )


def _with_words_where_absent(gridded: Dataset, source: _Source) -> Dataset:
    """A step that --absent fills has no row, and so no word. Left so, having any word at all would seem to raise sales.

    A value that is held keeps its word. A 0 gets the word on both sides of it, or else the series' commonest one. That
    reads later rows, so it suits only a covariate that is known ahead. Steps ahead still need their own rows.
    """
    assert source.timeline
    held = Placer(source.timeline, "max", "previous").place(source.observations.values[0], source.file.labels)
    newest, filled = max(series.ticks()[-1] for series in source.main.series), []
    for own, before in zip(gridded.series, filter(None, held), strict=True):
        steps, known = np.arange(len(before.values)), np.flatnonzero(~np.isnan(own.values))
        after = own.values[known[np.searchsorted(known, steps).clip(max=len(known) - 1)]]
        words, counts = np.unique(own.values[known], return_counts=True)
        agree = (before.values == after) & (steps <= known[-1])
        values = np.where(agree | (source.main.read_plan.absent == "previous"), before.values, words[counts.argmax()])
        values[(before.ticks() > newest) & ~np.isin(steps, known)] = np.nan
        filled.append(replace(before, values=values))
    return replace(gridded, series=filled)


def _inferred(
    source: _Source, gridded: Dataset, keys: dict[str, str], known: str, test_share: float, notes: list[str]
) -> Periods:
    main, clock = source.main, source.main.clock
    ends = _inference_ends(cells := _cells(gridded, clock), keys, main, test_share)
    whole_file = for_inference = gridded
    if source.timeline is None and (earlier := _rows_before(source.observations, ends, clock)):
        for_inference = _file_grid(earlier, main, None, [])
    elif source.timeline and main.read_plan.margins:
        # A step's mean would blend 24:00 with the next day's readings, and so hide that they are copies.
        whole_file = for_inference = source.gridded(None, [], "last")
    periods = _with_hours(_infer_periods(source.label, for_inference, ends, clock, notes), cells, clock)
    if for_inference.clock.frequency != gridded.clock.frequency:
        _check_step(source.observations.name, gridded.clock.frequency, periods, main)
    if ends and known == PAST:
        _warn_of_coarser_rate(source.label, whole_file, periods, clock, notes)
    return periods


def _tracks(name: str, gridded: Dataset, periods: Periods, clock: Clock) -> dict[str, Track]:
    if (
        periods.frequency == gridded.clock.frequency
        and not periods.hours
        and gridded.clock.ticks_in_utc == clock.ticks_in_utc
    ):
        # Each step is a period, so the values stay as they are.
        starts = np.array([series.grid.origin for series in gridded.series])
        firsts = periods.at(*_on_clock(starts, gridded.clock, clock)).tolist()
        return {series.id: Track(first, series.values) for series, first in zip(gridded.series, firsts, strict=True)}
    cells = _cells(gridded, clock)
    walls = np.concatenate([track_cells.walls for track_cells in cells.values()]) if periods.hour_ending else None
    if walls is not None and not (walls % DAY).any() and np.ptp(walls):
        raise DataError(
            f"{name} has values only at midnight. Its days ran to 24:00 in training, so each could be "
            "for that date or the day before. Fill in the other hours, or give it by date in a file of its own."
        )
    return {key: Track.of(periods, *track_cells) for key, track_cells in cells.items()}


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
    filled: Collection[str],
    trained: Covariate | None,
    notes: list[str],
) -> dict[str, str]:
    """For each series' id, the label of the track that it uses. The `filled` ones have values."""
    labels, ids = observations.labels, [series.id for series in main.series]
    known = set(labels)
    keys = {series: series if series in known else series.rpartition("/")[0] for series in ids}  # as in "id/column"
    if labels == [""] and trained and not trained.shared and len(ids) > 1:
        raise DataError(f"{observations.name} names no series, but each had its own in training. Add the id column.")
    if labels == [""] or (len(labels) == 1 and labels[0] not in keys.values() and (not trained or trained.shared)):
        if labels[0]:
            notes.append(f"The {label} of {quoted(labels[0])}, which is no series' id, is used for all.")
        keys = dict.fromkeys(ids, labels[0])
    if without_values := [series for series, key in keys.items() if key not in filled]:
        raise DataError(
            f"{observations.name} has no values for the series {listed(without_values)}, only for "
            f"{listed(sorted(filled), 4)}. Give it for each series, or train with one that has no id column, for all."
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
    walls = clock.walls(np.array([ends.get(label, min(ends.values())) for label in observations.labels]))
    is_earlier = observations.stamps.values < walls.repeat(np.diff(observations.edges))
    if is_earlier.all() or not (is_earlier & observations.has_value()).any():
        return None
    return earlier if max(_distinct_times(earlier := observations.keep(is_earlier))) >= _FEWEST_TIMES else None


def _distinct_times(observations: Observations) -> list[int]:
    return [
        len(np.unique(observations.stamps.values[observations.rows(group)]))
        for group in range(len(observations.labels))
    ]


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


def _file_grid(
    observations: Observations, main: Dataset, periods: Periods | None, notes: list[str], agg: str | None = None
) -> Dataset:
    """Put a separate covariate file on a grid.

    Days and months are read on the file's own clock, as moving them to another could change their date.
    """
    clock = main.clock
    if sum(times := _distinct_times(observations)) < 0.9 * observations.edges[-1]:
        raise DataError(
            f"{observations.name} has several rows for many of its times. Keep one for each, or if they are of "
            "different series, call their column as in the main file."
        )
    # Aggregating a few hourly values into calendar days would put 24:00 in the wrong day.
    keep_hours = periods and periods.hour_ending and max(times) > 1 and (observations.stamps.values % DAY).any()
    options = ReadOptions(
        freq=str(periods.frequency) if periods and max(times) < _FEWEST_TIMES and not keep_hours else None, agg=agg
    )
    gridded = on_grid(observations, options).dataset
    step = gridded.clock.frequency
    if periods:
        _check_step(observations.name, step, periods, main)
    if step.unit == "microsecond" and clock.timezone:
        gridded = on_grid(observations, replace(options, timezone=clock.timezone)).dataset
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
