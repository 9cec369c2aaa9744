"""The four explanations of TSMS. A member is a pattern in a model's region of competence.

1. Each lag's Shapley value, with the range in which that lag can move without changing the trees' forecast.
2. The members closest to and furthest from the window.
3. The values that followed the chosen model's members.
4. The model chosen before and after the regions were last updated, with the Shapley values of each.
"""

from collections import Counter
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.bundle import Bundle
from sparecast.core.contract import LINEAR, Answer
from sparecast.core.formulas.shapley import Shapley
from sparecast.core.formulas.tree_pool import KINDS, TreePool
from sparecast.edge.explaining.parts import ForecastInputs, Parts, linear_formula
from sparecast.edge.pipeline import Pipeline


class TsmsExplainer:
    def __init__(self, pipeline: Pipeline) -> None:
        self._bundle = pipeline.bundle

    def explain(self, inputs: ForecastInputs, answer: Answer) -> dict[str, Any]:
        bundle, forecast = self._bundle, answer.forecast[0]
        route = bundle.routes[answer.route[0]]
        pool = TreePool.stored(bundle.arrays, inputs.series)
        if route == LINEAR or pool is None:
            reason = "This series was too short or too flat for trees, so its linear model answers."
            return {"reason": reason, "regions": None} | linear_formula(bundle, inputs, forecast)
        kind = KINDS.index(route)
        contributions = _shapley_parts(bundle, pool, kind, inputs, forecast)
        explanation = {"contributions": contributions}
        if not len(pool.regions):
            reason = "This series has no region of competence, so the model with the least error so far answers."
            return explanation | {"reason": reason, "regions": None}
        regions = self._regions(pool, kind, inputs, contributions)
        nearest = regions["closest"]["distance"]
        reason = f"Its region holds the member nearest to this window, at a warping distance of {nearest:.3g}."
        return explanation | {"reason": reason, "regions": regions}

    def _regions(
        self, pool: TreePool, kind: int, inputs: ForecastInputs, contributions: list[dict[str, Any]]
    ) -> dict[str, Any]:
        regions, scaled = pool.regions, pool.scaled(inputs.window[None])
        distances = np.sqrt(regions.squared_distances(scaled)[0].astype(np.float64)) * pool.scale
        followed = pool.center + pool.scale * regions.followed

        def member(index: Any) -> dict[str, Any]:
            return {
                "model": KINDS[regions.owner[index]],
                "pattern": pool.member(index).tolist(),
                "followed": float(followed[index]),
                "distance": float(distances[index]),
                "update": int(regions.update[index]),
            }

        def with_forecast(index: Any) -> dict[str, Any]:
            (values,) = pool.forecast(inputs.window[None], regions.owner[[index]], self._bundle.horizon)
            return member(index) | {"values": inputs.bounded(self._bundle, values).tolist()}

        def state(included: Any) -> dict[str, Any]:
            members = dict(Counter(KINDS[owner] for owner in regions.owner[included]))
            if not members:
                return {"closest": None, "members": members, "contributions": None}
            closest = with_forecast(np.where(included, distances, np.inf).argmin())
            owner, parts = KINDS.index(closest["model"]), contributions
            if owner != kind:
                parts = _shapley_parts(self._bundle, pool, owner, inputs, np.array(closest["values"]))
            return {"closest": closest, "members": members, "contributions": parts}

        chosen_members = np.flatnonzero(regions.owner == kind)
        newest = int(regions.update.max())
        drift = None
        if newest:
            drift = {"update": newest, "before": state(regions.update < newest), "after": state(regions.update >= 0)}
        return {
            "closest": with_forecast(distances.argmin()),
            "furthest": with_forecast(distances.argmax()),
            "expected": {
                "low": float(followed[chosen_members].min()),
                "mean": float(followed[chosen_members].mean()),
                "high": float(followed[chosen_members].max()),
            },
            "members": [
                member(index) for index in chosen_members[np.argsort(distances[chosen_members], kind="stable")]
            ],
            "drift": drift,
        }


def _shapley_parts(
    bundle: Bundle, pool: TreePool, kind: int, inputs: ForecastInputs, forecast: Floats
) -> list[dict[str, Any]]:
    """Later steps take the earlier steps' forecasts as lags. What those add is the part named "earlier steps".

    A linear model's Shapley value is its weight times the lag's distance from the background's mean. It moves the
    later steps' windows with any change of a lag, so beside it the ranges are those of the first step alone.
    """
    window = inputs.window
    forest, lags, horizon = pool.models[kind], len(window), len(forecast)
    shapley = Shapley(forest, pool.background)
    (values,) = pool.steps(window[None], kind, horizon)[1]
    contributions = np.zeros((lags + horizon, horizon))
    ranges = np.tile([-np.inf, np.inf], (lags + horizon, 1))
    for step in range(horizon):
        row, step_ranges = values[step : step + lags], ranges[step : step + lags]
        contributions[step : step + lags, step] = pool.scale * shapley(row)
        if pool.linear is None or step == 0:
            steady = forest.steady_ranges(row)
            step_ranges[:, 0] = np.maximum(step_ranges[:, 0], steady[:, 0])
            step_ranges[:, 1] = np.minimum(step_ranges[:, 1], steady[:, 1])
    usual_window = pool.center + pool.scale * pool.background.mean(axis=0, dtype=np.float64)
    if pool.linear is not None:
        contributions[:lags] += pool.linear[:-1] * (window - usual_window)[:, None]
    added = {"usual forecast": pool.baseline(usual_window[None], horizon)[0] + pool.scale * shapley.base}
    if horizon > 1:
        added |= {"earlier steps": contributions[lags:].sum(axis=0)}
    parts = Parts(contributions[:lags], contributions[:0], added).to_json(bundle, inputs, forecast)
    for part, bounds in zip(parts, (pool.center + pool.scale * ranges[:lags][::-1]).tolist(), strict=False):
        part["range"] = [bound if np.isfinite(bound) else None for bound in bounds]
    return parts
