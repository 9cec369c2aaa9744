"""Explains the deep and the carried route of a pretrained model, whose forecasts are exact sums of a few parts."""

from typing import Any

import numpy as np

from sparecast.core.bundle import Bundle
from sparecast.core.contract import CARRIED, DEEP, Answer
from sparecast.core.errors import counted
from sparecast.core.formulas.carry import CORRECTIONS
from sparecast.edge.explaining.parts import LIMIT, ForecastInputs
from sparecast.edge.pipeline import Pipeline


def reason_with_costly_model(pipeline: Pipeline, inputs: ForecastInputs, answer: Answer) -> str | None:
    """None if the gate's score is the reason, as it is for any other deep model."""
    bundle, budget = pipeline.bundle, pipeline.policy.budget
    route = bundle.route_names[answer.route[0]]
    if not pipeline.carrier or not budget:
        return None
    if route == CARRIED and answer.age is not None:
        when = f"{counted(int(answer.age[0]), 'step')} ago" if answer.age[0] else "earlier in this step"
        return f"It carries on the deep forecast of {when}, corrected by the values that have come since."
    if route == DEEP and budget == 1:
        return "The deep budget is 1, so the deep model answers every forecast."
    if inputs.in_stream:
        return (
            "A deep call was due, by the age and the error of the last one, and the budget had room."
            if route == DEEP
            else "There is no recent deep forecast that still fits the series, and no deep call could be made."
        )
    if not bundle.manifest.is_trained:
        return f"With no training there is no gate, so {budget:.1%} of stateless calls go deep by lot."
    return None


def carried_parts(bundle: Bundle, inputs: ForecastInputs, answer: Answer) -> dict[str, Any]:
    """Empty for a network, whose forecast has no parts."""
    if answer.parts is None or answer.age is None:
        return {}
    total = answer.parts[0].sum(axis=1)
    parts = dict(zip(("deep forecast", *CORRECTIONS), answer.parts[0].T, strict=True))
    parts[LIMIT] = inputs.bounded(bundle, total) - total
    contributions = [
        {"name": name, "value": None, "weight": None, "contribution": part.tolist()}
        for at, (name, part) in enumerate(parts.items())
        if not at or np.any(part)
    ]
    return {"age": int(answer.age[0]), "contributions": contributions}
