"""One forecast to explain, and the form that its parts take."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparecast.arrays import Floats
from sparecast.contract import Answer, Policy
from sparecast.edge.engine import Engine


@dataclass(frozen=True)
class Question:
    """The graph's inputs for one row. `window` [lags] has no NaN."""

    window: Floats
    series: int
    seconds: float
    credit: float
    policy: Policy

    def answer(self, engine: Engine) -> Answer:
        columns = (np.array([value]) for value in (self.series, self.seconds, self.credit))
        return engine.runtime.run(self.window[None], *columns, self.policy)  # type: ignore[call-arg, arg-type]


def contributions(
    window: Floats, by_lag: Floats, added: dict[str, Floats], forecast: Floats, weights: Floats | None = None
) -> list[dict[str, Any]]:
    """A part for each lag, from `by_lag` [lags, horizon], then for each of `added`. They sum to the forecast."""
    rest = forecast - by_lag.sum(axis=0) - sum(added.values())
    # A floor, or the bound on a student's correction, may have changed the result.
    if (np.abs(rest) > 1e-11 * (np.abs(by_lag).sum(axis=0) + np.abs(forecast))).any():
        added = added | {"limit": rest}
    lags = [
        {
            "name": f"lag {lag}",
            "value": float(window[-lag]),
            "weight": None if weights is None else weights[-lag].tolist(),
            "contribution": by_lag[-lag].tolist(),
        }
        for lag in range(1, len(window) + 1)
    ]
    return lags + [
        {"name": name, "value": None, "weight": None, "contribution": part.tolist()} for name, part in added.items()
    ]


def linear_formula(engine: Engine, asked: Question, forecast: Floats) -> dict[str, Any]:
    weights, intercept = (engine.bundle.arrays[f"series.{name}"][asked.series] for name in ("weights", "intercept"))
    parts = contributions(asked.window, weights * asked.window[:, None], {"constant": intercept}, forecast, weights)
    return {"rules": [{"rule": None, "if": [], "then": "linear"}], "contributions": parts}
