"""Forecasts from the end of a data file. With a tidy file, they need only the base install."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.contract import NEUTRAL_CREDIT
from sparecast.core.covariates import side_by_side
from sparecast.core.errors import DataError, counted, listed, quoted
from sparecast.data.dataset import Dataset, Series
from sparecast.data.options import ReadOptions
from sparecast.data.plans import align, describe_first_missing
from sparecast.data.read import read
from sparecast.data.schema import ReadSchema
from sparecast.edge.engine import Engine
from sparecast.edge.intervals import Forecasted, check_level
from sparecast.edge.repairs import Repaired

Row = tuple[Any, ...]
Note = Callable[[str], None]


@dataclass(frozen=True)
class Latest:
    """The filled window that each series is forecast from, and the position on its grid where that window ends."""

    series: list[Series]
    ends: list[int]
    windows: Floats
    repairs: Repaired
    indices: Ints
    seconds: Floats
    covariates: Floats


def read_for(engine: Engine, data: Any, options: ReadOptions, note: Note) -> Dataset:
    schema = ReadSchema(
        engine.clock,
        engine.bundle.manifest["reading"],
        tuple(engine.indices),
        engine.design.covariates,
        {series: engine.hours(index) for series, index in engine.indices.items()} if engine.has_hours else {},
    )
    dataset = read(data, options, schema)
    for text in dataset.notes:
        note(text)
    if unknown := [series.id for series in dataset.series if series.id not in engine.indices]:
        note(f"Training never saw {listed(unknown)}, so the pooled model is used. It saw {listed(engine.indices, 3)}.")
    return dataset


def latest_windows(engine: Engine, dataset: Dataset, note: Note) -> Latest:
    """Each ends at its series' last known value. Any empty rows after that are periods still to forecast."""
    lags, rule, shortest = engine.lags, engine.rule, engine.rule.shortest_history
    kept = [series for series in dataset.series if series.known_length >= shortest]
    report_skipped(dataset, {series.id for series in kept}, f"at least {counted(shortest, 'value')}", note)
    ends = [series.known_length - 1 for series in kept]
    stale = [series.id for series in kept if series.known_length < len(series.values)]
    if stale and not any(covariate.ahead for covariate in engine.design.covariates):  # or the rows hold its values
        note(f"Forecast from the last known value, as the rows after it are empty: {listed(stale)}.")
    history = np.array([rule.cut(series.values, np.array([end]))[0] for series, end in zip(kept, ends, strict=True)])
    before_start = np.maximum(lags - 1 - np.array(ends), 0)
    if holes := {
        series.id: count
        for series, count in zip(kept, np.isnan(history).sum(axis=1) - before_start, strict=True)
        if count
    }:
        note(f"Filled {counted(int(sum(holes.values())), 'missing value')} in the last {lags} of {listed(holes)}.")
    ticks = np.concatenate([series.grid.ticks(np.array([end])) for series, end in zip(kept, ends, strict=True)])
    indices = np.array([engine.index(series.id) for series in kept])
    plans = [(series, np.array([end])) for series, end in zip(kept, ends, strict=True)]
    if missing_covariate := describe_first_missing(engine.design, dataset, plans):
        raise DataError(
            f"{missing_covariate} Add those rows; in the main file, rows ahead leave the series' own value empty."
        )
    covariates = side_by_side(align(engine.design, dataset, plans), np.arange(len(plans)))
    seconds = dataset.clock.walls(ticks) / engine.ticks_per_second
    repairs = engine.repairs.apply(history, indices, seconds)
    if faulty := [series.id for series, count in zip(kept, repairs.repaired, strict=True) if count]:
        note(
            f"Repaired a meter's reset or drop-out, a spike or a shift of level in the last {lags} values of "
            f"{listed(faulty)}. To take them as they are, train with --keep meters,spikes,shifts."
        )
    return Latest(kept, ends, history, repairs, indices, seconds, covariates)


def forecast_rows(
    engine: Engine, dataset: Dataset, level: float | None, note: Note, quantiles: Floats | None = None
) -> Iterator[Row]:
    """A header, then a row for each series and step."""
    latest = latest_windows(engine, dataset, note)
    credit = np.full(len(latest.series), NEUTRAL_CREDIT)
    answer = engine.runtime.run(
        latest.windows, latest.indices, latest.seconds, credit, engine.policy, latest.covariates
    )
    header: Row = ("unique_id", "ds", "forecast", "route")
    rows = Forecasted(
        latest.windows, latest.repairs.absent, latest.indices, latest.seconds, answer.route, answer.forecast
    )
    bounds: tuple[Floats, ...] = ()
    if level is not None:
        header += (f"lo-{level:g}", f"hi-{level:g}")
        bounds = engine.intervals.bounds(check_level(level), rows)
    if quantiles is not None:
        header += tuple(f"q-{probability:g}" for probability in quantiles)
        bounds += tuple(engine.intervals.quantiles(quantiles, rows).transpose(2, 0, 1))
    yield header
    for at, (series, end) in enumerate(zip(latest.series, latest.ends, strict=True)):
        times = dataset.clock.format(series.grid.ticks(end + 1 + np.arange(engine.horizon)))
        for time, value, *limits in zip(
            times, *(part[at].tolist() for part in (answer.forecast, *bounds)), strict=True
        ):
            yield (series.id, time, value, engine.routes[answer.route[at]], *limits)


def report_skipped(dataset: Dataset, kept: set[str], requirement: str, note: Note) -> None:
    skipped = [series for series in dataset.series if series.id not in kept]
    if not kept:
        longest = max(skipped, key=lambda series: len(series.values))
        raise DataError(
            f"{dataset.name} is too short: this bundle needs {requirement}, and series {quoted(longest.id)} has "
            f"{len(longest.values):,}. Give it a longer history, or train with fewer --lags."
        )
    if skipped:
        note(f"Skipped, as this bundle needs {requirement}: {listed(series.id for series in skipped)}.")
