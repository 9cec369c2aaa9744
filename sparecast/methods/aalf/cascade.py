"""The fitted form of AALF and of a student: a cheap forecast first, and the deep model on rows that a gate picks."""

from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Bools, Floats
from sparecast.core.contract import DEEP, LINEAR, STUDENT, UNFORCED, Answer, Policy
from sparecast.core.deep import HELD_BY_GRAPH, DeepModel, forecast_in_batches
from sparecast.core.formulas.features import Features
from sparecast.core.formulas.stored import Arrays, feature_arrays, student_arrays
from sparecast.core.formulas.tree import ModelTree
from sparecast.core.rows import Rows
from sparecast.methods.aalf.gate import Gate, OpenGate
from sparecast.training.linear.least_squares import Autoregression
from sparecast.training.panel import bounded


@dataclass(frozen=True)
class Student:
    """`tree` corrects the linear forecast, in units of the series' spread.

    `eligible` [series + 1] marks the series that it was trained on. `first` marks those that it answers when no route
    is forced.
    """

    tree: ModelTree
    eligible: Bools
    first: Bools


@dataclass(frozen=True)
class Cascade:
    """`deep` and `gate` are both present or both absent."""

    linear: Autoregression
    floor: Floats
    features: Features
    student: Student | None = None
    deep: DeepModel | None = None
    gate: Gate | OpenGate | None = None

    @property
    def routes(self) -> tuple[str, ...]:
        return (LINEAR, *([STUDENT] if self.student else []), *([DEEP] if self.deep else []))

    def features_of(self, windows: Rows, linear: Floats) -> Floats:
        return self.features(windows.history, windows.series, windows.time, linear, windows.covariates)

    def answer(self, windows: Rows, credit: Floats, policy: Policy) -> Answer:
        forced = None if policy.force == UNFORCED else self.routes[policy.force]
        linear = self.linear.predict(windows)
        features = self.features_of(windows, linear)
        forecast = linear.copy()
        route = np.zeros(len(windows), dtype=np.int64)
        if self.student and forced in (None, STUDENT):
            by_student = (self.student.eligible if forced else self.student.first)[windows.series]
            forecast += (by_student * self.features.unit[windows.series])[:, None] * self.student.tree.predict(features)
            route[by_student] = self.routes.index(STUDENT)

        score: Floats = np.zeros(len(windows))
        threshold: Floats = np.full(len(windows), -np.inf if forced == DEEP else np.inf)
        if self.gate and forced is None:
            score = self.gate.score(features)
            threshold = self.gate.threshold(windows.series, credit, policy.budget)
        chosen = score > threshold
        if self.deep and chosen.any():
            if not self.deep.spec.is_costly:  # the pipeline calls such a model itself, as it does beside the graph
                forecast[chosen] = forecast_in_batches(self.deep, windows[chosen]).or_else(forecast[chosen])
            route[chosen] = self.routes.index(DEEP)
        credit_left = np.clip(credit - chosen + policy.budget, 0, policy.burst)
        return Answer(bounded(self.floor, windows, forecast), route, score, threshold, credit_left)

    def parameters(self) -> dict[str, int]:
        counts = {LINEAR: self.linear.parameters()}
        if self.student:
            counts[STUDENT] = int(np.count_nonzero(self.student.tree.formulas)) + len(self.student.tree.feature)
        if self.gate and self.deep:
            counts |= {"gate": self.gate.parameters(), DEEP: self.deep.parameters()}
        return counts

    def arrays(self) -> Arrays:
        arrays = self.linear.arrays()
        if self.student or self.deep:
            arrays |= feature_arrays(self.features)
        if self.deep and self.deep.spec.kind not in HELD_BY_GRAPH:
            arrays |= self.deep.arrays()
        if student := self.student:
            arrays |= student_arrays(student.tree) | {"series.student": student.first}
            arrays["series.student.eligible"] = student.eligible
        return arrays
