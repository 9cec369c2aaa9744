"""Stateless forecasts of many raw windows."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Floats, Ints
from sparecast.core.contract import NEUTRAL_CREDIT
from sparecast.edge.engine import Engine
from sparecast.edge.intervals import Forecasted
from sparecast.edge.results import Forecasts
from sparecast.kernel.native import NEEDS_REPAIR, RAW


class Rows(NamedTuple):
    """`histories` [n, lags] may be the caller's own array, and is never changed. Errors name a row by its
    entry in `numbers`."""

    histories: Floats
    series: Ints
    time: Floats
    covariates: Floats
    numbers: Ints


class _Answers(NamedTuple):
    values: Floats
    route: Ints
    filled: Ints
    repaired: Ints
    lower: Floats | None
    upper: Floats | None
    quantiles: Floats | None


def forecast_rows(engine: Engine, rows: Rows, level: float | None, quantiles: Floats | None) -> Forecasts:
    by_kernel = engine.kernel and quantiles is None
    answers = _by_kernel(engine, rows, level) if by_kernel else _after_repairs(engine, rows, level, quantiles)
    routes = np.array(engine.routes, dtype=object)[answers.route].tolist()
    pooled, filled, repaired = map(_as_list, (rows.series == engine.unknown, answers.filled, answers.repaired))
    return Forecasts(answers.values, routes, pooled, filled, answers.lower, answers.upper, answers.quantiles, repaired)


def _as_list(column: NDArray[Any]) -> list[Any]:
    """Most columns are all 0, and repeating one item is ten times as quick."""
    return column.tolist() if column.any() else column[:1].tolist() * len(column)


def _by_kernel(engine: Engine, rows: Rows, level: float | None) -> _Answers:
    """The kernel fills holes itself, and hands back the few rows that need more."""
    assert engine.native and engine.kernel
    credit = np.full(len(rows.series), NEUTRAL_CREDIT)
    offsets = None if level is None else engine.offsets(level)
    batch = engine.native.batch(engine.kernel, *rows[:3], credit, rows.covariates, RAW, offsets)
    answers = _Answers(batch.forecast, batch.route, batch.filled, 0 * batch.route, batch.lower, batch.upper, None)
    if len(left := np.flatnonzero(batch.route == NEEDS_REPAIR)):
        others = _after_repairs(engine, Rows._make(column[left] for column in rows), level, None)
        for column, part in zip(answers, others, strict=True):
            if column is not None and part is not None:
                column[left] = part
    return answers


def _after_repairs(engine: Engine, rows: Rows, level: float | None, quantiles: Floats | None) -> _Answers:
    windows = np.array(rows.histories, order="C")
    credit = np.full(len(rows.series), NEUTRAL_CREDIT)
    filled, absent, repaired = engine.repairs.apply(windows, rows.series, rows.time, rows.numbers)
    if engine.native and engine.kernel:
        offsets = None if level is None else engine.offsets(level)
        batch = engine.native.batch(
            engine.kernel, windows, rows.series, rows.time, credit, rows.covariates, absent, offsets
        )
        forecast, route, lower, upper = batch.forecast, batch.route, batch.lower, batch.upper
        forecasted = Forecasted(windows, absent, rows.series, rows.time, route, forecast)
    else:
        forecast, route, *_ = engine.runtime.run(
            windows, rows.series, rows.time, credit, engine.policy, rows.covariates
        )
        forecasted = Forecasted(windows, absent, rows.series, rows.time, route, forecast)
        lower, upper = (None, None) if level is None else engine.intervals.bounds(level, forecasted)
    table = None if quantiles is None else engine.intervals.quantiles(quantiles, forecasted)
    return _Answers(forecast, route, filled, repaired, lower, upper, table)
