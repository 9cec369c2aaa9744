"""The deep model that training makes: one network for all series, which corrects the linear forecast."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from sparecast.core.arrays import Floats, Ints
from sparecast.core.deep import CORRECTOR, DeepForecast, DeepModel, DeepSpec, forecast_in_batches
from sparecast.core.formulas.calendar import Calendar
from sparecast.core.formulas.scaler import CovariateScaler
from sparecast.core.formulas.stored import Arrays
from sparecast.core.rows import Rows
from sparecast.training.deep.networks import Network
from sparecast.training.linear.least_squares import Autoregression


class CorrectorModule(nn.Module):
    """Wraps a network so that raw float64 values go in and come out.

    Each window is centred on its own mean and divided by a blend of its own spread and the series' usual one, so a
    trending series looks as it did in training. `series_inputs` [n, 3 + embedding] holds the series' center, 1 / scale,
    spread and learned embedding, all 0 for an unknown series. `exogenous` is the calendar and the covariates.
    """

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network
        self.strength = 1.0  # the share of its correction that is used

    def forward(self, history: Tensor, linear: Tensor, exogenous: Tensor, series_inputs: Tensor) -> Tensor:
        window, context, unit = normalise(history, linear, exogenous, series_inputs)
        return (
            linear
            + self.strength
            * unit
            * self.network(window, torch.cat([context, series_inputs[:, 3:].float()], dim=1)).double()
        )


def normalise(
    history: Tensor, linear: Tensor, exogenous: Tensor, series_inputs: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The network's window and context, and the unit [n, 1] that it works in."""
    center, inverse_scale, spread = series_inputs[:, 0:1], series_inputs[:, 1:2], series_inputs[:, 2:3]
    # Means are matrix products, which onnxruntime sums in the same order in any batch.
    averaging = torch.from_numpy(np.full((int(history.shape[1]), 1), 1 / int(history.shape[1])))
    mean = history @ averaging
    centred = history - mean
    variance = (centred * centred) @ averaging
    # A maximum and not a sum, because onnxruntime drops the addition of a number that float32 would round to 0.
    usual_variance = torch.maximum(
        torch.where(spread > 0, spread * spread, variance), torch.tensor(1e-280, dtype=torch.float64)
    )
    unit = ((variance + usual_variance) / 2).sqrt()
    level = ((mean - center) * inverse_scale).clamp(-3, 3)
    context = [level, (variance / usual_variance).clamp(0, 16).sqrt(), ((linear - mean) / unit).clamp(-8, 8), exogenous]
    return (centred / unit).float(), torch.cat(context, dim=1).float(), unit


@dataclass(frozen=True)
class Corrector:
    """A `DeepModel` that corrects the `linear` forecast. It was trained on `rows` windows in all, in `seconds` of
    CPU time."""

    name: str
    module: CorrectorModule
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
        inputs = self.inputs(windows, linear)
        with torch.no_grad():
            batches = zip(*(tensor.split(4096) for tensor in inputs), strict=True)
            return torch.cat([self.module(*batch) for batch in batches]).numpy()

    def inputs(self, windows: Rows, linear: Floats) -> list[Tensor]:
        exogenous = np.hstack(
            [self.calendar.features(windows.time), self.scaler(windows.covariates, windows.series)[:, self.picks]]
        )
        arrays = (windows.history, linear, exogenous, self.series_inputs[windows.series])
        return [torch.from_numpy(array) for array in arrays]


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
