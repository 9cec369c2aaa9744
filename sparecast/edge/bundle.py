"""Reads a bundle and checks that it is complete and undamaged."""

import io
import json
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparecast.core.contract import (
    ARRAYS_FILE,
    FORMAT_VERSION,
    GRAPH_FILE,
    MANIFEST_FILE,
    checksum,
    manifest_checksum,
    previous_folder,
)
from sparecast.core.errors import BundleError

_REMEDY = "Copy the whole folder again, or train and export it again."


@dataclass(frozen=True)
class Bundle:
    name: str
    manifest: dict[str, Any]
    graph: bytes
    packed_arrays: bytes

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        if not isinstance(path, str | os.PathLike):
            raise BundleError(f"Expected the path of a bundle's folder, but got {type(path).__name__}.")
        with suppress(BundleError):
            return cls._read_folder(path)
        # The bundle may be in the middle of being replaced, or a crash may have left it so.
        with suppress(BundleError, OSError, ValueError):
            return replace(cls._read_folder(previous_folder(Path(path).expanduser().resolve())), name=str(path))
        return cls._read_folder(path)

    @classmethod
    def _read_folder(cls, path: str | os.PathLike[str]) -> Self:
        folder = Path(path).expanduser()
        try:
            if folder.is_file():
                raise BundleError(f"{path} is a file, but a bundle is a folder. Pass the folder with {MANIFEST_FILE}.")
            if not folder.is_dir():
                raise BundleError(f"There is no bundle at {path}. Check the path, or make one with `sparecast train`.")
            return cls.from_files(str(path), lambda name: (folder / name).read_bytes())
        except FileNotFoundError as error:
            missing = Path(error.filename).name
            raise BundleError(f"The bundle {path} is incomplete: {missing} is missing. {_REMEDY}") from None
        except OSError as error:
            raise BundleError(
                f"Cannot read {error.filename}: {error.strerror}. Check the path and permissions."
            ) from None

    @classmethod
    def from_files(cls, name: str, read: Callable[[str], bytes]) -> Self:
        damaged = partial(_damaged, name)
        try:
            manifest = json.loads(read(MANIFEST_FILE))
        except (ValueError, RecursionError):
            raise damaged(f"{MANIFEST_FILE} is not valid JSON") from None
        version = manifest.get("format_version") if isinstance(manifest, dict) else None
        if type(version) is not int or version < 1:
            raise damaged(f"{MANIFEST_FILE} has no format version")
        if version > FORMAT_VERSION:
            raise BundleError(
                f"The bundle {name} has format version {version}, which is newer than this Sparecast reads "
                f"({FORMAT_VERSION}). Upgrade Sparecast."
            )
        checksums = manifest.get("checksums")
        if not isinstance(checksums, dict) or checksums.get(MANIFEST_FILE) != manifest_checksum(manifest):
            raise damaged(f"{MANIFEST_FILE} was changed and fails its checksum (use `sparecast export` to change it)")
        files = {file: read(file) for file in (GRAPH_FILE, ARRAYS_FILE)}
        for file, content in files.items():
            if checksums.get(file) != checksum(content):
                raise damaged(f"{file} does not match its checksum")
        return cls(name, manifest, files[GRAPH_FILE], files[ARRAYS_FILE])

    def damaged(self, fault: str) -> BundleError:
        return _damaged(self.name, fault)

    @cached_property
    def arrays(self) -> Mapping[str, NDArray[Any]]:
        return _Arrays(self.packed_arrays)


def _damaged(name: str, fault: str) -> BundleError:
    return BundleError(f"The bundle {name} is damaged: {fault}. {_REMEDY}")


class _Arrays(Mapping[str, NDArray[Any]]):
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
