"""Training's test figures: the exported bundle on the test part, and each of its routes alone."""

from dataclasses import dataclass, replace

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.contract import DEEP, Answer, Policy
from sparecast.data.plans import Plan, cutoffs_from, with_covariates
from sparecast.edge.pipeline import Pipeline
from sparecast.evaluation import metrics
from sparecast.evaluation.replay import replay
from sparecast.evaluation.seasonal_naive import SEASONAL_NAIVE, seasonal_naive
from sparecast.methods.aalf.oracle import optimal_selection
from sparecast.training import losses
from sparecast.training.deep.pretrained import affordable_calls, thinned
from sparecast.training.model import Fit
from sparecast.training.panel import MOST_CELLS, Panel, Windows
from sparecast.training.seasons import main_cycles
from sparecast.training.task import Task

_MAX_TEST_STEPS = 50_000  # for one series, as the steps of a stream run one by one and not as a batch


def held_out_plans(task: Task, stride: int = 1) -> list[Plan]:
    """Every `stride`-th window of the test part. If they are too many, only the earliest of each series.

    With a pretrained model they are a sample, as each costs two of its calls: one now, and one to carry.
    """
    panel, plans = task.panel, []
    for series, start in zip(
        task.dataset.series, (panel.boundaries[:, 2] - panel.boundaries[:, 0]).tolist(), strict=True
    ):
        cutoffs = cutoffs_from(series, start, task.rule)
        if len(cutoffs := cutoffs[(cutoffs + 1 - start) % stride == 0]):
            plans.append((series, cutoffs))
    plans = with_covariates(task.design, task.dataset, plans)
    if task.pretrained:
        plans = [(plan[0], cutoffs) for plan in plans if len(cutoffs := scored_cutoffs(plan, task.horizon))]
        return thinned(plans, affordable_calls(task) // 4, task.options.seed)
    max_windows = min(_MAX_TEST_STEPS, max(1, MOST_CELLS // (task.context + task.horizon + panel.width) // len(panel)))
    if sum(len(cutoffs) for _, cutoffs in plans) > min(_MAX_TEST_STEPS, max_windows * len(panel)):
        plans = [(series, cutoffs[:max_windows]) for series, cutoffs in plans]
    return [plan for plan in plans if has_target(plan, task.horizon)]


def has_target(plan: Plan, horizon: int) -> bool:
    return len(scored_cutoffs(plan, horizon)) > 0


def scored_cutoffs(plan: Plan, horizon: int) -> Ints:
    series, cutoffs = plan
    known = np.append(np.flatnonzero(~np.isnan(series.values)), 2**62)
    return cutoffs[known[np.searchsorted(known, cutoffs, side="right")] <= cutoffs + horizon]


def _seasonal_naive(task: Task, plans: list[Plan]) -> Floats:
    horizon, season = task.horizon, main_cycles(task.panel)[0]
    return np.concatenate(
        [seasonal_naive(plan[0].values, scored_cutoffs(plan, horizon), horizon, season) for plan in plans]
    )


@dataclass(frozen=True)
class HeldOut:
    """The `forecasts` of the test part and their `deep_shares`, by model name, and the shipped model's `answer`.

    With a gate, `cheap` is the forecast at a deep budget of 0, and `score` [n] is the gate's score.
    """

    windows: Windows
    forecasts: dict[str, Floats]
    deep_shares: dict[str, float]
    answer: Answer
    cheap: Floats | None
    score: Floats

    def scores(self, panel: Panel) -> dict[str, dict[str, float | None]]:
        return {
            name: metrics.scores(panel, self.windows, forecast) | {"deep_share": self.deep_shares[name]}
            for name, forecast in self.forecasts.items()
        }


def held_out(task: Task, fit: Fit, pipeline: Pipeline) -> HeldOut | None:
    """Forecasts the test part, or returns None if it holds no window.

    The shipped model runs as a stream. For comparison there are seasonal naive, each route alone, the models that were
    tried but not shipped, and the oracle.
    """
    if not (plans := held_out_plans(task)):
        return None
    shipped = replay(pipeline, task.dataset, plans)
    test, routes, policy = shipped.windows, pipeline.bundle.routes, pipeline.policy
    forecasts = {SEASONAL_NAIVE: _seasonal_naive(task, plans)} | {
        name: pipeline.answer(test, policy=replace(policy, force=routes.index(name))).forecast
        for name in fit.scored_alone or routes
    }
    forecasts |= {name: predict(test) for name, predict in fit.unshipped.items()}
    shares = {name: float(name == DEEP) for name in forecasts}
    cheap = None
    score = np.zeros(len(test))
    if DEEP in forecasts:
        cheap_answer = pipeline.answer(test, policy=Policy(0.0))
        deep = forecasts[DEEP]
        gain = losses.row_loss(task.panel, test, cheap_answer.forecast) - losses.row_loss(task.panel, test, deep)
        chosen = optimal_selection(gain, test.series, policy.budget)
        forecasts["oracle"] = np.where(chosen[:, None], deep, cheap_answer.forecast)
        shares["oracle"] = float(chosen.mean())
        if fit.details.get("selector"):
            cheap = cheap_answer.forecast
            score = cheap_answer.score.astype(np.float64)
    forecasts["model"], shares["model"] = shipped.answer.forecast, shipped.deep_share
    return HeldOut(test, forecasts, shares, shipped.answer, cheap, score)
