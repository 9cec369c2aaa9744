"""The result of training."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any

from sparecast.export.files import to_json
from sparecast.export.folder import write_folder
from sparecast.report.summary import summary


class Trained:
    """Made by `sparecast.train`. Its graph has already been checked against the fitted models."""

    def __init__(self, files: dict[str, bytes], report: dict[str, Any], max_size: int | None = None) -> None:
        self._files, self._max_size = files, max_size
        self._report = report

    @property
    def report(self) -> dict[str, Any]:
        """What `report.json` will hold."""
        return json.loads(to_json(self._report))

    def export(self, path: str | os.PathLike[str]) -> Path:
        """Write the bundle to the folder `path`, replacing one that is there."""
        return write_folder(path, self._all_files)

    def _size(self) -> int:
        return sum(map(len, self._all_files.values()))

    @cached_property
    def _all_files(self) -> dict[str, bytes]:
        """If the bundle is over its size limit, the report's plots are dropped before a lighter model is tried."""
        from sparecast.report.page import page

        files = self._files
        for report in (self._report, {key: section for key, section in self._report.items() if key != "evidence"}):
            files = self._files | {"report.json": to_json(report), "report.html": page(report)}
            if self._max_size is None or sum(map(len, files.values())) <= self._max_size:
                break
        return files

    def __repr__(self) -> str:
        return summary(self._report)
