"""Explains a mixture: each expert's weight, and what it adds to the linear forecast."""

from dataclasses import replace
from typing import Any

import numpy as np

from sparecast.core.contract import UNFORCED, Answer
from sparecast.core.formulas.mixture_gate import DesignMatrix, GatingNetwork
from sparecast.edge.explaining.parts import LIMIT, ForecastInputs, Parts, linear_formula
from sparecast.edge.pipeline import Pipeline


class MixtureExplainer:
    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._bundle = pipeline, pipeline.bundle

    def explain(self, inputs: ForecastInputs, answer: Answer) -> dict[str, Any]:
        bundle, forecast, arrays = self._bundle, answer.forecast[0], self._bundle.arrays
        if not answer.route[0]:
            reason = "There was too little to learn of this series, so its linear model answers."
            return {"reason": reason, "weights": {}} | linear_formula(bundle, inputs, forecast)
        parts = Parts.linear(bundle, inputs)
        linear = parts.total()
        weights = np.eye(len(bundle.routes))[answer.route[0], 1:]
        if self._pipeline.policy.force == UNFORCED:
            gate_inputs = (
                inputs.window[None],
                np.array([inputs.series]),
                np.array([inputs.seconds]),
                linear[None],
                inputs.covariates[None],
            )
            weights = GatingNetwork.stored(arrays).weights(DesignMatrix.stored(arrays)(*gate_inputs))[0]
        low, high = (inputs.bounded(bundle, np.full(len(forecast), end)) for end in (-np.inf, np.inf))
        on_bound = np.zeros(len(forecast), dtype=bool)
        for route, weight in enumerate(weights, 1):
            if weight:
                expert_forecast = inputs.answer(self._pipeline, replace(self._pipeline.policy, force=route)).forecast[0]
                parts.added[f"{bundle.routes[route]} expert"] = weight * (expert_forecast - linear)
                on_bound |= (expert_forecast <= low) | (expert_forecast >= high)
        # The graph gives an expert's forecast only within the series' bounds, but mixes the forecasts before it applies
        # them. Where one was moved, its part above is off by that much. Only there is the limit's part taken from the
        # difference between the forecast and the sum of the parts.
        parts.added[LIMIT] = np.where(on_bound, forecast - parts.total(), 0)
        shares = ", ".join(f"{name} {weight:.0%}" for name, weight in zip(bundle.routes[1:], weights, strict=True))
        return {
            "reason": f"It has the most weight. The gate gives {shares}.",
            "weights": dict(zip(bundle.routes[1:], weights.tolist(), strict=True)),
            "contributions": parts.to_json(bundle, inputs, forecast),
        }
