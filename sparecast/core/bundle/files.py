"""A bundle's files: their names, how they are sealed with checksums, and how they are read back."""

import hashlib
import io
import json
import os
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparecast.core.bundle.upgrade import FORMAT_VERSION, Json
from sparecast.core.errors import BundleError
from sparecast.core.file_bytes import FileBytes

MANIFEST_FILE, GRAPH_FILE, ARRAYS_FILE = "manifest.json", "model.onnx", "arrays.npz"
PRETRAINED_FILE, NOTICE_FILE = "pretrained.onnx", "NOTICE.txt"  # only in a bundle with a pretrained model
FILES = (MANIFEST_FILE, GRAPH_FILE, ARRAYS_FILE, PRETRAINED_FILE, NOTICE_FILE)
_CHECKSUMS = "checksums"
_REMEDY = "Copy the whole folder again, or train and export it again."


def sealed(
    manifest: Json, graph: bytes, arrays: Mapping[str, NDArray[Any]], pretrained: bytes = b""
) -> dict[str, bytes]:
    """The files that forecasting needs. They hold no timing, so a seed fixes every byte."""
    packed = io.BytesIO()
    np.savez(packed, **arrays)  # type: ignore[arg-type]
    files = {GRAPH_FILE: graph, ARRAYS_FILE: packed.getvalue()} | ({PRETRAINED_FILE: pretrained} if pretrained else {})
    content = json.loads(to_json(manifest))  # as a reader will see it
    checksums = {MANIFEST_FILE: _manifest_checksum(content)} | {name: checksum(data) for name, data in files.items()}
    return {MANIFEST_FILE: to_json(content | {_CHECKSUMS: checksums})} | files


def stored_manifest(name: str, files: Mapping[str, bytes]) -> tuple[Json, int]:
    """The manifest as it is stored, and its format's version."""
    try:
        manifest = json.loads(files[MANIFEST_FILE])
    except (ValueError, RecursionError):
        raise damaged(name, f"{MANIFEST_FILE} is not valid JSON") from None
    version = manifest.get("format_version") if isinstance(manifest, dict) else None
    if type(version) is not int or version < 1:
        raise damaged(name, f"{MANIFEST_FILE} has no format version")
    if version > FORMAT_VERSION:
        raise BundleError(
            f"The bundle {name} has format version {version}, which is newer than this Sparecast reads "
            f"({FORMAT_VERSION}). Upgrade Sparecast."
        )
    return manifest, version


def check_seal(name: str, manifest: Json, files: Mapping[str, bytes]) -> None:
    checksums = manifest.get(_CHECKSUMS)
    if not isinstance(checksums, dict) or checksums.get(MANIFEST_FILE) != _manifest_checksum(manifest):
        raise damaged(name, f"{MANIFEST_FILE} was changed and fails its checksum (use `sparecast export` to change it)")
    for file in (GRAPH_FILE, ARRAYS_FILE, *[PRETRAINED_FILE] * bool(manifest.get("pretrained"))):
        if file not in files:
            raise _incomplete(name, file)
        if checksums.get(file) != checksum(files[file]):
            raise damaged(name, f"{file} does not match its checksum")


def read_folder(path: str | os.PathLike[str]) -> dict[str, bytes]:
    folder = Path(path).expanduser()
    try:
        if folder.is_file():
            raise BundleError(f"{path} is a file, but a bundle is a folder. Pass the folder with {MANIFEST_FILE}.")
        if not folder.is_dir():
            raise BundleError(f"There is no bundle at {path}. Check the path, or make one with `sparecast train`.")
        files = {name: (folder / name).read_bytes() for name in (MANIFEST_FILE, GRAPH_FILE, ARRAYS_FILE)}
        return files | (
            {PRETRAINED_FILE: FileBytes.read(large)} if (large := folder / PRETRAINED_FILE).exists() else {}
        )
    except FileNotFoundError as error:
        raise _incomplete(str(path), Path(error.filename).name) from None
    except OSError as error:
        raise BundleError(f"Cannot read {error.filename}: {error.strerror}. Check the path and permissions.") from None


def previous_folder(bundle: Path) -> Path:
    """Where the old bundle waits while it is replaced, on systems that cannot swap two folders in one step."""
    return bundle.with_name(f".{bundle.name}.previous")


def damaged(name: str, fault: str) -> BundleError:
    return BundleError(f"The bundle {name} is damaged: {fault}. {_REMEDY}")


def _incomplete(name: str, file: str) -> BundleError:
    return BundleError(f"The bundle {name} is incomplete: {file} is missing. {_REMEDY}")


def to_json(content: Any) -> bytes:
    return (json.dumps(content, indent=1, allow_nan=False) + "\n").encode()


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _manifest_checksum(manifest: Json) -> str:
    """Covers what the manifest says and not its layout, so that a change of line endings does no harm."""
    content = {key: value for key, value in manifest.items() if key != _CHECKSUMS}
    return checksum(json.dumps(content, sort_keys=True, separators=(",", ":")).encode())


class PackedArrays(Mapping[str, NDArray[Any]]):
    """Each array is unpacked on first use, since a forecast on the graph needs only small ones."""

    def __init__(self, packed: bytes) -> None:
        self._packed = np.load(io.BytesIO(packed), allow_pickle=False)
        self._unpacked: dict[str, NDArray[Any]] = {}
        self._lock = threading.Lock()

    def __getitem__(self, name: str) -> NDArray[Any]:
        with self._lock:
            if name not in self._unpacked:
                self._unpacked[name] = self._packed[name]
            return self._unpacked[name]

    def __contains__(self, name: object) -> bool:
        return name in self._packed.files

    def __iter__(self) -> Iterator[str]:
        return iter(self._packed)

    def __len__(self) -> int:
        return len(self._packed)
