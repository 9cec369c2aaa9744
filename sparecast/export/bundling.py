"""From a fit to a checked and calibrated bundle in memory."""

from dataclasses import dataclass, replace
from functools import cached_property

from sparecast.core.bundle import Bundle
from sparecast.core.formulas.quantiles import QuantileTables
from sparecast.core.formulas.stored import Arrays
from sparecast.edge.engines import NATIVE, ONNX
from sparecast.edge.pipeline import Pipeline
from sparecast.export.draft import draft_bundle
from sparecast.export.graph import GraphOutputs, build_graph
from sparecast.export.parity import check_kernel, check_parity
from sparecast.export.tables import with_quantile_tables
from sparecast.kernel.interface import compiled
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

    @cached_property
    def on_graph(self) -> Pipeline:
        """So that no score depends on a compiler."""
        return Pipeline(self.bundle, engine=ONNX)


def with_graph(task: Task, fit: Fit, graph_outputs: GraphOutputs) -> Bundle:
    """A draft with its graph, which is neither checked nor calibrated."""
    sizes, effects = (task.lags, task.horizon, task.panel.width), task.linear.effects
    graph = build_graph(fit.model, graph_outputs, *sizes, task.bounds, effects=effects, season=task.rule.season)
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
    draft = with_graph(task, fit, graph_outputs)
    graph, spread, windows = Pipeline(draft, engine=ONNX), training_spread(task), task.sample_windows()
    parity = check_parity(fit.model, graph, windows, task.panel.scale)
    calibration = calibration or calibrate(task, spread, graph, task.validation)
    arrays = {**draft.arrays, **(kernel_arrays or {}), "series.errors": calibration.errors}
    arrays |= calibration.applied_to(spread, draft.routes).arrays()
    manifest = replace(draft.manifest, kernel=kernel_arrays is not None)
    bundle = draft.changed(manifest, with_quantile_tables(draft.graph, arrays, manifest), arrays)
    if manifest.kernel and compiled():
        check_kernel(Pipeline(bundle, engine=NATIVE), graph, windows, task.panel.scale)
    return Exported(bundle, parity, spread)
