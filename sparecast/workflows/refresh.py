"""`sparecast refresh`: brings a bundle up to date with recent data, without fitting any model again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparecast.core.contract import DEEP, Policy
from sparecast.core.errors import DataError, InputError, check_choice, counted, listed
from sparecast.core.formulas.tree_pool import TreePool
from sparecast.data.dataset import Dataset, Series
from sparecast.data.options import ReadOptions
from sparecast.data.plans import cutoffs_from, plans_with_note
from sparecast.edge.bundle import Bundle
from sparecast.edge.engine import Engine
from sparecast.edge.runtime import Runtime
from sparecast.evaluation.replay import Streams, stateless
from sparecast.export import calibration
from sparecast.export.contents import Contents
from sparecast.export.parity import check_parity
from sparecast.methods.aalf.gate import thresholds_for
from sparecast.methods.aalf.regate import with_thresholds
from sparecast.methods.tsms import adaptation
from sparecast.methods.tsms.competence import RegionSettings
from sparecast.methods.tsms.model import TreeSelection
from sparecast.training.panel import MOST_CELLS, Windows
from sparecast.workflows.backtest import check_last
from sparecast.workflows.predict import Note, read_for

_MOST_ROWS = 100_000
_FEWEST_FOR_GATE, _FEWEST_FOR_WIDTHS = 200, 50


@dataclass(frozen=True)
class _Recent:
    """A series of the bundle, at `index`, whose values from `start` on are to be learnt from."""

    index: int
    series: Series
    start: int


def refresh(
    path: str, data: Any, reading: ReadOptions, adapt: str, last: float | None, note: Note
) -> tuple[dict[str, bytes], list[str]]:
    """The new bundle's files, and what was changed."""
    check_choice("--adapt", adapt, adaptation.VARIANTS[1:])
    engine = Engine(bundle := Bundle.read(path))
    contents, trees = Contents.of(bundle, path), bundle.manifest["method"] == "tsms"
    if adapt == "drift" and not trees:
        raise InputError("--adapt drift is for bundles of --method tsms. Drop it to recalibrate this one.")
    dataset = read_for(engine, data, reading, note)
    last = None if last is None else check_last(last)
    if (rows := _windows(engine, dataset, _recent(engine, dataset, last, "series.seen"))) is None:
        note(
            f"{dataset.name} has no window to learn from after the values that training saw. Each needs "
            f"{counted(engine.lags, 'value')} before it. To use older values again, pass --last."
        )
        return contents.files(), []
    changes = (
        _add_regions(contents, _recent(engine, dataset, last, "series.updated"), rows, adapt, note) if trees else []
    )
    if adapt == "drift" and not changes:
        return contents.files(), []
    # The gate and the widths serve all series, so a few must not set them.
    broad = 2 * len(np.unique(rows.series)) >= engine.unknown
    if DEEP in engine.routes and bundle.manifest["method"] != DEEP:
        changes += _recalibrate_gate(contents, engine, rows, broad, note)
    changes += _recalibrate_intervals(contents, rows, broad)
    return contents.files(), changes


def _recent(engine: Engine, dataset: Dataset, last: float | None, until: str) -> list[_Recent]:
    """`until` names the array of each series' last time that is no longer new."""
    known = {engine.indices[series.id]: series for series in dataset.series if series.id in engine.indices}
    if not known:
        raise DataError(
            f"{dataset.name} has none of the bundle's series, which are {listed(engine.indices)}. Check --id."
        )
    seen = engine.bundle.arrays.get(until, engine.bundle.arrays.get("series.seen"))
    return [
        _Recent(
            index,
            series,
            series.start_of_last(last or 1.0)
            if last or seen is None
            else int(np.searchsorted(series.ticks(), seen[index], side="right")),
        )
        for index, series in sorted(known.items())
    ]


