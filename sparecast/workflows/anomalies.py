"""The alarms that a stream would have raised on the values of a data file."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.data.dataset import Dataset, Series
from sparecast.data.plans import cutoffs_from, with_covariates
from sparecast.edge.alarms.alarms import REASONS, Alarms
from sparecast.edge.alarms.detector import new_state
from sparecast.edge.pipeline import Pipeline
from sparecast.evaluation.replay import replay_in_parts
from sparecast.workflows.columns import ForecastColumns

REASON = "anomaly_reason"


def anomaly_columns(pipeline: Pipeline, dataset: Dataset, threshold: float, learn: bool) -> Iterator[ForecastColumns]:
    """A row for each known value, one series at a time. Its forecast was made a step before, and is NaN if none was."""
    alarms, forecasts = Alarms(pipeline, threshold), _one_step_forecasts(pipeline, dataset, learn)
    for series in dataset.series:
        index, values, ticks = pipeline.bundle.index(series.id), series.values, series.ticks()
        known, state, forecast = np.flatnonzero(~np.isnan(values)), new_state(), forecasts[series.id]
        before = np.append(np.nan, values[:-1])
        steps = zip(
            *(column[known].tolist() for column in (_positions(pipeline, series), dataset.clock.seconds(ticks))),
            *(column[known].tolist() for column in (values, before, forecast)),
            strict=True,
        )
        raised, scores = np.array([alarms.watch(state, index, *step) for step in steps]).T
        others = {"ds": ticks[known], "y": values[known], "forecast": forecast[known]}
        others |= {"anomaly_score": scores, "anomaly": raised != 0}
        others[REASON] = np.array([REASONS.get(int(alarm), "") for alarm in raised.tolist()], object)
        yield ForecastColumns([series.id], np.array([len(known)]), [], others)


def without_reasons(part: ForecastColumns) -> ForecastColumns:
    return replace(part, others={name: column for name, column in part.others.items() if name != REASON})


def _positions(pipeline: Pipeline, series: Series) -> Ints:
    """As a stream numbers the steps, so that both divide a cycle alike."""
    grid = pipeline.bundle.grid(pipeline.bundle.indices.get(series.id, 0))
    return np.arange(len(series.values)) + grid.locate(int(series.ticks()[0]))[0]


def _one_step_forecasts(pipeline: Pipeline, dataset: Dataset, learn: bool) -> dict[str, Floats]:
    bundle = pipeline.bundle
    forecasts = {series.id: np.full(len(series.values), np.nan) for series in dataset.series}
    plans = [(series, cutoffs) for series in dataset.series if len(cutoffs := cutoffs_from(series, 1, bundle.rule))]
    plans = with_covariates(bundle.design, dataset, plans) if plans else []
    for group, outlook in (
        replay_in_parts(pipeline, dataset, plans, pipeline.wanted(learn=learn), 1, True) if plans else ()
    ):
        for (series, cutoffs), end in zip(group, np.cumsum([len(cutoffs) for _, cutoffs in group]), strict=True):
            forecasts[series.id][cutoffs + 1] = outlook.values[end - len(cutoffs) : end, 0]
    return forecasts
