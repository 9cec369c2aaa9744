"""Turns a checkpoint's files into a graph. Nothing in them is ever run."""

import json
from math import prod
from pathlib import Path

import ml_dtypes  # noqa: F401 (it lets numpy hold the bfloat16 that many checkpoints are stored in)
import numpy as np
from safetensors import SafetensorError, safe_open

from sparecast.core.errors import BundleError, quoted
from sparecast.core.pretrained import Checkpoint
from sparecast.core.typed_json import MismatchError
from sparecast.pretrained.architecture import Architecture
from sparecast.pretrained.graph import build_graph
from sparecast.pretrained.nodes import Weights
from sparecast.pretrained.source import CONFIG_FILE, Folder, Hub


def convert(source: Folder | Hub, with_covariates: bool, in_8_bits: bool = True) -> tuple[bytes, Checkpoint]:
    config, *weights = files = source.files()
    try:
        architecture, tensors = Architecture.of(json.loads(config.read_bytes())), _Tensors(weights)
        tensors.check_layers(architecture.layers)
        graph = build_graph(architecture, tensors, with_covariates, in_8_bits)
    except (MismatchError, _UnfitError) as fault:
        place = f"in {CONFIG_FILE}, " * isinstance(fault, MismatchError)
        raise BundleError(
            f"{source.identity} is not a Chronos-2 model: {place}{fault}. Name a checkpoint of that architecture."
        ) from None
    except (ValueError, RecursionError, SafetensorError, OSError) as error:
        source.discard(files)
        raise BundleError(
            f"A file of {source.identity} is damaged or cut short ({quoted(error, 160)}). Copy or download it again."
        ) from None
    about = source.name, source.published, source.revision, source.credit
    return graph, Checkpoint(*about, tensors.count(), architecture.patching)


class _UnfitError(Exception):
    """The tensors are not those that the configuration describes."""


class _Tensors:
    """Each is read when it is needed, so the checkpoint is never in memory as a whole."""

    def __init__(self, paths: list[Path]) -> None:
        files = [safe_open(path, "numpy") for path in paths]
        self._files = {name: file for file in files for name in file.keys()}  # noqa: SIM118 (it is no mapping)

    def count(self) -> int:
        return sum(prod(file.get_slice(name).get_shape()) for name, file in self._files.items())

    def check_layers(self, count: int) -> None:
        if any(name.startswith(f"encoder.block.{count}.") for name in self._files):
            raise _UnfitError(f"{CONFIG_FILE} has no place for its layer {count + 1}")

    def __call__(self, name: str, shape: tuple[int, ...]) -> Weights:
        if name not in self._files:
            raise _UnfitError(f"it has no tensor {name}")
        if (stored := tuple(self._files[name].get_slice(name).get_shape())) != shape:
            raise _UnfitError(f"{name} has the shape {stored}, where {CONFIG_FILE} gives {shape}")
        if not np.isfinite(tensor := self._files[name].get_tensor(name).astype(np.float32)).all():
            raise _UnfitError(f"{name} holds a value that is no proper number")
        return tensor
