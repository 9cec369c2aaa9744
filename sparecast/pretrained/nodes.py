"""Writes the nodes of a graph, and its products with weights in float32 or in 8 bits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray

Weights = NDArray[np.float32]

CONTRIB = "com.microsoft"
_FUSED = ("MatMulIntegerToFloat", "MultiHeadAttention", "RotaryEmbedding", "Gelu")  # onnxruntime's own operators
_TINY = np.float32(1e-30)


class Nodes:
    """A value is known by its name. An array that is given as an input becomes a constant."""

    def __init__(self) -> None:
        self.graph = onnx.GraphProto(name="chronos-2")

    def __call__(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        return self.several(1, operator, *inputs, **attributes)[0]

    def several(self, count: int, operator: str, *inputs: Any, **attributes: Any) -> list[str]:
        names = [given if isinstance(given, str) else self.constant(given) for given in inputs]
        outputs = [f"{operator}_{len(self.graph.node)}_{at}" for at in range(count)]
        domain = CONTRIB if operator in _FUSED else None
        self.graph.node.append(onnx.helper.make_node(operator, names, outputs, domain=domain, **attributes))
        return outputs

    def constant(self, values: Any) -> str:
        name = f"constant_{len(self.graph.initializer)}"
        self.graph.initializer.append(onnx.numpy_helper.from_array(np.asarray(values), name))
        return name


@dataclass(frozen=True)
class Products:
    """Multiplies tokens [n, inputs] by weights [inputs, outputs]."""

    op: Nodes
    in_8_bits: bool

    def __call__(self, tokens: str, weights: Weights, rectified: bool = False) -> str:
        """If `rectified`, the tokens' negative numbers count as 0.

        In 8 bits, each token is rounded on a scale of its own. With one scale for all, as in onnxruntime's dynamic
        quantisation, a row's forecast would depend on the other rows of its batch.
        """
        op = self.op
        if not self.in_8_bits:
            return op("MatMul", op("Relu", tokens) if rectified else tokens, weights)
        largest = op("ReduceMax", tokens if rectified else op("Abs", tokens), [1])
        step = op("Mul", op("Max", largest, _TINY), np.float32(1 / 255 if rectified else 1 / 127))
        steps, zero = op("Reshape", step, [-1]), np.uint8(0 if rectified else 128)
        zeros = op("Expand", zero, op("Shape", steps))
        rounded, (integers, scales) = op("QuantizeLinear", tokens, steps, zeros, axis=0), in_8_bits(weights)
        return op("Mul", op("MatMulIntegerToFloat", rounded, integers, np.float32(1), scales, zero), step)


def in_8_bits(weights: Weights) -> tuple[NDArray[np.int8], Weights]:
    """Whole numbers, and the scale of each column.

    A processor with AVX2 alone adds the products of two neighbouring rows in 16 bits, and saturates. So no such pair
    may add up to more than 128, and every processor then gives the same sums.
    """
    pairs = np.add.reduceat(weights, np.arange(0, len(weights), 2))
    scales = np.maximum(np.maximum(np.abs(pairs).max(axis=0), np.abs(weights).max(axis=0)), _TINY) / np.float32(127)
    return np.rint(weights / scales).astype(np.int8), scales
