"""Puts observations on a regular grid."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.clock import DAY, HOUR, MINUTE, SECOND, Clock, Frequency, Grid
from sparecast.core.clock.frequency import MONTH_END
from sparecast.core.clock.grid import day_of_month
from sparecast.core.clock.uneven import DaysOfMonth
from sparecast.core.errors import DataError, counted, listed, quoted
from sparecast.data import limits
from sparecast.data.dataset import Dataset, Series
from sparecast.data.grid.absent import DEFAULT_AGG, fill_absent
from sparecast.data.grid.rate_change import containing_steps, denser_rows, rate_change_note
from sparecast.data.grid.step import choose_frequency, follows_local_clock
from sparecast.data.observations import Observations, ObservedSeries
from sparecast.data.options import ReadOptions
from sparecast.data.time.local_time import LocalTime, localise, repeats_an_autumn_hour

_NOTED_SERIES = 100


def to_dataset(
    observations: Observations, options: ReadOptions, expected: Clock | None = None, on_wall: bool = False
) -> Dataset:
    """`expected` is the clock of the bundle that will forecast the data, if there is one.

    With `on_wall`, steps keep to the local clock across daylight saving, whatever their length.
    """
    limits.check_series(observations.name, len(observations.series))
    notes = list(observations.notes)
    local = localise(observations, options.timezone, expected, notes)
    observed = [
        _in_time_order(series, local.instants) for series in observations.series if not np.isnan(series.values).all()
    ]
    if not observed:
        raise DataError(f"{observations.name} holds no values: every one is missing. Check --value and --na.")
    if len(observed) < len(observations.series):
        kept = {series.id for series in observed}
        empty = [series.id for series in observations.series if series.id not in kept]
        notes.append(f"Left out, as every value is missing: {listed(empty)}.")

    frequency, raw_gap = choose_frequency(observations, observed, local, options, expected)
    binned = raw_gap is not None
    on_wall = expected.on_wall if expected else on_wall or follows_local_clock(frequency, binned, observed[0], local)
    clock = Clock(frequency, local.timezone, observations.stamps.epoch_unit, on_wall)
    agg = options.agg or observations.read_plan.agg or DEFAULT_AGG.get(options.absent or "")
    placer = _Placer(observations, clock, local, binned, agg or "mean", options.absent)
    gridded = [placer.place(series) for series in observed]
    rate_notes = (
        rate_change_note(series.id, placer.ticks[series.rows[~np.isnan(series.values)]], clock)
        for series in observed[:: 1 + len(observed) // _NOTED_SERIES]
    )
    if options.absent not in DEFAULT_AGG:
        notes += islice(filter(None, rate_notes), 1)
    fixed = binned or options.freq or placer.counts["denser"]
    plan = replace(observations.read_plan, na=tuple(options.na), agg=agg, freq=str(frequency) if fixed else None)
    if raw_gap is not None:
        first, last = (np.median(placer.margins, axis=0) + raw_gap / 2).tolist()
        plan = replace(plan, margins=(first, last))
    return Dataset(
        observations.name, gridded, clock, notes + placer.notes(), plan, observations.columns, observations.season
    )


def _in_time_order(series: ObservedSeries, instants: Ints) -> ObservedSeries:
    times = instants[series.rows]
    if (times[1:] >= times[:-1]).all():
        return series
    order = np.argsort(times, kind="stable")
    return ObservedSeries(series.id, series.rows[order], series.values[order])


@dataclass
class _Placer:
    """Places series one by one, and counts what it had to change."""

    observations: Observations
    clock: Clock
    local: LocalTime
    binned: bool
    agg: str
    absent: str | None

    def __post_init__(self) -> None:
        self.ticks = self.local.instants if self.clock.ticks_in_utc else self.local.walls
        self.counts: Counter[str] = Counter()
        self.margins: list[Floats] = []  # how far each series' first and last values in a step lie from its ends
        values = sum(len(series.rows) for series in self.observations.series)
        self.fills = self.absent in DEFAULT_AGG
        if self.fills:  # then a series goes on to the newest value of any
            known_rows = (series.rows[~np.isnan(series.values)] for series in self.observations.series)
            self.newest = max(int(self.ticks[rows].max()) for rows in known_rows if len(rows))
        self.room = min(limits.CELLS, limits.FREE_STEPS + limits.STEPS_PER_ROW * values)

    def place(self, series: ObservedSeries) -> Series:
        ticks = self.ticks[series.rows]
        known = ~np.isnan(series.values)
        grid, positions = self._positions(series, ticks, known)
        last, row_positions = int(positions.max()), positions
        rows, values = series.rows, series.values
        if not known.all():
            rows, positions, values = rows[known], positions[known], values[known]
        if (positions[1:] < positions[:-1]).any():  # wall times run backwards when the clocks do
            order = np.argsort(positions, kind="stable")
            rows, positions, values = rows[order], positions[order], values[order]
        first = int(positions[0])
        if last - positions[-1] > len(series.rows):  # blank rows far in the future say nothing
            last = int(positions[-1])
        if self.fills:
            last = max(last, int(self._containing(grid, np.array([self.newest]))[0]))
        self._check_span(series.id, rows, positions, last - first + 1)

        starts = np.flatnonzero(np.diff(positions, prepend=first - 1))
        if self.binned:
            times = self.ticks[rows]
            steps = positions[starts]
            ends = np.append(starts[1:], len(rows)) - 1
            inside = times[starts] - grid.ticks(steps), grid.ticks(steps + 1) - times[ends]
            self.margins.append(np.median(inside, axis=1))
        if len(starts) < len(positions):
            self.counts["merged"] += len(positions) - len(starts)
            self.counts["autumn"] += self.clock.timezone is None and repeats_an_autumn_hour(ticks)
            if self.agg == "sum":
                self.counts["copies"] += int(((np.diff(self.ticks[rows]) == 0) & (np.diff(values) == 0)).sum())
            positions = positions[starts]
            values = _aggregate(values, starts, self.agg)
            if (self.binned or self.counts["denser"]) and self.agg == "sum" and not self.fills:
                whole = _whole_ends(self.ticks[rows], grid.ticks(np.array([first, positions[-1] + 1])), len(positions))
                self.counts["partial"] += len(positions) - len(positions[whole])
                last = int(positions[whole][-1]) if whole.stop < len(positions) else last
                positions, values = positions[whole], values[whole]
                first = int(positions[0])
        regular = np.full(last - first + 1, np.nan)
        regular[positions - first] = values
        if self.absent and self.fills:
            self.counts["absent"] += fill_absent(regular, row_positions - first, series.values, self.absent)
        return Series(series.id, regular, grid.starting_at(first))

    def _positions(self, series: ObservedSeries, ticks: Ints, known: Bools) -> tuple[Grid, Ints]:
        """The series' grid, and each row's position on it."""
        frequency, denser = self.clock.frequency, None
        if self.binned:
            wall = int(self.local.walls[series.rows[0]])
            grid = Grid(frequency, _period_start(frequency, wall) + int(ticks[0]) - wall)
        else:
            denser = denser_rows(ticks, frequency)
            grid = _fitted_grid(frequency, ticks if denser is None or denser.all() else ticks[~denser])
        positions = self._containing(grid, ticks)
        moved = (grid.ticks(positions) != ticks) & known
        if denser is not None:
            positions[denser] = containing_steps(grid, ticks[denser])
            self.counts["denser"] += int((moved & denser).sum())
            moved &= ~denser
        self.counts["moved"] += int(moved.sum())
        return grid, positions

    def _containing(self, grid: Grid, ticks: Ints) -> Ints:
        """Binned times belong to the step that contains them, and others to the nearest."""
        positions = grid.positions(ticks)
        return positions - (grid.ticks(positions) > ticks) if self.binned else positions

    def _check_span(self, series_id: str, rows: Ints, positions: Ints, length: int) -> None:
        """Refuse a grid that is nearly all gap, before it is allocated."""
        self.room -= length
        if len(positions) < 2 or (self.room >= 0 and length < 10 * len(positions)):
            return
        gaps = np.diff(positions)
        at = int(gaps.argmax())
        fewer = min(at + 1, len(gaps) - at)
        alone = fewer <= max(1, len(positions) // 100) and len(positions) >= 20
        if gaps[at] > 0.9 * length and (alone or self.room < 0):
            stray = rows[at] if fewer == at + 1 else rows[at + 1]
            raise DataError(
                f"{self.observations.place(int(stray))}: the time {self.clock.format(self.ticks[[stray]])[0]} is "
                f"{int(gaps[at]):,} steps of {self.clock.frequency} away from the rest of series {quoted(series_id)}. "
                "Correct or remove that row. If it is right, pass a coarser --freq."
            )
        if self.room < 0:
            raise DataError(
                f"{self.observations.place(int(rows[at + 1]))}: with steps of {self.clock.frequency}, "
                f"series {quoted(series_id)} needs {length:,} steps for {len(rows):,} values, and its longest gap "
                f"ends here. The limit is {limits.STEPS_PER_ROW} steps a value and {limits.CELLS:,} in all. Correct "
                "the times, or pass a coarser --freq."
            )

    def notes(self) -> list[str]:
        notes = []
        if moved := self.counts["moved"]:
            where = "the start of their step" if self.binned else "the nearest step"
            notes.append(f"Times off the grid of {self.clock.frequency} moved to {where}: {counted(moved, 'value')}.")
        if denser := self.counts["denser"]:
            notes.append(f"Times denser than the grid moved to the start of their step: {counted(denser, 'value')}.")
        if absent := self.counts["absent"]:
            meaning = "0" if self.absent == "zero" else "the value before"
            notes.append(f"Gave {meaning} to {counted(absent, 'step')} with no row.")
        if merged := self.counts["merged"]:
            notes.append(
                f"Values that share a step were combined by their {self.agg}: {counted(merged, 'repeated value')}. "
                "--agg changes the rule."
            )
        if copies := self.counts["copies"]:
            notes.append(
                f"The sums include {counted(copies, 'row')} with the same time and value as the row before. If those "
                "are copies, and not events of their own, remove them. A stream would count each only once."
            )
        if partial := self.counts["partial"]:
            notes.append(f"Left out {counted(partial, 'sum')} at the ends, where only part of the step had been seen.")
        if self.counts["autumn"] and not self.binned and self.clock.frequency.unit == "microsecond":
            notes.append("The repeats look like clocks going back. Pass --timezone to keep both hours.")
        return notes


def _fitted_grid(frequency: Frequency, ticks: Ints) -> Grid:
    """The grid that the most times fall on, or under jitter the one that they scatter around."""
    first = int(ticks[0])
    sample = ticks[:: 1 + len(ticks) // 10_000]
    if frequency.days:
        return Grid(frequency, _period_start(frequency, first) + _commonest(sample % DAY))
    if frequency.unit == "month":
        days = day_of_month(sample)
        at_end = day_of_month(sample + DAY) == 1
        day = _commonest(days)
        if at_end.sum() >= (days == day).sum() and at_end.any():
            day = MONTH_END
        elif (days >= 28).all() and ((days == days.max()) | at_end).all():
            day = int(days.max())
        return Grid(frequency, first - first % DAY + _commonest(sample % DAY), day)
    length = DAY if frequency.unit == "business_day" else int(frequency.length)
    remainders = (sample - first) % length
    phase = _commonest(remainders) if remainders.any() else 0
    if (remainders == phase).mean() <= 0.5:
        centre = np.exp(2j * np.pi * remainders / length).mean()
        phase = round(float(np.angle(centre)) / (2 * np.pi) * length)
        # Jitter hides the exact phase, so take the roundest one close by.
        for unit in (length if DAY % length == 0 else DAY, DAY, HOUR, MINUTE, SECOND):
            rounded = round((first + phase) / unit) * unit - first
            if abs(rounded - phase) <= 0.2 * length:
                phase = rounded
                break
    return Grid(frequency, first + (phase + length // 2) % length - length // 2)


def _period_start(frequency: Frequency, wall: int) -> int:
    """The start of the round period that holds `wall`. Weeks start on Monday."""
    if frequency.days:
        parts = DaysOfMonth(frequency.days)
        return int(parts.start(parts.number(np.array([wall])))[0])
    if frequency.unit == "month":
        month = int(np.datetime64(wall, "us").astype("M8[M]").astype(np.int64))
        return int(np.datetime64(month - month % frequency.count, "M").astype("M8[us]").astype(np.int64))
    length = DAY if frequency.unit == "business_day" else int(frequency.length)
    return wall - (wall + (3 * DAY if frequency.unit == "day" else 0)) % length


def _whole_ends(ticks: Ints, bounds: Ints, periods: int) -> slice:
    """The periods that the data cover in full, as the sum of a partial first or last one would look like a drop.

    `bounds` are the start of the first period and the end of the last.
    """
    gaps = np.diff(ticks)
    if periods < 3 or not gaps.any():
        return slice(0, periods)
    usual_gap = np.quantile(gaps[gaps > 0], 0.95, method="higher")
    return slice(int(ticks[0] - bounds[0] >= usual_gap), periods - int(bounds[1] - ticks[-1] > usual_gap))


def _commonest(values: Ints) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _aggregate(values: Floats, starts: Ints, rule: str) -> Floats:
    ends = np.append(starts[1:], len(values))
    if rule in ("first", "last"):
        return values[starts if rule == "first" else ends - 1]
    combined = {"min": np.minimum, "max": np.maximum}.get(rule, np.add).reduceat(values, starts)
    return combined / (ends - starts) if rule == "mean" else combined
