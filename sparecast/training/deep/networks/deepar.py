"""DeepAR (Salinas et al., 2020): an LSTM trained on a Gaussian likelihood.

It gives every step of the horizon at once instead of sampling them in turn, so a forecast is one repeatable pass.
"""

import torch
from torch import Tensor, nn

from sparecast.training.deep.networks.base import Network, Patches, Shape


class DeepAR(Network):
    def __init__(self, shape: Shape, width: int = 64, layers: int = 2) -> None:
        super().__init__()
        self.patches = Patches(shape.lags, most=16)
        self.lstm = nn.LSTM(self.patches.width, width, layers, batch_first=True)
        self.recent = min(shape.lags, 8)  # the head sees these as they are: an LSTM is slow to learn to copy them
        self.head = nn.Sequential(nn.Linear(width + self.recent + shape.context, 2 * width), nn.ReLU())
        self.mean = nn.Linear(2 * width, shape.horizon)
        self.deviation = nn.Linear(2 * width, shape.horizon)

    def forward(self, window: Tensor, context: Tensor) -> Tensor:
        return self.mean(self._state(window, context))

    def loss(self, window: Tensor, context: Tensor, target: Tensor) -> Tensor:
        state = self._state(window, context)
        deviation = nn.functional.softplus(self.deviation(state)) + 0.01
        likelihood = deviation.log() + 0.5 * ((target - self.mean(state)) / deviation) ** 2
        # Left alone, the likelihood gives up on hard targets by calling them noise (Seitzer et al., 2022).
        return likelihood * deviation.detach()

    def multiply_adds(self) -> int:
        return super().multiply_adds() + sum(weight.numel() for weight in self.lstm.parameters()) * self.patches.steps

    def _state(self, window: Tensor, context: Tensor) -> Tensor:
        memory = self.lstm(self.patches(window))[0][:, -1]
        return self.head(torch.cat([memory, window[:, -self.recent :], context], dim=1))
