"""Finds the layers of a dense network in its ONNX graph. The base install has no onnx package, so this reads the few
protobuf fields that such a graph has, and checks what it found against onnxruntime."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sparecast.core.contract import NETWORK_INPUTS
from sparecast.edge.deep.corrector import CorrectorSession, Singles

# Field numbers in onnx.proto: of a model, a graph, a node and a tensor.
_GRAPH = 7
_NODES, _INITIALIZERS = 1, 5
_INPUTS, _OPERATOR = 1, 4
_DIMS, _NAME, _RAW_DATA = 1, 8, 9
_VARINT, _DELIMITED, _FIXED_BYTES = 0, 2, {1: 8, 5: 4}


class Layer(NamedTuple):
    """`weights` are [inputs, outputs]."""

    biases: Singles
    weights: Singles


def dense_layers(graph: bytes, network: CorrectorSession, lags: int, context: int) -> list[Layer]:
    """Empty unless the graph joins its two inputs and passes them through dense layers with a ReLU between."""
    try:
        layers = _layers(graph)
        inputs = np.random.default_rng(0).normal(size=(16, lags + context)).astype(np.float32)
        outputs = inputs @ layers[0].weights + layers[0].biases
        for layer in layers[1:]:
            outputs = np.maximum(outputs, 0) @ layer.weights + layer.biases
    except (LookupError, TypeError, ValueError):
        return []
    expected = np.asarray(network.run((inputs[:, :lags].copy(), inputs[:, lags:].copy())))
    return layers if outputs.shape == expected.shape and np.allclose(outputs, expected, rtol=1e-4, atol=1e-4) else []


def _layers(model: bytes) -> list[Layer]:
    graph = _message(_message(model)[_GRAPH][0])
    join, *nodes = map(_message, graph[_NODES])
    operators = [node[_OPERATOR][0] for node in (join, *nodes)]
    is_dense = operators == [b"Concat", *[b"Gemm", b"Relu"] * (len(nodes) // 2), b"Gemm"]
    if not is_dense or join[_INPUTS] != [name.encode() for name in NETWORK_INPUTS]:
        return []
    tensors = {
        tensor[_NAME][0]: np.frombuffer(tensor[_RAW_DATA][0], "<f4").reshape(tensor[_DIMS])
        for tensor in map(_message, graph[_INITIALIZERS])
    }
    layers = [Layer(tensors[node[_INPUTS][2]], tensors[node[_INPUTS][1]].T) for node in nodes[::2]]
    return layers if all(layer.biases.shape == layer.weights.shape[1:] for layer in layers) else []


def _message(content: bytes) -> dict[int, list[Any]]:
    fields = defaultdict(list)
    for number, value in _fields(content):
        fields[number].append(value)
    return fields


def _fields(content: bytes) -> Iterator[tuple[int, int | bytes]]:
    at = 0
    while at < len(content):
        key, at = _varint(content, at)
        number, kind = divmod(key, 8)
        value, at = _varint(content, at) if kind in (_VARINT, _DELIMITED) else (_FIXED_BYTES[kind], at)
        yield number, value if kind == _VARINT else content[at : at + value]
        at += 0 if kind == _VARINT else value


def _varint(content: bytes, start: int) -> tuple[int, int]:
    """The number at `start`, and where it ends. It has seven bits a byte, and the top bit says that more follow."""
    end = start + 1
    while content[end - 1] & 0x80:
        end += 1
    return sum((byte & 0x7F) << 7 * place for place, byte in enumerate(content[start:end])), end
