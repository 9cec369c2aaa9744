"""Changes the named tables of a finished graph."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray

from sparecast.core.bundle import Manifest
from sparecast.core.contract import PER_SERIES
from sparecast.core.formulas.quantiles import QuantileTables
from sparecast.export.quantiles import TRAINED_BUDGET


def cut_graph(graph: bytes, rows: list[int]) -> bytes:
    """Keep `rows` of every per-series table."""
    proto = onnx.load_from_string(graph)
    for table in proto.graph.initializer:
        if table.name.startswith(PER_SERIES):
            table.CopyFrom(onnx.numpy_helper.from_array(onnx.numpy_helper.to_array(table)[rows], table.name))
    return proto.SerializeToString()


def with_quantile_tables(graph: bytes, arrays: Mapping[str, NDArray[Any]], manifest: Manifest) -> bytes:
    """The graph with the tables of its `quantiles` output taken from a bundle's `arrays` and `manifest`."""
    proto = onnx.load_from_string(graph)
    tables = QuantileTables.stored(arrays).arrays()
    tables |= {"series.floor": arrays["series.floor"], TRAINED_BUDGET: np.array(manifest.budget.trained, float)}
    for table in proto.graph.initializer:
        if table.name in tables:
            table.CopyFrom(onnx.numpy_helper.from_array(tables[table.name], table.name))
    return proto.SerializeToString()
