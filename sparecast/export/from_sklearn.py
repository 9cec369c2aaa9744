"""scikit-learn estimators as pieces of a spox graph."""

import warnings
from typing import Any

import numpy as np
import spox
from spox import Var

from sparecast.core.contract import ML_OPSET, OPSET


def from_sklearn(estimator: Any, features: Var, outputs: int | None = 1, options: dict[str, bool] | None = None) -> Var:
    """A regressor's `outputs`, or a classifier's scores, from float32 features."""
    from skl2onnx import to_onnx  # slow to import, and a linear model needs none of it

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
