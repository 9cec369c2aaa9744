"""A deep model that the user brings: a torch module to train, or a finished ONNX network."""

import copy
import inspect
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import onnx
import onnx.inliner
import onnxruntime
import torch
from torch import Tensor, nn

from sparecast.arrays import Floats
from sparecast.contract import OPSET
from sparecast.errors import InputError, quoted
from sparecast.training.networks import Network, Shape
from sparecast.training.options import CUSTOM, TrainOptions
from sparecast.training.panel import Windows

_SIGNATURE = (
    "The network must take one input, raw values of type float32 or float64 [n, lags] with the oldest first, and give "
    "one output, the forecast [n, horizon] in the same units, for any number of rows n."
)
_TYPES: dict[int, type[np.floating[Any]]] = {onnx.TensorProto.FLOAT: np.float32, onnx.TensorProto.DOUBLE: np.float64}


def with_brought_network(options: TrainOptions) -> TrainOptions:
    """If `deep` names an ONNX file, load it and take the lags from it."""
    given = options.deep
    if not isinstance(given, os.PathLike) and not (isinstance(given, str) and given.lower().endswith(".onnx")):
        return options
    network = OnnxNetwork.read(given)
    if (options.lags or network.lags, options.horizon) != (network.lags, network.horizon):
        raise InputError(
            f"--deep: {given} sees {network.lags} lags and forecasts {network.horizon} steps. Pass --lags "
            f"{network.lags} --horizon {network.horizon}."
        )
    if options.teaching != "in-sample":
        raise InputError(
            f"--teaching {options.teaching} trains the teacher again, which an ONNX file rules out. Drop it."
        )
    return replace(options, deep=network, lags=network.lags)


def is_brought(deep: Any) -> bool:
    return isinstance(deep, nn.Module | OnnxNetwork)


class TorchNetwork(Network):
    """Trains a copy of the user's module to continue a standardised window, and presents that as a correction."""

    def __init__(self, shape: Shape, module: nn.Module) -> None:
        super().__init__()
        self.module, self.horizon = copy.deepcopy(module).cpu().float().eval(), shape.horizon
        arguments = inspect.signature(module.forward).parameters.values()
        self.takes_context = (
            len([own for own in arguments if own.default is own.empty and own.kind < own.VAR_POSITIONAL]) > 1
        )
        wanted = f"deep: the module must map a window [n, {shape.lags}] to a forecast [n, {shape.horizon}]"
        try:  # this also gives lazy layers their sizes
            found = self._forecast(torch.zeros(3, shape.lags), torch.zeros(3, shape.context)).shape
        except Exception as error:  # the user's code may raise anything
            raise InputError(f"{wanted}, but it raised: {error}. Pass the lags and horizon that it expects.") from error
        if found != (3, shape.horizon):
            raise InputError(f"{wanted}, but for 3 rows it gave {list(found)}. Pass the horizon that it has.")
        if not any(weights.requires_grad for weights in self.parameters()):
            raise InputError("deep: the module has nothing to train. Export a finished network to ONNX, and pass that.")
        self.train()

    def forward(self, window: Tensor, context: Tensor) -> Tensor:
        return self._forecast(window, context) - context[:, 2 : 2 + self.horizon]

    def multiply_adds(self) -> int:
        return sum(weights.numel() for weights in self.parameters())

    def _forecast(self, window: Tensor, context: Tensor) -> Tensor:
        return self.module(window, context) if self.takes_context else self.module(window)


