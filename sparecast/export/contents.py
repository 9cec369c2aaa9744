"""A bundle opened for change."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from sparecast.core.bundle import Bundle, Manifest
from sparecast.core.formulas.stored import Arrays

_REPORTS = ("report.json", "report.html")


@dataclass
class Contents:
    """The `reports` go along unchanged, as they describe the training run."""

    original: Bundle
    manifest: Manifest
    graph: bytes
    arrays: Arrays
    reports: dict[str, bytes]

    @classmethod
    def of(cls, bundle: Bundle, path: str | os.PathLike[str]) -> Self:
        folder = Path(path).expanduser()
        reports = {name: (folder / name).read_bytes() for name in _REPORTS if (folder / name).is_file()}
        return cls(bundle, bundle.manifest, bundle.graph, dict(bundle.arrays), reports)

    def bundle(self) -> Bundle:
        """As it stands now, in the original's format."""
        return self.original.changed(self.manifest, self.graph, dict(self.arrays))

    def files(self) -> dict[str, bytes]:
        return self.bundle().files() | self.reports
