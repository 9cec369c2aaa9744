"""All series end to end, split in time, and the windows cut from them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.bounds import lower_bound
from sparecast.core.clock import Clock, OpeningHours
from sparecast.core.covariates import Aligned, Design, side_by_side
from sparecast.core.effects.effects import LEAST_FACTOR, Effects, divided
from sparecast.core.outliers import completed
from sparecast.core.rows import Contexts, RawRows, Rows
from sparecast.core.windows import WindowRule
from sparecast.data.dataset import Dataset
from sparecast.training.screening import KINDS, screen, zeros_before_launch

Part = Literal["train", "validation", "test"]
_PARTS = ("train", "validation", "test")
MOST_CELLS = 20_000_000  # in one set of windows
_PART_VALUES, _PART_CELLS = 250_000, 3_000_000
_BLOCK_CELLS = 2**16
_RECENT_VALUES = 100


@dataclass(frozen=True)
class Windows(Rows):
    """Rows with their `target` [n, horizon], which is NaN where a value is missing or belongs to another part of the
    split."""

    target: Floats

    @classmethod
    def of(cls, rows: Rows, target: Floats) -> Self:
        return cls(**vars(rows), target=target)

    def where(self, mask: Bools) -> "Windows":
        """As indexing, but with no copy if all are kept."""
        return self if mask.all() else self[mask]

    def subset(self, rows: int, seed: int) -> "Windows":
        """At most `rows` of them, at random and in order. A fixed stride could fall in step with a cycle."""
        return self if len(self) <= rows else self[subsample(np.arange(len(self)), rows, 1, seed)]


@dataclass(frozen=True)
class Panel:
    """`boundaries` [series, 4] holds where each series' three parts start in `values`, and where it ends.

    `center` and `scale` [series + 1] are the mean and standard deviation of the training part, which errors are
    measured in. `floor` [series + 1, 2] is as `bounds.lower_bound` takes it. Their last row is for unknown series.
    `special` lists the ids of each kind in `screening.KINDS`. `naive` [series + 1] is training's mean absolute step.
    `covariates` have a row for each of `values`.

    `cycles` are the seasons that the blend looks for, the main one first. `warm_up` is as in `WindowRule`, and without
    it a window needs `fewest_known` values. With `trains_on_all`, the training part takes in the validation part.
    `hours` are the opening hours that most series have. With `gives_contexts`, windows lead back to their raw past.
    `peers` [series] is each one's group by its static columns, and `effect` that of the `effects` on each value.
    With `outlier_limits`, windows lose their outliers as they would in a forecast.
    """

    ids: list[str]
    clock: Clock
    season: int | None
    values: Floats
    time: Floats
    boundaries: Ints
    center: Floats
    scale: Floats
    floor: Floats
    special: dict[str, list[str]]
    naive: Floats
    covariates: tuple[Aligned, ...] = ()
    cycles: tuple[int, ...] = (1,)
    warm_up: bool = True
    fewest_known: int = 1
    trains_on_all: bool = False
    hours: OpeningHours | None = None
    gives_contexts: bool = False
    peers: Floats | None = None
    effects: Effects | None = None
    effect: Floats | None = None
    outlier_limits: Floats | None = None

    @classmethod
    def of(
        cls, dataset: Dataset, split: Sequence[float], tests: list[int] | None = None, finds_launches: bool = False
    ) -> Self:
        """`tests` gives each series' test part as a number of known values, instead of as a share."""
        values, times, boundaries, moments, floor = [], [], [], [], []
        special: dict[str, list[str]] = {kind: [] for kind in KINDS}
        start = 0
        for at, series in enumerate(dataset.series):
            series_values = series.values[: series.known_length]
            # Shares are of the known values, so that a long gap cannot swallow a whole part.
            known = np.append(np.flatnonzero(~np.isnan(series_values)), len(series_values))
            count = len(known) - 1
            seen = count * (1 - split[2]) if tests is None else count - tests[at]
            trained = count * split[0] if tests is None else seen * split[0] / (1 - split[2])
            if finds_launches and (idle := zeros_before_launch(series_values[known[: max(1, int(seen + 1e-9))]])):
                series_values = np.concatenate([np.full(known[idle], np.nan), series_values[known[idle] :]])
                trained = idle + max(1, (seen - idle) * trained / seen)
                special["launch"].append(series.id)
            cuts = [known[max(1, int(size + 1e-9))] for size in (trained, seen)]
            boundaries.append(start + np.array([0, *cuts, len(series_values)]))
            start += len(series_values)
            screened = screen(
                series_values[: cuts[1]],
                "meters" not in dataset.read_plan.keep,
                partial(dataset.covariates_at_steps, series),
            )
            values += [screened.values, series_values[cuts[1] :]]
            floor.append(screened.floor)
            for kind in screened.kinds:
                special[kind].append(series.id)
            times.append(dataset.clock.seconds(series.grid.ticks(np.arange(len(series_values)))))
            train = screened.values[: cuts[0]]
            moments.append((*_moments(train, screened.values), _naive_error(train)))
        center, scale, naive = np.array([*moments, (0.0, 1.0, 0.0)]).T
        return cls(
            [series.id for series in dataset.series],
            dataset.clock,
            dataset.season,
            np.concatenate(values),
            np.concatenate(times),
            np.array(boundaries),
            center,
            scale,
            np.array([*floor, (min(floor)[0], -np.inf)]),
            special,
            naive,
            hours=Counter(series.grid.hours for series in dataset.series).most_common(1)[0][0],
        )

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def width(self) -> int:
        return sum(aligned.covariate.size for aligned in self.covariates) + (self.peers is not None)

    @property
    def regressors(self) -> Ints:
        """As `Design.regressors`. They are the columns of the `ordinary` panel."""
        return Design(tuple(aligned.covariate for aligned in self.covariates), self.clock, 0).regressors

    @property
    def cycle(self) -> int:
        return self.cycles[0]

    @property
    def training_ends(self) -> Ints:
        return self.limits("train")[1]

    def limits(self, part: Part) -> tuple[Ints, Ints]:
        """Where `part` of each series begins and ends."""
        begin = _PARTS.index(part)
        return self.boundaries[:, begin], self.boundaries[:, begin + 1 + (part == "train" and self.trains_on_all)]

    def in_training(self) -> Bools:
        """For each of the values."""
        return np.arange(len(self.values)) < self.training_ends.repeat(self.lengths)

    def steps_before_test(self) -> Ints:
        return np.flatnonzero(np.arange(len(self.values)) < self.boundaries[:, 2].repeat(self.lengths))

    @property
    def lengths(self) -> Ints:
        return self.boundaries[:, 3] - self.boundaries[:, 0]

    def rule(self, lags: int) -> WindowRule:
        return WindowRule(lags, self.cycle, self.warm_up)

    def zero_shares(self) -> Floats:
        """The share of zeros [series] among the newest known training values."""
        begins, ends = self.limits("train")
        counts = np.minimum(ends - begins, max(_RECENT_VALUES, 4 * self.cycle))
        values, series = self.values[ranges(ends - counts, counts)], np.arange(len(self)).repeat(counts)
        zeros, known = (np.bincount(series, mask, len(self)) for mask in (values == 0, ~np.isnan(values)))
        return zeros / np.maximum(known, 1)

    def every(self, stride: int) -> Self:
        """A panel of every `stride`-th series."""
        return self if stride == 1 else self.take(np.arange(0, len(self), stride))

    def parts(self, lags: int = 1, series: Ints | None = None) -> list[Ints]:
        """All series, or these, in runs that are each about one piece of work. Runs are shorter if that work reads so
        many `lags` at every step."""
        series = np.arange(len(self)) if series is None else series
        number = (np.cumsum(self.lengths[series]) - self.lengths[series]) // min(_PART_VALUES, _PART_CELLS // lags)
        return np.split(series, 1 + np.flatnonzero(np.diff(number)))

    def take(self, kept: Ints) -> Self:
        boundaries, rows, lengths = self.boundaries[kept], self.steps_of(kept), self.lengths[kept]
        boundaries = boundaries + (np.cumsum(lengths) - lengths - boundaries[:, 0])[:, None]
        tables = {name: getattr(self, name)[np.append(kept, -1)] for name in ("center", "scale", "floor", "naive")}
        ids = [self.ids[series] for series in kept]
        covariates = tuple(aligned.take(rows) for aligned in self.covariates)
        return replace(
            self,
            covariates=covariates,
            ids=ids,
            values=self.values[rows],
            time=self.time[rows],
            boundaries=boundaries,
            peers=None if self.peers is None else self.peers[kept],
            effects=self.effects and self.effects.take(kept),
            effect=None if self.effect is None else self.effect[rows],
            outlier_limits=None if self.outlier_limits is None else self.outlier_limits[np.append(kept, -1)],
            **tables,
        )

    def steps_of(self, kept: Ints) -> Ints:
        return ranges(self.boundaries[kept, 0], self.lengths[kept])

    def ordinary(self, lags: int) -> Self:
        """The series as they would have been with no effects, and only those covariates that are weighed as numbers."""
        regressors = (aligned for aligned in self.covariates if not aligned.covariate.words)
        covariates = tuple(replace(aligned, covariate=replace(aligned.covariate, older=0)) for aligned in regressors)
        values = np.concatenate([self._without_effects(run, lags) for run in self.parts()])
        return replace(self, values=values, covariates=covariates, peers=None, effects=None, effect=None)

    def _without_effects(self, run: Ints, lags: int) -> Floats:
        """The values of a `run` of neighbouring series."""
        steps, lengths = slice(self.boundaries[run[0], 0], self.boundaries[run[-1], 3]), self.lengths[run]
        values = self.values[steps]
        if not self.effects or self.effect is None:
            return values
        effect, scale = self.effect[steps], self.scale[run].repeat(lengths)
        known, ends = ~np.isnan(values), np.arange(1, len(values) + 1)
        begins = np.maximum(ends - lags, (self.boundaries[run, 0] - steps.start).repeat(lengths))
        scaled = np.where(known, values / scale, 0.0)
        totals, factors = (np.concatenate([[0], np.cumsum(part)]) for part in (scaled, known * (1 + effect)))
        level = (totals[ends] - totals[begins]) / np.maximum(factors[ends] - factors[begins], LEAST_FACTOR)
        shares = divided(values, 1 + effect, level * scale)
        return np.where(self.effects.is_proportional[run].repeat(lengths), shares, values - effect)

    def training_values(self, series: int) -> Floats:
        return self.values[self.boundaries[series, 0] : self.training_ends[series]]

    def series_at(self, cutoffs: Ints) -> Ints:
        return np.searchsorted(self.boundaries[:, 0], cutoffs, side="right") - 1

    def cutoffs(self, part: Part, lags: int, horizon: int) -> Ints:
        """The index in `values` of the newest value of every window that has a target in `part`, in time order.

        A validation window may end in the training part, so that short series have targets for the far steps too.
        A test window's first target is always in the test part.
        """
        if (key := (part, lags, horizon)) not in self._cutoffs:
            self._cutoffs[key] = self._find_cutoffs(*key)
        return self._cutoffs[key]

    @cached_property
    def _cutoffs(self) -> dict[tuple[Part, int, int], Ints]:
        return {}

    def _find_cutoffs(self, part: Part, lags: int, horizon: int) -> Ints:
        if len(runs := self.parts()) > 1:  # so that the memory in use stays small
            found = [self.take(run)._find_cutoffs(part, lags, horizon) + self.boundaries[run[0], 0] for run in runs]
            return np.concatenate(found)
        lead = horizon if part == "validation" else 1
        known = np.concatenate([[0], np.cumsum(~np.isnan(self.values))])
        starts = self.boundaries[:, 0].repeat(self.lengths)
        valid = self.rule(lags).valid_ends(self.values, starts, min(self.fewest_known, lags))
        for aligned in self.covariates:
            valid &= aligned.valid()
        begins, ends = self.limits(part)
        firsts = np.maximum(begins - lead, self.boundaries[:, 0])
        counts = np.maximum(ends - 1 - firsts, 0)
        at = ranges(firsts, counts)
        last_known = known[np.minimum(at + 1 + horizon, ends.repeat(counts))]
        return at[valid[at] & (last_known > known[np.maximum(at + 1, begins.repeat(counts))])]

    def windows(self, part: Part, cutoffs: Ints, lags: int, horizon: int) -> Windows:
        series = self.series_at(cutoffs)
        ahead = cutoffs[:, None] + np.arange(1, horizon + 1)
        begin, end = (limit[series, None] for limit in self.limits(part))
        target = np.where((ahead >= begin) & (ahead < end), self.values.take(ahead, mode="clip"), np.nan)
        rule, starts = self.rule(lags), self.boundaries[series, 0]
        contexts = Contexts(self.values, starts, cutoffs, np.empty((len(series), 0))) if self.gives_contexts else None
        covariates = side_by_side(self.covariates, cutoffs, None if self.peers is None else self.peers[series])
        raw, effect = RawRows(rule.cut(self.values, cutoffs, starts), series, self.time[cutoffs], covariates), None
        if self.effects and self.effect is not None:
            effect, ends = _around(self.effect, cutoffs, lags, horizon), self.boundaries[series, 3]
            if (cut := (cutoffs + 1 - lags < starts) | (cutoffs + horizon >= ends)).any():  # the panel lacks such steps
                exact = self.effects.of(RawRows._make(part[cut] for part in raw), lags, horizon)
                steps = cutoffs[cut, None] + np.arange(1 - lags, horizon + 1)
                effect[cut] = np.where((steps < starts[cut, None]) | (steps >= ends[cut, None]), exact, effect[cut])
        n_padded = np.empty(len(series), np.int64)
        for at in in_blocks(len(series), lags):
            n_padded[at], _ = completed(
                raw.history[at],
                None if effect is None else effect[at, :lags],
                self.effects.is_proportional[series[at]] if self.effects else np.zeros(0, bool),
                None if self.outlier_limits is None else self.outlier_limits[series[at]],
                lambda windows, _: rule.fill(windows),
            )
        return Windows(*raw, n_padded, target, contexts=contexts, effect=effect)

    def sample(self, part: Part, lags: int, horizon: int, rows: int, seed: int) -> Windows:
        """At most `rows` windows of `part`, and fewer if they are wide, in time order."""
        return self.windows(
            part, subsample(self.cutoffs(part, lags, horizon), rows, lags + horizon + self.width, seed), lags, horizon
        )


