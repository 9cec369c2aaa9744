"""A bundle opened for change."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from sparecast.core.formulas.stored import Arrays
from sparecast.edge.bundle import Bundle
from sparecast.export.files import model_files

if TYPE_CHECKING:
    from sparecast.methods.tsms.model import TreeSelection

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

    def rebuild(self, model: "TreeSelection") -> None:
        """Hold this TSMS model instead. A new route takes the intervals of the widest tree route so far."""
        from sparecast.export.graph import build_graph
        from sparecast.methods.tsms.fit import region_counts

        manifest, routes = self.manifest, self.manifest["routes"]
        model = model if manifest["models"]["tsms"]["keep_pool"] else model.pruned()
        for name in ("widths.gated", "widths.forced"):
            table = self.arrays[name]
            widest = max(range(len(routes))[1:], key=lambda route: table[route].sum(), default=0)
            self.arrays[name] = table[[routes.index(route) if route in routes else widest for route in model.routes]]
        self.arrays |= model.arrays()
        self.graph = build_graph(model, manifest["lags"], manifest["horizon"])
        manifest |= {"routes": list(model.routes), "parameters": model.parameters()}
        manifest["models"]["tsms"] |= region_counts(model)