def _windows(engine: Engine, dataset: Dataset, recent: list[_Recent]) -> Windows | None:
    """The newest of each series, if they are many."""
    most = max(1, min(_MOST_ROWS, MOST_CELLS // (engine.lags + engine.horizon + engine.design.width)) // len(recent))
    found = ((own.series, cutoffs_from(own.series, own.start, engine.lags)) for own in recent)
    plans = [(series, kept[-most:]) for series, ends in found if len(kept := ends[~np.isnan(series.values[ends + 1])])]
    if not (plans := plans_with_note(engine.design, dataset, plans)[0]):
        return None
    return Streams.for_bundle(engine, dataset, plans).windows


def _add_regions(contents: Contents, recent: list[_Recent], rows: Windows, adapt: str, note: Note) -> list[str]:
    arrays, settings = contents.arrays, RegionSettings.stored(contents.manifest)
    pools = [TreePool.stored(arrays, index) for index in range(len(contents.manifest["series"]))]
    seen, added, waiting = arrays.get("series.updated", arrays["series.seen"]).copy(), {}, []
    for own in recent:
        values, before = own.series.values[: own.series.known_length], pools[own.index]
        if before is None or len(values) - own.start < settings.chunk:
            waiting += [own.series.id] * (before is not None)
            continue
        for end, pool in adaptation.updates(before, values, own.start, settings, adapt, len(values) - own.start):
            pools[own.index] = pool
            seen[own.index] = max(seen[own.index], own.series.grid.starting_at(end - 1).origin)
            added[own.series.id] = int((pool.regions.update > before.regions.update.max(initial=0)).sum())
    if waiting:
        note(
            f"Regions come from a chunk of {settings.chunk} new values, which these do not have yet: {listed(waiting)}."
        )
    if not added:
        return []
    arrays["series.updated"] = seen
    contents.rebuild(TreeSelection.stored(arrays, pools))
    model = TreeSelection.stored(arrays, [TreePool.stored(arrays, index) for index in range(len(pools))])
    check_parity(model, Runtime(contents.graph).run, rows.subset(500, 0), arrays["series.usual"][:, 1])
    cause = " after a drift" if adapt == "drift" else ""
    return [f"Added {counted(sum(added.values()), 'region member')}{cause} to {listed(added)}."]


def _recalibrate_gate(contents: Contents, engine: Engine, rows: Windows, broad: bool, note: Note) -> list[str]:
    rows = rows[contents.arrays["series.units"][rows.series, 0] > 0]  # the others never go deep
    if not broad or len(rows) < _FEWEST_FOR_GATE:
        note(f"The gate is unchanged. It needs {_FEWEST_FOR_GATE} recent windows, from at least half of the series.")
        return []
    before = stateless(engine.runtime, rows, engine.policy)
    thresholds = thresholds_for(before.score, is_gain=contents.manifest["models"]["selector"] == "gate")
    contents.graph = with_thresholds(contents.graph, thresholds)
    after = stateless(Runtime(contents.graph), rows, engine.policy)
    old, new = (np.mean(own.route == engine.routes.index(DEEP)) for own in (before, after))
    return [f"Recalibrated the gate, which sends {new:.1%} of these windows deep, where it sent {old:.1%}."]


def _recalibrate_intervals(contents: Contents, rows: Windows, broad: bool) -> list[str]:
    arrays, manifest = contents.arrays, contents.manifest
    before = {name: arrays[name] for name in ("series.units", "series.errors", "widths.gated")}
    runtime, policy = Runtime(contents.graph), Policy(manifest["budget"]["trained"])
    units = arrays["series.units"] = calibration.rescaled_units(runtime, rows, arrays, policy)
    if broad and len(fitted := rows[units[rows.series, 0] > 0]) >= _FEWEST_FOR_WIDTHS:
        arrays |= calibration.interval_widths(runtime, fitted, units, len(manifest["routes"]), policy, arrays)
    errors = calibration.usual_errors(runtime, rows, len(units) - 1, policy)
    arrays["series.errors"] = np.where(errors[:, :1] > 0, errors, arrays["series.errors"])
    if all(np.array_equal(arrays[name], before[name]) for name in before):
        return []
    series = counted(len(np.unique(rows.series)), "series")
    return [f"Recalibrated the intervals on {counted(len(rows), 'window')} of {series}."]
