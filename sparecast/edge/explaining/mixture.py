"""Explains a mixture: each expert's weight, and what it adds to the linear forecast."""

from dataclasses import replace
from typing import Any

import numpy as np

from sparecast.core.contract import UNFORCED, Answer
from sparecast.core.formulas.mixture_gate import DesignMatrix, GatingNetwork
from sparecast.edge.engine import Engine
from sparecast.edge.explaining.parts import LIMIT, ForecastInputs, Parts, linear_formula


class MixtureExplainer:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def explain(self, asked: ForecastInputs, answer: Answer) -> dict[str, Any]:
        engine, forecast, arrays = self._engine, answer.forecast[0], self._engine.bundle.arrays
        if not answer.route[0]:
            reason = "There was too little to learn of this series, so its linear model answers."
            return {"reason": reason, "weights": {}} | linear_formula(engine, asked, forecast)
        parts = Parts.linear(engine, asked)
        linear, weights = parts.total(), np.eye(len(engine.routes))[answer.route[0], 1:]
        if asked.policy.force == UNFORCED:
            inputs = (
                asked.window[None],
                np.array([asked.series]),
                np.array([asked.seconds]),
                linear[None],
                asked.covariates[None],
            )
            weights = GatingNetwork.stored(arrays).weights(DesignMatrix.stored(arrays)(*inputs))[0]
        floor, hidden = asked.floor(engine), np.zeros(len(forecast), dtype=bool)
        for route, weight in enumerate(weights, 1):
            if weight:
                alone = replace(asked, policy=replace(asked.policy, force=route)).answer(engine).forecast[0]
                parts.added[f"{engine.routes[route]} expert"] = weight * (alone - linear)
                hidden |= alone <= floor
        # The graph shows an expert only after the floor. Where that raised one, the mixture had less from it than is
        # shown, and only there is the difference known from the forecast.
        parts.added[LIMIT] = np.where(hidden, np.minimum(forecast - parts.total(), 0), 0)
        shares = ", ".join(f"{name} {weight:.0%}" for name, weight in zip(engine.routes[1:], weights, strict=True))
        return {
            "reason": f"It has the most weight. The gate gives {shares}.",
            "weights": dict(zip(engine.routes[1:], weights.tolist(), strict=True)),
            "contributions": parts.to_json(engine, asked, forecast),
        }
