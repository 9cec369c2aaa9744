"""Scores, times and profiles a fit, and puts its bundle together with the report."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from sparecast.core.contract import LINEAR
from sparecast.core.typed_json import dump
from sparecast.edge.loading import open_pipeline
from sparecast.edge.pipeline import Pipeline
from sparecast.evaluation.budgets import error_against_cost
from sparecast.evaluation.effect_views import effect_views
from sparecast.evaluation.evidence import evidence, json_ready
from sparecast.evaluation.held_out import held_out
from sparecast.evaluation.properties import label_properties
from sparecast.evaluation.timing import SHIPPED, ForecastCosts
from sparecast.evaluation.typical import typical_error
from sparecast.export.bundling import Exported
from sparecast.methods.running import export_method
from sparecast.methods.table import METHODS
from sparecast.training.linear_only import fit_linear_only
from sparecast.training.model import Candidate, Fit
from sparecast.training.progress import Stage
from sparecast.training.property_weights import DEFAULT_WEIGHTS
from sparecast.training.task import Task
from sparecast.training.xpcr.scoring import measured_standings
from sparecast.workflows.fitting import finished, refitted
from sparecast.workflows.keywords import reported_options
from sparecast.workflows.trained import Trained


def assemble(task: Task, fit: Fit, seconds: float) -> Trained:
    """`seconds` is the CPU time that all the training took."""
    dataset, options = task.dataset, task.options
    task.progress("Exporting, checking and scoring the graph", stage=Stage.SCORING)
    exported = export_method(task, fit)
    report = _test_report(task, fit, exported, seconds)
    whole, first = task, exported.bundle
    if options.refits:
        whole, refit, exported = refitted(task, fit, exported)
        report["notes"] = fit.notes + whole.notes() + dataset.notes
        report["special_series"] = whole.special()
        if "rules" in refit.evidence:
            report["evidence"] |= {"rules": refit.evidence["rules"]}
    if views := effect_views(whole):
        report["evidence"] |= {"effects": json_ready(views)}
    shipped = replace(exported.bundle.manifest, metrics=report["test"])
    report |= {"routes": list(shipped.routes), "models": shipped.models}
    return Trained(finished(exported.bundle.changed(shipped), task, first).files(), report, options.max_size)


def _test_report(task: Task, fit: Fit, exported: Exported, seconds: float) -> dict[str, Any]:
    """The report on the model that has not seen the test part."""
    dataset, panel, options = task.dataset, task.panel, task.options
    manifest, pipeline = exported.bundle.manifest, exported.pipeline
    if isinstance(options.deep_budget, str):
        share = open_pipeline(exported.bundle, options.deep_budget).policy.budget
        pipeline = Pipeline(exported.bundle, share, deep_model=exported.deep_model)
    test = held_out(task, fit, pipeline)
    scores = test.scores(panel) if test else {}
    plot_data = evidence(task, fit, pipeline, test)
    costs = ForecastCosts(task, (test.windows if test else task.sample_windows()).subset(300, options.seed))
    costs.time_bundle(pipeline.bundle, pipeline.policy.budget, fit.scored_alone)
    microseconds = dict(costs.microseconds)  # the profile adds those of models that are not in the bundle
    profile = _profile(task, fit, pipeline, seconds, costs)
    steps = sum(len(series.values) for series in dataset.series)
    report: dict[str, Any] = {
        "trained_at": datetime.now(UTC).isoformat(timespec="seconds"),  # not in the manifest, which a seed must fix
        "data": {"name": dataset.name, "series": len(panel), "steps": steps, "frequency": manifest.frequency},
        "options": reported_options(options) | {"lags": task.lags},
        "covariates": dump(manifest.covariates),
        "deep_share": pipeline.policy.budget,
        "windows": {
            "train": len(task.train),
            "validation": len(task.validation),
            "test": len(test.windows) if test else 0,
        },
        "validation_rmse_by_lags": {str(lags): error for lags, error in task.lag_errors.items()},
        "test": scores,
        "typical": typical_error(panel, test) if test else None,
        "network": fit.network.name if fit.network else None,
        "refitted": options.refits,
        "microseconds": microseconds,
        "microjoules": {name: costs.microjoules[name] for name in microseconds},
        "engines": costs.engines,
        "profile": profile,
        "parity": exported.parity,
        "special_series": task.special(),
        "notes": fit.notes + task.notes() + dataset.notes,
        "evidence": plot_data,
    }
    if budgets := plot_data.get("budgets"):
        report["gate"] = {"cheap_rmse": budgets["random"][0], "random_rmse": budgets.pop("random_at_shipped")}
        report["costs"] = error_against_cost(budgets, microseconds, pipeline.policy.budget)
    return report


def _profile(task: Task, fit: Fit, pipeline: Pipeline, seconds: float, costs: ForecastCosts) -> dict[str, Any]:
    """The shipped model's X-PCR profile, among the simpler models that were trained on the way to it."""
    candidates = {SHIPPED: Candidate(fit.model, seconds, pipeline.policy.budget)}
    if fit.model.routes != (LINEAR,):
        candidates[LINEAR] = Candidate(fit_linear_only(task).model, task.seconds[LINEAR], 0.0)
    if simpler := METHODS[task.options.method].simpler:
        candidates |= simpler(task, fit)
    measured = label_properties(task, candidates, pipeline, costs)
    weights = task.options.weights or DEFAULT_WEIGHTS
    return measured.about() | {"weights": weights, "ranking": measured_standings(measured.values, weights)}
