"""Fits and exports with the method that a task's options name."""

from dataclasses import replace

from sparecast.edge.engines import ONNX
from sparecast.edge.pipeline import Pipeline
from sparecast.export.bundling import Exported, export_fit, with_graph
from sparecast.methods.aalf.pretrained import with_learnt_carry
from sparecast.methods.aalf.sample import validation_plans
from sparecast.methods.table import METHODS
from sparecast.training.deep.pretrained import remembering
from sparecast.training.intervals.calibration import Calibration
from sparecast.training.model import Fit, Model
from sparecast.training.task import Task


def fit_method(task: Task) -> Fit:
    return METHODS[task.options.method].fit(task)


def refit_method(task: Task, chosen: Fit) -> Fit:
    """`task` holds all the data."""
    refit = METHODS[task.options.method].refit
    return refit(task, chosen) if refit else fit_method(task)


def export_method(task: Task, fit: Fit, calibration: Calibration | None = None) -> Exported:
    method = METHODS[task.options.method]
    exported = export_fit(task, fit, method.graph, method.kernel(fit.model) if method.kernel else None, calibration)
    if calibration or not exported.bundle.manifest.pretrained:
        return exported
    return replace(exported, bundle=with_learnt_carry(task, exported.bundle, exported.bundle, validation_plans(task)))


def on_its_graph(task: Task, model: Model, deep_budget: float) -> Pipeline:
    """A model that is only to be measured, with no check of its graph and no quantiles."""
    bundle = with_graph(task, Fit(model), METHODS[task.options.method].graph, with_quantiles=False)
    return Pipeline(
        bundle, deep_budget, engine=ONNX, deep_model=remembering(task) if bundle.manifest.pretrained else None
    )
