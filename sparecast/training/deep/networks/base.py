"""What a network must provide."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn


@dataclass(frozen=True)
class Shape:
    lags: int
    context: int
    horizon: int


class Network(nn.Module):
    """`forward` maps a normalised `window` [n, lags] and its `context` [n, context] to a forecast [n, horizon]."""

    def loss(self, window: Tensor, context: Tensor, target: Tensor) -> Tensor:
        """The loss [n, horizon] of each target: squared error, turning linear for outliers."""
        return nn.functional.huber_loss(self(window, context), target, reduction="none", delta=2.0)

    def multiply_adds(self) -> int:
        """The work of one forecast. Unlike a timing, it is the same in every run, so choices made on it repeat."""
        return dense_work(self)


def dense_work(module: nn.Module) -> int:
    """The multiply-adds of one pass through each dense layer."""
    return sum(layer.weight.numel() for layer in module.modules() if isinstance(layer, nn.Linear))


class Patches(nn.Module):
    """Folds a window [n, lags] into at most `most` steps [n, steps, width], so that long windows stay affordable."""

    def __init__(self, lags: int, most: int) -> None:
        super().__init__()
        self.width = -(-lags // most)
        self.steps = -(-lags // self.width)
        self.padding = self.steps * self.width - lags

    def forward(self, window: Tensor) -> Tensor:
        if self.padding:
            window = torch.cat([0 * window[:, : self.padding], window], dim=1)
        return window.reshape(-1, self.steps, self.width)
