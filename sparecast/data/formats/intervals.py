"""Brings a meter's intervals of several lengths to one length. All times are in seconds."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import tzinfo
from math import lcm

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.clock import SECOND
from sparecast.core.clock.zones import offsets_at, offsets_at_wall

DAY = 86_400
_DAY_SLACK = 2 * 3600  # days have 23 or 25 hours when the clocks change, and not every meter is read on the hour
_LEAST_SHARE = 0.01


@dataclass(frozen=True)
class Intervals:
    """One series, with an entry for each interval. `lines` are in the file, and a duration of 0 is not known.

    `adds_up` is set for an amount such as energy, and not for a rate such as power.
    """

    lines: Ints
    starts: Ints
    durations: Ints
    values: Floats
    adds_up: bool

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, rows: Ints | Bools) -> "Intervals":
        return Intervals(self.lines[rows], self.starts[rows], self.durations[rows], self.values[rows], self.adds_up)

    @property
    def lengths(self) -> Ints:
        """The durations as they were meant: 3,599 seconds are an hour, and 25 hours a day."""
        rounded = np.where(self.durations < 290, self.durations, (self.durations + 30) // 60 * 60)
        return np.where(np.abs(rounded - DAY) <= _DAY_SLACK, DAY, rounded)


def in_order(series: Intervals) -> Intervals:
    """Sorted by time. An unknown duration is the usual one, and an interval that comes again is a correction."""
    known = series.durations > 0
    if known.any():
        usual = np.quantile(series.durations[known], 0.5, method="lower")
        series = replace(series, durations=np.where(known, series.durations, usual))
    series = series.take(np.lexsort((series.lengths, series.starts)))
    return series.take(np.append((np.diff(series.starts) != 0) | (np.diff(series.lengths) != 0), True))


def without_totals(series: Intervals) -> Intervals:
    """Without the longest intervals, if shorter ones cover every one of them: they are totals, as of each day."""
    is_long = series.lengths == series.lengths.max()
    long, short = series.take(is_long), series.take(~is_long)
    covered = np.append(0, np.cumsum(short.durations))
    first, after = (np.searchsorted(short.starts, times) for times in (long.starts, long.starts + long.durations))
    return short if len(short) and (covered[after] - covered[first] >= long.durations).all() else series


def usual_lengths(series: Intervals) -> list[int]:
    """Those at which the meter was read for a while. One reading of two hours does not make a year two-hourly."""
    counts = Counter(series.lengths.tolist())
    least = _LEAST_SHARE * sum(length * count for length, count in counts.items())
    usual = [length for length, count in counts.items() if count > 1 and length * count >= least]
    return sorted(usual or [counts.most_common(1)[0][0]])


def common_length(lengths: list[int]) -> int:
    """The shortest that holds a whole number of each, if that divides a day, and else the longest."""
    multiple = lcm(*lengths)
    return multiple if multiple and DAY % multiple == 0 else max(lengths)


def combined(series: Intervals, length: int, zone: tzinfo) -> tuple[Intervals, int]:
    """Intervals of `length`, from those that are no longer, and how many are missing as they are only partly covered.

    Days follow the clock of `zone`.
    """
    whole, short = series.take(series.lengths == length), series.take(series.lengths < length)
    if len(whole):
        before = np.searchsorted(whole.starts, short.starts, side="right") - 1
        short = short.take((before < 0) | (short.starts >= (whole.starts + whole.durations)[before]))
    if not len(short):
        return whole, 0
    all_starts, all_ends = _containing(short.starts, whole, length, zone)
    starts, firsts, groups = np.unique(all_starts, return_index=True, return_inverse=True)
    durations = all_ends[firsts] - starts
    weights = 1 if series.adds_up else short.lengths / np.maximum(durations, short.lengths.max())[groups]
    values = np.bincount(groups, short.values * weights)
    is_partial = np.bincount(groups, short.lengths) != durations
    values[is_partial] = np.nan
    both = Intervals(
        np.append(whole.lines, short.lines[firsts]),
        np.append(whole.starts, starts),
        np.append(whole.durations, durations),
        np.append(whole.values, values),
        series.adds_up,
    )
    return both.take(np.argsort(both.starts, kind="stable")), int(is_partial.sum())


def _containing(times: Ints, whole: Intervals, length: int, zone: tzinfo) -> tuple[Ints, Ints]:
    """The start and end of the interval that holds each time. They go on from the `whole` ones: gas days start at 9."""

    def wall(instants: Ints) -> Ints:
        return instants + offsets_at(instants * SECOND, zone) // SECOND if length == DAY else instants

    def instant(walls: Ints) -> Ints:
        return walls - offsets_at_wall(walls * SECOND, zone) // SECOND if length == DAY else walls

    edges = np.append(whole.starts[:1], whole.starts + (whole.durations if length == DAY else length))
    origins = wall(edges)[np.searchsorted(whole.starts, times, side="right")] if len(whole) else 0
    starts = origins + (wall(times) - origins) // length * length
    return instant(starts), instant(starts + length)
