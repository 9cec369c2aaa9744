"""Forecasts as columns, which the commands print as CSV and Python returns as a frame."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import Clock
from sparecast.edge.pipeline import Wanted

TIMES = ("ds", "cutoff")


@dataclass(frozen=True)
class ForecastColumns:
    """Each of the series `ids` has as many rows, one after another, as `counts` says.

    `others` are the columns after `unique_id`. Those of `TIMES` hold ticks, and `route` holds indices of `routes`.
    If the ids are those of groups, the columns of `words` say what each stands for.
    """

    ids: list[str]
    counts: Ints
    routes: list[str]
    others: dict[str, NDArray[Any]]
    words: dict[str, list[str]] = field(default_factory=dict)


def interval_tables(
    wanted: Wanted, intervals: list[tuple[Floats, Floats]], quantiles: Floats | None
) -> dict[str, Floats]:
    """By the names of their columns."""
    tables = {}
    for level, ends in zip(wanted.levels, intervals, strict=True):
        tables[f"lo-{level:g}"], tables[f"hi-{level:g}"] = ends
    if wanted.quantiles is not None and quantiles is not None:
        tables |= {f"q-{probability:g}": quantiles[..., at] for at, probability in enumerate(wanted.quantiles)}
    return tables


def csv_rows(parts: Iterable[ForecastColumns], clock: Clock) -> Iterator[tuple[Any, ...]]:
    """A header, and then the rows."""
    for number, part in enumerate(parts):
        if not number:
            yield ("unique_id", *part.words, *part.others)
        names = zip(part.ids, *part.words.values(), strict=True)
        for texts, end, count in zip(names, np.cumsum(part.counts).tolist(), part.counts.tolist(), strict=True):
            cells = [
                _cells(name, column[end - count : end], part.routes, clock) for name, column in part.others.items()
            ]
            yield from zip(*([text] * count for text in texts), *cells, strict=True)


def _cells(name: str, column: NDArray[Any], routes: list[str], clock: Clock) -> list[Any]:
    if name in TIMES:
        ticks, places = np.unique(column, return_inverse=True)  # a backtest has each time once for every step ahead
        return list(map(clock.format(ticks).__getitem__, places.tolist()))
    if name == "route":
        return [routes[route] for route in column.tolist()]
    if column.dtype.kind == "f" and (is_missing := np.isnan(column)).any():
        column = np.where(is_missing, np.array(None), column)  # which is written as an empty cell
    return column.tolist()
