"""What the mixture's experts see, and the network that weighs them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Floats, Ints
from sparecast.core.formulas.calendar import Calendar
from sparecast.core.formulas.scaler import LIMIT, CovariateScaler
from sparecast.core.formulas.stored import Arrays, calendar_arrays, calendar_from, scaler_from

NEGLIGIBLE = 0.05  # an expert with less weight than this for a row is not run for it


@dataclass(frozen=True)
class DesignMatrix:
    """Builds the rows that the experts see.

    A row starts with the window and the linear forecast, both minus the window's mean, and that mean minus the series'
    `center`. These are divided by the series' `unit`. Then come each covariate, at its own rate, and the calendar
    features.
    """

    center: Floats
    unit: Floats
    scaler: CovariateScaler
    calendar: Calendar

    def __call__(self, history: Floats, series: Ints, time: Floats, linear: Floats, covariates: Floats) -> Floats:
        mean = history.mean(axis=1, keepdims=True)
        scaled = np.hstack([history - mean, linear - mean, mean - self.center[series, None]]) / self.unit[series, None]
        return np.hstack([scaled.clip(-LIMIT, LIMIT), self.scaler(covariates, series), self.calendar.features(time)])

    def arrays(self) -> Arrays:
        return {"series.center": self.center, "series.unit": self.unit} | calendar_arrays(self.calendar)

    @classmethod
    def stored(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        return cls(arrays["series.center"], arrays["series.unit"], scaler_from(arrays), calendar_from(arrays))


@dataclass(frozen=True)
class GatingNetwork:
    """softmax(tanh(rows @ `inner` + `inner_bias`) @ `outer` + `outer_bias`)"""

    inner: Floats
    inner_bias: Floats
    outer: Floats
    outer_bias: Floats

    def likelihoods(self, rows: Floats) -> Floats:
        """[n, k] -> [n, experts]"""
        logits = np.tanh(rows @ self.inner + self.inner_bias) @ self.outer + self.outer_bias
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    def weights(self, rows: Floats) -> Floats:
        """The likelihoods, with the negligible ones shared out among the rest."""
        kept = (likelihoods := self.likelihoods(rows)) * (likelihoods >= NEGLIGIBLE)
        return kept / kept.sum(axis=1, keepdims=True)

    def arrays(self) -> Arrays:
        return {f"gating.{field.name}": getattr(self, field.name) for field in fields(self)}

    @classmethod
    def stored(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        return cls(*(arrays[f"gating.{field.name}"] for field in fields(cls)))
