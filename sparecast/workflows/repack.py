"""Writes a bundle again with another budget or fewer series."""

import json
import os
from pathlib import Path

from sparecast import extras
from sparecast.contract import PER_SERIES, check_budget
from sparecast.edge.bundle import Bundle
from sparecast.errors import InputError, listed
from sparecast.export.files import model_files

_REPORTS = ("report.json", "report.html")


def repack(path: str | os.PathLike[str], series: tuple[str, ...], deep_budget: float | None) -> dict[str, bytes]:
    """The new bundle's files. The reports go along unchanged, as they describe the training run."""
    bundle = Bundle.read(path)
    manifest = json.loads(json.dumps({key: value for key, value in bundle.manifest.items() if key != "checksums"}))
    graph, arrays = bundle.graph, dict(bundle.arrays)
    if deep_budget is not None:
        manifest["budget"]["deep_budget"] = check_budget(deep_budget)
    if series:
        indices = {name: index for index, name in enumerate(manifest["series"])}
        if absent := [name for name in series if name not in indices]:
            raise InputError(f"--series: the bundle has no series {listed(absent)}. It has {listed(indices)}.")
        extras.require("cut", "Cutting a bundle down to some series")
        from sparecast.export.cut import cut_graph

        manifest["series"] = list(dict.fromkeys(series))
        rows = [*(indices[name] for name in manifest["series"]), len(indices)]
        graph = cut_graph(graph, rows)
        arrays = {name: table[rows] if name.startswith(PER_SERIES) else table for name, table in arrays.items()}
    folder = Path(path).expanduser()
    reports = {name: (folder / name).read_bytes() for name in _REPORTS if (folder / name).is_file()}
    return model_files(manifest, graph, arrays) | reports
