"""A fully connected network with two hidden layers."""

import torch
from torch import Tensor, nn

from sparecast.training.deep.networks.base import Network, Shape


class FCNN(Network):
    def __init__(self, shape: Shape, width: int = 128) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(shape.lags + shape.context, width),
            nn.ReLU(),
            nn.Linear(width, width),
            nn.ReLU(),
            nn.Linear(width, shape.horizon),
        )

    def forward(self, window: Tensor, context: Tensor) -> Tensor:
        return self.layers(torch.cat([window, context], dim=1))
