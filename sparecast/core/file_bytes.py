"""A large file's bytes that know where they came from."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Self


class FileBytes(bytes):
    """onnxruntime copies a graph that it is given as bytes, and not one that it is given as a path."""

    _path: Path
    _state: tuple[int, ...]

    @classmethod
    def read(cls, path: Path) -> Self:
        with path.open("rb") as file:
            state, content = _state(os.fstat(file.fileno())), cls(file.read())
        content._path, content._state = path.absolute(), state
        return content

    def unchanged_file(self) -> Path | None:
        with suppress(OSError):
            return self._path if _state(self._path.stat()) == self._state else None
        return None


def _state(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
