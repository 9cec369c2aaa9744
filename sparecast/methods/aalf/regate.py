"""Gives the gate in a finished graph new thresholds."""

import numpy as np
import onnx

from sparecast.core.arrays import Floats
from sparecast.core.subgraphs import with_subgraphs


def with_thresholds(graph: bytes, thresholds: Floats) -> bytes:
    """The table has no name. It is the one constant of its length that starts at infinity."""
    proto, replaced = onnx.load_from_string(graph), 0
    for attribute in (own for inner in with_subgraphs(proto.graph) for node in inner.node for own in node.attribute):
        if list(attribute.t.dims) == [len(thresholds)] and onnx.numpy_helper.to_array(attribute.t)[0] == np.inf:
            attribute.t.CopyFrom(onnx.numpy_helper.from_array(thresholds))
            replaced += 1
    if replaced != 1:
        raise RuntimeError(f"The graph should hold one table of thresholds, but has {replaced}.")
    return proto.SerializeToString()
