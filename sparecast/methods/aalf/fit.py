"""`--method aalf`: a cheap model, a network, and a gate that decides before the network runs."""

from dataclasses import replace

import numpy as np

from sparecast.core.contract import DEEP, LINEAR, Policy
from sparecast.core.deep import DeepModel
from sparecast.edge.deep.pretrained import PretrainedModel
from sparecast.methods.aalf.cascade import Cascade
from sparecast.methods.aalf.distil import distil, keep_where_it_wins, linear_fit, with_rules
from sparecast.methods.aalf.gate import Gate, calibrate
from sparecast.methods.aalf.options import AalfOptions
from sparecast.methods.aalf.oracle import optimal_selection
from sparecast.methods.aalf.pretrained import blended, sampled_forecasts
from sparecast.methods.aalf.selectors import SELECTORS
from sparecast.training import losses
from sparecast.training.deep.corrector import deep_values
from sparecast.training.deep.selection import select_network
from sparecast.training.model import Fit
from sparecast.training.progress import Stage
from sparecast.training.student.model_tree import for_splitting
from sparecast.training.task import Task

_GATE_ROWS, _FEWEST_ROWS = 60_000, 8


def fit_aalf(task: Task) -> Fit:
    options = AalfOptions.of(task.options)
    selection = select_network(task, may_skip=not options.needs_student)
    fit = linear_fit(task, selection)
    is_costly = selection.winner is not None and selection.winner.spec.is_costly
    # A pretrained model's sample is too small for a student to learn from.
    teacher_is_weak = (
        options.first == "auto" and options.teacher == DEEP and (selection.reason_not_to_ship or is_costly)
    )
    if options.first != LINEAR and not teacher_is_weak:
        fit = distil(task, fit, selection.winner)
        fit = keep_where_it_wins(task, fit) if options.first == "auto" else fit
    fit = with_rules(task, fit)
    cheap, deep = fit.model, selection.winner
    assert isinstance(cheap, Cascade)
    if deep is None or selection.reason_not_to_ship:
        limitation = "has no deep model" if cheap.student else "is linear only"
        return replace(fit, notes=[f"The bundle {limitation}: {selection.reason_not_to_ship}.", *fit.notes])
    if is_costly:
        task.progress(f"Asking {deep.name} for a sample of forecasts", stage=Stage.MODELS)
        deep = blended(task, cheap)
    task.progress(f"Fitting the selector ({options.selector}) for {deep.name}", stage=Stage.GATE)
    model = replace(cheap, deep=deep, gate=fit_gate(task, cheap, deep))
    unshipped = {name: predict for name, predict in fit.unshipped.items() if name != DEEP}
    details = fit.details | {"deep": deep.name, "selector": options.selector}
    return replace(fit, model=model, details=details, unshipped=unshipped)


def fit_gate(task: Task, cheap: Cascade, deep: DeepModel) -> Gate:
    """The paper fits its selector on validation. Here it learns from the training part, which has several times the
    rows. For a pretrained model there is only validation's sample."""
    options = AalfOptions.of(task.options)
    if isinstance(deep, PretrainedModel):
        rows, deep_forecast = sampled_forecasts(task, cheap, deep)
        repeated = np.resize(np.arange(len(rows)), max(len(rows), _FEWEST_ROWS))  # a selector cannot be fitted to fewer
        rows, deep_forecast = rows[repeated], deep_forecast[repeated]
        rows = replace(
            rows, target=np.where(np.isnan(rows.target).all(axis=1, keepdims=True), deep_forecast, rows.target)
        )
    else:
        rows = task.non_constant(task.train).subset(_GATE_ROWS, options.seed)
        deep_forecast = deep_values(deep, rows, task.linear)
    linear = task.linear.predict(rows)
    cheap_forecast = cheap.answer(rows, np.zeros(len(rows)), Policy(0.0)).forecast
    gain = losses.row_loss(task.panel, rows, cheap_forecast) - losses.row_loss(task.panel, rows, deep_forecast)
    # A classifier needs both labels whatever the budget, which may be changed at load time anyway.
    labels = optimal_selection(gain, rows.series, float(np.clip(options.deep_share, 0.05, 0.5)))
    labels[[gain.argmin(), len(gain) - 1 - gain[::-1].argmax()]] = False, True
    features = cheap.features_of(rows, linear)
    estimator = SELECTORS[options.selector](for_splitting(features), gain, labels, options.seed)
    # Validation is the most recent data, but one short season. An equal share of training rows steadies thresholds.
    recent = task.non_constant(task.validation).subset(_GATE_ROWS // 3, options.seed)
    earlier = np.random.default_rng(options.seed).permutation(len(rows))[: len(recent) or None]
    calibration_features = np.vstack([cheap.features_of(recent, task.linear.predict(recent)), features[earlier]])
    return calibrate(estimator, calibration_features, task.served_by(deep), is_quota=deep.spec.is_costly)
