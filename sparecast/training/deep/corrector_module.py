"""The torch side of a `Corrector`."""

import numpy as np
import torch
from torch import Tensor, nn

from sparecast.core.arrays import Floats
from sparecast.training.deep.networks import Network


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

    def predict(self, *inputs: Floats) -> Floats:
        """`forward` for arrays of any length."""
        with torch.no_grad():
            batches = zip(*(torch.from_numpy(table).split(4096) for table in inputs), strict=True)
            return torch.cat([self(*batch) for batch in batches]).numpy()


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
