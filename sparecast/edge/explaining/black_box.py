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
from sparecast.edge.engine import Engine
from sparecast.edge.explaining.parts import ForecastInputs, named_inputs

_seeding = threading.Lock()  # shap draws its coalitions from numpy's global generator


def attributions(engine: Engine, inputs: ForecastInputs) -> dict[str, Any] | None:
    """Each input's contribution to the gate's score and to the network's forecast.

    The baseline is a flat window at this window's mean, with covariates at their means. The time stays as it is, so the
    calendar's contribution is in the `base`. None if the bundle has no network.
    """
    if DEEP not in engine.routes:
        return None
    extras.require("shap", "SHAP attribution")

    def run(rows: Floats, force: int) -> Answer:
        windows, covariates = map(np.ascontiguousarray, np.split(rows, [engine.lags], axis=1))
        series = np.full(len(rows), inputs.series)
        time = np.full(len(rows), inputs.seconds)
        return engine.runtime.run(
            windows, series, time, 0 * time, replace(inputs.policy, budget=0.0, force=force), covariates
        )

    def score_and_forecast(rows: Floats) -> Floats:
        return np.column_stack([run(rows, UNFORCED).score, run(rows, engine.routes.index(DEEP)).forecast])

    baseline = np.append(
        np.full(engine.lags, inputs.window.mean()), scaler_from(engine.bundle.arrays).center[inputs.series]
    )
    base, shap_values = _kernel_shap(score_and_forecast, np.append(inputs.window, inputs.covariates), baseline)

    def described(outputs: slice | int) -> dict[str, Any]:
        return {"base": base[outputs].tolist(), "contributions": named_inputs(engine, inputs, shap_values[:, outputs])}

    return {
        "gate": described(0) if engine.has_gate else None,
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
