"""SHAP attributions for the gate and the network, which have no formula to read. They are asked of the graph itself."""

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


def attributions(engine: Engine, asked: ForecastInputs) -> dict[str, Any] | None:
    """Each input's part in the gate's score and in the network's forecast.

    They are against a flat window at this one's mean, with covariates at their means. The time stays as it is, so the
    calendar's part is in the `base`. None if the bundle has no network.
    """
    if DEEP not in engine.routes:
        return None
    extras.require("shap", "SHAP attribution")

    def run(rows: Floats, force: int) -> Answer:
        windows, covariates = map(np.ascontiguousarray, np.split(rows, [engine.lags], axis=1))
        series, time = np.full(len(rows), asked.series), np.full(len(rows), asked.seconds)
        return engine.runtime.run(
            windows, series, time, 0 * time, replace(asked.policy, budget=0.0, force=force), covariates
        )

    def both(rows: Floats) -> Floats:
        return np.column_stack([run(rows, UNFORCED).score, run(rows, engine.routes.index(DEEP)).forecast])

    usual = np.append(np.full(engine.lags, asked.window.mean()), scaler_from(engine.bundle.arrays).center[asked.series])
    base, shares = _kernel_shap(both, np.append(asked.window, asked.covariates), usual)

    def described(outputs: slice | int) -> dict[str, Any]:
        return {"base": base[outputs].tolist(), "contributions": named_inputs(engine, asked, shares[:, outputs])}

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
