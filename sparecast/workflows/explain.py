"""Explanations of the forecasts from a data file, and a bundle's rules."""

from dataclasses import replace
from typing import Any

from sparecast.core import extras
from sparecast.core.contract import STUDENT
from sparecast.core.errors import InputError, listed, quoted
from sparecast.core.formulas.rule_text import KEY
from sparecast.core.text import paragraph
from sparecast.data.dataset import Dataset
from sparecast.edge.explaining.cascade import CascadeExplainer
from sparecast.edge.explaining.explainer import Explainer
from sparecast.edge.pipeline import Pipeline
from sparecast.workflows.predict import Note, latest_rows, note_failures, note_repairs

_MAX_SERIES_FOR_SHAP = 10


def explain_latest(
    pipeline: Pipeline, dataset: Dataset, series: str | None, shap: bool | None, note: Note, cutoff: Any = None
) -> list[dict[str, Any]]:
    """The explanation of each forecast that `sparecast forecast` would print, or of that for `series`.

    If `shap` is None, SHAP attributions are added when the shap package is installed and the series are few.
    """
    if series is not None:
        if not (matching := [data_series for data_series in dataset.series if data_series.id == series]):
            ids = listed(data_series.id for data_series in dataset.series)
            raise InputError(f"--series: {dataset.name} has no series {quoted(series)}. It has {ids}.")
        dataset = replace(dataset, series=matching)
    latest = latest_rows(pipeline.bundle, dataset, note, cutoff)
    forecasted, explainer, ticks = pipeline.forecast(latest.origins.raw), Explainer(pipeline), latest.origins.ticks
    note_repairs(pipeline.bundle, latest, forecasted.rows, forecasted.repaired, note)
    note_failures(latest, forecasted.answer.failed, note)
    shap = len(latest.series) <= _MAX_SERIES_FOR_SHAP and not extras.missing("shap") if shap is None else shap
    return [
        explainer.explain(forecasted, row, data_series.id, shap=shap)
        | {"time": dataset.clock.format(ticks[row, :1])[0], "times": dataset.clock.format(ticks[row, 1:])}
        for row, data_series in enumerate(latest.series)
    ]


def rules_text(pipeline: Pipeline, series: str | None) -> str:
    bundle = pipeline.bundle
    if STUDENT not in bundle.routes:
        raise InputError(f"The bundle {bundle.name} has no student, and so no rules. Pass DATA to explain a forecast.")
    if series is not None and series not in bundle.indices:
        raise InputError(f"--series: the bundle has no series {quoted(series)}. It has {listed(bundle.indices)}.")
    index = None if series is None else bundle.indices[series]
    if index is not None and not bundle.arrays["series.student"][index]:
        return f"Series {quoted(series)} keeps to its linear model, so no rule fires for it."
    return f"{paragraph(KEY)}\n\n{CascadeExplainer(pipeline).rules.text(index, bundle.anchor(index or 0))}"
