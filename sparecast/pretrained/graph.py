"""Chronos-2 as an ONNX graph, from scaled patches to scaled quantiles.

A *group* is a series with its covariates, each of which is a *variate*. A layer lets each token attend to the other
times of its variate, then to the other variates of its group at its time, and then passes it through a feed-forward
network. Groups never see each other.
"""

from collections.abc import Callable

import numpy as np
import onnx

from sparecast.core.contract import IR_VERSION, OPSET
from sparecast.pretrained.architecture import Architecture
from sparecast.pretrained.nodes import CONTRIB, Nodes, Products, Weights

Tensors = Callable[[str, tuple[int, ...]], Weights]  # the checkpoint's tensor of a name, which must have the shape


def build_graph(architecture: Architecture, tensors: Tensors, with_covariates: bool, in_8_bits: bool) -> bytes:
    """The inputs are `past` and `ahead` [groups, variates, patches, 3 * patch], and `seen` [groups, variates, tokens],
    which is 0 for a patch of the past that holds no value. The output is [groups, variates, patches, k * patch].

    A graph that is not `with_covariates` takes one variate, and is a fifth smaller and quicker.
    """
    return _Builder(architecture, tensors, with_covariates, in_8_bits).model().SerializeToString()


class _Builder:
    """Tokens are rows [groups * variates * times, width] between the attentions."""

    def __init__(self, architecture: Architecture, tensors: Tensors, with_covariates: bool, in_8_bits: bool) -> None:
        self.sizes, self.tensors, self.with_covariates = architecture, tensors, with_covariates
        self.op = Nodes()
        self.product, self.exact = Products(self.op, in_8_bits), Products(self.op, in_8_bits=False)
        self.inner = architecture.heads * architecture.head_width

    def model(self) -> onnx.ModelProto:
        op, sizes, patching = self.op, self.sizes, self.sizes.patching
        tokens, seen, turns = self._embedded(), "seen", self._turns()
        for layer in range(sizes.layers):
            name = f"encoder.block.{layer}.layer"
            attended = self._over_time(tokens, f"{name}.0", turns)
            if layer == sizes.layers - 1:  # no later layer reads the past
                tokens, attended = self._ahead(tokens, sizes.width), self._ahead(attended, self.inner)
                seen = op("Slice", seen, op("Neg", op("Shape", "ahead", start=2, end=3)), [2**31], [2])
            tokens = op("Add", tokens, self.product(attended, self._output_weights(f"{name}.0")))
            tokens = op("Add", tokens, self._over_variates(tokens, f"{name}.1", seen))
            tokens = op("Add", tokens, self._feed_forward(tokens, f"{name}.2"))
        outputs = len(patching.probabilities) * patching.patch
        normed = self._normed(tokens, "encoder.final_layer_norm")
        quantiles = self._residual_block(
            normed, "output_patch_embedding", sizes.width, outputs, self.product, self.exact
        )
        op.graph.node.append(onnx.helper.make_node("Reshape", [quantiles, self._shape(seen, outputs)], ["quantiles"]))
        return self._described(outputs)

    def _embedded(self) -> str:
        op, sizes, inputs = self.op, self.sizes, 3 * self.sizes.patching.patch
        patches = op("Concat", "past", "ahead", axis=2)
        rows = op("Reshape", patches, [-1, inputs])
        tokens = self._residual_block(rows, "input_patch_embedding", inputs, sizes.width, self.exact, self.product)
        if not sizes.patching.has_separator:
            return tokens
        lengths = op("Concat", *(op("Shape", part, start=2, end=3) for part in ("past", "ahead")), axis=0)
        past, ahead = op.several(2, "Split", op("Reshape", tokens, self._shape(patches, sizes.width)), lengths, axis=2)
        shape = op("Concat", op("Shape", "past", end=2), [1, sizes.width], axis=0)
        separator = op("Expand", self.tensors("shared.weight", (2, sizes.width))[1], shape)
        return op("Reshape", op("Concat", past, separator, ahead, axis=2), [-1, sizes.width])

    def _residual_block(
        self, rows: str, name: str, inputs: int, outputs: int, first: Products, second: Products
    ) -> str:
        """The products that touch a series' own numbers are few, and stay in float32."""
        op, hidden = self.op, self.sizes.hidden_width

        def with_bias(part: str, product: str, width: int) -> str:
            return op("Add", product, self.tensors(f"{name}.{part}_layer.bias", (width,)))

        inside = with_bias("hidden", first(rows, self._weights(f"{name}.hidden_layer", inputs, hidden)), hidden)
        through = self._activated(inside, self._weights(f"{name}.output_layer", hidden, outputs), second)
        around = self.exact(rows, self._weights(f"{name}.residual_layer", inputs, outputs))
        return op("Add", with_bias("output", through, outputs), with_bias("residual", around, outputs))

    def _turns(self) -> tuple[str, str]:
        """The cosine and the sine [times, head_width / 2] by which a position turns a query or a key."""
        op, width = self.op, self.sizes.head_width
        speeds = 1 / np.float32(self.sizes.rope_base) ** (np.arange(0, width, 2, dtype=np.float32) / np.float32(width))
        positions = op("Range", np.int64(0), op("Gather", op("Shape", "seen"), np.int64(2)), np.int64(1))
        angles = op("Mul", op("Unsqueeze", op("Cast", positions, to=onnx.TensorProto.FLOAT), [1]), speeds)
        return op("Cos", angles), op("Sin", angles)

    def _over_time(self, tokens: str, name: str, turns: tuple[str, str]) -> str:
        op, times = self.op, self.op("Shape", "seen", start=2)
        projected = op("Reshape", self._projected(tokens, name), op("Concat", [-1], times, [3 * self.inner], axis=0))
        query, key, value = op.several(3, "Split", projected, axis=2, num_outputs=3)
        query, key = (op("RotaryEmbedding", part, [0], *turns) for part in (query, key))
        return op("Reshape", self._attention(query, key, value, op("Flatten", "seen", axis=2)), [-1, self.inner])

    def _over_variates(self, tokens: str, name: str, seen: str) -> str:
        op, width, output = self.op, self.sizes.width, self._output_weights(name)
        if not self.with_covariates:  # a token that is alone attends to itself, so its value goes straight out
            return self._after_norm(tokens, name, self._weights(f"{name}.self_attention.v", width, self.inner) @ output)
        by_variate = op("Reshape", self._projected(tokens, name), self._shape(seen, 3 * self.inner))
        by_time, seen = op("Transpose", by_variate, perm=[0, 2, 1, 3]), op("Transpose", seen, perm=[0, 2, 1])
        sequences = op("Reshape", by_time, op("Concat", [-1], op("Shape", seen, start=2), [3 * self.inner], axis=0))
        query, key, value = op.several(3, "Split", sequences, axis=2, num_outputs=3)
        attended = op(
            "Reshape", self._attention(query, key, value, op("Flatten", seen, axis=2)), self._shape(seen, self.inner)
        )
        return self.product(op("Reshape", op("Transpose", attended, perm=[0, 2, 1, 3]), [-1, self.inner]), output)

    def _attention(self, query: str, key: str, value: str, seen: str) -> str:
        settings = {"num_heads": self.sizes.heads, "scale": 1.0, "mask_filter_value": -1e30}
        return self.op("MultiHeadAttention", query, key, value, "", seen, **settings)

    def _feed_forward(self, tokens: str, name: str) -> str:
        width, hidden = self.sizes.width, self.sizes.hidden_width
        inside = self._after_norm(tokens, name, self._weights(f"{name}.mlp.wi", width, hidden))
        return self._activated(inside, self._weights(f"{name}.mlp.wo", hidden, width), self.product)

    def _activated(self, rows: str, weights: Weights, product: Products) -> str:
        op, activation = self.op, self.sizes.activation
        if activation == "relu":
            return product(rows, weights, rectified=True)
        return product(op("Gelu", rows) if activation == "gelu" else op("Mul", rows, op("Sigmoid", rows)), weights)

    def _projected(self, tokens: str, name: str) -> str:
        """Each token's query, key and value, from one product."""
        parts = [self._weights(f"{name}.self_attention.{part}", self.sizes.width, self.inner) for part in "qkv"]
        return self._after_norm(tokens, name, np.hstack(parts))

    def _after_norm(self, tokens: str, name: str, weights: Weights) -> str:
        return self.product(self._normed(tokens, f"{name}.layer_norm"), weights)

    def _normed(self, tokens: str, name: str) -> str:
        gains = self.tensors(f"{name}.weight", (self.sizes.width,))
        return self.op("SimplifiedLayerNormalization", tokens, gains, epsilon=float(self.sizes.epsilon))

    def _ahead(self, rows: str, width: int) -> str:
        op, first = self.op, self.op("Neg", self.op("Shape", "ahead", start=2, end=3))
        return op(
            "Reshape", op("Slice", op("Reshape", rows, self._shape("seen", width)), first, [2**31], [2]), [-1, width]
        )

    def _shape(self, like: str, width: int) -> str:
        """That of the first three axes of `like`, and then `width`."""
        return self.op("Concat", self.op("Shape", like, end=3), [width], axis=0)

    def _output_weights(self, name: str) -> Weights:
        return self._weights(f"{name}.self_attention.o", self.inner, self.sizes.width)

    def _weights(self, name: str, inputs: int, outputs: int) -> Weights:
        return self.tensors(f"{name}.weight", (outputs, inputs)).T

    def _described(self, outputs: int) -> onnx.ModelProto:
        graph, inputs, describe = self.op.graph, 3 * self.sizes.patching.patch, onnx.helper.make_tensor_value_info
        group = ["groups", "variates" if self.with_covariates else 1]
        graph.input.extend(describe(name, onnx.TensorProto.FLOAT, [*group, name, inputs]) for name in ("past", "ahead"))
        graph.input.append(describe("seen", onnx.TensorProto.INT32, [*group, "tokens"]))
        graph.output.append(describe("quantiles", onnx.TensorProto.FLOAT, [*group, "ahead", outputs]))
        opsets = [onnx.helper.make_opsetid("", OPSET), onnx.helper.make_opsetid(CONTRIB, 1)]
        return onnx.helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION, producer_name="sparecast")
