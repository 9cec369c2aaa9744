"""What reading produces: series on a regular grid."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import Clock, Grid
from sparecast.core.covariates import Periods, Track
from sparecast.core.read_plan import ReadPlan


@dataclass(frozen=True, slots=True)
class Series:
    """`values` starts with a known value at the grid's position 0, and holds NaN where a value is missing."""

    id: str
    values: Floats
    grid: Grid

    @property
    def known_length(self) -> int:
        """The length up to the last known value."""
        if not math.isnan(self.values[-1]):
            return len(self.values)
        return int(np.flatnonzero(~np.isnan(self.values))[-1]) + 1

    def start_of_last(self, share: float) -> int:
        """The position where the last `share` of the known values starts. If it is empty, that after the last one."""
        known = np.flatnonzero(~np.isnan(self.values))
        return int(np.append(known, known[-1] + 1)[int(len(known) * (1 - share) + 1e-9)])

    def between(self, start: int, end: int | None = None) -> "Series":
        """There must be a known value at `start`."""
        return Series(self.id, self.values[start:end], self.grid.starting_at(int(start)))

    def ticks(self) -> Ints:
        return self.grid.ticks(np.arange(len(self.values)))


@dataclass(frozen=True)
class CovariateColumn:
    """`tracks` has an entry for each series. If the covariate is shared, they are all the same one."""

    name: str
    known: str
    periods: Periods
    tracks: dict[str, Track]
    sentinels: tuple[float, ...] = ()
    words: tuple[str, ...] = ()

    @property
    def shared(self) -> bool:
        return len(set(self.tracks.values())) == 1


@dataclass(frozen=True)
class Dataset:
    """`notes` tell the user of every guess and change. `read_plan` holds the options that later files should reuse.

    `season` is the number of steps in a seasonal cycle, if a file without dates declares it. `static` has each such
    column's word for each id that has one.
    """

    name: str
    series: list[Series]
    clock: Clock
    notes: list[str] = field(default_factory=list)
    read_plan: ReadPlan = field(default_factory=ReadPlan)
    season: int | None = None
    covariates: list[CovariateColumn] = field(default_factory=list)
    static: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def columns(self) -> dict[str, list[str]]:
        """Those that gave the time, the id and the value."""
        return {role: list(getattr(self.read_plan, role)) for role in ("time", "id", "value")}

    def covariates_at_steps(self, series: Series) -> Iterator[tuple[Floats, bool]]:
        """Each covariate's value at every step of the `series`, and whether those are words."""
        ticks = series.ticks()
        for column in self.covariates:
            track = column.tracks[series.id]
            at = column.periods.for_step(self.clock.frequency).at(ticks, self.clock.walls(ticks)) - track.first
            yield (
                np.append(track.values, np.nan)[np.where((at >= 0) & (at < len(track.values)), at, -1)],
                bool(column.words),
            )

    def static_words(self, ids: Iterable[str]) -> list[list[str]]:
        return [[words.get(series, "") for words in self.static.values()] for series in ids]

    def static_codes(self) -> Ints:
        """[series, columns]: equal for the same word."""
        words = np.array(self.static_words(series.id for series in self.series), dtype=str)
        return np.unique(np.char.lower(words), return_inverse=True)[1].reshape(len(self.series), len(self.static))
