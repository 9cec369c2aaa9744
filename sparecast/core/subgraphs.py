"""Walks an ONNX graph, and clears it of notes."""

from typing import Any


def with_subgraphs(graph: Any) -> list[Any]:
    """The graph, and those in its branches and loops at any depth."""
    graphs = [graph]
    for inner in graphs:
        graphs += [attribute.g for node in inner.node for attribute in node.attribute if attribute.HasField("g")]
    return graphs


def drop_notes(graph: Any) -> None:
    """Exporters note a stack trace on each node, with the paths of the user's machine."""
    for inner in with_subgraphs(graph):
        for part in (inner, *inner.node, *inner.input, *inner.output, *inner.value_info, *inner.initializer):
            part.ClearField("doc_string")
            part.ClearField("metadata_props")
