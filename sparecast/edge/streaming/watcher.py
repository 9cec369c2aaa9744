"""Notices that a bundle was replaced, and loads the new one if it is valid."""

import os
from collections.abc import Callable
from pathlib import Path

from sparecast.core.bundle import Bundle
from sparecast.core.bundle.files import ARRAYS_FILE, GRAPH_FILE, MANIFEST_FILE
from sparecast.core.errors import BundleError, SparecastError
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.streaming.record import timeline


class Watcher:
    """It checks the files only when polled, so it costs nothing while idle.

    The bundle at `fallback` is used if the one at `path` cannot be loaded at the start.
    """

    def __init__(
        self,
        path: str,
        note: Callable[[str], None],
        deep_budget: float | None = None,
        route: str | None = None,
        fallback: str | None = None,
    ) -> None:
        self._path, self.note, self._options = path, note, (deep_budget, route)
        self._files = [str(Path(path).expanduser() / name) for name in (MANIFEST_FILE, GRAPH_FILE, ARRAYS_FILE)]
        self._last_signature = self._signature()
        try:
            self.pipeline = Pipeline(Bundle.read(path), deep_budget, route)
        except BundleError as error:
            if fallback is None:
                raise
            self.pipeline = Pipeline(Bundle.read(fallback), deep_budget, route)
            note(f"Using the bundle from start-up. {error}")

    def poll(self) -> bool:
        """Load the bundle again if its files have changed, and return whether `pipeline` was replaced."""
        if (signature := self._signature()) == self._last_signature:
            return False
        self._last_signature = signature
        try:
            pipeline = Pipeline(Bundle.read(self._path), *self._options)
            if (new := timeline(pipeline.bundle.clock)) != (old := timeline(self.pipeline.bundle.clock)):
                raise BundleError(f"The new one counts {new}, but the state {old}. Restart with a new state to use it.")
        except SparecastError as error:
            self.note(f"Keeping the old bundle. {error}")
            return False
        self.pipeline = pipeline
        self.note(f"Loaded the new bundle in {self._path}.")
        return True

    def _signature(self) -> list[tuple[int, int, int, int]]:
        signature = []
        for file in self._files:
            try:
                status = os.stat(file)  # noqa: PTH116 (twice as quick, and this is done for every line)
            except OSError:
                return []
            signature.append((status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        return signature