@dataclass(frozen=True)
class OnnxNetwork:
    """It is used as it is. Where it gives no finite forecast, the linear one stands."""

    proto: onnx.ModelProto
    session: Any
    dtype: type[np.floating[Any]]
    lags: int
    horizon: int
    name: str = CUSTOM
    embedding: None = None
    seconds: float = 0.0

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        def fault(cause: str) -> InputError:
            return InputError(f"--deep: {path} {cause}. {_SIGNATURE}")

        try:
            proto = onnx.inliner.inline_local_functions(onnx.load(Path(path).expanduser(), format="protobuf"))
            onnx.checker.check_model(proto)
        except OSError as error:
            raise InputError(f"--deep: cannot read {path}: {error.strerror or error}. Check the path.") from None
        except Exception as error:  # protobuf's and onnx's errors have no common base
            raise fault(f"is not an ONNX model ({quoted(error, 200)})") from None
        try:
            proto = _for_bundle(proto)
            settings = onnxruntime.SessionOptions()
            settings.intra_op_num_threads, settings.log_severity_level = 1, 4
            session = onnxruntime.InferenceSession(proto.SerializeToString(), settings, ["CPUExecutionProvider"])
        except Exception as error:
            raise InputError(
                f"--deep: {path} cannot go into a bundle ({quoted(error, 200)}). Export it with opset {OPSET} and "
                "standard operators."
            ) from None
        if len(proto.graph.input) != 1 or len(proto.graph.output) != 1:
            raise fault(f"has {len(proto.graph.input)} inputs and {len(proto.graph.output)} outputs")
        tensor = proto.graph.input[0].type.tensor_type
        sizes = [size.dim_value or "n" for size in tensor.shape.dim]
        if tensor.elem_type not in _TYPES or len(sizes) != 2 or sizes[0] != "n" or sizes[1] == "n":
            raise fault(f"takes {session.get_inputs()[0].type} of shape [{', '.join(map(str, sizes))}]")
        network = cls(proto, session, _TYPES[tensor.elem_type], int(sizes[1]), 0)
        try:
            trial = network._run(np.random.default_rng(0).uniform(1, 2, (5, network.lags)))
        except Exception as error:
            raise fault(f"fails on 5 rows ({quoted(error, 200)})") from None
        if trial.ndim != 2 or len(trial) != 5:
            raise fault(f"gives shape {list(trial.shape)} for 5 rows")
        return replace(network, horizon=trial.shape[1])

    def predict(self, windows: Windows, linear: Floats) -> Floats:
        parts = np.array_split(windows.history, 1 + len(windows) // 4096)
        forecast = np.concatenate([self._run(part) for part in parts]) if len(windows) else linear
        return np.where(np.abs(forecast) < np.inf, forecast, linear)

    def parameters(self) -> int:
        return sum(int(np.prod(table.dims)) for table in self.proto.graph.initializer)

    def work(self) -> tuple[float, float]:
        return 0.0, self.parameters()

    def _run(self, history: Floats) -> Floats:
        with np.errstate(over="ignore"):
            given = {self.proto.graph.input[0].name: history.astype(self.dtype)}
        return np.asarray(self.session.run(None, given)[0], dtype=np.float64)


def _for_bundle(proto: onnx.ModelProto) -> onnx.ModelProto:
    """At the bundle's opset, and without the notes that exporters leave, which hold paths of the user's machine."""
    proto = onnx.version_converter.convert_version(proto, OPSET)
    graphs = [proto.graph]
    for node in (node for graph in graphs for node in graph.node):
        if node.domain not in ("", "ai.onnx", "ai.onnx.ml"):
            raise ValueError(f"it uses the operator {node.domain}.{node.op_type}")
        graphs += [attribute.g for attribute in node.attribute if attribute.HasField("g")]
    for graph in graphs:
        for part in (graph, *graph.node, *graph.input, *graph.output, *graph.value_info, *graph.initializer):
            part.ClearField("doc_string")
            part.ClearField("metadata_props")
    used = {node.domain for graph in graphs for node in graph.node} | {""}
    stored = {table.name for table in proto.graph.initializer}
    inputs = [value for value in proto.graph.input if value.name not in stored]
    opsets = [own for own in proto.opset_import if own.domain in used]
    del proto.graph.input[:], proto.opset_import[:]
    proto.graph.input.extend(inputs)
    proto.opset_import.extend(opsets)
    return proto
