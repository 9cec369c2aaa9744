"""Scores a model through its graph, so that the figures are those of what ships."""

from dataclasses import dataclass, replace

import numpy as np

from sparecast import gaps
from sparecast.arrays import Floats, Ints
from sparecast.contract import DEEP, NEUTRAL_CREDIT, Answer, Policy
from sparecast.edge.runtime import Runtime
from sparecast.training import metrics
from sparecast.training.model import Fit
from sparecast.training.oracle import optimal_selection
from sparecast.training.panel import MOST_CELLS, Panel, Windows, places
from sparecast.training.task import Task

_MOST_TEST_STEPS = 50_000  # of one series, whose stream cannot be batched


def held_out_windows(task: Task) -> Windows:
    """The test part. If it is very large, the same number of steps from the start of each series' part."""
    panel = task.panel
    cutoffs = panel.cutoffs("test", task.lags, task.horizon)
    most = min(_MOST_TEST_STEPS, max(1, MOST_CELLS // (task.lags + task.horizon + panel.width) // len(panel)))
    if len(cutoffs) > min(_MOST_TEST_STEPS, most * len(panel)):
        cutoffs = cutoffs[places(panel.series_at(cutoffs)) < most]
    return panel.windows("test", cutoffs, task.lags, task.horizon)


@dataclass(frozen=True)
class HeldOut:
    """The `forecasts` of the test part, each one's share of deep ones, and the `route` that the model took.

    With a gate, `cheap` is the forecast with no budget, and `score` the gate's.
    """

    windows: Windows
    forecasts: dict[str, Floats]
    deep_shares: dict[str, float]
    route: Ints
    cheap: Floats | None
    score: Floats

    def scores(self, panel: Panel) -> dict[str, dict[str, float | None]]:
        return {
            name: metrics.scores(panel, self.windows, own) | {"deep_share": self.deep_shares[name]}
            for name, own in self.forecasts.items()
        }


def held_out(task: Task, fit: Fit, runtime: Runtime) -> HeldOut | None:
    """Each route and rival alone, the oracle, and the model as a stream. None if the test part holds no window."""
    if not len(test := held_out_windows(task)):
        return None
    routes, policy = fit.model.routes, Policy(task.options.deep_budget)
    forecasts = {
        name: pure(runtime, test, replace(policy, force=routes.index(name))).forecast for name in fit.alone or routes
    }
    forecasts |= {name: predict(test) for name, predict in fit.rivals.items()}
    shares, cheap, score = {name: float(name == DEEP) for name in forecasts}, None, np.zeros(len(test))
    if DEEP in forecasts:
        first, deep = pure(runtime, test, Policy(0.0)), forecasts[DEEP]
        gain = metrics.row_loss(task.panel, test, first.forecast) - metrics.row_loss(task.panel, test, deep)
        chosen = optimal_selection(gain, test.series, policy.budget)
        forecasts["oracle"], shares["oracle"] = np.where(chosen[:, None], deep, first.forecast), float(chosen.mean())
        if fit.details.get("selector"):
            cheap, score = first.forecast, first.score.astype(np.float64)
    forecasts["model"], route = as_streams(runtime, test, policy, routes)
    shares["model"] = float(np.mean(np.array(routes)[route] == DEEP))
    return HeldOut(test, forecasts, shares, route, cheap, score)


def as_streams(runtime: Runtime, windows: Windows, policy: Policy, routes: tuple[str, ...]) -> tuple[Floats, Ints]:
    """The forecasts and routes of a stream for each series, which starts with no credit."""
    lengths = np.unique(windows.series, return_counts=True)[1]
    if DEEP not in routes:  # credit plays no part, and a batch is quicker
        return pure(runtime, windows, policy)[:2]
    return runtime.replay(
        windows.history,
        windows.series,
        windows.time,
        policy,
        lengths,
        np.zeros(len(lengths)),
        covariates=windows.covariates,
    )


def real_windows(task: Task) -> Windows:
    """Windows to try the graph on: from validation, or failing that each series' first values, padded."""
    for windows in (task.validation, task.train):
        if len(windows):
            return windows.subset(1000, task.options.seed)
    panel = task.panel
    history = np.array([np.resize(panel.training_values(series), task.lags) for series in range(len(panel))])
    target = np.full((len(panel), task.horizon), np.nan)
    return Windows(
        gaps.fill(history), np.arange(len(panel)), panel.time[panel.bounds[:, 0]], target, task.standard.center[:-1]
    )


def pure(runtime: Runtime, windows: Windows, policy: Policy) -> Answer:
    return runtime.run(
        windows.history, windows.series, windows.time, np.full(len(windows), NEUTRAL_CREDIT), policy, windows.covariates
    )
