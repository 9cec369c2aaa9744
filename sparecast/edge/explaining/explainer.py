"""What all explanations have in common. Each method's explainer has a line in `EXPLAINERS`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

from sparecast.core.contract import NEUTRAL_CREDIT, UNFORCED, Answer
from sparecast.core.errors import BundleError, quoted
from sparecast.edge.explaining.cascade import CascadeExplainer
from sparecast.edge.explaining.components import CORRECTION, components
from sparecast.edge.explaining.mixture import MixtureExplainer
from sparecast.edge.explaining.parts import ForecastInputs
from sparecast.edge.explaining.tsms import TsmsExplainer
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.results import Forecasted


class MethodExplainer(Protocol):
    def explain(self, inputs: ForecastInputs, answer: Answer) -> dict[str, Any]:
        """The keys of the explanation that depend on the method: at least `reason` and `contributions`."""


EXPLAINERS: dict[str, Callable[[Pipeline], MethodExplainer]] = {
    "aalf": CascadeExplainer,
    "student": CascadeExplainer,
    "deep": CascadeExplainer,
    "tsms": TsmsExplainer,
    "mixture": MixtureExplainer,
}


class Explainer:
    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        manifest = pipeline.bundle.manifest
        if (method := manifest.method) not in EXPLAINERS and manifest.is_trained:
            raise BundleError(f"This Sparecast cannot explain the bundle's method, {quoted(method)}. Upgrade it.")
        self._method = EXPLAINERS[method](pipeline) if manifest.is_trained else CascadeExplainer(pipeline)

    def explain(
        self,
        forecasted: Forecasted,
        row: int,
        series: str | None,
        credit: float = NEUTRAL_CREDIT,
        shap: bool = False,
        in_stream: bool = False,
    ) -> dict[str, Any]:
        """Plain lists, numbers and text, ready for JSON, for one `row` that was forecast with this `credit`."""
        bundle, policy, at = self._pipeline.bundle, self._pipeline.policy, slice(row, row + 1)
        inputs, answer = ForecastInputs(forecasted.rows[at], credit, in_stream), forecasted.answer.at(at)
        route, pooled = bundle.route_names[answer.route[0]], inputs.series == bundle.unknown
        explanation: dict[str, Any] = {
            "series": series,
            "pooled": pooled,
            "values": forecasted.values[row].tolist(),
            "route": route,
        }
        explanation |= {"reason": None, "score": None, "threshold": None, "deep_budget": policy.budget}
        explanation |= {"budget_left": float(answer.credit_left[0]), "rules": [], "contributions": [], "replaced": None}
        explanation |= self._method.explain(inputs, answer)
        if answer.failed is not None and answer.failed[0]:
            explanation["reason"] = f"The deep model failed, so the {route} route answers."
        elif pooled and route == bundle.routes[0] and not bundle.manifest.has_costly_deep_model:
            explanation["reason"] = "Training never saw this series, so the pooled linear model answers."
        elif policy.force != UNFORCED:
            lacking = "" if route == bundle.routes[policy.force] else f", which this series lacks, so {route} answers"
            explanation["reason"] = f"The route was forced to {bundle.routes[policy.force]}{lacking}."
        if forecasted.has_learnt:  # a network's forecast has no parts, so the correction also has a key of its own
            explanation["correction"] = correction = (forecasted.values[row] - answer.forecast[0]).tolist()
            if explanation["contributions"]:
                part = {"name": CORRECTION, "value": None, "weight": None, "contribution": correction}
                explanation["contributions"].append(part)
        alone = replace(forecasted, rows=inputs.row, answer=answer, values=forecasted.values[at])
        explanation["components"] = {name: part[0].tolist() for name, part in components(bundle, alone).items()}
        if shap:
            from sparecast.edge.explaining.black_box import attributions

            explanation["shap"] = attributions(self._pipeline, inputs)
        explanation["filled"] = int(forecasted.filled[row])
        return explanation | {"repaired": int(forecasted.repaired[row])} if forecasted.repaired[row] else explanation
