"""A WaveNet-style network (van den Oord et al., 2016): gated causal convolutions whose dilation doubles in each layer.

Only the newest step's output is wanted, so each layer works out just the positions which that one depends on. A
dilated convolution then becomes a dense layer on neighbouring pairs, and every layer has half the steps of the last.
"""

import torch
from torch import Tensor, nn

from sparecast.training.deep.networks.base import Network, Patches, Shape, dense_work


class WaveNet(Network):
    def __init__(self, shape: Shape, channels: int = 24, width: int = 96) -> None:
        super().__init__()
        self.patches, self.channels = Patches(shape.lags, most=16), channels
        self.steps = [self.patches.steps]
        while self.steps[-1] > 1:
            self.steps.append((self.steps[-1] + 1) // 2)
        self.entry = nn.Linear(self.patches.width, channels)
        self.layers = nn.ModuleList(nn.Linear(2 * channels, 2 * channels) for _ in self.steps[1:])
        self.head = nn.Sequential(
            nn.Linear(channels * len(self.steps) + shape.context, width), nn.ReLU(), nn.Linear(width, shape.horizon)
        )

    def forward(self, window: Tensor, context: Tensor) -> Tensor:
        state = self.entry(self.patches(window))
        skips = [state[:, -1]]
        for layer, steps in zip(self.layers, self.steps, strict=False):
            if steps % 2:
                state = torch.cat([0 * state[:, :1], state], dim=1)
            pairs = state.reshape(-1, (steps + 1) // 2, 2 * self.channels)
            signal, gate = layer(pairs).split(self.channels, dim=2)
            gated = signal.tanh() * gate.sigmoid()
            state = pairs[:, :, self.channels :] + gated
            skips.append(gated[:, -1])
        return self.head(torch.cat([*skips, context], dim=1))

    def multiply_adds(self) -> int:
        repeats = zip([self.entry, *self.layers], self.steps, strict=True)
        return super().multiply_adds() + sum(dense_work(layer) * (steps - 1) for layer, steps in repeats)
