"""The fitted form of AALF: a cheap forecast first, and the deep model on the rows that the gate picks."""

from dataclasses import dataclass

import numpy as np

from sparecast.arrays import Floats
from sparecast.contract import DEEP, LINEAR, UNFORCED, Answer, Policy
from sparecast.training.deep import DeepModel
from sparecast.training.features import Features
from sparecast.training.gate import Gate
from sparecast.training.linear import Autoregression
from sparecast.training.panel import Windows, floored


@dataclass(frozen=True)
class Cascade:
    """`deep` and `gate` are both present or both absent."""

    linear: Autoregression
    floor: Floats
    features: Features
    deep: DeepModel | None = None
    gate: Gate | None = None

    @property
    def routes(self) -> tuple[str, ...]:
        return (LINEAR, DEEP) if self.deep else (LINEAR,)

    def answer(self, windows: Windows, credit: Floats, policy: Policy) -> Answer:
        forecast = self.linear.predict(windows)
        route = np.zeros(len(windows), dtype=np.int64)
        score: Floats = np.zeros(len(windows))
        threshold: Floats = np.full(len(windows), np.inf)
        if self.gate and policy.force == UNFORCED:
            score = self.gate.score(self.features(windows, forecast))
            threshold = self.gate.threshold(windows.series, credit, policy.budget)
        elif self.deep and self.routes[policy.force] == DEEP:
            threshold = -threshold
        chosen = score > threshold
        if self.deep and chosen.any():
            forecast[chosen] = self.deep.predict(windows[chosen], forecast[chosen])
            route[chosen] = self.routes.index(DEEP)
        credit_left = np.clip(credit - chosen + policy.budget, 0, policy.burst)
        return Answer(floored(self.floor, windows, forecast), route, score, threshold, credit_left)
