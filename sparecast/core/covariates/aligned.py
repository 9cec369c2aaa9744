"""A covariate's values, matched to the steps of series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.covariates.design import Covariate
from sparecast.core.covariates.periods import Periods


@dataclass(eq=False, slots=True)  # there may be a great many, and frozen ones are slow to make
class Track:
    """`values` of consecutive periods from `first` on, with NaN where one is missing."""

    first: int
    values: Floats

    @classmethod
    def of(cls, periods: Periods, ticks: Ints, walls: Ints, values: Floats) -> Self:
        """From known `values` and their times."""
        numbers = periods.at(ticks, walls)
        first = int(numbers.min()) if len(numbers) else 0
        return cls(first, periods.values(numbers - first, values))


@dataclass(frozen=True)
class Aligned:
    """One covariate's windows. That of row i is the `covariate.size` elements of `values` that end at `ends`[i]."""

    covariate: Covariate
    values: Floats
    ends: Ints

    @classmethod
    def of(cls, covariate: Covariate, tracks: Sequence[Track], counts: Ints, periods: Ints) -> Self:
        """Each track has so many windows, which end in the next of the `periods`. A shared track is stored once."""
        gap, numbers = np.full(covariate.size, np.nan), dict[Track, int]()
        which = np.array([numbers.setdefault(track, len(numbers)) for track in tracks]).repeat(counts)
        pieces = [gap] * (2 * len(numbers) + 1)
        pieces[1::2] = [track.values for track in numbers]
        lengths, firsts = (
            np.array(list(map(len, pieces[1::2]))) + len(gap),
            np.array([track.first for track in numbers]),
        )
        starts = len(gap) + np.cumsum(lengths) - lengths
        return cls(
            covariate, np.concatenate(pieces), starts[which] + np.clip(periods - firsts[which], -1, lengths[which] - 1)
        )

    def valid(self) -> Bools:
        missing = np.concatenate([[0], np.cumsum(np.isnan(self.values))])
        after = self.ends + 1
        return self.covariate.is_valid(
            *(missing[after] - missing[after - count] for count in (self.covariate.size, self.covariate.ahead))
        )

    def unfilled(self, row: int) -> Floats:
        return self.values[self.ends[row] + 1 - self.covariate.size : self.ends[row] + 1]

    def windows(self, rows: Ints | slice) -> Floats:
        """The windows [n, size] of `rows`, which must be valid. Missing values are filled from the window alone."""
        return self.covariate.completed(self.unfilled_windows(rows))

    def unfilled_windows(self, rows: Ints | slice) -> Floats:
        size = self.covariate.size
        return sliding_window_view(self.values, size)[self.ends[rows] + 1 - size]

    def take(self, rows: Ints) -> Self:
        ends = self.ends[rows]
        start = int(ends.min()) + 1 - self.covariate.size
        return replace(self, values=self.values[start : ends.max() + 1], ends=ends - start)


def side_by_side(aligned: Sequence[Aligned], rows: Ints, peers: Floats | None = None) -> Floats:
    """The rows of the design matrix [n, width]."""
    last = np.empty((len(rows), 0)) if peers is None else peers[:, None]
    return np.hstack([*(covariate.windows(rows) for covariate in aligned), last])
