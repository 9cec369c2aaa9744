"""The four explanations of TSMS: Shapley values with steady ranges, the closest and furthest members, the values that
followed the members, and the choice before and after the regions were last updated."""

from collections import Counter
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.contract import LINEAR, Answer
from sparecast.core.formulas.shapley import Shapley
from sparecast.core.formulas.tree_pool import KINDS, TreePool
from sparecast.edge.engine import Engine
from sparecast.edge.explaining.parts import ForecastInputs, Parts, linear_formula


class TsmsExplainer:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def explain(self, asked: ForecastInputs, answer: Answer) -> dict[str, Any]:
        engine, forecast = self._engine, answer.forecast[0]
        route, pool = engine.routes[answer.route[0]], TreePool.stored(engine.bundle.arrays, asked.series)
        if route == LINEAR or pool is None:
            reason = "This series was too short or too flat for trees, so its linear model answers."
            return {"reason": reason, "regions": None} | linear_formula(engine, asked, forecast)
        kind = KINDS.index(route)
        found = {"contributions": _shapley_parts(engine, pool, kind, asked, forecast)}
        if not len(pool.regions):
            reason = "This series has no region of competence, so the model that did best on validation answers."
            return found | {"reason": reason, "regions": None}
        regions = self._regions(pool, kind, asked)
        nearest = regions["closest"]["distance"]
        reason = f"Its region holds the member nearest to this window, at a warping distance of {nearest:.3g}."
        return found | {"reason": reason, "regions": regions}

    def _regions(self, pool: TreePool, kind: int, asked: ForecastInputs) -> dict[str, Any]:
        regions, scaled = pool.regions, pool.scaled(asked.window[None])
        distances = np.sqrt(regions.squared_distances(scaled)[0].astype(np.float64)) * pool.scale
        followed = pool.center + pool.scale * regions.followed
        least = asked.floor(self._engine)

        def member(at: Any) -> dict[str, Any]:
            return {
                "model": KINDS[regions.owner[at]],
                "pattern": pool.member(at).tolist(),
                "followed": float(followed[at]),
                "distance": float(distances[at]),
                "update": int(regions.update[at]),
            }

        def with_forecast(at: Any) -> dict[str, Any]:
            values = np.maximum(pool.forecast(scaled, regions.owner[[at]], self._engine.horizon), least)
            return member(at) | {"values": values[0].tolist()}

        def state(kept: Any) -> dict[str, Any]:
            closest = with_forecast(np.where(kept, distances, np.inf).argmin()) if kept.any() else None
            return {"closest": closest, "members": dict(Counter(KINDS[owner] for owner in regions.owner[kept]))}

        own, newest = np.flatnonzero(regions.owner == kind), int(regions.update.max())
        drift = {"update": newest, "before": state(regions.update < newest), "after": state(regions.update >= 0)}
        return {
            "closest": with_forecast(distances.argmin()),
            "furthest": with_forecast(distances.argmax()),
            "expected": {
                "low": float(followed[own].min()),
                "mean": float(followed[own].mean()),
                "high": float(followed[own].max()),
            },
            "members": [member(at) for at in own[np.argsort(distances[own], kind="stable")]],
            "drift": drift if newest else None,
        }


def _shapley_parts(
    engine: Engine, pool: TreePool, kind: int, asked: ForecastInputs, forecast: Floats
) -> list[dict[str, Any]]:
    """Later steps see the earlier steps' forecasts as their newest lags, and those have a part of their own."""
    window = asked.window
    forest, lags, horizon = pool.models[kind], len(window), len(forecast)
    shapley, values = Shapley(forest, pool.background), np.append(pool.scaled(window), np.zeros(horizon, np.float32))
    shares, ranges = np.zeros((lags + horizon, horizon)), np.tile([-np.inf, np.inf], (lags + horizon, 1))
    for step in range(horizon):
        row, own = values[step : step + lags], ranges[step : step + lags]
        shares[step : step + lags, step], steady = pool.scale * shapley(row), forest.steady_ranges(row)
        own[:, 0], own[:, 1] = np.maximum(own[:, 0], steady[:, 0]), np.minimum(own[:, 1], steady[:, 1])
        values[step + lags] = forest.predict(row[None])[0]
    added = {"usual forecast": np.full(horizon, pool.center + pool.scale * shapley.base)}
    added |= {"earlier steps": shares[lags:].sum(axis=0)} if horizon > 1 else {}
    parts = Parts(shares[:lags], shares[:0], added).to_json(engine, asked, forecast)
    for part, bounds in zip(parts, (pool.center + pool.scale * ranges[:lags][::-1]).tolist(), strict=False):
        part["range"] = [bound if np.isfinite(bound) else None for bound in bounds]
    return parts
