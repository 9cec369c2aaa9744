"""Walks an ONNX graph."""

from typing import Any


def with_subgraphs(graph: Any) -> list[Any]:
    """The graph, and those in its branches and loops at any depth."""
    graphs = [graph]
    for inner in graphs:
        graphs += [attribute.g for node in inner.node for attribute in node.attribute if attribute.HasField("g")]
    return graphs
