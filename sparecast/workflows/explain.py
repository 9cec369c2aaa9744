"""Explanations of the forecasts from a data file, and a bundle's rules."""

from dataclasses import replace
from typing import Any

from sparecast.core import extras
from sparecast.core.contract import NEUTRAL_CREDIT, STUDENT
from sparecast.core.errors import InputError, listed, quoted
from sparecast.core.formulas.rule_text import KEY
from sparecast.core.text import paragraph
from sparecast.data.dataset import Dataset
from sparecast.edge.engine import Engine
from sparecast.edge.explaining.cascade import CascadeExplainer
from sparecast.edge.explaining.explainer import Explainer
from sparecast.edge.explaining.parts import ForecastInputs
from sparecast.edge.results import repair_fields
from sparecast.workflows.predict import Note, latest_windows

_MAX_SERIES_FOR_SHAP = 10


def explain_latest(
    engine: Engine, dataset: Dataset, series: str | None, shap: bool | None, note: Note
) -> list[dict[str, Any]]:
    """The explanation of each forecast that `sparecast forecast` would print, or of that for `series`.

    If `shap` is None, SHAP attributions are added when the shap package is installed and the series are few.
    """
    if series is not None:
        if not (matching := [data_series for data_series in dataset.series if data_series.id == series]):
            ids = listed(data_series.id for data_series in dataset.series)
            raise InputError(f"--series: {dataset.name} has no series {quoted(series)}. It has {ids}.")
        dataset = replace(dataset, series=matching)
    latest = latest_windows(engine, dataset, note)
    explainer = Explainer(engine)
    shap = len(latest.series) <= _MAX_SERIES_FOR_SHAP and not extras.missing("shap") if shap is None else shap
    return [
        explainer.explain(
            ForecastInputs(
                latest.windows[row],
                int(latest.indices[row]),
                float(latest.seconds[row]),
                NEUTRAL_CREDIT,
                engine.policy,
                latest.covariates[row],
            ),
            data_series.id,
            shap,
        )
        | {"time": dataset.clock.format(latest.ticks[row, :1])[0]}
        | repair_fields(int(latest.repairs.filled[row]), int(latest.repairs.repaired[row]))
        for row, data_series in enumerate(latest.series)
    ]


def rules_text(engine: Engine, series: str | None) -> str:
    if STUDENT not in engine.routes:
        raise InputError(
            f"The bundle {engine.bundle.name} has no student, and so no rules. Pass DATA to explain a forecast."
        )
    if series is not None and series not in engine.indices:
        raise InputError(f"--series: the bundle has no series {quoted(series)}. It has {listed(engine.indices)}.")
    index = None if series is None else engine.indices[series]
    if index is not None and not engine.bundle.arrays["series.student"][index]:
        return f"Series {quoted(series)} keeps to its linear model, so no rule fires for it."
    return f"{paragraph(KEY)}\n\n{CascadeExplainer(engine).rules.text(index, engine.anchor(index or 0))}"
