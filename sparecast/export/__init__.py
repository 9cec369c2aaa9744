"""Fitted models to one ONNX graph, checked against them, and the bundle on disk."""
