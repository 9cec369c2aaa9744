"""Adds what a stream has learnt to the explanation of the bundle's own forecast."""

from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.edge.explaining.parts import ForecastInputs
from sparecast.edge.intervals import Forecasted
from sparecast.edge.learning.learner import Learner
from sparecast.edge.results import Forecast

CORRECTION = "learnt correction"


def add_correction(
    explanation: dict[str, Any], inputs: ForecastInputs, learner: Learner, learner_state: Floats | None, position: int
) -> None:
    """A deep forecast has no parts, so the correction also has a key of its own."""
    uncorrected = np.array(explanation["values"])
    row = Forecasted.of_one(inputs.window, 0, inputs.series, inputs.seconds, 0, uncorrected)
    answer = Forecast(uncorrected, explanation["route"], explanation["pooled"], 0)
    learner = learner.for_values_alone()
    learner.adapt(answer, row, learner.learning(learner_state, inputs.series, position, inputs.seconds, closes=False))
    correction = (answer.values - uncorrected).tolist()
    explanation |= {"values": answer.values.tolist(), "correction": correction}
    if explanation["contributions"]:
        part = {"name": CORRECTION, "value": None, "weight": None, "contribution": correction}
        explanation["contributions"].append(part)
