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

    def explain(self, inputs: ForecastInputs, answer: Answer) -> dict[str, Any]:
        engine, forecast, arrays = self._engine, answer.forecast[0], self._engine.bundle.arrays
        if not answer.route[0]:
            reason = "There was too little to learn of this series, so its linear model answers."
            return {"reason": reason, "weights": {}} | linear_formula(engine, inputs, forecast)
        parts = Parts.linear(engine, inputs)
        linear = parts.total()
        weights = np.eye(len(engine.routes))[answer.route[0], 1:]
        if inputs.policy.force == UNFORCED:
            gate_inputs = (
                inputs.window[None],
                np.array([inputs.series]),
                np.array([inputs.seconds]),
                linear[None],
                inputs.covariates[None],
            )
            weights = GatingNetwork.stored(arrays).weights(DesignMatrix.stored(arrays)(*gate_inputs))[0]
        low, high = (inputs.bounded(engine, np.full(len(forecast), end)) for end in (-np.inf, np.inf))
        on_bound = np.zeros(len(forecast), dtype=bool)
        for route, weight in enumerate(weights, 1):
            if weight:
                expert_forecast = replace(inputs, policy=replace(inputs.policy, force=route)).answer(engine).forecast[0]
                parts.added[f"{engine.routes[route]} expert"] = weight * (expert_forecast - linear)
                on_bound |= (expert_forecast <= low) | (expert_forecast >= high)
        # The graph gives an expert's forecast only within the series' bounds, but mixes the forecasts before it applies
        # them. Where one was moved, its part above is off by that much. Only there is the limit's part taken from the
        # difference between the forecast and the sum of the parts.
        parts.added[LIMIT] = np.where(on_bound, forecast - parts.total(), 0)
        shares = ", ".join(f"{name} {weight:.0%}" for name, weight in zip(engine.routes[1:], weights, strict=True))
        return {
            "reason": f"It has the most weight. The gate gives {shares}.",
            "weights": dict(zip(engine.routes[1:], weights.tolist(), strict=True)),
            "contributions": parts.to_json(engine, inputs, forecast),
        }
