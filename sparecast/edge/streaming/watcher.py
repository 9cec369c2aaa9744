"""Notices that a bundle was replaced, and loads the new one if it is valid."""

import os
from collections.abc import Callable
from pathlib import Path

from sparecast.core.bundle.files import ARRAYS_FILE, GRAPH_FILE, MANIFEST_FILE, PRETRAINED_FILE
from sparecast.core.errors import BundleError, SparecastError
from sparecast.core.pretrained import names_pretrained
from sparecast.edge.deep.calls import Deferring
from sparecast.edge.loading import NO_SETTING, Setting, open_bundle, open_pipeline
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.streaming.record import timeline

_WATCHED = (MANIFEST_FILE, GRAPH_FILE, ARRAYS_FILE, PRETRAINED_FILE)


class Watcher:
    """It checks the files only when polled, so it costs nothing while idle.

    The bundle at `fallback` is used if the one at `path` cannot be loaded at the start. If it `defers`, a pipeline
    raises `DeepCallNeededError` in place of calling a costly deep model.
    """

    def __init__(
        self,
        path: str,
        note: Callable[[str], None],
        deep_budget: float | str | None = None,
        route: str | None = None,
        fallback: str | None = None,
        setting: Setting = NO_SETTING,
        defers: bool = False,
    ) -> None:
        self._path, self.note, self._options = path, note, (deep_budget, route)
        self._setting, self._defers = setting, defers
        self._files = [] if names_pretrained(path) else [str(Path(path).expanduser() / name) for name in _WATCHED]
        self._last_signature = self._signature()
        try:
            self.pipeline = self._open(path)
        except BundleError as error:
            if fallback is None:
                raise
            self.pipeline = self._open(fallback)
            note(f"Using the bundle from start-up. {error}")

    def poll(self) -> bool:
        """Load the bundle again if its files have changed, and return whether `pipeline` was replaced."""
        if (signature := self._signature()) == self._last_signature:
            return False
        self._last_signature = signature
        try:
            pipeline = self._open(self._path)
            if (new := timeline(pipeline.bundle.clock)) != (old := timeline(self.pipeline.bundle.clock)):
                raise BundleError(f"The new one counts {new}, but the state {old}. Restart with a new state to use it.")
        except SparecastError as error:
            self.note(f"Keeping the old bundle. {error}")
            return False
        self.pipeline = pipeline
        self.note(f"Loaded the new bundle in {self._path}.")
        return True

    def _open(self, path: str) -> Pipeline:
        bundle = open_bundle(path, self._setting, self._options[0])
        deep = bundle.manifest.deep
        return open_pipeline(
            bundle, *self._options, deep_model=Deferring(deep) if self._defers and deep and deep.is_costly else None
        )

    def _signature(self) -> list[tuple[int, int, int, int]]:
        signature = []
        for file in self._files:
            try:
                status = os.stat(file)  # noqa: PTH116 (twice as quick, and this is done for every line)
            except OSError:
                continue
            signature.append((status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        return signature
