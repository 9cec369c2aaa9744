"""Totals and peaks over the horizon, and sums over groups of series, with intervals from the sample paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.errors import check_choice
from sparecast.edge.intervals import interval_ends
from sparecast.edge.pipeline import VALUES_ALONE, Wanted
from sparecast.edge.planning.paths import Sampled, Sampler
from sparecast.edge.planning.rolling import Outlook, blocks

PATHS, SEED = 2000, 0
ALL, MIXED = "all", "mixed"  # the group of all series, and the route of a total that several routes made
_OVER: dict[str | None, Any] = {"sum": np.sum, "max": np.max, "min": np.min}


def check_over(over: Any, name: str = "--over") -> str | None:
    if over is not None:
        check_choice(name, over, tuple(_OVER))  # type: ignore[arg-type]
    return over


@dataclass(frozen=True)
class Totals:
    """As an `Outlook`, with a row for each group, and just one step if they were taken over the horizon.

    A `route` past the bundle's own is `MIXED`. `failed` has an entry for each series.
    """

    values: Floats
    route: Ints
    intervals: list[tuple[Floats, Floats]]
    quantiles: Floats | None
    failed: Bools


def totals(sampler: Sampler, groups: Sequence[Ints], over: str | None, wanted: Wanted) -> Totals:
    """Each of the `groups` lists rows of the sampler. A peak is that of the group's sum.

    A sum's expected value is the sum of the forecasts, so those add up exactly. A peak's is the mean over the paths.
    """
    rows, mixed = np.concatenate(groups), len(sampler.pipeline.bundle.route_names)
    ends = [interval_ends(level) for level in wanted.levels]
    probabilities = np.concatenate([np.empty(0), *ends, *([] if wanted.quantiles is None else [wanted.quantiles])])
    is_peak = over in ("max", "min")
    drawn = iter(sampler.draw(rows, PATHS, SEED) if len(probabilities) or is_peak else _without_paths(sampler, rows))
    values, routes, quantiles, failed = [], [], [], np.zeros(len(sampler.origins), bool)
    for group in groups:
        first = next(drawn)
        paths, expected, route, failed[first.row] = first.paths, first.values, first.route, first.failed
        for other in islice(drawn, len(group) - 1):
            paths, expected, failed[other.row] = paths + other.paths, expected + other.values, other.failed
            route = np.where(route == other.route, route, mixed)
        if over:
            paths, route = _OVER[over](paths, axis=1, keepdims=True), np.where(np.ptp(route), mixed, route[:1])
            expected = paths.mean(axis=0) if is_peak else expected.sum(keepdims=True)
        values.append(expected)
        routes.append(route)
        if len(probabilities):
            quantiles.append(np.quantile(paths, probabilities, axis=0, method="inverted_cdf").T)
    forecast, table = np.array(values), np.array(quantiles)
    intervals = [
        (np.minimum(table[..., at], forecast), np.maximum(table[..., at + 1], forecast))
        for at in range(0, 2 * len(ends), 2)
    ]
    asked = None if wanted.quantiles is None else table[..., 2 * len(ends) :]
    return Totals(forecast, np.array(routes), intervals, asked, failed)


def _without_paths(sampler: Sampler, rows: Ints) -> list[Sampled]:
    horizon = sampler.origins.horizon
    outlook = Outlook.of(blocks(sampler.pipeline, sampler.origins, VALUES_ALONE, None), horizon)
    no_paths = np.empty((0, horizon))
    return [Sampled(row, no_paths, outlook.values[row], outlook.route[row], outlook.failed[row]) for row in rows]
