"""Puts a column of values on its timeline, for all series at once."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.clock import DAY, HOUR
from sparecast.core.errors import DataError, counted, quoted
from sparecast.data import limits
from sparecast.data.apply.timeline import Timeline, steps_of
from sparecast.data.dataset import Series
from sparecast.data.observations import edges_of, ranges

DEFAULT_AGG = {"zero": "sum", "previous": "last"}  # by what a step with no row means


@dataclass(frozen=True)
class _Spans:
    """For each of the `groups` that has a value: its first and last row with one, and its first and last step."""

    groups: Ints
    first_rows: Ints
    last_rows: Ints
    first: Ints
    last: Ints

    @property
    def lengths(self) -> Ints:
        return self.last - self.first + 1


@dataclass
class Placer:
    """Places column after column, and counts what it had to change."""

    timeline: Timeline
    agg: str
    absent: str | None = None
    counts: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self.observations, self.fills = self.timeline.observations, self.absent in DEFAULT_AGG
        self.room = min(
            limits.CELLS,
            limits.FREE_STEPS + limits.STEPS_PER_ROW * len(self.timeline.ticks) * max(len(self.observations.values), 1),
        )
        self._starting_at = cache(lambda grid, position: self.timeline.grids[grid].starting_at(position))

    def place(self, values: Floats, ids: list[str]) -> list[Series | None]:
        """A series for each group, or None if it has no value."""
        timeline, known = self.timeline, ~np.isnan(values)
        spans = self._spans(known)
        if not len(spans.groups):
            return [None] * len(ids)
        self._check_spans(spans, known, ids)
        self.counts["denser"] += int(np.count_nonzero(timeline.denser & known))
        self.counts["moved"] += int(np.count_nonzero(timeline.moved & known))
        starts, first, lengths = spans.first_rows, spans.first, spans.lengths
        if len(timeline.irregular) or self.fills:
            starts, values = edges_of(lengths)[:-1], self._on_steps(values, known, spans)
            if self.agg == "sum" and not self.fills and (timeline.binned or self.counts["denser"]):
                before, after = self._partial_ends(values, known, spans)
                starts, first, lengths = starts + before, first + before, lengths - before - after
        grids = map(self._starting_at, timeline.grid_of[spans.groups].tolist(), first.tolist())
        parts = map(values.__getitem__, map(slice, starts.tolist(), (starts + lengths).tolist()))
        if len(spans.groups) == len(ids):
            return list(map(Series, ids, parts, grids))
        groups = spans.groups.tolist()
        placed = dict(zip(groups, map(Series, map(ids.__getitem__, groups), parts, grids), strict=True))
        return list(map(placed.get, range(len(ids))))

    def _spans(self, known: Bools) -> _Spans:
        edges, positions = self.observations.edges, self.timeline.positions
        groups, first_rows, last_rows = np.arange(len(edges) - 1), edges[:-1], edges[1:] - 1
        if not (known[first_rows].all() and known[last_rows].all()):
            runs = np.flatnonzero(np.diff(known, prepend=False, append=False))  # of known values: start, end, ...
            after, before = (
                np.searchsorted(runs, first_rows, side="right"),
                np.searchsorted(runs, last_rows, side="right"),
            )
            runs = np.concatenate([[0], runs, [len(known)]])
            first_rows = np.where(known[first_rows], first_rows, runs[after + 1])
            last_rows = np.where(known[last_rows], last_rows, runs[before] - 1)
            groups = np.flatnonzero(first_rows <= last_rows)
            first_rows, last_rows = first_rows[groups], last_rows[groups]
        last, last_known = positions[edges[groups + 1] - 1], positions[last_rows]
        last = np.where(last - last_known > np.diff(edges)[groups], last_known, last)  # blank rows far on say nothing
        if self.fills:  # then a series goes on to the newest value of any
            newest = self.timeline.ticks[self.observations.has_value()].max(keepdims=True)
            ends = np.concatenate([steps_of(grid, newest, self.timeline.binned)[0] for grid in self.timeline.grids])
            last = np.maximum(last, ends[self.timeline.grid_of[groups]])
        return _Spans(groups, first_rows, last_rows, positions[first_rows], last)

    def _on_steps(self, values: Floats, known: Bools, spans: _Spans) -> Floats:
        """The steps of all series, end to end."""
        timeline, edges = self.timeline, self.observations.edges
        values = self._combined(values, known)
        # Between the irregular rows, one row follows another as their steps do. So whole runs are copied.
        starts = np.union1d(np.union1d(edges[:-1], spans.first_rows), timeline.irregular)
        ends, at = np.append(starts[1:], edges[-1]), np.searchsorted(spans.first_rows, starts, side="right") - 1
        steps = timeline.positions[starts] - spans.first[at]
        counts = np.minimum(ends - starts, spans.lengths[at] - steps)
        is_used = (at >= 0) & (starts < edges[spans.groups + 1][at]) & (counts > 0)
        starts, counts, targets = starts[is_used], counts[is_used], (edges_of(spans.lengths)[at] + steps)[is_used]
        counts[:-1] = np.minimum(counts[:-1], np.diff(targets))  # of the rows of one step, the last has their value
        taken = values[_mask(starts, counts, len(values))]
        if len(taken) == (size := int(spans.lengths.sum())):
            return taken
        filled, has_row = np.full(size, 0.0 if self.absent == "zero" else np.nan), _mask(targets, counts, size)
        filled[has_row] = taken
        self.counts["absent"] += (size - len(taken)) * self.fills
        return taken[np.cumsum(has_row) - 1] if self.absent == "previous" else filled

    def _combined(self, values: Floats, known: Bools) -> Floats:
        """With the value of each step that has several rows in the last of them."""
        timeline, positions = self.timeline, self.timeline.positions
        again = timeline.irregular[positions[timeline.irregular] == positions[timeline.irregular - 1]]
        if not len(again):
            return values
        is_first = np.diff(again, prepend=-1) > 1
        starts, ends = again[is_first] - 1, again[np.append(is_first[1:], True)]
        rows, steps = ranges(starts, ends - starts + 1), np.arange(len(starts)).repeat(ends - starts + 1)
        rows, steps = rows[known[rows]], steps[known[rows]]
        firsts, values = np.flatnonzero(np.diff(steps, prepend=-1)), values.copy()
        is_same_time = (np.diff(timeline.ticks[rows]) == 0) & (np.diff(steps) == 0)
        self.counts["merged"] += len(rows) - len(firsts)
        self.counts["autumn"] += timeline.clock.timezone is None and _are_autumn_hours(
            timeline.ticks[rows[1:][is_same_time]]
        )
        self.counts["copies"] += int((is_same_time & (np.diff(values[rows]) == 0)).sum()) * (self.agg == "sum")
        values[ends[steps[firsts]]] = _aggregate(values[rows], firsts, self.agg) if len(rows) else np.nan
        return values

    def _partial_ends(self, steps: Floats, known: Bools, spans: _Spans) -> tuple[Ints, Ints]:
        """How many steps to cut from each end of each series. The sum of a partly seen one would look like a drop."""
        cut, offsets = np.zeros((2, len(spans.groups)), np.int64), edges_of(spans.lengths)
        for at, group in enumerate(spans.groups.tolist()):
            rows = self.observations.rows(group)
            ticks = self.timeline.ticks[rows][known[rows]]
            filled = np.flatnonzero(~np.isnan(steps[offsets[at] : offsets[at + 1]]))
            if not 3 <= len(filled) < len(ticks):
                continue
            start, end = self.timeline.grid(group).ticks(spans.first[at] + np.array([0, filled[-1] + 1]))
            usual_gap = np.quantile(np.diff(np.unique(ticks)), 0.95, method="higher")
            is_partial = np.array([ticks[0] - start >= usual_gap, end - ticks[-1] > usual_gap])
            cut[:, at] = is_partial * np.array([filled[1], spans.lengths[at] - 1 - filled[-2]])
            self.counts["partial"] += int(is_partial.sum())
        return cut[0], cut[1]

    def _check_spans(self, spans: _Spans, known: Bools, ids: list[str]) -> None:
        """Refuse a grid that is nearly all gap, before it is allocated."""
        lengths = spans.lengths
        rooms = self.room - np.cumsum(lengths, dtype=np.float64)
        self.room = int(rooms[-1])
        is_sparse = lengths >= 10 * (spans.last_rows - spans.first_rows + 1)
        for at in np.flatnonzero(is_sparse | (rooms < 0)).tolist():
            rows = spans.first_rows[at] + np.flatnonzero(known[spans.first_rows[at] : spans.last_rows[at] + 1])
            _check_span(self.timeline, ids[spans.groups[at]], rows, int(lengths[at]), rooms[at] >= 0)

    def notes(self) -> list[str]:
        counts, timeline, frequency = self.counts, self.timeline, self.timeline.clock.frequency
        where = "the start of their step" if timeline.binned else "the nearest step"
        meaning = "0" if self.absent == "zero" else "the value before"
        notes = {
            "moved": f"Times off the grid of {frequency} moved to {where}: {counted(counts['moved'], 'value')}.",
            "denser": f"Times denser than the grid moved to the start of their step: "
            f"{counted(counts['denser'], 'value')}.",
            "absent": f"Gave {meaning} to {counted(counts['absent'], 'step')} with no row.",
            "merged": f"Values that share a step were combined by their {self.agg}: "
            f"{counted(counts['merged'], 'repeated value')}. --agg changes the rule.",
            "copies": f"The sums include {counted(counts['copies'], 'row')} with the same time and value as the row "
            "before. If those are copies, and not events of their own, remove them. A stream would count each "
            "only once.",
            "partial": f"Left out {counted(counts['partial'], 'sum')} at the ends, where only part of the step had "
            "been seen.",
        }
        if not timeline.binned and frequency.unit == "microsecond":
            notes["autumn"] = "The repeats look like clocks going back. Pass --timezone to keep both hours."
        return [note for topic, note in notes.items() if counts[topic]]


def _mask(starts: Ints, counts: Ints, size: int) -> Bools:
    """True for the `counts` places from each of the rising `starts`."""
    bounds = np.concatenate([[0], np.column_stack([starts, starts + counts]).ravel(), [size]])
    return np.repeat(np.arange(len(bounds) - 1) % 2 == 1, np.diff(bounds))


def _check_span(timeline: Timeline, series: str, rows: Ints, length: int, has_room: bool) -> None:
    """`rows` are those of the series that have a value."""
    gaps, clock = np.diff(timeline.positions[rows], append=timeline.positions[rows[-1]]), timeline.clock
    at = int(gaps.argmax())
    fewer = min(at + 1, len(rows) - 1 - at)
    is_alone = fewer <= max(1, len(rows) // 100) and len(rows) >= 20
    if gaps[at] > 0.9 * length and (is_alone or not has_room):
        stray = int(rows[at] if fewer == at + 1 else rows[at + 1])
        raise DataError(
            f"{timeline.observations.place(stray)}: the time {clock.format(timeline.ticks[[stray]])[0]} is "
            f"{int(gaps[at]):,} steps of {clock.frequency} away from the rest of series {quoted(series)}. "
            "Correct or remove that row. If it is right, pass a coarser --freq."
        )
    if not has_room:
        raise DataError(
            f"{timeline.observations.place(int(rows[min(at + 1, len(rows) - 1)]))}: with steps of {clock.frequency}, "
            f"series {quoted(series)} needs {length:,} steps for {len(rows):,} values, and its longest gap "
            f"ends here. The limit is {limits.STEPS_PER_ROW} steps a value and {limits.CELLS:,} in all. Correct "
            "the times, or pass a coarser --freq."
        )


def _are_autumn_hours(repeated: Ints) -> bool:
    """Whether repeated wall times look like clocks going back: all are early on a Sunday."""
    days, time_of_day = np.divmod(repeated, DAY)
    return bool(len(repeated) and (((days + 3) % 7 == 6) & (time_of_day < 4 * HOUR)).mean() > 0.9)


def _aggregate(values: Floats, starts: Ints, rule: str) -> Floats:
    ends = np.append(starts[1:], len(values))
    if rule in ("first", "last"):
        return values[starts if rule == "first" else ends - 1]
    combined = {"min": np.minimum, "max": np.maximum}.get(rule, np.add).reduceat(values, starts)
    return combined / (ends - starts) if rule == "mean" else combined
