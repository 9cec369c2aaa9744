"""The fitted form of the mixture."""

from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Bools, Floats
from sparecast.core.contract import LINEAR, UNFORCED, Answer, Policy
from sparecast.core.formulas.mixture_gate import DesignMatrix, GatingNetwork
from sparecast.core.formulas.stored import Arrays
from sparecast.core.rows import Rows
from sparecast.methods.mixture.experts import Expert
from sparecast.training.linear.least_squares import Autoregression
from sparecast.training.panel import bounded


@dataclass(frozen=True)
class Mixture:
    """The experts correct the linear forecast of the series that are `eligible` [series + 1], in each one's unit.

    `shapes` [outputs, horizon] are the principal components of the linear model's residuals. An expert predicts a
    coefficient for each, and not every step, so that a long horizon costs little more than a short one.
    """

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

    def rows_of(self, windows: Rows, linear: Floats) -> Floats:
        return self.design(windows.history, windows.series, windows.time, linear, windows.covariates)

    def answer(self, windows: Rows, credit: Floats, policy: Policy) -> Answer:
        linear = self.linear.predict(windows)
        rows = self.rows_of(windows, linear)
        coefficients = np.zeros((len(windows), len(self.shapes)))
        weights = self.gate.weights(rows) if policy.force == UNFORCED else np.eye(len(self.routes))[policy.force, 1:]
        weights = weights * self.eligible[windows.series, None]
        for expert, weight in zip(self.experts.values(), weights.T, strict=True):
            if (chosen := weight > 0).any():
                coefficients[chosen] += weight[chosen, None] * expert.predict(rows[chosen])
        forecast = linear + self.design.unit[windows.series, None] * (coefficients @ self.shapes)
        route = np.column_stack([np.zeros(len(windows)), weights]).argmax(axis=1)
        return Answer.ungated(bounded(self.floor, windows, forecast), route, credit, policy)

    def parameters(self) -> dict[str, int]:
        gate = sum(array.size for array in self.gate.arrays().values())
        return {LINEAR: self.linear.parameters(), "gate": gate} | {
            name: expert.parameters() for name, expert in self.experts.items()
        }

    def arrays(self) -> Arrays:
        return self.linear.arrays() | self.design.arrays() | self.gate.arrays()
