"""Fitted models to one ONNX graph, checked against them, and the bundle on disk.

Trees reach the graph in three ways, as each has its own need. A model tree is a `TreeEnsembleRegressor` that returns
its leaf's number. The gate and the mixture's trees go through skl2onnx. TSMS walks tables with `Gather`, so that each
row can use another model.
"""
