"""Builds `model.onnx`. A method gives its outputs, and this puts the contract around them."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import onnx
import spox
import spox.opset.ai.onnx.v18 as op

from sparecast.core.bounds import Bounds
from sparecast.core.contract import IR_VERSION, OPTIONAL_INPUTS, OUTPUTS, QUANTILES
from sparecast.core.effects import Effects
from sparecast.core.formulas.quantiles import PROBABILITIES
from sparecast.core.subgraphs import with_subgraphs
from sparecast.export.effects import in_graph
from sparecast.export.linear import linear_only_outputs
from sparecast.export.quantiles import quantiles_output
from sparecast.export.schedule import bounds_range, held, rising
from sparecast.export.scope import Outputs, Scope, const
from sparecast.training.linear_only import LinearOnly
from sparecast.training.model import Model

GraphOutputs = Callable[[Any, Scope], Outputs]  # from a fitted model


def build_graph(
    model: Model,
    graph_outputs: GraphOutputs,
    lags: int,
    horizon: int,
    width: int = 0,
    bounds: Bounds | None = None,
    with_quantiles: bool = True,
    effects: Effects | None = None,
    season: int = 1,
) -> bytes:
    """`width` is that of the covariates. A method that fell back on the linear model needs no outputs of its own.

    A bundle of an older format is built again without `with_quantiles`, and so is a model that is only measured. A
    short history is padded by the `effects` and the `season`.
    """
    if isinstance(model, LinearOnly):
        graph_outputs = linear_only_outputs
    scope = Scope(lags, horizon, width)
    described = (
        OUTPUTS | {QUANTILES: ("float64", ("rows", "horizon", len(PROBABILITIES)))} if with_quantiles else OUTPUTS
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="spox")  # about shapes it cannot infer; the outputs' are set below
        nodes = in_graph(effects, scope) if effects else None
        if nodes:
            scope.prepared["history"] = nodes.padded_again(season)
        outputs = graph_outputs(model, scope)
        low, high = bounds_range(bounds, scope) if bounds else (None, None)
        if nodes and nodes.effects.may_close:
            zero, is_closed = const(np.clip(0, bounds.low, bounds.high) if bounds else 0), nodes.is_closed()
            low, high = (
                op.where(is_closed, zero, const(none) if end is None else end)
                for end, none in ((low, -np.inf), (high, np.inf))
            )
        if bounds and bounds.never_falls is not None:
            outputs = outputs._replace(forecast=rising(bounds.never_falls, outputs.forecast, scope))
        outputs = outputs._replace(forecast=held(outputs.forecast, low, high))
        quantiles = {QUANTILES: quantiles_output(outputs, low, high, nodes, season, scope)} if with_quantiles else {}
        proto = spox.build(scope.arguments, outputs._asdict() | quantiles)
    _name_outputs_directly(proto.graph)
    # An input that has an initializer too may be left out.
    inputs = [value for value in proto.graph.input if value.name not in scope.tables or value.name in OPTIONAL_INPUTS]
    inputs.sort(key=lambda value: list(OPTIONAL_INPUTS).index(value.name) if value.name in OPTIONAL_INPUTS else -1)
    del proto.graph.input[:], proto.graph.output[:]
    proto.graph.input.extend(inputs)
    proto.graph.initializer.extend(onnx.numpy_helper.from_array(table, name) for name, table in scope.tables.items())
    for name, (dtype, shape) in described.items():
        element = onnx.helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        proto.graph.output.append(onnx.helper.make_tensor_value_info(name, element, scope.shape(shape)))
    proto.ir_version, proto.producer_name, proto.graph.name = IR_VERSION, "sparecast", "forecast"
    onnx.checker.check_model(proto)
    return proto.SerializeToString()


def _name_outputs_directly(graph: onnx.GraphProto) -> None:
    """spox passes each output through an Identity, which onnxruntime keeps if the value is also used elsewhere."""
    names = {
        node.input[0]: node.output[0] for node in graph.node if node.op_type == "Identity" and node.output[0] in OUTPUTS
    }
    kept = [node for node in graph.node if node.output[0] not in names.values()]
    del graph.node[:]
    graph.node.extend(kept)
    for node in (node for inner in with_subgraphs(graph) for node in inner.node):
        node.input[:], node.output[:] = ([names.get(name, name) for name in side] for side in (node.input, node.output))
