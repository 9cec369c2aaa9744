"""SHAP attributions for the gate and the network, which have no formula to read. They come from running the graph."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sparecast.core import extras
from sparecast.core.arrays import Floats
from sparecast.core.contract import DEEP, UNFORCED, Answer
from sparecast.core.formulas.stored import scaler_from
from sparecast.edge.explaining.parts import ForecastInputs, named_inputs
from sparecast.edge.pipeline import Pipeline

_seeding = threading.Lock()  # shap draws its coalitions from numpy's global generator


def attributions(pipeline: Pipeline, inputs: ForecastInputs) -> dict[str, Any] | None:
    """Each input's contribution to the gate's score and to the network's forecast.

    The baseline is a flat window at this window's mean, with covariates at their means. The time and any older values
    stay as they are, so their contribution is in the `base`.
    None if the bundle has no network, or a pretrained model, for which that would take thousands of calls.
    """
    bundle = pipeline.bundle
    if DEEP not in bundle.routes or bundle.manifest.has_costly_deep_model:
        return None
    extras.require("shap", "SHAP attribution")

    regressors = bundle.design.regressors

    def run(values: Floats, force: int) -> Answer:
        rows, windows = inputs.row[np.zeros(len(values), np.int64)], np.ascontiguousarray(values[:, : bundle.lags])
        rows.covariates[:, regressors] = values[:, bundle.lags :]
        rows = rows.with_history(windows, rows.n_padded, bundle.context)
        return pipeline.answer(rows, np.zeros(len(rows)), replace(pipeline.policy, budget=0.0, force=force))

    def score_and_forecast(rows: Floats) -> Floats:
        return np.column_stack([run(rows, UNFORCED).score, run(rows, bundle.routes.index(DEEP)).forecast])

    baseline = np.append(
        np.full(bundle.lags, inputs.window.mean()), scaler_from(bundle.arrays).center[inputs.series, regressors]
    )
    base, shap_values = _kernel_shap(
        score_and_forecast, np.append(inputs.window, inputs.covariates[regressors]), baseline
    )

    def described(outputs: slice | int) -> dict[str, Any]:
        return {"base": base[outputs].tolist(), "contributions": named_inputs(bundle, inputs, shap_values[:, outputs])}

    return {
        "gate": described(0) if bundle.manifest.selector else None,
        "deep": described(slice(1, None)),
    }


def _kernel_shap(function: Callable[[Floats], Floats], row: Floats, baseline: Floats) -> tuple[Floats, Floats]:
    """shap is shown only which inputs are switched on, as it would take values near the baseline to be equal to it."""
    import shap

    base = function(baseline[None])[0]
    with _seeding:
        state = np.random.get_state()  # noqa: NPY002
        np.random.seed(0)  # noqa: NPY002
        try:
            explainer = shap.KernelExplainer(lambda on: function(np.where(on > 0, row, baseline)) - base, 0 * row[None])
            return base, explainer.shap_values(np.ones(len(row)), l1_reg=False, silent=True)
        finally:
            np.random.set_state(state)  # noqa: NPY002
