"""From a fit to the checked files of a bundle, and its report."""

from dataclasses import replace
from typing import Any

import numpy as np

from sparecast.contract import (
    COVARIATES,
    DEEP,
    DEFAULT_BURST,
    FORMAT_VERSION,
    INPUTS,
    LINEAR,
    NEUTRAL_CREDIT,
    OUTPUTS,
    STUDENT,
)
from sparecast.data.dataset import Dataset
from sparecast.edge.bundle import Bundle
from sparecast.edge.engine import Engine
from sparecast.edge.runtime import Runtime
from sparecast.export.files import model_files
from sparecast.export.graph import build_graph
from sparecast.export.parity import check_parity
from sparecast.formulas.stored import standard_arrays
from sparecast.training.cascade import Cascade
from sparecast.training.contest import Contest
from sparecast.training.distil import linear_fit
from sparecast.training.gate import OpenGate
from sparecast.training.model import Fit
from sparecast.training.task import Task
from sparecast.training.xpcr.scoring import DEFAULT_WEIGHTS, measured_standings
from sparecast.version import __version__
from sparecast.workflows import evaluate
from sparecast.workflows.calibrate import calibration
from sparecast.workflows.evidence import evidence
from sparecast.workflows.properties import Entrant, measure_properties
from sparecast.workflows.timing import microseconds_a_forecast
from sparecast.workflows.trained import Trained


def assemble(dataset: Dataset, task: Task, fit: Fit, seconds: float) -> Trained:
    """`seconds` is the CPU time that all the training took."""
    panel, options = task.panel, task.options
    task.progress("Exporting, checking and scoring the graph")
    graph = build_graph(fit.model, task.lags, task.horizon, panel.width)
    runtime, samples = Runtime(graph), evaluate.real_windows(task)
    parity = check_parity(fit.model, runtime.run, samples, panel.scale)
    test = evaluate.held_out(task, fit, runtime)
    scores = test.scores(panel) if test else {}
    arrays = calibration(task, runtime, len(fit.model.routes)) | fit.model.arrays() | standard_arrays(task.standard)
    ends = zip(dataset.series, (panel.bounds[:, 2] - panel.bounds[:, 0]).tolist(), strict=True)
    arrays["series.seen"] = np.array([*(series.grid.starting_at(end - 1).origin for series, end in ends), 0])
    arrays["series.usual"] = np.column_stack([panel.center, task.spread])
    arrays["series.grid"] = np.array([*((series.grid.origin, series.grid.day) for series in dataset.series), (0, 1)])
    del runtime

    manifest = _manifest(dataset, task, fit, scores)
    files = model_files(manifest, graph, arrays)
    bundle = Bundle.from_files("in memory", files.__getitem__)
    shown = evidence(task, fit, Engine(bundle), test)
    timed = (test.windows if test else samples).subset(300, options.seed)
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
        "microseconds": microseconds_a_forecast(bundle, task, timed, fit.alone),
        "profile": _profile(task, Entrant(fit.model, seconds, options.deep_budget, graph), fit),
        "parity": parity,
        "special_series": task.special(),
        "notes": fit.notes + task.notes() + dataset.notes,
        "evidence": shown,
    }
    if budgets := shown.get("budgets"):
        report["gate"] = {"cheap_rmse": budgets["random"][0], "random_rmse": budgets.pop("random_at_shipped")}
    return Trained(files, report, options.max_size)


def _profile(task: Task, shipped: Entrant, fit: Fit) -> dict[str, Any]:
    """The shipped model's X-PCR profile, among the simpler models that were trained on the way to it."""
    linear, base = linear_fit(task, Contest(None, {}, None)).model, task.seconds["linear"]
    assert isinstance(linear, Cascade)
    entrants = {"model": shipped}
    if fit.model.routes != (LINEAR,):
        entrants[LINEAR] = Entrant(linear, base, 0.0)
    if isinstance(fit.model, Cascade) and fit.model.routes == (LINEAR, STUDENT, DEEP):
        teacher = task.networks[fit.details["deep"]].seconds * (task.options.teacher == DEEP)
        entrants[STUDENT] = Entrant(
            replace(fit.model, deep=None, gate=None), base + teacher + task.seconds[STUDENT], 0.0
        )
    for name, network in task.networks.items():
        if (task.options.method, fit.details.get("deep")) != (DEEP, name):
            entrants[name] = Entrant(
                replace(linear, deep=network, gate=OpenGate(task.learnt)), base + network.seconds, 1.0
            )
    measured, weights = measure_properties(task, entrants), task.options.weights or DEFAULT_WEIGHTS
    return measured.about() | {"weights": weights, "ranking": measured_standings(measured.values, weights)}


def _manifest(dataset: Dataset, task: Task, fit: Fit, scores: dict[str, Any]) -> dict[str, Any]:
    budget, width = task.options.deep_budget, task.panel.width
    inputs = INPUTS | {COVARIATES: ("float64", ("n", width))} if width else INPUTS
    return {
        # The lowest that can hold the bundle, so that devices need no upgrade for what they could always run.
        "format_version": 1 if task.options.method in ("aalf", STUDENT) and not width else FORMAT_VERSION,
        "sparecast_version": __version__,
        "method": task.options.method,
        "frequency": str(dataset.clock.frequency),
        "clock": dataset.clock.to_json(),
        "lags": task.lags,
        "horizon": task.horizon,
        "needs_time": len(task.calendar) > 0 and fit.model.routes != (LINEAR,) and task.options.method != "tsms",
        "covariates": task.design.to_json(),
        "routes": list(fit.model.routes),
        "budget": {"deep_budget": budget, "trained": budget, "burst": DEFAULT_BURST, "pure_credit": NEUTRAL_CREDIT},
        "inputs": {name: {"type": dtype, "shape": shape} for name, (dtype, shape) in inputs.items()},
        "outputs": {name: {"type": dtype, "shape": shape} for name, (dtype, shape) in OUTPUTS.items()},
        "models": fit.details,
        "parameters": fit.model.parameters(),
        "metrics": scores,
        "reading": dataset.reading,
        "series": task.panel.ids,
    }
