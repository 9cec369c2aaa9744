"""torch modules and scikit-learn estimators as pieces of a spox graph."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import onnx
import spox
import torch
from skl2onnx import to_onnx
from spox import Var

from sparecast.core.contract import ML_OPSET, OPSET


def from_torch(module: torch.nn.Module, examples: list[torch.Tensor]) -> Callable[..., Var]:
    """`module` as a function of tensors shaped like `examples`, with any number of rows."""
    names = [f"input{index}" for index in range(len(examples))]
    buffer = io.BytesIO()
    # The TorchScript exporter is ten times quicker here than the torch.export one, and leaves no paths in the file.
    # Its warnings are about itself and about batch sizes, which the parity check covers.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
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
    model = onnx.load_from_string(buffer.getvalue())
    used_inputs = [value.name for value in model.graph.input]  # an input that the module ignores is dropped

    def call(*inputs: Var) -> Var:
        return spox.inline(model)(**{name: inputs[names.index(name)] for name in used_inputs})["output"]

    return call


def from_sklearn(estimator: Any, features: Var, outputs: int | None = 1, options: dict[str, bool] | None = None) -> Var:
    """A regressor's `outputs`, or a classifier's scores, from float32 features."""
    example = np.zeros((1, estimator.n_features_in_), dtype=np.float32)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # skl2onnx reads attributes that scikit-learn has deprecated
        opsets = {"": OPSET, "ai.onnx.ml": ML_OPSET}
        model = to_onnx(estimator, example, name="estimator", options=options, target_opset=opsets)
    for opset in model.opset_import:  # skl2onnx states the lowest version that would do
        opset.version = ML_OPSET if opset.domain else OPSET
    if outputs:  # skl2onnx also declares one output for a forest that has several
        model.graph.output[0].type.tensor_type.shape.dim[1].dim_value = outputs
    *_, output = spox.inline(model)(features).values()
    return output
