"""Calibrates and scores a model through its graph, so that the figures are those of what ships."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from sparecast import gaps
from sparecast.arrays import Floats, Ints
from sparecast.contract import DEEP, NEUTRAL_CREDIT, Answer, Policy
from sparecast.edge.intervals import motion
from sparecast.edge.runtime import Runtime
from sparecast.edge.streaming import drift
from sparecast.training import conformal, metrics
from sparecast.training.model import Fit
from sparecast.training.oracle import optimal_selection
from sparecast.training.panel import MOST_CELLS, Windows
from sparecast.training.task import Task

_FEWEST_ERRORS = 30
_MOST_TEST_STEPS = 50_000  # of one series, whose stream cannot be batched


def interval_arrays(task: Task, runtime: Runtime, routes: tuple[str, ...]) -> dict[str, NDArray[Any]]:
    train = task.lively(task.train)
    error = np.nanmean(np.abs(task.linear.predict(train) - train.target), axis=1)
    units = conformal.fit_units(error, motion(train.history), train.series, task.learnt)
    rows = task.lively(task.validation) if len(task.validation) else train
    policy = Policy(task.options.deep_budget)

    def scores(windows: Windows, forecast: Floats) -> Floats:
        unit = units[windows.series, 0] + units[windows.series, 1] * motion(windows.history)
        return np.abs(forecast - windows.target) / np.where(unit > 0, unit, np.nan)[:, None]

    forced = [
        conformal.quantiles(scores(rows, _pure(runtime, rows, replace(policy, force=route)).forecast))
        for route in range(len(routes))
    ]
    answer = _pure(runtime, rows, policy)
    routed = scores(rows, answer.forecast)
    gated = [conformal.quantiles(routed[answer.route == route], table) for route, table in enumerate(forced)]
    strangers = replace(rows, series=np.full(len(rows), len(task.panel)))
    pooled = conformal.quantiles(scores(strangers, _pure(runtime, strangers, policy).forecast))
    return {
        "levels": conformal.LEVELS,
        "widths.gated": np.array(gated, dtype=np.float32),
        "widths.forced": np.array(forced, dtype=np.float32),
        "widths.pooled": pooled.astype(np.float32),
        "series.units": units,
        "series.floor": task.panel.floor,
    }


def usual_errors(task: Task, runtime: Runtime) -> Floats:
    """For the drift test [series + 1, 3]: the mean absolute error one step ahead on validation, the test's usual level,
    and the level to test against. That is raised if validation itself came near an alarm. All 0 if rows are few."""
    rows = task.validation[~np.isnan(task.validation.target[:, 0])]
    errors = np.abs(_pure(runtime, rows, Policy(task.options.deep_budget)).forecast[:, 0] - rows.target[:, 0])
    table = np.zeros((len(task.panel) + 1, 3))
    for series, own in enumerate(np.split(errors, np.searchsorted(rows.series, np.arange(1, len(task.panel))))):
        if len(own) >= _FEWEST_ERRORS and own.mean() > 0:
            sizes = np.minimum(own / (drift.CAP * own.mean()), 1)
            swings = lfilter([drift.FADING], [1, drift.FADING - 1], sizes - sizes.mean())
            table[series] = own.mean(), sizes.mean(), sizes.mean() + max(0, swings.max() - drift.BOUND / 2)
    return table


def held_out_windows(task: Task) -> Windows:
    """The test part. If it is very large, the same number of steps from the start of each series' part."""
    panel = task.panel
    cutoffs = panel.cutoffs("test", task.lags, task.horizon)
    most = min(_MOST_TEST_STEPS, max(1, MOST_CELLS // (task.lags + task.horizon) // len(panel)))
    if len(cutoffs) > min(_MOST_TEST_STEPS, most * len(panel)):
        series = panel.series_at(cutoffs)
        cutoffs = cutoffs[np.arange(len(cutoffs)) - np.searchsorted(series, series) < most]
    return panel.windows("test", cutoffs, task.lags, task.horizon)


def held_out_scores(task: Task, fit: Fit, runtime: Runtime, test: Windows) -> dict[str, dict[str, float | None]]:
    """Each route and rival alone, the oracle, and the model as a stream that starts with no credit."""
    if not len(test):
        return {}
    routes, policy = fit.model.routes, Policy(task.options.deep_budget)
    forecasts = {name: _pure(runtime, test, replace(policy, force=at)).forecast for at, name in enumerate(routes)}
    forecasts |= {name: predict(test) for name, predict in fit.rivals.items()}
    shares = {name: float(name == DEEP) for name in forecasts}
    if DEEP in forecasts:
        cheap, deep = _pure(runtime, test, Policy(0.0)).forecast, forecasts[DEEP]
        gain = metrics.row_loss(task.panel, test, cheap) - metrics.row_loss(task.panel, test, deep)
        chosen = optimal_selection(gain, test.series, policy.budget)
        forecasts["oracle"], shares["oracle"] = np.where(chosen[:, None], deep, cheap), float(chosen.mean())
    forecasts["model"], route = as_streams(runtime, test, policy, routes)
    shares["model"] = float(np.mean(route == routes.index(DEEP))) if DEEP in routes else 0.0
    return {
        name: metrics.scores(task.panel, test, forecasts[name]) | {"deep_share": shares[name]} for name in forecasts
    }


def as_streams(runtime: Runtime, windows: Windows, policy: Policy, routes: tuple[str, ...]) -> tuple[Floats, Ints]:
    """The forecasts and routes of a stream for each series, which starts with no credit."""
    lengths = np.unique(windows.series, return_counts=True)[1]
    if DEEP not in routes:  # credit plays no part, and a batch is quicker
        return _pure(runtime, windows, policy)[:2]
    return runtime.replay(windows.history, windows.series, windows.time, policy, lengths, np.zeros(len(lengths)))


def real_windows(task: Task) -> Windows:
    """Windows to try the graph on: from validation, or failing that each series' first values, padded."""
    for windows in (task.validation, task.train):
        if len(windows):
            return windows.subset(1000, task.options.seed)
    panel = task.panel
    history = np.array([np.resize(panel.training_values(series), task.lags) for series in range(len(panel))])
    target = np.full((len(panel), task.horizon), np.nan)
    return Windows(gaps.fill(history), np.arange(len(panel)), panel.time[panel.bounds[:, 0]], target)


def _pure(runtime: Runtime, windows: Windows, policy: Policy) -> Answer:
    return runtime.run(windows.history, windows.series, windows.time, np.full(len(windows), NEUTRAL_CREDIT), policy)
