"""The result of training."""

import json
import os
from pathlib import Path
from typing import Any

from sparecast.export.files import to_json
from sparecast.export.folder import write_folder
from sparecast.report.summary import summary


class Trained:
    """Made by `sparecast.train`. Its graph has already been checked against the fitted models."""

    def __init__(self, files: dict[str, bytes], report: dict[str, Any]) -> None:
        self._files = files
        self._report = report

    @property
    def report(self) -> dict[str, Any]:
        """What `report.json` will hold."""
        return json.loads(to_json(self._report))

    def export(self, path: str | os.PathLike[str]) -> Path:
        """Write the bundle to the folder `path`, replacing one that is there."""
        return write_folder(path, self._all_files())

    def _size(self) -> int:
        return sum(map(len, self._all_files().values()))

    def _all_files(self) -> dict[str, bytes]:
        from sparecast.report.page import page

        return self._files | {"report.json": to_json(self._report), "report.html": page(self._report)}

    def __repr__(self) -> str:
        return summary(self._report)
