"""From a fit to a checked and calibrated bundle in memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparecast.core.contract import COVARIATES, DEFAULT_BURST, FORMAT_VERSION, INPUTS, LINEAR, NEUTRAL_CREDIT, OUTPUTS
from sparecast.core.formulas.quantiles import PROBABILITIES, QuantileTables
from sparecast.core.formulas.stored import Arrays, scaler_arrays
from sparecast.edge.bundle import Bundle
from sparecast.edge.engine import ONNX, Engine
from sparecast.edge.runtime import Runtime
from sparecast.export.files import model_files
from sparecast.export.graph import GraphOutputs, build_graph
from sparecast.export.parity import check_kernel, check_parity
from sparecast.export.tables import with_quantile_tables
from sparecast.kernel.interface import compiled
from sparecast.kernel.native import NativeRuntime
from sparecast.training.intervals.calibration import Calibration, calibrate, training_spread
from sparecast.training.model import Fit
from sparecast.training.screening import taken_for_meters
from sparecast.training.task import Task
from sparecast.version import __version__


@dataclass(frozen=True)
class Exported:
    """`parity` is the largest difference that was found between the graph and the fitted model. `spread` is that of
    the quantiles before calibration."""

    manifest: dict[str, Any]
    graph: bytes
    arrays: Arrays
    parity: float
    spread: QuantileTables

    def files(self) -> dict[str, bytes]:
        return model_files(self.manifest, self.graph, self.arrays)

    def load(self) -> Engine:
        """As `sparecast.load` would read it, but on the graph, so that no score depends on a compiler."""
        return Engine(Bundle.from_files("in memory", self.files().__getitem__), engine=ONNX)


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
    panel, dataset, routes = task.panel, task.dataset, fit.model.routes
    graph = build_graph(fit.model, graph_outputs, task.lags, task.horizon, panel.width, task.bounds)
    runtime = Runtime(graph)
    spread = training_spread(task)
    windows = task.sample_windows()
    parity = check_parity(fit.model, runtime.run, windows, panel.scale, task.bounds)
    calibration = calibration or calibrate(task, spread, runtime, routes, task.validation)
    arrays = calibration.applied_to(spread, routes).arrays() | fit.model.arrays() | scaler_arrays(task.scaler)
    arrays |= {"series.floor": panel.floor, "series.errors": calibration.errors}
    if task.bounds.binds:
        arrays |= task.bounds.arrays()
    if task.bounds.schedule:
        arrays |= task.bounds.schedule.arrays()
    ends = zip(dataset.series, (panel.boundaries[:, 2] - panel.boundaries[:, 0]).tolist(), strict=True)
    arrays["series.seen"] = np.array([*(series.grid.starting_at(end - 1).origin for series, end in ends), 0])
    if (is_meter := np.isfinite(panel.floor[:-1, 1])).any():
        arrays["series.meter"] = taken_for_meters(map(panel.training_values, range(len(panel))), is_meter)
    arrays["series.usual"] = np.column_stack([panel.center, task.spread])
    arrays["series.grid"] = np.array([*((series.grid.origin, series.grid.day) for series in dataset.series), (0, 1)])
    arrays |= kernel_arrays or {}
    manifest = _manifest(task, fit) | {"kernel": kernel_arrays is not None}
    if kernel_arrays is not None and compiled():
        kernel = NativeRuntime(
            Bundle.from_files("in memory", model_files(manifest, b"", arrays).__getitem__), panel.width
        )
        check_kernel(kernel.run, runtime.run, routes, windows, panel.scale)
    return Exported(manifest, with_quantile_tables(graph, arrays, manifest), arrays, parity, spread)


def _manifest(task: Task, fit: Fit) -> dict[str, Any]:
    dataset, budget, width = task.dataset, task.options.deep_budget, task.panel.width
    inputs = INPUTS | {COVARIATES: ("float64", ("n", width))} if width else INPUTS
    uses_calendar = len(task.calendar) > 0 and fit.model.routes != (LINEAR,) and fit.uses_calendar
    return {
        "format_version": FORMAT_VERSION,
        "sparecast_version": __version__,
        "method": task.options.method,
        "frequency": str(dataset.clock.frequency),
        "clock": dataset.clock.to_json(),
        "lags": task.lags,
        "window": task.rule.to_json(),
        "horizon": task.horizon,
        "needs_time": uses_calendar or task.linear.holidays is not None,
        "holidays": task.options.holiday_region,
        "covariates": task.design.to_json(),
        "routes": list(fit.model.routes),
        "budget": {"deep_budget": budget, "trained": budget, "burst": DEFAULT_BURST, "pure_credit": NEUTRAL_CREDIT},
        "inputs": {name: {"type": dtype, "shape": shape} for name, (dtype, shape) in inputs.items()},
        "outputs": {name: {"type": dtype, "shape": shape} for name, (dtype, shape) in OUTPUTS.items()},
        "quantiles": PROBABILITIES.tolist(),
        "refitted": task.panel.trains_on_all,
        "models": fit.details | {LINEAR: task.blend.mean_shares() if task.blend else None},
        "parameters": fit.model.parameters(),
        "metrics": {},
        "reading": dataset.reading,
        "series": task.panel.ids,
    }
