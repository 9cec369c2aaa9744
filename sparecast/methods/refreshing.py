"""What a method's `refresh` is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparecast.core.bundle import Bundle
from sparecast.core.errors import DataError, listed
from sparecast.data.dataset import Dataset, Series
from sparecast.edge.pipeline import Pipeline
from sparecast.export.contents import Contents
from sparecast.training.panel import Windows


class RecentValues(NamedTuple):
    """A series, at `row` of the bundle's tables, whose values from `start` on are the recent ones."""

    row: int
    series: Series
    start: int


@dataclass(frozen=True)
class RefreshRequest:
    """`contents` are to be changed in place, and `pipeline` runs the bundle as it was. `windows` are those of the
    recent values of `dataset`. `last` and `adapt` are the command's flags."""

    contents: Contents
    pipeline: Pipeline
    dataset: Dataset
    windows: Windows
    last: float | None
    adapt: str
    note: Callable[[str], None]

    @property
    def covers_most_series(self) -> bool:
        """Whether the windows cover half of the series. A shared part, like a gate, must not be set by a few."""
        return 2 * len(np.unique(self.windows.series)) >= self.pipeline.bundle.unknown


def recent_values(bundle: Bundle, dataset: Dataset, last: float | None, until: str) -> list[RecentValues]:
    """Where the recent values of each known series start: at its `last` share, or else after those already used.

    `until` names the bundle's array that holds the time of each series' last used value.
    """
    known = {bundle.indices[series.id]: series for series in dataset.series if series.id in bundle.indices}
    if not known:
        raise DataError(
            f"{dataset.name} has none of the bundle's series, which are {listed(bundle.indices)}. Check --id."
        )
    seen = bundle.arrays.get(until, bundle.arrays.get("series.seen"))

    def start(row: int, series: Series) -> int:
        if last or seen is None:
            return series.start_of_last(last or 1.0)
        return int(np.searchsorted(series.ticks(), seen[row], side="right"))

    return [RecentValues(row, series, start(row, series)) for row, series in sorted(known.items())]
