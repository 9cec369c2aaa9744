"""Two convolutions over the window, then a dense head that also sees the context."""

import torch
from torch import Tensor, nn

from sparecast.training.deep.networks.base import Network, Patches, Shape


class CNN(Network):
    def __init__(self, shape: Shape, channels: int = 24, width: int = 96) -> None:
        super().__init__()
        self.patches = Patches(shape.lags, most=24)
        self.convolutions = nn.Sequential(
            nn.Conv1d(self.patches.width, channels, 3, padding=1),
            nn.ReLU(),
            nn.Conv1d(channels, channels, 3, padding=1),
            nn.ReLU(),
            nn.Flatten(),
        )
        self.head = nn.Sequential(
            nn.Linear(channels * self.patches.steps + shape.context, width), nn.ReLU(), nn.Linear(width, shape.horizon)
        )

    def forward(self, window: Tensor, context: Tensor) -> Tensor:
        return self.head(torch.cat([self.convolutions(self.patches(window).transpose(1, 2)), context], dim=1))

    def multiply_adds(self) -> int:
        kernels = sum(layer.weight.numel() for layer in self.convolutions if isinstance(layer, nn.Conv1d))
        return super().multiply_adds() + kernels * self.patches.steps
