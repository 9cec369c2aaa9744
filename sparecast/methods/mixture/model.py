"""The fitted form of the mixture."""

from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Bools, Floats
from sparecast.core.contract import LINEAR, UNFORCED, Answer, Policy
from sparecast.core.formulas.mixture_gate import DesignMatrix, GatingNetwork
from sparecast.core.formulas.stored import Arrays
from sparecast.methods.mixture.experts import Expert
from sparecast.training.linear import Autoregression
from sparecast.training.panel import Windows, bounded


@dataclass(frozen=True)
class Mixture:
    """The experts correct the linear forecast of the series that are `eligible` [series + 1], in each one's unit. Their
    outputs are the sizes of `shapes` [outputs, horizon], so that a long horizon costs little more than a short one."""

    linear: Autoregression
    floor: Floats
    design: DesignMatrix
    eligible: Bools
    experts: dict[str, Expert]
    gate: GatingNetwork
    shapes: Floats

    @property
    def routes(self) -> tuple[str, ...]:
        return (LINEAR, *self.experts)

    def rows_of(self, windows: Windows, linear: Floats) -> Floats:
        return self.design(windows.history, windows.series, windows.time, linear, windows.covariates)

    def answer(self, windows: Windows, credit: Floats, policy: Policy) -> Answer:
        linear = self.linear.predict(windows)
        rows, sizes = self.rows_of(windows, linear), np.zeros((len(windows), len(self.shapes)))
        weights = self.gate.weights(rows) if policy.force == UNFORCED else np.eye(len(self.routes))[policy.force, 1:]
        weights = weights * self.eligible[windows.series, None]
        for expert, own in zip(self.experts.values(), weights.T, strict=True):
            if (chosen := own > 0).any():
                sizes[chosen] += own[chosen, None] * expert.predict(rows[chosen])
        forecast = linear + self.design.unit[windows.series, None] * (sizes @ self.shapes)
        route = np.column_stack([np.zeros(len(windows)), weights]).argmax(axis=1)
        return Answer.ungated(bounded(self.floor, windows, forecast), route, credit, policy)

    def parameters(self) -> dict[str, int]:
        gate = sum(own.size for own in self.gate.arrays().values())
        return {LINEAR: self.linear.parameters(), "gate": gate} | {
            name: own.parameters() for name, own in self.experts.items()
        }

    def arrays(self) -> Arrays:
        return self.linear.arrays() | self.design.arrays() | self.gate.arrays()