def _around(values: Floats, cutoffs: Ints, lags: int, horizon: int) -> Floats:
    """[n, lags + horizon]. What would lie beyond either end of the `values` is 0."""
    if not len(cutoffs):
        return np.empty((0, lags + horizon))
    first, end = cutoffs.min() + 1 - lags, cutoffs.max() + 1 + horizon
    span = values[max(first, 0) : end]
    if len(span) < end - first:
        span = np.pad(span, (max(-first, 0), max(end - len(values), 0)))
    return sliding_window_view(span, lags + horizon)[cutoffs - cutoffs.min()]


def ranges(firsts: Ints, counts: Ints) -> Ints:
    """So many numbers from each of the `firsts` on, end to end."""
    return np.arange(counts.sum()) + (firsts + counts - np.cumsum(counts)).repeat(counts)


def in_blocks(rows: int, width: int) -> Iterator[slice]:
    """Runs of rows that fit the processor's cache. Work on a large table is several times quicker so."""
    size = 1 + _BLOCK_CELLS // max(width, 1)
    return (slice(start, start + size) for start in range(0, rows, size))


def places(series: Ints) -> Ints:
    """Each row's number within its series, for rows in order of series."""
    return np.arange(len(series)) - np.searchsorted(series, series)


def blocks(series: Ints, count: int) -> Ints:
    """Which of `count` equal blocks of its series each row falls in."""
    return places(series) * count // np.bincount(series)[series]


def bounded(floor: Floats, windows: Rows, forecast: Floats) -> Floats:
    return np.maximum(forecast, lower_bound(floor[windows.series], windows.history))


def subsample(cutoffs: Ints, rows: int, width: int, seed: int) -> Ints:
    """A random subset of `cutoffs` that bounds both the rows and the memory that their windows take."""
    rows = min(rows, MOST_CELLS // width)
    if len(cutoffs) <= rows:
        return cutoffs
    return np.sort(np.random.default_rng(seed).choice(cutoffs, rows, replace=False))


def _moments(train: Floats, seen: Floats) -> tuple[float, float]:
    """A series that is constant while training takes its scale from validation, or failing that from its level."""
    train = seen if np.isnan(train).all() else train
    center = float(np.nanmean(train))
    for values in (train, seen):
        if np.nanmax(values) > np.nanmin(values) and (deviation := float(np.nanstd(values))) > 1e-100:
            return center, deviation
    return center, max(abs(center), 1.0)


def _naive_error(values: Floats) -> float:
    steps = np.abs(np.diff(values))
    steps = steps[~np.isnan(steps)]
    return float(steps.mean()) if len(steps) else 0.0
