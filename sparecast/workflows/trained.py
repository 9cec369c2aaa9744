"""The result of training."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any

from sparecast.core.bundle import Bundle
from sparecast.core.bundle.files import to_json
from sparecast.edge.loading import open_pipeline
from sparecast.export.folder import write_folder
from sparecast.report.summary import summary
from sparecast.workflows.forecaster import Forecaster


class Trained:
    """What `sparecast.train` returns. It prints as a summary of the test figures, and a notebook adds a picture.

    Example:
        >>> import pandas as pd, sparecast
        >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
        >>> trained = sparecast.train(frame, horizon=2, deep="none", progress=False)
        >>> trained.model.horizon, trained.report["routes"]
        (2, ['linear'])
    """

    def __init__(self, files: dict[str, bytes], report: dict[str, Any], max_size: int | None = None) -> None:
        self._files, self._max_size = files, max_size
        self._report = report

    @property
    def report(self) -> dict[str, Any]:
        """The options, the test figures and the notes, as `report.json` will hold them."""
        return json.loads(to_json(self._report))

    @cached_property
    def model(self) -> Forecaster:
        """The forecaster, as `sparecast.load` would give it after an export."""
        return Forecaster(open_pipeline(Bundle.from_files("that was just trained", self._files)))

    def export(self, path: str | os.PathLike[str]) -> Path:
        """Write the bundle, and return its folder.

        Args:
            path: A new or empty folder, or that of a bundle to replace.

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
            >>> trained = sparecast.train(frame, horizon=2, deep="none", progress=False)
            >>> trained.export("bundle").name
            'bundle'
        """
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

    def __getstate__(self) -> dict[str, Any]:
        """The model would carry the same files again, and is made anew when it is needed."""
        return {name: value for name, value in vars(self).items() if name != "model"}

    def _repr_html_(self) -> str:
        from sparecast.report.notebook import notebook_html

        return notebook_html(self._report)

    def __repr__(self) -> str:
        return summary(self._report)
