"""Keeps the graphs that were built, so that a second start needs no network and no conversion."""

import hashlib
import json
import logging
import os
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sparecast.core import extras
from sparecast.core.file_bytes import FileBytes
from sparecast.core.pretrained import Checkpoint
from sparecast.core.typed_json import dump, parse
from sparecast.pretrained.source import Folder, Hub, source_named

_GRAPH_VERSION = 1  # raise it with any change to the graph


class Converted(NamedTuple):
    graph: bytes
    checkpoint: Checkpoint


@dataclass(frozen=True)
class _Entry:
    """The graph with this `checksum` was built from the source's files when they had this `stamp`."""

    stamp: str
    checksum: str
    checkpoint: Checkpoint


def converted(name: str, with_covariates: bool) -> Converted:
    """The graph of the model that `name` stands for. An entry that is not whole is built again."""
    source = source_named(name)
    key = hashlib.sha256(os.fsencode(f"{source.identity} {with_covariates} {_GRAPH_VERSION}")).hexdigest()[:24]
    stem, stamp = _folder() / key, source.stamp()
    with suppress(OSError, ValueError):
        entry = parse(_Entry, json.loads(stem.with_suffix(".json").read_bytes()))
        if entry.stamp == stamp and _checksum(graph := FileBytes.read(stem.with_suffix(".onnx"))) == entry.checksum:
            return Converted(graph, entry.checkpoint)
    return _built(source, with_covariates, stem, stamp)


def _built(source: Folder | Hub, with_covariates: bool, stem: Path, stamp: str) -> Converted:
    extras.require("pretrained", "A pretrained model")
    from sparecast.pretrained.conversion import convert

    graph, checkpoint = convert(source, with_covariates)
    try:
        stem.parent.mkdir(parents=True, exist_ok=True)
        _write(stem.with_suffix(".onnx"), graph)
        _write(stem.with_suffix(".json"), json.dumps(dump(_Entry(stamp, _checksum(graph), checkpoint))).encode())
    except OSError as error:
        logging.getLogger("sparecast").warning(
            "Cannot keep the graph in %s (%s), so every start will build it. Set SPARECAST_CACHE to another folder.",
            stem.parent,
            error.strerror,
        )
    return Converted(graph, checkpoint)


def _folder() -> Path:
    system = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    return Path(os.path.expanduser(os.environ.get("SPARECAST_CACHE") or Path(system, "sparecast")))  # noqa: PTH111 (it does not raise with no home)


def _write(path: Path, content: bytes) -> None:
    staged = path.with_name(f".{uuid.uuid4().hex}.staged")
    try:
        staged.write_bytes(content)
        staged.replace(path)
    finally:
        staged.unlink(missing_ok=True)


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
