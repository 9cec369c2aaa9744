"""`sparecast refresh`: brings a bundle up to date with recent data, without fitting any model again."""

from typing import Any

import numpy as np

from sparecast.core import checks
from sparecast.core.bundle import Bundle
from sparecast.core.errors import check_choice, counted
from sparecast.core.formulas.quantiles import QuantileTables
from sparecast.data.dataset import Dataset
from sparecast.data.for_bundle import read_for
from sparecast.data.options import ReadOptions
from sparecast.data.plans import cutoffs_from, plans_with_note
from sparecast.edge.engines import ONNX
from sparecast.edge.pipeline import Pipeline
from sparecast.evaluation.replay import repaired_windows
from sparecast.export.contents import Contents
from sparecast.export.tables import with_quantile_tables
from sparecast.methods.refreshing import RecentValues, RefreshRequest, recent_values
from sparecast.methods.table import method_of
from sparecast.training.intervals import calibration, symmetric_widths
from sparecast.training.panel import MOST_CELLS, Windows
from sparecast.workflows.backtest import check_adaptive
from sparecast.workflows.predict import Note

_MAX_ROWS = 100_000
_MIN_ROWS_FOR_WIDTHS = 50


def refresh(
    path: str, data: Any, reading: ReadOptions, adapt: str, last: float | None, note: Note
) -> tuple[dict[str, bytes], list[str]]:
    """The new bundle's files, and what was changed."""
    check_choice("--adapt", adapt, ("periodic", "drift"))
    pipeline = Pipeline(bundle := Bundle.read(path)).without_costly_calls()
    contents = Contents.of(bundle, path)
    method = method_of(bundle.manifest)
    if adapt == "drift":
        check_adaptive(pipeline, adapt)
    dataset = read_for(bundle, data, reading, note)
    last = None if last is None else checks.last_share(last)
    if (rows := _windows(pipeline, dataset, recent_values(bundle, dataset, last, "series.seen"))) is None:
        note(
            f"{dataset.name} has no window to learn from after the values that training saw"
            + (", which were all of its data" if bundle.manifest.refitted else "")
            + ". To use values that were seen again, pass --last."
        )
        return contents.files(), []
    if last and (seen := _seen_in_training(bundle, rows)):
        note(
            f"The bundle was trained on {seen:,} of these {counted(len(rows), 'window')}, so its intervals may narrow."
        )
    request = RefreshRequest(contents, pipeline, dataset, rows, last, adapt, note)
    changes = method.refresh(request) if method.refresh else []
    if adapt == "drift" and not changes:
        return contents.files(), []
    changes += _recalibrate_intervals(contents, rows, request.covers_most_series)
    return contents.files(), changes


def _windows(pipeline: Pipeline, dataset: Dataset, recent: list[RecentValues]) -> Windows | None:
    """The windows of the recent values, or None if there are none. If too many, only the newest of each series."""
    bundle = pipeline.bundle
    max_windows = max(
        1, min(_MAX_ROWS, MOST_CELLS // (bundle.context + bundle.horizon + bundle.design.width)) // len(recent)
    )
    all_plans = (
        (new_values.series, cutoffs_from(new_values.series, new_values.start, bundle.rule)) for new_values in recent
    )
    plans = [
        (series, kept[-max_windows:])
        for series, ends in all_plans
        if len(kept := ends[~np.isnan(series.values[ends + 1])])
    ]
    if not (plans := plans_with_note(bundle.design, dataset, plans)[0]):
        return None
    return repaired_windows(pipeline, dataset, plans)


def _seen_in_training(bundle: Bundle, rows: Windows) -> int:
    if (newest_seen := bundle.arrays.get("series.seen")) is None:
        return 0
    return int((rows.time < bundle.clock.seconds(newest_seen[rows.series])).sum())


def _recalibrate_intervals(contents: Contents, rows: Windows, covers_most_series: bool) -> list[str]:
    arrays, manifest, before = contents.arrays, contents.manifest, dict(contents.arrays)
    pipeline = Pipeline(contents.bundle(), manifest.budget.trained, engine=ONNX).without_costly_calls()
    fitted = rows[arrays["series.units"][rows.series, 0] > 0]
    shared_too = covers_most_series and len(fitted) >= _MIN_ROWS_FOR_WIDTHS
    if manifest.quantiles:
        scorer = calibration.Scorer(pipeline)
        arrays |= calibration.recalibrated(scorer, QuantileTables.stored(arrays), rows, shared_too).arrays()
        contents.graph = with_quantile_tables(contents.graph, arrays, manifest)
    else:
        units = arrays["series.units"] = symmetric_widths.rescaled_units(pipeline, rows)
        if shared_too:
            arrays |= symmetric_widths.interval_widths(pipeline, fitted, units)
    errors = calibration.usual_errors(pipeline, rows)
    arrays["series.errors"] = np.where(errors[:, :1] > 0, errors, arrays["series.errors"])
    if all(arrays[name] is table or np.array_equal(arrays[name], table) for name, table in before.items()):
        return []
    series = counted(len(np.unique(rows.series)), "series")
    return [f"Recalibrated the intervals on {counted(len(rows), 'window')} of {series}."]
