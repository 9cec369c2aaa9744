"""Another horizon, totals and peaks for histories that come as arrays, from Python or in a request."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.clock import Grid
from sparecast.core.errors import InputError
from sparecast.core.rows import RawRows
from sparecast.edge import arguments
from sparecast.edge.covariates import design_rows, ticks_of
from sparecast.edge.pipeline import Pipeline, Wanted
from sparecast.edge.planning.errors import dependence_of
from sparecast.edge.planning.paths import Sampler
from sparecast.edge.planning.rolling import Origins, Outlook, blocks, growth_for
from sparecast.edge.planning.totals import MIXED, Totals, totals
from sparecast.edge.results import Forecasts


@dataclass(frozen=True)
class Given:
    """The arguments of `forecast_many`, checked. An error calls a history `field`, with its number for any "{}"."""

    pipeline: Pipeline
    origins: Origins
    histories: list[Floats]
    names: list[str]
    field: str

    @classmethod
    def of(
        cls, pipeline: Pipeline, histories: Any, series: Any, time: Any, covariates: Any, horizon: int, field: str
    ) -> Self:
        bundle, design = pipeline.bundle, pipeline.bundle.design.reaching(horizon)
        if "{}" not in field:
            arguments.newest_values(bundle, histories[0], field)
        if not (count := len(arguments.newest_values_of_many(bundle, histories))):
            raise InputError("histories is empty. Pass at least one.")
        indices, seconds = (
            arguments.series_indices(bundle, series, count),
            arguments.seconds_of_many(bundle, time, count),
        )
        given = histories if isinstance(histories, list | tuple) else arguments.numbers(histories, "histories")
        whole = [
            arguments.numbers(arguments.open_steps(bundle, *row), field.format(at))
            for at, row in enumerate(zip(given, indices, seconds, strict=True))
        ]
        covariates = design_rows(design, covariates, time, count, histories)
        raw = RawRows(arguments.newest_values_of_many(bundle, whole), indices, seconds, covariates)
        origins = Origins(raw, _ticks(bundle, indices, time, horizon), design)
        return cls(pipeline, origins, whole, _names(series, count), field)

    def forecasts(self, wanted: Wanted) -> Forecasts:
        """Each step's. A row's route is that of its first steps."""
        bundle, origins, growth = self.pipeline.bundle, self.origins, None
        first = self.pipeline.forecast(origins.block(bundle), wanted, field=self.field)
        if origins.horizon > bundle.horizon and (wanted.levels or wanted.quantiles is not None):
            dependence = dependence_of(bundle, origins.raw.series, self.histories, origins.horizon)
            growth = growth_for(bundle, origins.horizon, dependence)
        outlook = Outlook.of(blocks(self.pipeline, origins, wanted, growth, first), origins.horizon)
        return self._result(outlook, np.arange(len(origins))[:, None], first.filled, first.repaired)

    def totals(self, wanted: Wanted, over: str | None, groups: Sequence[Ints] | None) -> Forecasts:
        """With a row for each of the `groups`, or else for each history."""
        bundle, origins = self.pipeline.bundle, self.origins
        _, filled, repaired = self.pipeline.repair(origins.block(bundle), self.field)
        groups = list(np.arange(len(origins))[:, None]) if groups is None else groups
        for rows in groups:
            if origins.raw.time.any() and len(others := rows[(origins.ticks[rows] != origins.ticks[rows[0]]).any(1)]):
                raise InputError(
                    f"by adds up the same steps, but histories[{rows[0]}] and histories[{others[0]}] have other times. "
                    "End the shorter one with nulls."
                )
        dependence = dependence_of(bundle, origins.raw.series, self.histories, origins.horizon)
        made = totals(Sampler(self.pipeline, origins, dependence, self.histories, self.names), groups, over, wanted)
        return self._result(made, groups, filled, repaired)

    def _result(self, made: Outlook | Totals, groups: Any, filled: Ints, repaired: Ints) -> Forecasts:
        bundle, (lower, upper) = self.pipeline.bundle, made.intervals[0] if made.intervals else (None, None)
        routes, is_pooled = (*bundle.route_names, MIXED), self.origins.raw.series == bundle.unknown
        return Forecasts(
            made.values,
            [routes[route] for route in made.route[:, 0].tolist()],
            [bool(is_pooled[rows].any()) for rows in groups],
            [int(filled[rows].sum()) for rows in groups],
            lower,
            upper,
            made.quantiles,
            [int(repaired[rows].sum()) for rows in groups],
            [bool(made.failed[rows].any()) for rows in groups],
        )


def _ticks(bundle: Bundle, indices: Ints, time: Any, horizon: int) -> Ints:
    """[n, 1 + horizon]. With no time, any steps of the series' grid serve."""
    steps, known = np.arange(1 + horizon), {}
    newest = (
        [None] * len(indices)
        if time is None or bundle.lacks_frequency
        else ticks_of(bundle.design, time, len(indices)).tolist()
    )
    for index, tick in (rows := list(zip(indices.tolist(), newest, strict=True))):
        if (index, tick) not in known:
            grid = (
                bundle.grid(index) if tick is None else Grid.through(bundle.clock.frequency, tick, bundle.hours(index))
            )
            known[index, tick] = grid.ticks(steps)
    return np.array([known[row] for row in rows])


def _names(series: Any, count: int) -> list[str]:
    """Those that the rows' draws are seeded by: their ids, if those tell them apart."""
    ids = [str(series)] if isinstance(series, str) or not hasattr(series, "__len__") else list(map(str, series))
    return ids if len(set(ids)) == count else list(map(str, range(count)))
