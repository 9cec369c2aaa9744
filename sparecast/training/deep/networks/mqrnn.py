"""MQ-RNN (Wen et al., 2017): an LSTM encoder, a global decoder for the whole horizon, and a local one for each step.

It is trained on quantiles, and their mean is the forecast.
"""

import torch
from torch import Tensor, nn

from sparecast.training.deep.networks.base import Network, Patches, Shape, dense_work

_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)


class MQRNN(Network):
    def __init__(self, shape: Shape, width: int = 40, shared: int = 96, step_width: int = 8, local: int = 32) -> None:
        super().__init__()
        self.patches = Patches(shape.lags, most=12)
        self.horizon = shape.horizon
        self.step_width = step_width
        self.lstm = nn.LSTM(self.patches.width, width, batch_first=True)
        self.decoder = nn.Sequential(nn.Linear(width + shape.context, shared), nn.ReLU())
        self.for_all = nn.Linear(shared, local)
        self.for_each = nn.Linear(shared, shape.horizon * step_width)
        self.step = nn.Linear(step_width, local, bias=False)
        self.quantiles = nn.Linear(local, len(_QUANTILES))

    def forward(self, window: Tensor, context: Tensor) -> Tensor:
        mean = torch.full((len(_QUANTILES), 1), 1 / len(_QUANTILES))
        return (self._quantiles(window, context) @ mean).reshape(-1, self.horizon)

    def loss(self, window: Tensor, context: Tensor, target: Tensor) -> Tensor:
        error = target[:, :, None] - self._quantiles(window, context)
        return (error * torch.tensor(_QUANTILES) + (-error).relu()).mean(dim=2)

    def multiply_adds(self) -> int:
        encoder = sum(weight.numel() for weight in self.lstm.parameters()) * self.patches.steps
        return (
            super().multiply_adds()
            + encoder
            + (dense_work(self.step) + dense_work(self.quantiles)) * (self.horizon - 1)
        )

    def _quantiles(self, window: Tensor, context: Tensor) -> Tensor:
        state = self.decoder(torch.cat([self.lstm(self.patches(window))[0][:, -1], context], dim=1))
        steps = self.step(self.for_each(state).reshape(-1, self.horizon, self.step_width))
        return self.quantiles((steps + self.for_all(state)[:, None]).relu())
