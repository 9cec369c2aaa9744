"""From a fit to a checked and calibrated bundle in memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparecast.core.contract import COVARIATES, DEFAULT_BURST, FORMAT_VERSION, INPUTS, LINEAR, NEUTRAL_CREDIT, OUTPUTS
from sparecast.core.formulas.stored import Arrays, scaler_arrays
from sparecast.edge.bundle import Bundle
from sparecast.edge.engine import Engine
from sparecast.edge.runtime import Runtime
from sparecast.export.calibration import calibration
from sparecast.export.files import model_files
from sparecast.export.graph import GraphOutputs, build_graph
from sparecast.export.parity import check_parity
from sparecast.training.model import Fit
from sparecast.training.task import Task
from sparecast.version import __version__

_FORMAT_WITH_COVARIATES = 2


@dataclass(frozen=True)
class Exported:
    """`parity` is the largest difference that was found between the graph and the fitted model."""

    manifest: dict[str, Any]
    graph: bytes
    arrays: Arrays
    parity: float

    def files(self) -> dict[str, bytes]:
        return model_files(self.manifest, self.graph, self.arrays)

    def load(self) -> Engine:
        """As `sparecast.load` would read it from the disk."""
        return Engine(Bundle.from_files("in memory", self.files().__getitem__))


def export_fit(task: Task, fit: Fit, graph_outputs: GraphOutputs, oldest_format: int | None) -> Exported:
    panel, dataset = task.panel, task.dataset
    graph = build_graph(fit.model, graph_outputs, task.lags, task.horizon, panel.width)
    runtime = Runtime(graph)
    parity = check_parity(fit.model, runtime.run, task.sample_windows(), panel.scale)
    arrays = calibration(task, runtime, len(fit.model.routes)) | fit.model.arrays() | scaler_arrays(task.scaler)
    ends = zip(dataset.series, (panel.boundaries[:, 2] - panel.boundaries[:, 0]).tolist(), strict=True)
    arrays["series.seen"] = np.array([*(series.grid.starting_at(end - 1).origin for series, end in ends), 0])
    arrays["series.usual"] = np.column_stack([panel.center, task.spread])
    arrays["series.grid"] = np.array([*((series.grid.origin, series.grid.day) for series in dataset.series), (0, 1)])
    return Exported(_manifest(task, fit, oldest_format or FORMAT_VERSION), graph, arrays, parity)


def _manifest(task: Task, fit: Fit, oldest_format: int) -> dict[str, Any]:
    dataset, budget, width = task.dataset, task.options.deep_budget, task.panel.width
    inputs = INPUTS | {COVARIATES: ("float64", ("n", width))} if width else INPUTS
    return {
        # The oldest format that can hold the bundle, so that a device needs an upgrade only for a newer feature.
        "format_version": max(oldest_format, _FORMAT_WITH_COVARIATES if width else 1),
        "sparecast_version": __version__,
        "method": task.options.method,
        "frequency": str(dataset.clock.frequency),
        "clock": dataset.clock.to_json(),
        "lags": task.lags,
        "horizon": task.horizon,
        "needs_time": len(task.calendar) > 0 and fit.model.routes != (LINEAR,) and fit.uses_calendar,
        "covariates": task.design.to_json(),
        "routes": list(fit.model.routes),
        "budget": {"deep_budget": budget, "trained": budget, "burst": DEFAULT_BURST, "pure_credit": NEUTRAL_CREDIT},
        "inputs": {name: {"type": dtype, "shape": shape} for name, (dtype, shape) in inputs.items()},
        "outputs": {name: {"type": dtype, "shape": shape} for name, (dtype, shape) in OUTPUTS.items()},
        "models": fit.details,
        "parameters": fit.model.parameters(),
        "metrics": {},
        "reading": dataset.reading,
        "series": task.panel.ids,
    }
