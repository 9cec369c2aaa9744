"""A pretrained model of the Chronos-2 architecture (Ansari and others): from a checkpoint to a graph, and running it.

Running needs numpy and onnxruntime alone. Only fetching a checkpoint and building its graph need the extra.
"""
