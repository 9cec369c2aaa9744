"""Recalibrates the gate of a finished bundle on recent windows."""

import numpy as np
import onnx

from sparecast.core.arrays import Floats
from sparecast.core.contract import DEEP
from sparecast.core.subgraphs import with_subgraphs
from sparecast.edge.engines import ONNX
from sparecast.edge.pipeline import Pipeline
from sparecast.methods.aalf.gate import thresholds_for
from sparecast.methods.refreshing import RefreshRequest

_FEWEST_FOR_GATE = 200


def recalibrate_gate(request: RefreshRequest) -> list[str]:
    contents, pipeline, rows, note = request.contents, request.pipeline, request.windows, request.note
    if not contents.manifest.selector:
        return []
    rows = rows[contents.arrays["series.units"][rows.series, 0] > 0]  # the others never go deep
    if not request.covers_most_series or len(rows) < _FEWEST_FOR_GATE:
        note(f"The gate is unchanged. It needs {_FEWEST_FOR_GATE} recent windows, from at least half of the series.")
        return []
    before = pipeline.answer(rows)
    is_costly = contents.manifest.has_costly_deep_model
    thresholds = thresholds_for(before.score, is_gain=contents.manifest.selector == "gate" and not is_costly)
    contents.graph = _with_thresholds(contents.graph, thresholds)
    if "gate.thresholds" in contents.arrays:
        contents.arrays["gate.thresholds"] = thresholds
    if is_costly:
        return ["Recalibrated the gate for stateless calls."]
    after = Pipeline(contents.bundle(), engine=ONNX).answer(rows)
    old, new = (np.mean(answer.route == pipeline.bundle.routes.index(DEEP)) for answer in (before, after))
    return [f"Recalibrated the gate, which sends {new:.1%} of these windows deep, where it sent {old:.1%}."]


def _with_thresholds(graph: bytes, thresholds: Floats) -> bytes:
    """The table has no name. It is the one constant of its length that starts at infinity."""
    proto, replaced = onnx.load_from_string(graph), 0
    for attribute in (
        field for inner in with_subgraphs(proto.graph) for node in inner.node for field in node.attribute
    ):
        if list(attribute.t.dims) == [len(thresholds)] and onnx.numpy_helper.to_array(attribute.t)[0] == np.inf:
            attribute.t.CopyFrom(onnx.numpy_helper.from_array(thresholds))
            replaced += 1
    if replaced != 1:
        raise RuntimeError(f"The graph should hold one table of thresholds, but has {replaced}.")
    return proto.SerializeToString()
