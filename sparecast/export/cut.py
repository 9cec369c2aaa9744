"""Cuts a graph down to some of its series."""

import onnx

from sparecast.core.contract import PER_SERIES


def cut_graph(graph: bytes, rows: list[int]) -> bytes:
    """Keep `rows` of every per-series table."""
    proto = onnx.load_from_string(graph)
    for table in proto.graph.initializer:
        if table.name.startswith(PER_SERIES):
            table.CopyFrom(onnx.numpy_helper.from_array(onnx.numpy_helper.to_array(table)[rows], table.name))
    return proto.SerializeToString()
