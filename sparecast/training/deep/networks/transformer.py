"""A small Transformer encoder (Vaswani et al., 2017) on patches of the window, with the context as one more token."""

import torch
from torch import Tensor, nn

from sparecast.training.deep.networks.base import Network, Patches, Shape, dense_work


class Transformer(Network):
    def __init__(self, shape: Shape, width: int = 32, layers: int = 2, head: int = 96) -> None:
        super().__init__()
        self.patches = Patches(shape.lags, most=6)
        self.tokens = self.patches.steps + 1
        self.patch = nn.Linear(self.patches.width, width)
        self.context = nn.Linear(shape.context, width)
        self.position = nn.Parameter(0.1 * torch.randn(self.tokens, width))
        self.layers = nn.Sequential(*(_Layer(width) for _ in range(layers)))
        self.head = nn.Sequential(nn.Linear(2 * width + shape.context, head), nn.ReLU(), nn.Linear(head, shape.horizon))

    def forward(self, window: Tensor, context: Tensor) -> Tensor:
        tokens = torch.cat([self.patch(self.patches(window)), self.context(context)[:, None]], dim=1)
        newest = self.layers(tokens + self.position)[:, -2:]
        return self.head(torch.cat([newest.flatten(1), context], dim=1))

    def multiply_adds(self) -> int:
        attention = 2 * len(self.layers) * self.tokens * self.position.numel()
        return (
            super().multiply_adds() + (dense_work(self.layers) + dense_work(self.patch)) * (self.tokens - 1) + attention
        )


class _Layer(nn.Module):
    """One head of attention. torch's own layer fixes the batch size when it is exported."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.width = width
        self.attend = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * width))
        self.feed = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, 2 * width), nn.ReLU(), nn.Linear(2 * width, width)
        )

    def forward(self, tokens: Tensor) -> Tensor:
        query, key, value = self.attend(tokens).split(self.width, dim=2)
        tokens = tokens + (query @ key.transpose(1, 2) * self.width**-0.5).softmax(dim=2) @ value
        return tokens + self.feed(tokens)
