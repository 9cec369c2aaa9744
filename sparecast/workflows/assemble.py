"""From a fit to the checked files of a bundle, and its report."""

from dataclasses import replace
from typing import Any

from sparecast.core.contract import DEEP, LINEAR, STUDENT
from sparecast.evaluation.evidence import evidence
from sparecast.evaluation.held_out import held_out, real_windows
from sparecast.evaluation.properties import Candidate, measure_properties
from sparecast.evaluation.timing import microseconds_a_forecast
from sparecast.export.bundling import export_fit
from sparecast.methods.aalf.cascade import Cascade
from sparecast.methods.aalf.distil import linear_fit
from sparecast.methods.aalf.gate import OpenGate
from sparecast.training.model import Fit
from sparecast.training.network_selection import NetworkSelection
from sparecast.training.task import Task
from sparecast.training.xpcr.scoring import DEFAULT_WEIGHTS, measured_standings
from sparecast.workflows.trained import Trained


def assemble(task: Task, fit: Fit, seconds: float) -> Trained:
    """`seconds` is the CPU time that all the training took."""
    dataset, panel, options = task.dataset, task.panel, task.options
    task.progress("Exporting, checking and scoring the graph")
    exported = export_fit(task, fit)
    manifest, engine = exported.manifest, exported.load()
    test = held_out(task, fit, engine)
    manifest["metrics"] = scores = test.scores(panel) if test else {}
    shown = evidence(task, fit, engine, test)
    timed = (test.windows if test else real_windows(task)).subset(300, options.seed)
    steps = sum(len(series.values) for series in dataset.series)
    report: dict[str, Any] = {
        "data": {"name": dataset.name, "series": len(panel), "steps": steps, "frequency": manifest["frequency"]},
        "options": options.to_json() | {"lags": task.lags},
        "covariates": manifest["covariates"],
        "routes": manifest["routes"],
        "models": fit.details,
        "windows": {
            "train": len(task.train),
            "validation": len(task.validation),
            "test": len(test.windows) if test else 0,
        },
        "validation_rmse_by_lags": {str(lags): error for lags, error in task.lag_errors.items()},
        "test": scores,
        "microseconds": microseconds_a_forecast(engine.bundle, task, timed, fit.alone),
        "profile": _profile(task, Candidate(fit.model, seconds, options.deep_budget, exported.graph), fit),
        "parity": exported.parity,
        "special_series": task.special(),
        "notes": fit.notes + task.notes() + dataset.notes,
        "evidence": shown,
    }
    if budgets := shown.get("budgets"):
        report["gate"] = {"cheap_rmse": budgets["random"][0], "random_rmse": budgets.pop("random_at_shipped")}
    return Trained(exported.files(), report, options.max_size)


def _profile(task: Task, shipped: Candidate, fit: Fit) -> dict[str, Any]:
    """The shipped model's X-PCR profile, among the simpler models that were trained on the way to it."""
    linear, base = linear_fit(task, NetworkSelection(None, {}, None)).model, task.seconds["linear"]
    assert isinstance(linear, Cascade)
    candidates = {"model": shipped}
    if fit.model.routes != (LINEAR,):
        candidates[LINEAR] = Candidate(linear, base, 0.0)
    if isinstance(fit.model, Cascade) and fit.model.routes == (LINEAR, STUDENT, DEEP):
        teacher = task.networks[fit.details["deep"]].seconds * (task.options.teacher == DEEP)
        candidates[STUDENT] = Candidate(
            replace(fit.model, deep=None, gate=None), base + teacher + task.seconds[STUDENT], 0.0
        )
    for name, network in task.networks.items():
        if (task.options.method, fit.details.get("deep")) != (DEEP, name):
            candidates[name] = Candidate(
                replace(linear, deep=network, gate=OpenGate(task.fitted)), base + network.seconds, 1.0
            )
    measured, weights = measure_properties(task, candidates), task.options.weights or DEFAULT_WEIGHTS
    return measured.about() | {"weights": weights, "ranking": measured_standings(measured.values, weights)}
