"""A bundle opened for change."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from sparecast.core.formulas.stored import Arrays
from sparecast.edge.bundle import Bundle
from sparecast.export.files import model_files

_REPORTS = ("report.json", "report.html")


@dataclass
class Contents:
    """The `reports` go along unchanged, as they describe the training run."""

    manifest: dict[str, Any]
    graph: bytes
    arrays: Arrays
    reports: dict[str, bytes]

    @classmethod
    def of(cls, bundle: Bundle, path: str | os.PathLike[str]) -> Self:
        manifest = json.loads(json.dumps({key: value for key, value in bundle.manifest.items() if key != "checksums"}))
        folder = Path(path).expanduser()
        reports = {name: (folder / name).read_bytes() for name in _REPORTS if (folder / name).is_file()}
        return cls(manifest, bundle.graph, dict(bundle.arrays), reports)

    def files(self) -> dict[str, bytes]:
        return model_files(self.manifest, self.graph, self.arrays) | self.reports
