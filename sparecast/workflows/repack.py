"""Writes a bundle again with another budget or fewer series."""

import os
from collections.abc import Collection, Iterable
from dataclasses import replace

from sparecast.core import checks, extras
from sparecast.core.bundle import Bundle
from sparecast.core.contract import PER_SERIES
from sparecast.core.errors import InputError, listed
from sparecast.edge.loading import open_pipeline
from sparecast.export.contents import Contents
from sparecast.methods.table import method_of


def repack(path: str | os.PathLike[str], series: tuple[str, ...], deep_budget: float | str | None) -> dict[str, bytes]:
    """The new bundle's files."""
    contents = Contents.of(Bundle.read(path), path)
    if deep_budget is not None:
        given = checks.budget_or_cost("--deep-budget", deep_budget)
        share = open_pipeline(contents.original, given).policy.budget if isinstance(given, str) else given
        budget = replace(contents.manifest.budget, deep_budget=share, cost=given if isinstance(given, str) else None)
        contents.manifest = replace(contents.manifest, budget=budget)
    if series:
        _cut(contents, check_series(series, contents.manifest.series))
    return contents.files()


def check_series(wanted: Iterable[str], known: Collection[str]) -> list[str]:
    """Each once, in the order given."""
    series = list(dict.fromkeys(wanted))
    if absent := set(series).difference(known):
        raise InputError(f"--series: the bundle has no series {listed(sorted(absent))}. It has {listed(known)}.")
    return series


def _cut(contents: Contents, series: list[str]) -> None:
    indices = contents.original.indices
    all_arrays = contents.arrays
    rows = [*(indices[name] for name in series), len(indices)]
    contents.manifest = replace(contents.manifest, series=tuple(series))
    contents.arrays = {
        name: table[rows] if name.startswith(PER_SERIES) else table for name, table in all_arrays.items()
    }
    if cut := method_of(contents.manifest).cut:
        cut(contents, rows)
    else:
        extras.require("cut", "Cutting a bundle down to some series")
        from sparecast.export.tables import cut_graph

        contents.graph = cut_graph(contents.graph, rows)
