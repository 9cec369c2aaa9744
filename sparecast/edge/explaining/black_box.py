"""SHAP attributions for the gate and the network, which have no formula to read. They are asked of the graph itself."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sparecast import extras
from sparecast.arrays import Floats
from sparecast.contract import DEEP, UNFORCED, Answer
from sparecast.edge.engine import Engine
from sparecast.edge.explaining.question import Question

_seeding = threading.Lock()  # shap draws its coalitions from numpy's global generator


def attributions(engine: Engine, asked: Question) -> dict[str, Any] | None:
    """Each lag's part in the gate's score and in the network's forecast, against a flat window at this one's mean.

    The time stays as it is, so the calendar's part is in the `base`. None if the bundle has no network.
    """
    if DEEP not in engine.routes:
        return None
    extras.require("shap", "SHAP attribution")

    def run(windows: Floats, force: int) -> Answer:
        columns = (np.full(len(windows), value) for value in (asked.series, asked.seconds, 0.0))
        return engine.runtime.run(windows, *columns, replace(asked.policy, budget=0.0, force=force))  # type: ignore[call-arg, arg-type]

    def both(windows: Floats) -> Floats:
        return np.column_stack([run(windows, UNFORCED).score, run(windows, engine.routes.index(DEEP)).forecast])

    window = asked.window
    base, shares = _kernel_shap(both, window, np.full_like(window, window.mean()))

    def described(outputs: slice | int) -> dict[str, Any]:
        parts = [
            {"name": f"lag {lag}", "value": float(window[-lag]), "contribution": shares[-lag, outputs].tolist()}
            for lag in range(1, len(window) + 1)
        ]
        return {"base": base[outputs].tolist(), "contributions": parts}

    return {
        "gate": None if engine.bundle.manifest["method"] == DEEP else described(0),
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
