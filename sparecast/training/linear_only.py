"""The linear model as a whole model: what any method can fall back on, and what all are rated against."""

from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.contract import LINEAR, Answer, Policy
from sparecast.core.formulas.stored import Arrays
from sparecast.core.rows import Rows
from sparecast.training.linear.least_squares import Autoregression
from sparecast.training.model import Fit
from sparecast.training.panel import bounded
from sparecast.training.task import Task


@dataclass(frozen=True)
class LinearOnly:
    linear: Autoregression
    floor: Floats
    routes: tuple[str, ...] = (LINEAR,)

    def answer(self, windows: Rows, credit: Floats, policy: Policy) -> Answer:
        forecast = bounded(self.floor, windows, self.linear.predict(windows))
        return Answer.ungated(forecast, np.zeros(len(windows), dtype=np.int64), credit, policy)

    def parameters(self) -> dict[str, int]:
        return {LINEAR: self.linear.parameters()}

    def arrays(self) -> Arrays:
        return self.linear.arrays()


def fit_linear_only(task: Task, *notes: str) -> Fit:
    details = {"deep": None, "selector": None, "student": None, "validation_rmse": dict[str, float]()}
    return Fit(LinearOnly(task.linear, task.panel.floor), list(notes), details)
