"""Forecasts as columns, which the commands print as CSV and Python returns as a frame."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Ints
from sparecast.core.clock import Clock

TIMES = ("ds", "cutoff")


@dataclass(frozen=True)
class ForecastColumns:
    """Each of the series `ids` has as many rows, one after another, as `counts` says.

    `others` are the columns after `unique_id`. Those of `TIMES` hold ticks, and `route` holds indices of `routes`.
    """

    ids: list[str]
    counts: Ints
    routes: list[str]
    others: dict[str, NDArray[Any]]


def csv_rows(parts: Iterable[ForecastColumns], clock: Clock) -> Iterator[tuple[Any, ...]]:
    """A header, and then the rows."""
    for number, part in enumerate(parts):
        if not number:
            yield ("unique_id", *part.others)
        for series, end, count in zip(part.ids, np.cumsum(part.counts).tolist(), part.counts.tolist(), strict=True):
            cells = [
                _cells(name, column[end - count : end], part.routes, clock) for name, column in part.others.items()
            ]
            yield from zip([series] * count, *cells, strict=True)


def _cells(name: str, column: NDArray[Any], routes: list[str], clock: Clock) -> list[Any]:
    if name in TIMES:
        ticks, places = np.unique(column, return_inverse=True)  # a backtest has each time once for every step ahead
        return list(map(clock.format(ticks).__getitem__, places.tolist()))
    return [routes[route] for route in column.tolist()] if name == "route" else column.tolist()
