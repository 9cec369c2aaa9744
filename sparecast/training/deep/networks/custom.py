"""The user's own torch module as a network."""

import copy
import inspect

import torch
from torch import Tensor, nn

from sparecast.core.errors import InputError
from sparecast.training.deep.networks.base import Network, Shape


class TorchNetwork(Network):
    """Trains a copy of the user's module to continue a standardised window, and presents that as a correction."""

    def __init__(self, shape: Shape, module: nn.Module) -> None:
        super().__init__()
        self.module = copy.deepcopy(module).cpu().float().eval()
        self.horizon = shape.horizon
        arguments = inspect.signature(module.forward).parameters.values()
        required = [
            argument
            for argument in arguments
            if argument.default is argument.empty and argument.kind < argument.VAR_POSITIONAL
        ]
        self.takes_context = len(required) > 1
        requirement = f"deep: the module must map a window [n, {shape.lags}] to a forecast [n, {shape.horizon}]"
        try:  # this also gives lazy layers their sizes
            output_shape = self._forecast(torch.zeros(3, shape.lags), torch.zeros(3, shape.context)).shape
        except Exception as error:  # the user's code may raise anything
            raise InputError(
                f"{requirement}, but it raised: {error}. Pass the lags and horizon that it expects."
            ) from error
        if output_shape != (3, shape.horizon):
            raise InputError(
                f"{requirement}, but for 3 rows it gave {list(output_shape)}. Pass the horizon that it has."
            )
        if not any(weights.requires_grad for weights in self.parameters()):
            raise InputError("deep: the module has nothing to train. Export a finished network to ONNX, and pass that.")
        self.train()

    def forward(self, window: Tensor, context: Tensor) -> Tensor:
        return self._forecast(window, context) - context[:, 2 : 2 + self.horizon]

    def multiply_adds(self) -> int:
        return sum(weights.numel() for weights in self.parameters())

    def _forecast(self, window: Tensor, context: Tensor) -> Tensor:
        return self.module(window, context) if self.takes_context else self.module(window)
