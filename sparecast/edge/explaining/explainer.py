"""What all explanations have in common. Each method's explainer has a line in `EXPLAINERS`."""

from collections.abc import Callable
from typing import Any, Protocol

from sparecast.core.contract import UNFORCED, Answer
from sparecast.core.errors import BundleError, quoted
from sparecast.edge.engine import Engine
from sparecast.edge.explaining.cascade import CascadeExplainer
from sparecast.edge.explaining.mixture import MixtureExplainer
from sparecast.edge.explaining.parts import ForecastInputs
from sparecast.edge.explaining.tsms import TsmsExplainer


class MethodExplainer(Protocol):
    def explain(self, inputs: ForecastInputs, answer: Answer) -> dict[str, Any]:
        """The keys of the explanation that depend on the method: at least `reason` and `contributions`."""


EXPLAINERS: dict[str, Callable[[Engine], MethodExplainer]] = {
    "aalf": CascadeExplainer,
    "student": CascadeExplainer,
    "deep": CascadeExplainer,
    "tsms": TsmsExplainer,
    "mixture": MixtureExplainer,
}


class Explainer:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        if (method := engine.bundle.manifest["method"]) not in EXPLAINERS:
            raise BundleError(f"This Sparecast cannot explain the bundle's method, {quoted(method)}. Upgrade it.")
        self._method = EXPLAINERS[method](engine)

    def explain(self, inputs: ForecastInputs, series: str | None, shap: bool = False) -> dict[str, Any]:
        """Plain lists, numbers and text, ready for JSON."""
        engine = self._engine
        policy = inputs.policy
        answer = inputs.answer(self._engine)
        route, pooled = engine.routes[answer.route[0]], inputs.series == engine.unknown
        explanation = {"series": series, "pooled": pooled, "values": answer.forecast[0].tolist(), "route": route}
        explanation |= {"reason": None, "score": None, "threshold": None, "deep_budget": policy.budget}
        explanation |= {"budget_left": float(answer.credit_left[0]), "rules": [], "contributions": [], "replaced": None}
        explanation |= self._method.explain(inputs, answer)
        if pooled and route == engine.routes[0]:
            explanation["reason"] = "Training never saw this series, so the pooled linear model answers."
        elif policy.force != UNFORCED:
            lacking = "" if route == engine.routes[policy.force] else f", which this series lacks, so {route} answers"
            explanation["reason"] = f"The route was forced to {engine.routes[policy.force]}{lacking}."
        if shap:
            from sparecast.edge.explaining.black_box import attributions

            explanation["shap"] = attributions(engine, inputs)
        return explanation
