"""A covariate's values, matched to the steps of series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.covariates.design import Covariate
from sparecast.core.covariates.periods import Periods


@dataclass(frozen=True, eq=False)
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
    def of(cls, covariate: Covariate, parts: list[tuple[Track, Ints]]) -> Self:
        """Each of `parts` is a track and the periods in which its windows end. A shared track is stored once."""
        gap, starts = np.full(covariate.size, np.nan), dict[Track, int]()
        pieces, length, ends = [gap], len(gap), []
        for track, periods in parts:
            if track not in starts:
                starts[track], length = length, length + len(track.values) + len(gap)
                pieces += [track.values, gap]
            ends.append(starts[track] + np.clip(periods - track.first, -1, len(track.values) + len(gap) - 1))
        return cls(covariate, np.concatenate(pieces), np.concatenate(ends))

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
