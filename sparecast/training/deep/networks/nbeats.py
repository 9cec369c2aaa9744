"""Generic N-BEATS (Oreshkin et al., 2020): each block forecasts from what the blocks before it left unexplained."""

import torch
from torch import Tensor, nn

from sparecast.training.deep.networks.base import Network, Shape


class NBeats(Network):
    def __init__(self, shape: Shape, blocks: int = 3, width: int = 96) -> None:
        super().__init__()
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.Linear(shape.lags + shape.context, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU())
            for _ in range(blocks)
        )
        self.backcasts = nn.ModuleList(nn.Linear(width, shape.lags) for _ in range(blocks - 1))
        # One layer on all the blocks' states is the sum of a forecast from each.
        self.forecast = nn.Linear(blocks * width, shape.horizon)

    def forward(self, window: Tensor, context: Tensor) -> Tensor:
        states = []
        for at, block in enumerate(self.blocks):
            states.append(block(torch.cat([window, context], dim=1)))
            if at < len(self.backcasts):
                window = window - self.backcasts[at](states[-1])
        return self.forecast(torch.cat(states, dim=1))
