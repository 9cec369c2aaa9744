"""Values and their times as a file gives them, before they are put on a grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.clock import Frequency
from sparecast.core.read_plan import ReadPlan


@dataclass(frozen=True)
class Stamps:
    """One time for each row: wall times as written, or integer steps.

    `offsets` are the rows' offsets from UTC in microseconds, if the data state them, and `zone` the zone's name.
    Where a day's periods are numbered, `periods` are those numbers, from 1.
    """

    values: Ints
    steps: bool = False
    offsets: Ints | None = None
    zone: str | None = None
    epoch_unit: float | None = None
    periods: Ints | None = None

    def changed(self, change: Callable[[Ints], Ints]) -> Self:
        """With the same `change` to each array."""
        offsets, periods = (None if array is None else change(array) for array in (self.offsets, self.periods))
        return replace(self, values=change(self.values), offsets=offsets, periods=periods)


@dataclass(frozen=True)
class Observations:
    """Rows in groups, one for each of the `labels`. Group g has the rows from `edges`[g] to `edges`[g + 1].

    `values` has an array for each column of values. Each group has a series in each, and `ids` names them, group by
    group. `place` names a row for the user, as in "load.csv, line 812". `frequency` is set if the file declares one.

    `words` lists the words of each covariate that holds some, whose values are their numbers. `static` has each such
    column's word for each label that has one.
    """

    name: str
    stamps: Stamps
    labels: list[str]
    edges: Ints
    ids: list[str]
    values: list[Floats]
    place: Callable[[int], str]
    notes: list[str] = field(default_factory=list)
    read_plan: ReadPlan = field(default_factory=ReadPlan)
    frequency: Frequency | None = None
    season: int | None = None
    covariates: dict[str, Floats] = field(default_factory=dict)
    header: list[str] = field(default_factory=list)
    words: dict[str, tuple[str, ...]] = field(default_factory=dict)
    static: dict[str, dict[str, str]] = field(default_factory=dict)

    def rows(self, group: int) -> slice:
        return slice(*self.edges[group : group + 2].tolist())

    def sampled_groups(self, most: int) -> range:
        return range(0, len(self.labels), 1 + len(self.labels) // most)

    def id_of(self, group: int, column: int) -> str:
        return self.ids[group * len(self.values) + column]

    def has_value(self) -> Bools:
        known = np.zeros(self.edges[-1], dtype=bool)
        for column in self.values:
            if (known := known | ~np.isnan(column)).all():
                break
        return known

    def reordered(self, rows: Ints) -> Self:
        """Each row must stay in its group."""
        return replace(
            self,
            stamps=self.stamps.changed(lambda array: array[rows]),
            values=[column[rows] for column in self.values],
            covariates={name: column[rows] for name, column in self.covariates.items()},
            place=lambda row: self.place(int(rows[row])),
        )

    def keep(self, kept: Bools) -> Self:
        """A group that has no row left is dropped."""
        if kept.all():
            return self
        rows = np.flatnonzero(kept)
        edges = np.searchsorted(rows, self.edges)
        groups = np.flatnonzero(np.diff(edges)).tolist()
        return replace(
            self.reordered(rows),
            edges=np.unique(edges),
            labels=[self.labels[group] for group in groups],
            ids=[self.id_of(group, column) for group in groups for column in range(len(self.values))],
        )

    def of_covariate(self, name: str) -> Self:
        """With that covariate as the only column of values."""
        return replace(self, ids=self.labels, values=[self.covariates[name]], covariates={}, notes=[])


@dataclass(frozen=True)
class CovariateRequest:
    """The covariates to take from a file, if it has them.

    `alone` is set for a file of covariates only, with no series to forecast. If `names` is empty, such a file gives all
    its non-constant numeric columns. `with_words` names those that hold words, or is None if the cells must tell.
    """

    names: tuple[str, ...] = ()
    alone: bool = False
    with_words: tuple[str, ...] | None = None
    static: tuple[str, ...] = ()


def edges_of(counts: Sequence[int] | Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The `counts` numbers from each of the `starts`, end to end."""
    edges = edges_of(counts)
    numbers = np.repeat(starts - edges[:-1], counts)
    numbers += np.arange(edges[-1])
    return numbers


def changes_within(array: Ints, edges: Ints, between: int) -> Ints:
    """The difference from each row to the next, but `between` where the next is in another group."""
    changes = np.diff(array)
    changes[edges[1:-1] - 1] = between
    return changes


def order_within(keys: Ints, edges: Ints) -> Ints | None:
    """The stable order that sorts each group by its `keys`. None if they are sorted already."""
    falls = keys[1:] < keys[:-1]
    falls[edges[1:-1] - 1] = False
    if not falls.any():
        return None
    groups = np.unique(np.searchsorted(edges, np.flatnonzero(falls), side="right") - 1)
    counts = np.diff(edges)[groups]
    rows, order = ranges(edges[groups], counts), np.arange(len(keys))
    unsorted = keys[rows] - keys.min()
    if (span := int(unsorted.max()) + 1) * len(groups) < 2**63:  # one key sorts nearly ordered rows in linear time
        order[rows] = rows[np.argsort(unsorted + np.repeat(np.arange(len(groups)) * span, counts), kind="stable")]
    else:
        order[rows] = rows[np.lexsort((unsorted, groups.repeat(counts)))]
    return order
