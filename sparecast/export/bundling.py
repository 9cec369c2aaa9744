"""From a fit to a checked and calibrated bundle in memory."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

from sparecast.core.bundle import Bundle
from sparecast.core.deep import DeepModel
from sparecast.core.formulas.quantiles import QuantileTables
from sparecast.core.formulas.stored import Arrays
from sparecast.edge.engines import NATIVE, ONNX
from sparecast.edge.pipeline import Pipeline
from sparecast.export.draft import draft_bundle
from sparecast.export.graph import GraphOutputs, build_graph
from sparecast.export.parity import check_kernel, check_parity
from sparecast.export.tables import with_quantile_tables
from sparecast.kernel.interface import compiled
from sparecast.training.deep.pretrained import remembering
from sparecast.training.intervals.calibration import Calibration, calibrate, training_spread
from sparecast.training.model import Fit
from sparecast.training.task import Task


@dataclass(frozen=True)
class Exported:
    """`parity` is the largest difference that was found between the graph and the fitted model. `spread` is that of
    the quantiles before calibration."""

    bundle: Bundle
    parity: float
    spread: QuantileTables
    deep_model: DeepModel | None = None  # in place of the bundle's

    @cached_property
    def pipeline(self) -> Pipeline:
        return Pipeline(self.bundle, deep_model=self.deep_model)


def with_graph(task: Task, fit: Fit, graph_outputs: GraphOutputs, with_quantiles: bool = True) -> Bundle:
    """A draft with its graph, which is neither checked nor calibrated."""
    sizes, effects = (task.lags, task.horizon, task.panel.width), task.linear.effects
    graph = build_graph(fit.model, graph_outputs, *sizes, task.bounds, with_quantiles, effects, task.rule.season)
    return draft_bundle(task, fit).changed(graph=graph)


def export_fit(
    task: Task,
    fit: Fit,
    graph_outputs: GraphOutputs,
    kernel_arrays: Arrays | None,
    calibration: Calibration | None = None,
) -> Exported:
    """The quantiles are calibrated on validation, unless that was seen and a `calibration` from elsewhere is given.

    `kernel_arrays` are None if the kernel cannot run the model.
    """
    draft, spread = task.workers.together(partial(with_graph, task, fit, graph_outputs), partial(training_spread, task))
    deep_model = remembering(task) if draft.manifest.pretrained else None
    graph = Pipeline(draft, engine=ONNX, deep_model=deep_model).without_costly_calls()
    windows = task.sample_windows()
    parity = check_parity(fit.model, graph, windows, task.panel.scale)
    manifest = replace(draft.manifest, kernel=kernel_arrays is not None)
    arrays = {**draft.arrays, **(kernel_arrays or {})}
    quickest = graph
    if manifest.kernel and compiled():
        # The kernel wants tables of quantiles, though the forecasts that calibrate them read none.
        provisional = draft.changed(manifest, arrays=arrays | Calibration.neutral(spread).arrays(spread, draft.routes))
        quickest = Pipeline(provisional, engine=NATIVE, deep_model=deep_model).without_costly_calls()
        check_kernel(quickest, graph, windows, task.panel.scale)
    arrays |= (calibration or calibrate(task, spread, quickest, task.validation)).arrays(spread, draft.routes)
    bundle = draft.changed(manifest, with_quantile_tables(draft.graph, arrays, manifest), arrays)
    return Exported(bundle, parity, spread, deep_model)
