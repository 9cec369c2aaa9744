"""Stand-ins for a deep model whose calls are costly: they put a call off, fail it, or remember its answer."""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.deep import DeepForecast, DeepModel, DeepSpec
from sparecast.core.formulas.stored import Arrays
from sparecast.core.rows import Rows

Answers = dict[bytes, tuple[Floats, Floats] | Exception]


class DeepCallNeededError(Exception):
    """A forecast needs the deep model, in a place that must not wait for it. Nothing was changed."""


@dataclass(frozen=True)
class _StandIn:
    spec: DeepSpec
    name = "stand-in"

    def parameters(self) -> int:
        return 0

    def arrays(self) -> Arrays:
        return {}


class Deferring(_StandIn):
    def forecast(self, rows: Rows) -> DeepForecast:
        raise DeepCallNeededError


class Failing(_StandIn):
    def forecast(self, rows: Rows) -> DeepForecast:
        raise RuntimeError("it could not be reached")


@dataclass(frozen=True)
class Remembering(_StandIn):
    """It asks the `model` only for the rows that are not among its `answers`, of which a failure is one."""

    model: DeepModel
    answers: Answers = field(default_factory=dict)

    def forecast(self, rows: Rows) -> DeepForecast:
        assert rows.contexts
        inputs = np.hstack([rows.context(self.spec.context), rows.contexts.covariates, rows.time[:, None]])
        keys = [hashlib.sha256(row.tobytes()).digest() for row in inputs]
        if new := {key: row for row, key in enumerate(keys) if key not in self.answers}:
            try:
                values, quantiles = self.model.forecast(rows[np.array(list(new.values()))])
            except DeepCallNeededError:
                raise
            except Exception as error:
                self.answers.update(dict.fromkeys(new, error))
                raise
            assert quantiles is not None
            self.answers.update(zip(new, zip(values, quantiles, strict=True), strict=True))
        answers = []
        for key in keys:
            if isinstance(answer := self.answers[key], Exception):
                raise answer
            answers.append(answer)
        return DeepForecast(*map(np.array, zip(*answers, strict=True)))
