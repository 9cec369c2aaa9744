"""torch modules as pieces of a spox graph."""

import copy
import io
import logging
import threading
import warnings
from collections.abc import Callable

import onnx
import spox
import torch
from spox import Var

from sparecast.core.arrays import Floats
from sparecast.core.contract import IR_VERSION, OPSET
from sparecast.core.subgraphs import drop_notes, with_subgraphs

_exporting = threading.Lock()  # both of torch's exporters keep their state in globals


def torch_graph(module: torch.nn.Module, examples: dict[str, Floats]) -> onnx.ModelProto:
    """`module` as a graph of its own, whose inputs are named and shaped like `examples`, with any number of rows."""
    tensors, names = list(map(torch.from_numpy, examples.values())), list(examples)
    with _exporting, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the exporters, and about batch sizes, which the parity check covers
        try:  # this one is deprecated, but takes a tenth of a second where the other takes several
            model = _export_with_torchscript(module, tensors, names)
        except Exception:  # it lacks an operator, or this torch has dropped it, which may show as any error
            model = _export_with_dynamo(module, tensors, names)
    for graph in with_subgraphs(model.graph):
        del graph.value_info[:]
    drop_notes(model.graph)
    model.ir_version = IR_VERSION
    return model


def from_torch(module: torch.nn.Module, examples: list[Floats]) -> Callable[..., Var]:
    """`module` as a function of tensors shaped like `examples`."""
    names = [f"input{index}" for index in range(len(examples))]
    model = torch_graph(module, dict(zip(names, examples, strict=True)))
    used_inputs = [value.name for value in model.graph.input]  # an input that the module ignores is dropped

    def call(*inputs: Var) -> Var:
        return spox.inline(model)(**{name: inputs[names.index(name)] for name in used_inputs})["output"]

    return call


def _export_with_torchscript(
    module: torch.nn.Module, examples: list[torch.Tensor], names: list[str]
) -> onnx.ModelProto:
    buffer = io.BytesIO()
    torch.onnx.export(
        module,
        tuple(examples),
        buffer,  # type: ignore[arg-type]
        input_names=names,
        output_names=["output"],
        dynamic_axes={name: {0: "rows"} for name in [*names, "output"]},
        opset_version=OPSET,
        dynamo=False,
    )
    return onnx.load_from_string(buffer.getvalue())


def _export_with_dynamo(module: torch.nn.Module, examples: list[torch.Tensor], names: list[str]) -> onnx.ModelProto:
    """Through `torch.export`. Only this path imports onnxscript."""
    logger = logging.getLogger("torch.onnx")
    level = logger.level
    logger.setLevel(logging.ERROR)  # it warns on every export that torchvision is not installed
    try:
        program = torch.onnx.export(
            copy.deepcopy(module).eval(),  # tracing swaps the weights for stand-ins while it runs
            tuple(examples),
            input_names=names,
            output_names=["output"],
            dynamic_shapes=tuple({0: torch.export.Dim.DYNAMIC} for _ in names),
            opset_version=OPSET,
            dynamo=True,
            optimize=True,
            verbose=False,
        )
    except torch.onnx.OnnxExporterError as error:  # its own message is a page on how to report it to torch
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        raise RuntimeError(str(cause).strip()) from error
    finally:
        logger.setLevel(level)
    assert program is not None
    model: onnx.ModelProto = program.model_proto
    # torch keeps a later opset when it cannot convert downward, and the oldest onnxruntime might not read that.
    if any(opset.version != OPSET for opset in model.opset_import if not opset.domain):
        raise RuntimeError(f"torch {torch.__version__} cannot write this network at ONNX opset {OPSET}")
    return model
