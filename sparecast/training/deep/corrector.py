"""The deep model that training makes: one network for all series, which corrects the linear forecast."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.deep import CORRECTOR, DeepForecast, DeepModel, DeepSpec, forecast_in_batches
from sparecast.core.formulas.calendar import Calendar
from sparecast.core.formulas.scaler import CovariateScaler
from sparecast.core.formulas.stored import Arrays
from sparecast.core.rows import Rows
from sparecast.training.linear.least_squares import Autoregression

if TYPE_CHECKING:  # torch takes seconds to import, and most bundles have no network
    from sparecast.training.deep.corrector_module import CorrectorModule


@dataclass(frozen=True)
class Corrector:
    """A `DeepModel` that corrects the `linear` forecast. It was trained on `rows` windows in all, in `seconds` of
    CPU time."""

    name: str
    module: "CorrectorModule"
    linear: Autoregression
    series_inputs: Floats
    calendar: Calendar
    scaler: CovariateScaler
    picks: Ints
    rows: int = 0
    seconds: float = 0.0

    @property
    def spec(self) -> DeepSpec:
        return DeepSpec(CORRECTOR, self.linear.weights.shape[1])

    def forecast(self, rows: Rows) -> DeepForecast:
        return DeepForecast(self.predict(rows, self.linear.predict(rows)))

    def arrays(self) -> Arrays:
        """What the kernel needs to run it, besides the network's graph."""
        return {"network.strength": np.array(self.module.strength), "series.network.traits": self.series_inputs}

    def parameters(self) -> int:
        return sum(weights.numel() for weights in self.module.parameters()) + self.embedding.size

    @property
    def embedding(self) -> Floats:
        return self.series_inputs[:, 3:]

    def predict(self, windows: Rows, linear: Floats) -> Floats:
        return self.module.predict(*self.inputs(windows, linear))

    def inputs(self, windows: Rows, linear: Floats) -> list[Floats]:
        exogenous = np.hstack(
            [self.calendar.features(windows.time), self.scaler(windows.covariates, windows.series)[:, self.picks]]
        )
        return [windows.history, linear, exogenous, self.series_inputs[windows.series]]


def training_seconds(deep: DeepModel | None) -> float:
    return deep.seconds if isinstance(deep, Corrector) else 0.0


def work_of(deep: DeepModel) -> tuple[float, float]:
    """The multiply-adds of training's forward passes, and of one forecast."""
    if not isinstance(deep, Corrector):
        return 0.0, deep.parameters()
    return deep.rows * deep.module.network.multiply_adds(), deep.module.network.multiply_adds()


def deep_values(deep: DeepModel, rows: Rows, linear: Autoregression) -> Floats:
    """The deep forecast [n, horizon], and the `linear` one wherever that is no proper number."""
    forecast = forecast_in_batches(deep, rows)
    return forecast.values if np.isfinite(forecast.values).all() else forecast.or_else(linear.predict(rows))
