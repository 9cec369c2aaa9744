"""A fit as a bundle that has no graph and no quantiles yet. That is enough to forecast with the fitted model."""

from dataclasses import replace
from typing import Any

import numpy as np

from sparecast.core.bundle import FORMAT_VERSION, Budget, Bundle, CovariateEntry, Manifest, WindowSettings
from sparecast.core.contract import CONTEXT, COVARIATES, INPUTS, LINEAR, OUTPUTS
from sparecast.core.deep import ONNX_NETWORK, DeepSpec
from sparecast.core.formulas.quantiles import PROBABILITIES
from sparecast.core.formulas.stored import Arrays, scaler_arrays
from sparecast.core.outliers import OUTLIER_LIMITS
from sparecast.training.model import Fit
from sparecast.training.screening import taken_for_meters
from sparecast.training.task import Task
from sparecast.version import __version__


def draft_bundle(task: Task, fit: Fit) -> Bundle:
    graph = task.pretrained.graph if task.pretrained else b""
    return Bundle(_manifest(task, fit), b"", fit.model.arrays() | _series_arrays(task), pretrained_graph=graph)


def _manifest(task: Task, fit: Fit) -> Manifest:
    dataset, budget, routes = task.dataset, task.options.deep_share, fit.model.routes
    deep_model = getattr(fit.model, "deep", None)
    deep: DeepSpec | None = deep_model.spec if deep_model else None
    is_costly = deep is not None and deep.is_costly
    inputs, effects = dict(INPUTS), task.linear.effects
    if task.panel.width:
        inputs[COVARIATES] = "float64", ("n", task.panel.width)
    if deep and deep.kind == ONNX_NETWORK and deep.context > task.lags:
        inputs[CONTEXT] = "float64", ("n", deep.context)
    uses_calendar = len(task.calendar) > 0 and routes != (LINEAR,) and fit.uses_calendar
    return Manifest(
        format_version=FORMAT_VERSION,
        sparecast_version=__version__,
        method=task.options.method,
        frequency=str(dataset.clock.frequency),
        clock=dataset.clock,
        lags=task.lags,
        window=WindowSettings(task.rule.season, task.rule.warm_up, cleans_ordinary=effects is not None),
        horizon=task.horizon,
        needs_time=uses_calendar or bool(effects and effects.terms.need_time),
        guesses_time=bool(effects and effects.terms.need_time) and not (uses_calendar or task.calendar.holidays),
        holidays=task.options.holiday_region,
        covariates=tuple(
            CovariateEntry.of(one if is_costly else replace(one, context=0)) for one in task.design.covariates
        ),
        static=task.design.static,
        effects=effects.terms if effects else None,
        routes=routes,
        deep=deep,
        pretrained=task.pretrained.checkpoint if task.pretrained and is_costly else None,
        budget=Budget(budget, budget),
        inputs=_described(inputs),
        outputs=_described(OUTPUTS),
        quantiles=tuple(PROBABILITIES.tolist()),
        refitted=task.panel.trains_on_all,
        models=fit.details | {LINEAR: task.blend.mean_shares() if task.blend else None},
        parameters=fit.model.parameters(),
        metrics={},
        read_plan=dataset.read_plan,
        series=tuple(task.panel.ids),
        kernel=None,
    )


def _described(tensors: dict[str, tuple[str, tuple[str | int, ...]]]) -> dict[str, Any]:
    return {name: {"type": dtype, "shape": shape} for name, (dtype, shape) in tensors.items()}


def _series_arrays(task: Task) -> Arrays:
    """What is known of the series, whatever the method."""
    panel, all_series = task.panel, task.dataset.series
    ends = zip(all_series, (panel.boundaries[:, 2] - panel.boundaries[:, 0]).tolist(), strict=True)
    arrays: Arrays = scaler_arrays(task.scaler) | {
        "series.floor": panel.floor,
        "series.usual": np.column_stack([panel.center, task.spread]),
        "series.grid": np.array([*((series.grid.origin, series.grid.day) for series in all_series), (0, 1)]),
        "series.seen": np.array([*(series.grid.starting_at(end - 1).origin for series, end in ends), 0]),
    }
    if task.calendar.holidays:
        arrays |= task.calendar.holidays.arrays()
    if panel.outlier_limits is not None:
        arrays[OUTLIER_LIMITS] = panel.outlier_limits
    if task.bounds.binds:
        arrays |= task.bounds.arrays()
    if task.bounds.schedule:
        arrays |= task.bounds.schedule.arrays()
    if (is_meter := np.isfinite(panel.floor[:-1, 1])).any():
        arrays["series.meter"] = taken_for_meters(map(panel.training_values, range(len(panel))), is_meter)
    return arrays
