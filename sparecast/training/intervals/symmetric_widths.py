"""Recalibrates the symmetric intervals of bundles of formats 1 and 2, for `refresh`."""

from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.formulas.stored import Arrays
from sparecast.edge.intervals import mean_step
from sparecast.edge.pipeline import Pipeline
from sparecast.training.intervals import conformal
from sparecast.training.panel import Windows

_FEWEST_ERRORS, _PRIOR_ROWS = 30, 20


def interval_widths(pipeline: Pipeline, rows: Windows, units: Floats) -> Arrays:
    """The tables of interval widths. A route or a step with too few `rows` keeps its earlier widths."""
    earlier = pipeline.bundle.arrays
    answer = pipeline.answer(rows)
    routed_scores, forced = _scores(rows, answer.forecast, units), []
    for route in range(len(pipeline.bundle.routes)):
        forced_answer = pipeline.answer(rows, policy=replace(pipeline.policy, force=route))
        served = forced_answer.route == route
        scores = _scores(rows, forced_answer.forecast, units)[served]
        forced.append(conformal.quantiles(scores, earlier["widths.forced"][route]))
    gated = [conformal.quantiles(routed_scores[answer.route == route], widths) for route, widths in enumerate(forced)]
    as_unknown = replace(rows, series=np.full(len(rows), len(units) - 1))
    scores = _scores(as_unknown, pipeline.answer(as_unknown).forecast, units)
    pooled = conformal.quantiles(scores, earlier["widths.pooled"])
    tables = {"gated": gated, "forced": forced, "pooled": pooled}
    return {f"widths.{name}": np.array(widths, dtype=np.float32) for name, widths in tables.items()}


def rescaled_units(pipeline: Pipeline, rows: Windows) -> Floats:
    """Each series' error units, rescaled so that its 80% interval comes closer to covering 80% of its `rows`.

    A quantile of a few rows is too low on average, so a series with few keeps its units.
    """
    arrays = pipeline.bundle.arrays
    units = arrays["series.units"].copy()
    answer = pipeline.answer(rows)
    widths = arrays["widths.gated"][answer.route, :, np.searchsorted(arrays["levels"], 80)]
    ratios = _scores(rows, answer.forecast, units) / np.where(widths > 0, widths, np.nan)
    for series, at in rows.by_series():
        series_ratios = ratios[at][np.isfinite(ratios[at])]
        if units[series, 0] > 0 and len(at) >= _FEWEST_ERRORS and len(series_ratios):
            units[series] *= np.clip(np.quantile(series_ratios, 0.8), 1e-3, 1e6) ** (len(at) / (len(at) + _PRIOR_ROWS))
    return units


def _scores(rows: Windows, forecast: Floats, units: Floats) -> Floats:
    unit = units[rows.series, 0] + units[rows.series, 1] * mean_step(rows.history)
    return np.abs(forecast - rows.target) / np.where(unit > 0, unit, np.nan)[:, None]
