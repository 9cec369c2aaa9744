"""From data to a bundle, with none of the scores, timings and plots that `train` adds."""

from dataclasses import replace
from typing import Any

from sparecast.core.bundle import Bundle
from sparecast.evaluation.dependence import with_dependence
from sparecast.evaluation.held_out import held_out_plans
from sparecast.export.bundling import Exported
from sparecast.methods.aalf.pretrained import with_learnt_carry
from sparecast.methods.aalf.sample import validation_plans
from sparecast.methods.running import export_method, fit_method, refit_method
from sparecast.training.deep.custom import with_custom_network
from sparecast.training.intervals.calibration import Calibration, calibrate
from sparecast.training.linear.blend import Blend, learn_shares
from sparecast.training.model import Fit
from sparecast.training.panel import Windows
from sparecast.training.preparation import prepare, prepare_refit, unfitted_windows, whole_panel
from sparecast.training.progress import Progress, Stage, silent
from sparecast.training.task import Task
from sparecast.training.workers import open_workers
from sparecast.workflows.keywords import check_keywords
from sparecast.workflows.reading import read_series


def fit_bundle(data: Any, keywords: dict[str, Any], progress: Progress = silent) -> Bundle:
    """The bundle that `train` gives, but with no test figures, and with no limit on its size or latency."""
    settings = check_keywords(keywords)
    options = with_custom_network(settings.options)
    dataset = read_series(data, settings.reading, progress, options.shares[2])
    with open_workers(options.jobs, options.cluster) as workers:
        task = prepare(dataset, options, workers, progress)
        exported = export_method(task, fit := fit_method(task))
        final = refitted(task, fit, exported)[2] if options.refits else exported
        return finished(final.bundle, task, exported.bundle)


def refitted(task: Task, chosen: Fit, exported: Exported) -> tuple[Task, Fit, Exported]:
    """The same on all the data. That model has seen everything, so its quantiles are calibrated on the first one's
    errors."""
    task.progress("Fitting the linear model again, on all the data", stage=Stage.REFIT)
    panel = whole_panel(task)
    blend, calibration = _learnt_from_errors(task, exported, unfitted_windows(task, panel))
    whole = prepare_refit(task, panel, blend)
    fit = refit_method(whole, chosen)
    task.progress("Exporting and checking the graph of the refitted model", stage=Stage.EXPORT)
    final = export_method(whole, fit, calibration)
    if final.bundle.manifest.pretrained:
        plans = validation_plans(task) + held_out_plans(task)
        final = replace(final, bundle=with_learnt_carry(task, final.bundle, exported.bundle, plans))
    return whole, fit, final


def _learnt_from_errors(task: Task, exported: Exported, unfitted: Windows) -> tuple[Blend | None, Calibration]:
    blend = task.blend and replace(task.blend, shares=learn_shares(task.blend.components, task.panel, unfitted))
    return blend, calibrate(task, exported.spread, exported.pipeline.without_costly_calls(), unfitted)


def finished(bundle: Bundle, task: Task, first: Bundle) -> Bundle:
    """With what only the bundle that ships needs. The `first` one was fitted on the task's training part alone.

    A budget that was given as a cost is stored as that, so that each machine works out its own share.
    """
    bundle, cost = with_dependence(bundle, task, first), task.options.deep_budget
    if not isinstance(cost, str):
        return bundle
    return bundle.changed(replace(bundle.manifest, budget=replace(bundle.manifest.budget, cost=cost)))
