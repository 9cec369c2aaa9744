"""All series end to end, split in time, and the windows cut from them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bounds import lower_bound
from sparecast.core.clock import Clock, OpeningHours
from sparecast.core.covariates import Aligned, side_by_side
from sparecast.core.rows import Contexts, Rows
from sparecast.core.windows import WindowRule
from sparecast.data.dataset import Dataset
from sparecast.training.screening import KINDS, screen

Part = Literal["train", "validation", "test"]
_PARTS = ("train", "validation", "test")
MOST_CELLS = 20_000_000  # in one set of windows
_PART_VALUES = 250_000
_RECENT_VALUES = 100


@dataclass(frozen=True)
class Windows(Rows):
    """Rows with their `target` [n, horizon], which is NaN where a value is missing or belongs to another part of the
    split."""

    target: Floats

    @classmethod
    def of(cls, rows: Rows, target: Floats) -> Self:
        return cls(**vars(rows), target=target)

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

    @classmethod
    def of(cls, dataset: Dataset, split: Sequence[float], tests: list[int] | None = None) -> Self:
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
            cuts = [known[max(1, int(size + 1e-9))] for size in (trained, seen)]
            boundaries.append(start + np.array([0, *cuts, len(series_values)]))
            start += len(series_values)
            screened = screen(series_values[: cuts[1]], "meters" not in dataset.read_plan.keep)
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
        return sum(aligned.covariate.size for aligned in self.covariates)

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

    def rule(self, lags: int) -> WindowRule:
        return WindowRule(lags, self.cycle, self.warm_up)

    def zero_shares(self) -> Floats:
        """The share of zeros [series] among the newest known training values."""
        zeros, known = (np.concatenate([[0], np.cumsum(mask)]) for mask in (self.values == 0, ~np.isnan(self.values)))
        begins, ends = self.limits("train")
        begins = np.maximum(begins, ends - max(_RECENT_VALUES, 4 * self.cycle))
        return (zeros[ends] - zeros[begins]) / np.maximum(known[ends] - known[begins], 1)

    def every(self, stride: int) -> Self:
        """A panel of every `stride`-th series."""
        return self if stride == 1 else self.take(np.arange(0, len(self), stride))

    def parts(self) -> Iterator[Self]:
        """Panels of neighbouring series, each about one piece of work."""
        number = self.boundaries[:, 0] // _PART_VALUES
        return (self.take(kept) for kept in np.split(np.arange(len(self)), 1 + np.flatnonzero(np.diff(number))))

    def take(self, kept: Ints) -> Self:
        boundaries = self.boundaries[kept]
        rows = np.concatenate([np.arange(start, end) for start, end in boundaries[:, ::3]])
        lengths = boundaries[:, 3] - boundaries[:, 0]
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
            **tables,
        )

    def training_values(self, series: int) -> Floats:
        return self.values[self.boundaries[series, 0] : self.training_ends[series]]

    def series_at(self, cutoffs: Ints) -> Ints:
        return np.searchsorted(self.boundaries[:, 0], cutoffs, side="right") - 1

    def cutoffs(self, part: Part, lags: int, horizon: int) -> Ints:
        """The index in `values` of the newest value of every window that has a target in `part`, in time order.

        A validation window may end in the training part, so that short series have targets for the far steps too.
        A test window's first target is always in the test part.
        """
        lead = horizon if part == "validation" else 1
        known = np.concatenate([[0], np.cumsum(~np.isnan(self.values))])
        starts = np.repeat(self.boundaries[:, 0], self.boundaries[:, 3] - self.boundaries[:, 0])
        valid = self.rule(lags).valid_ends(self.values, starts, min(self.fewest_known, lags))
        for aligned in self.covariates:
            valid &= aligned.valid()
        by_series = []
        for start, begin, end in zip(self.boundaries[:, 0], *self.limits(part), strict=True):
            at = np.arange(max(begin - lead, start), end - 1)
            has_target = known[np.minimum(at + 1 + horizon, end)] > known[np.maximum(at + 1, begin)]
            by_series.append(at[valid[at] & has_target])
        return np.concatenate(by_series)

    def windows(self, part: Part, cutoffs: Ints, lags: int, horizon: int) -> Windows:
        series = self.series_at(cutoffs)
        ahead = cutoffs[:, None] + np.arange(1, horizon + 1)
        begin, end = (limit[series, None] for limit in self.limits(part))
        target = np.where((ahead >= begin) & (ahead < end), self.values.take(ahead, mode="clip"), np.nan)
        history, n_padded = self.rule(lags).windows(self.values, cutoffs, self.boundaries[series, 0])
        contexts = Contexts(self.values, self.boundaries[series, 0], cutoffs) if self.gives_contexts else None
        covariates = side_by_side(self.covariates, cutoffs)
        return Windows(history, series, self.time[cutoffs], covariates, n_padded, target, contexts=contexts)

    def sample(self, part: Part, lags: int, horizon: int, rows: int, seed: int) -> Windows:
        """At most `rows` windows of `part`, and fewer if they are wide, in time order."""
        return self.windows(
            part, subsample(self.cutoffs(part, lags, horizon), rows, lags + horizon + self.width, seed), lags, horizon
        )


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
