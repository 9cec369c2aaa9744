"""Series to fitted models. Nothing here knows about ONNX or bundles."""
