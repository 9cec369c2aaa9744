"""Calibrates the intervals and the drift test through the graph, so that they match the model that ships."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from sparecast.core.arrays import Floats
from sparecast.core.contract import Policy
from sparecast.core.formulas.stored import Arrays
from sparecast.edge.intervals import mean_step
from sparecast.edge.runtime import Runtime
from sparecast.edge.streaming import drift
from sparecast.export.stateless import stateless
from sparecast.training import conformal
from sparecast.training.panel import Windows
from sparecast.training.task import Task

_FEWEST_ERRORS, _PRIOR_ROWS = 30, 20


def calibration(task: Task, runtime: Runtime, routes: int) -> Arrays:
    train, policy = task.non_constant(task.train), Policy(task.options.deep_budget)
    error = np.nanmean(np.abs(task.linear.predict(train) - train.target), axis=1)
    units = conformal.fit_units(error, mean_step(train.history), train.series, task.fitted)
    rows = task.non_constant(task.validation) if len(task.validation) else train
    return interval_widths(runtime, rows, units, routes, policy) | {
        "levels": conformal.LEVELS,
        "series.units": units,
        "series.floor": task.panel.floor,
        "series.errors": usual_errors(runtime, task.validation, len(task.panel), policy),
    }


def interval_widths(
    runtime: Runtime, rows: Windows, units: Floats, routes: int, policy: Policy, earlier: Arrays | None = None
) -> Arrays:
    """The tables of interval widths. A route or a step with too few `rows` keeps its `earlier` widths, if given.

    Otherwise it falls back on a larger sample, such as the errors of all routes together.
    """

    def table(scores: Floats, name: str, route: int | slice, fallback: Floats | None = None) -> Floats:
        return conformal.quantiles(
            scores, earlier[f"widths.{name}"][route] if earlier and fallback is None else fallback
        )

    answer = stateless(runtime, rows, policy)
    routed_scores, forced = _scores(rows, answer.forecast, units), []
    for route in range(routes):
        forced_answer = stateless(runtime, rows, replace(policy, force=route))
        served = forced_answer.route == route
        fallback = None if served.all() or earlier else conformal.quantiles(routed_scores)
        forced.append(table(_scores(rows, forced_answer.forecast, units)[served], "forced", route, fallback))
    gated = [conformal.quantiles(routed_scores[answer.route == route], widths) for route, widths in enumerate(forced)]
    as_unknown = replace(rows, series=np.full(len(rows), len(units) - 1))
    pooled = table(_scores(as_unknown, stateless(runtime, as_unknown, policy).forecast, units), "pooled", slice(None))
    tables = {"gated": gated, "forced": forced, "pooled": pooled}
    return {f"widths.{name}": np.array(widths, dtype=np.float32) for name, widths in tables.items()}


def rescaled_units(runtime: Runtime, rows: Windows, arrays: Arrays, policy: Policy) -> Floats:
    """Each series' error units, rescaled so that its 80% interval comes closer to covering 80% of its `rows`.

    A quantile of a few rows is too low on average, so a series with few keeps its units.
    """
    units, answer = arrays["series.units"].copy(), stateless(runtime, rows, policy)
    widths = arrays["widths.gated"][answer.route, :, np.searchsorted(arrays["levels"], 80)]
    ratios = _scores(rows, answer.forecast, units) / np.where(widths > 0, widths, np.nan)
    for series, at in rows.by_series():
        series_ratios = ratios[at][np.isfinite(ratios[at])]
        if units[series, 0] > 0 and len(at) >= _FEWEST_ERRORS and len(series_ratios):
            units[series] *= np.clip(np.quantile(series_ratios, 0.8), 1e-3, 1e6) ** (len(at) / (len(at) + _PRIOR_ROWS))
    return units


def _scores(rows: Windows, forecast: Floats, units: Floats) -> Floats:
    unit = units[rows.series, 0] + units[rows.series, 1] * mean_step(rows.history)
    return np.abs(forecast - rows.target) / np.where(unit > 0, unit, np.nan)[:, None]


def usual_errors(runtime: Runtime, rows: Windows, count: int, policy: Policy) -> Floats:
    """The drift test's table [series + 1, 3]: the mean absolute error one step ahead, the test's usual level, and the
    level to test against.

    The last is raised if `rows` themselves came near an alarm. All three are 0 for a series with few rows.
    """
    rows = rows[~np.isnan(rows.target[:, 0])]
    errors = np.abs(stateless(runtime, rows, policy).forecast[:, 0] - rows.target[:, 0])
    table = np.zeros((count + 1, 3))
    for series, at in rows.by_series():
        if len(series_errors := errors[at]) >= _FEWEST_ERRORS and series_errors.mean() > 0:
            sizes = np.minimum(series_errors / (drift.CAP * series_errors.mean()), 1)
            swings = lfilter([drift.FADING], [1, drift.FADING - 1], sizes - sizes.mean())
            table[series] = series_errors.mean(), sizes.mean(), sizes.mean() + max(0, swings.max() - drift.BOUND / 2)
    return table
