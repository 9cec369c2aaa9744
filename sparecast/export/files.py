"""The contents of a bundle's files."""

import io
import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparecast.core.contract import ARRAYS_FILE, GRAPH_FILE, MANIFEST_FILE, checksum, manifest_checksum


def model_files(manifest: dict[str, Any], graph: bytes, arrays: dict[str, NDArray[Any]]) -> dict[str, bytes]:
    """The files that forecasting needs, sealed with checksums. They hold no timing, so a seed fixes every byte."""
    packed = io.BytesIO()
    np.savez(packed, **arrays)  # type: ignore[arg-type]
    files = {GRAPH_FILE: graph, ARRAYS_FILE: packed.getvalue()}
    content = json.loads(to_json(manifest))  # as a reader will see it
    checksums = {MANIFEST_FILE: manifest_checksum(content)} | {name: checksum(data) for name, data in files.items()}
    return {MANIFEST_FILE: to_json(content | {"checksums": checksums})} | files


def to_json(content: Any) -> bytes:
    return (json.dumps(content, indent=1, allow_nan=False) + "\n").encode()
