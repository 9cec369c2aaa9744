"""AALF, Almost Always Linear Forecasting (Jakobs and Liebig), with a gate that decides before the deep model runs."""

from dataclasses import replace

import numpy as np

from sparecast.contract import DEEP
from sparecast.training import metrics
from sparecast.training.cascade import Cascade
from sparecast.training.contest import hold_contest
from sparecast.training.deep import DeepModel
from sparecast.training.features import Features, for_fitting
from sparecast.training.gate import Gate, calibrate
from sparecast.training.model import Fit
from sparecast.training.oracle import optimal_selection
from sparecast.training.selectors import SELECTORS
from sparecast.training.task import Task

_GATE_ROWS = 60_000


def fit_aalf(task: Task) -> Fit:
    cheap = Cascade(task.linear, task.panel.floor, Features.of(task.panel, task.linear, task.calendar, task.spread))
    contest = hold_contest(task)
    deep = contest.winner
    details = {"deep": None, "selector": None, "validation_rmse": contest.errors}
    if deep is None or contest.objection:
        rivals = {DEEP: lambda windows: deep.predict(windows, task.linear.predict(windows))} if deep else {}
        return Fit(cheap, [f"The bundle is linear only: {contest.objection}."], details, rivals)
    task.progress(f"Fitting the selector ({task.options.selector}) for {deep.name}")
    model = replace(cheap, deep=deep, gate=_fit_gate(task, cheap, deep))
    return Fit(model, [], details | {"deep": deep.name, "selector": task.options.selector})


def _fit_gate(task: Task, cheap: Cascade, deep: DeepModel) -> Gate:
    """The paper fits its selector on validation. Here it learns from the training part, which has several times the
    rows and leaves validation unseen for the intervals."""
    options = task.options
    rows = task.train.subset(_GATE_ROWS, options.seed)
    linear = task.linear.predict(rows)
    gain = metrics.row_loss(task.panel, rows, linear) - metrics.row_loss(task.panel, rows, deep.predict(rows, linear))
    # A classifier needs both labels whatever the budget, which may be changed at load time anyway.
    labels = optimal_selection(gain, rows.series, float(np.clip(options.deep_budget, 0.05, 0.5)))
    labels[[gain.argmin(), len(gain) - 1 - gain[::-1].argmax()]] = False, True
    features = cheap.features(rows, linear)
    estimator = SELECTORS[options.selector](for_fitting(features), gain, labels, options.seed)
    # Validation is the most recent data, but one short season. An equal share of training rows steadies thresholds.
    recent = task.validation.subset(_GATE_ROWS // 3, options.seed)
    earlier = np.random.default_rng(options.seed).permutation(len(rows))[: len(recent)]
    usual = np.vstack([cheap.features(recent, task.linear.predict(recent)), features[earlier]])
    return calibrate(estimator, usual, task.learnt)
