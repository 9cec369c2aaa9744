"""A custom network as the deep model: checks the user's choice, and loads a trained network from an ONNX file."""

import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnx.inliner
import onnxruntime

from sparecast.core.contract import ML_OPSET, OPSET
from sparecast.core.deep import LONGEST_CONTEXT, DeepModel
from sparecast.core.errors import InputError, counted, quoted
from sparecast.core.pretrained import names_pretrained
from sparecast.core.subgraphs import drop_notes, with_subgraphs
from sparecast.edge.deep.onnx_network import OnnxNetwork
from sparecast.pretrained.source import source_named
from sparecast.training.options import NetworkOptions, TrainOptions, is_onnx_path

_SIGNATURE = (
    "The network must take one input, raw values of type float32 or float64 [n, context] with the oldest first, and "
    "give one output, the forecast [n, horizon] in the same units, for any number of rows n."
)
_TYPES: dict[int, type[np.floating[Any]]] = {onnx.TensorProto.FLOAT: np.float32, onnx.TensorProto.DOUBLE: np.float64}


def with_custom_network(options: TrainOptions) -> TrainOptions:
    """Check a deep model that is not given by name. If `deep` names an ONNX file, load it."""
    if not isinstance(options, NetworkOptions):
        return options
    if names_pretrained(options.deep):
        source_named(options.deep)  # so that a wrong name is refused before any work
    if not is_onnx_path(given := options.deep):
        if not isinstance(given, str) and not is_custom_network(given):
            raise InputError(
                f"--deep must be a network's name, an ONNX file or a torch module, but got {quoted(given)}."
            )
        return options
    network = read_network(given)
    if options.horizon != network.horizon:
        raise InputError(
            f"--deep: {given} forecasts {counted(network.horizon, 'step')}. Pass --horizon {network.horizon}."
        )
    return replace(options, deep=network)


def is_custom_network(deep: Any) -> bool:
    torch = sys.modules.get("torch")  # whoever made a module has imported it
    return isinstance(deep, DeepModel) or (torch is not None and isinstance(deep, torch.nn.Module))


def read_network(path: str | os.PathLike[str]) -> OnnxNetwork:
    def fault(cause: str) -> InputError:
        return InputError(f"--deep: {path} {cause}. {_SIGNATURE}")

    try:
        proto = onnx.inliner.inline_local_functions(onnx.load(Path(path).expanduser(), format="protobuf"))
        onnx.checker.check_model(proto)
    except OSError as error:
        raise InputError(f"--deep: cannot read {path}: {error.strerror or error}. Check the path.") from None
    except Exception as error:  # protobuf's and onnx's errors have no common base
        raise fault(f"is not an ONNX model ({quoted(error, 200)})") from None
    remedy = f"Export it with opset_version={OPSET} and standard operators."
    try:
        original, proto = _session(proto), _for_bundle(proto)
        session = _session(proto)
    except Exception as error:
        raise InputError(f"--deep: {path} cannot go into a bundle ({quoted(error, 200)}). {remedy}") from None
    if len(proto.graph.input) != 1 or len(proto.graph.output) != 1:
        raise fault(f"has {len(proto.graph.input)} inputs and {len(proto.graph.output)} outputs")
    given = proto.graph.input[0]
    tensor = given.type.tensor_type
    sizes = [size.dim_value or "n" for size in tensor.shape.dim]
    if tensor.elem_type not in _TYPES or len(sizes) != 2 or sizes[0] != "n" or sizes[1] == "n":
        raise fault(f"takes {session.get_inputs()[0].type} of shape [{', '.join(map(str, sizes))}]")
    if (context := int(sizes[1])) > LONGEST_CONTEXT:
        raise InputError(
            f"--deep: {path} reads {context:,} values, but the limit is {LONGEST_CONTEXT:,}. Shorten its input."
        )
    try:
        inputs = {given.name: np.random.default_rng(0).uniform(1, 2, (5, context)).astype(_TYPES[tensor.elem_type])}
        converted_output, original_output = (
            np.asarray(one.run(None, inputs)[0], np.float64) for one in (session, original)
        )
    except Exception as error:
        raise fault(f"fails on 5 rows ({quoted(error, 200)})") from None
    if converted_output.ndim != 2 or len(converted_output) != 5:
        raise fault(f"gives shape {list(converted_output.shape)} for 5 rows")
    if not np.allclose(converted_output, original_output, rtol=1e-4, atol=1e-6, equal_nan=True):
        raise InputError(f"--deep: {path} gives other forecasts at the bundle's opset. {remedy}")
    size = sum(int(np.prod(table.dims)) for table in proto.graph.initializer)
    return OnnxNetwork(proto.SerializeToString(), context, converted_output.shape[1], size)


def _session(proto: onnx.ModelProto) -> Any:
    settings = onnxruntime.SessionOptions()
    settings.intra_op_num_threads, settings.log_severity_level = 1, 4
    return onnxruntime.InferenceSession(proto.SerializeToString(), settings, ["CPUExecutionProvider"])


def _for_bundle(proto: onnx.ModelProto) -> onnx.ModelProto:
    """At the bundle's opset, and without the notes that exporters leave."""
    if all(opset.version <= OPSET for opset in proto.opset_import if opset.domain in ("", "ai.onnx")):
        proto = onnx.version_converter.convert_version(proto, OPSET)
    else:
        # onnx can seldom convert downward. Later opsets mostly add number types, so the same nodes are tried as they
        # are, with the new operators spelled out, and the caller compares the forecasts.
        new = {("", node.op_type) for node in proto.graph.node if not onnx.defs.has(node.op_type, OPSET)}
        proto = onnx.inliner.inline_selected_functions(proto, list(new), inline_schema_functions=True)
    graphs = with_subgraphs(proto.graph)
    for node in (node for graph in graphs for node in graph.node):
        if node.domain not in ("", "ai.onnx", "ai.onnx.ml"):
            raise ValueError(f"it uses the operator {node.domain}.{node.op_type}")
        for attribute in [field for field in node.attribute if field.name == "saturate"]:  # only for 8-bit floats
            node.attribute.remove(attribute)
    drop_notes(proto.graph)
    used = {node.domain for graph in graphs for node in graph.node} | {""}
    stored = {table.name for table in proto.graph.initializer}
    inputs = [value for value in proto.graph.input if value.name not in stored]
    opsets = [opset for opset in proto.opset_import if opset.domain in used]
    del proto.graph.input[:], proto.opset_import[:]
    proto.graph.input.extend(inputs)
    proto.opset_import.extend(opsets)
    for opset in proto.opset_import:
        opset.version = ML_OPSET if opset.domain == "ai.onnx.ml" else OPSET
    onnx.checker.check_model(proto)
    return proto
