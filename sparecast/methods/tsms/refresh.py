"""Adds regions of competence to a finished bundle."""

from dataclasses import replace

from sparecast.core.bounds import Bounds
from sparecast.core.errors import counted, listed
from sparecast.core.formulas.tree_pool import TreePool
from sparecast.edge.engines import ONNX
from sparecast.edge.pipeline import Pipeline
from sparecast.export.contents import Contents
from sparecast.export.graph import build_graph
from sparecast.export.parity import check_parity
from sparecast.export.tables import with_quantile_tables
from sparecast.methods.refreshing import RefreshRequest, recent_values
from sparecast.methods.tsms import adaptation
from sparecast.methods.tsms.competence import RegionSettings
from sparecast.methods.tsms.graph import selection_outputs
from sparecast.methods.tsms.model import TreeSelection
from sparecast.training.intervals.calibration import offsets_for_routes


def add_regions(request: RefreshRequest) -> list[str]:
    contents, rows, adapt, note = request.contents, request.windows, request.adapt, request.note
    arrays = contents.arrays
    settings = RegionSettings.stored(contents.manifest)
    pools = [TreePool.stored(arrays, index) for index in range(len(contents.manifest.series))]
    updated_until = arrays.get("series.updated", arrays["series.seen"]).copy()
    added = {}
    waiting = []
    for row, series, start in recent_values(request.pipeline.bundle, request.dataset, request.last, "series.updated"):
        values, before = series.values[: series.known_length], pools[row]
        if before is None or len(values) - start < settings.chunk:
            if before is not None:
                waiting.append(series.id)
            continue
        for end, pool in adaptation.updates(before, values, start, settings, adapt, len(values) - start):
            pools[row] = pool
            updated_until[row] = max(updated_until[row], series.grid.starting_at(end - 1).origin)
            added[series.id] = int((pool.regions.update > before.regions.update.max(initial=0)).sum())
    if waiting:
        note(
            f"Regions come from a chunk of {settings.chunk} new values, which these do not have yet: {listed(waiting)}."
        )
    if not added:
        return []
    arrays["series.updated"] = updated_until
    store_pools(contents, pools)
    model = TreeSelection.stored(arrays, [TreePool.stored(arrays, index) for index in range(len(pools))])
    check_parity(model, Pipeline(contents.bundle(), engine=ONNX), rows.subset(500, 0), arrays["series.usual"][:, 1])
    cause = " after a drift" if adapt == "drift" else ""
    return [f"Added {counted(sum(added.values()), 'region member')}{cause} to {listed(added)}."]


def store_pools(contents: Contents, pools: list[TreePool | None]) -> None:
    """Make `contents` hold these pools instead. A new route takes the intervals of the widest tree route so far."""
    manifest, routes = contents.manifest, contents.manifest.routes
    model = TreeSelection.stored(contents.arrays, pools)
    model = model if manifest.models["tsms"]["keep_pool"] else model.pruned()
    arrays = contents.arrays
    arrays |= model.arrays()
    symmetric = not manifest.quantiles
    if symmetric:
        for name in ("widths.gated", "widths.forced"):
            table = arrays[name]
            widest = max(range(len(routes))[1:], key=lambda route: table[route].sum(), default=0)
            arrays[name] = table[[routes.index(route) if route in routes else widest for route in model.routes]]
    graph = build_graph(
        model,
        selection_outputs,
        manifest.lags,
        manifest.horizon,
        bounds=Bounds.stored(arrays),
        with_quantiles=not symmetric,
    )
    if not symmetric:
        arrays["quantiles.offsets"] = offsets_for_routes(arrays["quantiles.offsets"], routes, model.routes)
        graph = with_quantile_tables(graph, arrays, manifest)
    contents.graph = graph
    models = {**manifest.models, "tsms": manifest.models["tsms"] | model.counts()}
    contents.manifest = replace(manifest, routes=model.routes, parameters=model.parameters(), models=models)
