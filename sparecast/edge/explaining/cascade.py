"""Explains a cascade: what the gate decided, the rule that fired, and each lag's contribution."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.contract import CARRIED, DEEP, STUDENT, UNFORCED, Answer, Policy
from sparecast.core.formulas.features import Features
from sparecast.core.formulas.rule_text import RuleText
from sparecast.core.formulas.stored import student_from
from sparecast.core.formulas.tree import ModelTree
from sparecast.edge.explaining.carried import carried_parts, reason_with_costly_model
from sparecast.edge.explaining.parts import LIMIT, ForecastInputs, Parts, holiday_part, linear_formula
from sparecast.edge.pipeline import Pipeline


class CascadeExplainer:
    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._bundle = pipeline, pipeline.bundle

    @cached_property
    def _student(self) -> tuple[Features, ModelTree]:
        return student_from(self._bundle.arrays)

    @cached_property
    def rules(self) -> RuleText:
        bundle = self._bundle
        return RuleText(*self._student, bundle.clock.frequency, list(bundle.indices), bundle.arrays["series.student"])

    def explain(self, inputs: ForecastInputs, answer: Answer) -> dict[str, Any]:
        bundle, policy = self._bundle, self._pipeline.policy
        route = bundle.route_names[answer.route[0]]
        score = float(answer.score[0])
        threshold = float(answer.threshold[0])
        gated = bundle.manifest.selector is not None and policy.force == UNFORCED
        decision: dict[str, Any] = {
            "reason": self._reason(route, score, threshold, inputs.credit, policy),
            "score": score if gated and np.isfinite(score) else None,
            "threshold": threshold if gated and np.isfinite(threshold) else None,
        }
        if reason := reason_with_costly_model(self._pipeline, inputs, answer):
            decision = {"reason": reason}
        if route not in (DEEP, CARRIED):
            return decision | self._formula(inputs, answer)
        cheap = inputs.answer(self._pipeline, replace(policy, budget=0.0, force=UNFORCED))
        replaced = {"route": bundle.routes[cheap.route[0]], "values": cheap.forecast[0].tolist()}
        return decision | carried_parts(bundle, inputs, answer) | {"replaced": replaced | self._formula(inputs, cheap)}

    def _reason(self, route: str, score: float, threshold: float, credit: float, policy: Policy) -> str:
        bundle = self._bundle
        if DEEP not in bundle.routes:
            return "This bundle has no deep model."
        if not bundle.manifest.selector and (route == DEEP or policy.budget < 1):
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

    def _formula(self, inputs: ForecastInputs, answer: Answer) -> dict[str, Any]:
        bundle, index, seconds = self._bundle, inputs.series, inputs.seconds
        if bundle.routes[answer.route[0]] != STUDENT:
            return linear_formula(bundle, inputs, answer.forecast[0])
        parts, leaves = self._with_student(inputs)
        rules = [
            {
                "rule": leaf + 1,
                "if": self.rules.conditions(leaf, index, seconds),
                "then": self.rules.formula(leaf, index),
            }
            for leaf in leaves
        ]
        return {"rules": rules, "contributions": parts.to_json(bundle, inputs, answer.forecast[0])}

    def _with_student(self, inputs: ForecastInputs) -> tuple[Parts, list[int]]:
        """Fold the leaf's formula, which is in terms of features, back onto the lags and the covariates."""
        features, tree = self._student
        linear = Parts.linear(self._bundle, inputs)
        window = inputs.window
        index = inputs.series
        assert linear.weights is not None
        feature_rows = features(
            window[None], np.array([index]), np.array([inputs.seconds]), linear.total()[None], inputs.covariates[None]
        )
        leaves, columns = tree.leaves(feature_rows)[0], features.columns
        formula = tree.formulas[leaves].mean(axis=0)
        on_terms = features.by_term(features.projection @ formula[columns.projected])
        weights = linear.weights + linear.weights @ on_terms.linear + on_terms.mean / len(window)
        weights[features.positions] += on_terms.lags
        weights[[window.argmin()]] += on_terms.least
        weights[[window.argmax()]] += on_terms.most
        direct = features.unit[index] * feature_rows[0, :, None] * formula
        by_covariate = linear.by_covariate + linear.by_covariate @ on_terms.linear
        by_covariate[features.picks] += direct[columns.covariates]
        added: dict[str, Floats] = {name: part + part @ on_terms.linear for name, part in linear.added.items()}
        added["constant"] += features.series_terms[index] @ on_terms.series_terms
        calendar = features.calendar
        by_wave, by_flag = np.split(direct[columns.calendar], [len(calendar.cycles)])
        if calendar.cycles:
            added["calendar"] = by_wave.sum(axis=0)
        if calendar.holidays:
            for which, part in zip(calendar.holidays_around(np.array([inputs.seconds]))[0], by_flag, strict=True):
                if which:
                    name = holiday_part(calendar.holidays, which)
                    added[name] = added.get(name, 0) + part
        correction = feature_rows[0] @ formula
        added[LIMIT] = features.unit[index] * (np.clip(correction, *tree.limits) - correction)
        return Parts(weights * window[:, None], by_covariate, added, weights), leaves.tolist()
