"""Why a forecast took its route, and what it is made of."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sparecast.arrays import Floats
from sparecast.contract import DEEP, STUDENT, UNFORCED, Answer, Policy
from sparecast.edge.engine import Engine
from sparecast.formulas.features import Features
from sparecast.formulas.rules import Rules
from sparecast.formulas.stored import student_from
from sparecast.formulas.tree import ModelTree


class Explainer:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    @cached_property
    def _student(self) -> tuple[Features, ModelTree]:
        return student_from(self._engine.bundle.arrays)

    @cached_property
    def rules(self) -> Rules:
        engine = self._engine
        return Rules(
            *self._student, engine.clock.frequency, list(engine.indices), engine.bundle.arrays["series.student"]
        )

    def explain(
        self, window: Floats, series: str | None, seconds: float, credit: float, policy: Policy
    ) -> dict[str, Any]:
        """Plain lists, numbers and text, ready for JSON. `window` [lags] has no NaN."""
        engine, index = self._engine, self._engine.index(series)

        def run(policy: Policy) -> Answer:
            return engine.runtime.run(window[None], np.array([index]), np.array([seconds]), np.array([credit]), policy)

        answer = run(policy)
        route = engine.routes[answer.route[0]]
        gated = DEEP in engine.routes and policy.force == UNFORCED
        score, threshold = float(answer.score[0]), float(answer.threshold[0])
        explanation = {
            "series": series,
            "pooled": index == engine.unknown,
            "values": answer.forecast[0].tolist(),
            "route": route,
            "reason": self._reason(route, index, score, threshold, credit, policy),
            "score": score if gated and np.isfinite(score) else None,
            "threshold": threshold if gated and np.isfinite(threshold) else None,
            "deep_budget": policy.budget,
            "budget_left": float(answer.credit_left[0]),
        }
        if route != DEEP:
            return explanation | self._formula(window, index, seconds, route, answer.forecast[0]) | {"replaced": None}
        cheap = run(replace(policy, budget=0.0, force=UNFORCED))
        replaced = {"route": engine.routes[cheap.route[0]], "values": cheap.forecast[0].tolist()}
        replaced |= self._formula(window, index, seconds, engine.routes[cheap.route[0]], cheap.forecast[0])
        return explanation | {"rules": [], "contributions": [], "replaced": replaced}

    def _reason(self, route: str, index: int, score: float, threshold: float, credit: float, policy: Policy) -> str:
        engine = self._engine
        if index == engine.unknown and route != DEEP:
            return "Training never saw this series, so the pooled linear model answers."
        if policy.force != UNFORCED:
            return f"The route was forced to {engine.routes[policy.force]}."
        if DEEP not in engine.routes:
            return "This bundle has no deep model."
        if engine.bundle.manifest["method"] == DEEP and (route == DEEP or policy.budget < 1):
            return (
                "This bundle has no gate, so the network answers every forecast at a deep budget of 1, and none below."
            )
        if route == DEEP:
            above = f"is above the threshold, {threshold:.3g}" if np.isfinite(threshold) else "counts, as any would"
            return f"The gate's score, {score:.3g}, {above}, and the budget has room."
        if np.isfinite(threshold):
            return f"The gate's score, {score:.3g}, is not above the threshold, {threshold:.3g}."
        if credit < 1 and policy.budget:
            return f"The budget has no room: {credit:.2f} of the 1 credit that a deep forecast needs."
        return (
            "The deep budget is too small to use."
            if policy.budget < 0.003
            else "This series never uses the deep model."
        )

    def _formula(self, window: Floats, index: int, seconds: float, route: str, forecast: Floats) -> dict[str, Any]:
        """The forecast as a weight for each lag, and what is added to that. The parts sum to the forecast."""
        arrays = self._engine.bundle.arrays
        weights, added = arrays["series.weights"][index], {"constant": arrays["series.intercept"][index]}
        rules: list[dict[str, Any]] = [{"rule": None, "if": [], "then": "linear"}]
        if route == STUDENT:
            weights, added, leaves = self._with_student(window, index, seconds, weights, added["constant"])
            rules = [
                {
                    "rule": leaf + 1,
                    "if": self.rules.conditions(leaf, index, seconds),
                    "then": self.rules.formula(leaf, index),
                }
                for leaf in leaves
            ]
        by_lag = weights * window[:, None]
        # A floor, or the bound on a student's correction, may have changed the result.
        rest = forecast - by_lag.sum(axis=0) - sum(added.values())
        if (np.abs(rest) > 1e-11 * np.abs(by_lag).sum(axis=0)).any():
            added["limit"] = rest
        parts: list[dict[str, Any]] = [
            {
                "name": f"lag {lag}",
                "value": float(window[-lag]),
                "weight": weights[-lag].tolist(),
                "contribution": by_lag[-lag].tolist(),
            }
            for lag in range(1, len(window) + 1)
        ]
        parts += [
            {"name": name, "value": None, "weight": None, "contribution": part.tolist()} for name, part in added.items()
        ]
        return {"rules": rules, "contributions": parts}

    def _with_student(
        self, window: Floats, index: int, seconds: float, weights: Floats, intercept: Floats
    ) -> tuple[Floats, dict[str, Floats], list[int]]:
        """Fold the leaf's formula, which is in terms of features, back onto the lags."""
        features, tree = self._student
        seen = features(window[None], np.array([index]), np.array([seconds]), (window @ weights + intercept)[None])
        leaves, named = tree.leaves(seen)[0], len(features.names)
        formula = tree.formulas[leaves].mean(axis=0)
        sizes = np.cumsum([len(features.positions), 3, len(intercept)])
        on_lags, (on_mean, on_min, on_max), on_linear, on_traits = np.split(
            features.projection @ formula[:named], sizes
        )
        total = weights + weights @ on_linear + on_mean / len(window)
        total[features.positions] += on_lags
        total[window.argmin()] += on_min
        total[window.argmax()] += on_max
        added = {"constant": intercept + intercept @ on_linear + features.traits[index] @ on_traits}
        if len(features.calendar):
            added["calendar"] = features.unit[index] * seen[0, named:] @ formula[named:]
        return total, added, leaves.tolist()
