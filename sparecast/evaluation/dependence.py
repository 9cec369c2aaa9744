"""Gives a trained bundle its `Dependence`, from the errors of forecasts that are rolled past its horizon."""

from math import ceil, gcd

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.formulas.dependence import KindsOfError
from sparecast.data.dataset import Dataset, Series
from sparecast.data.plans import Plan, following_values, with_covariates
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.planning.errors import LONGEST_SPAN, learn_dependence
from sparecast.edge.planning.rolling import Outlook, blocks
from sparecast.evaluation.replay import origins_of
from sparecast.training.task import Task

_FEWEST_ORIGINS, _MOST_ORIGINS = 16, 200  # of one series
_MOST_FORECASTS, _MOST_BLOCKS, _MOST_CELLS = 40_000, 24, 2**22


def with_dependence(bundle: Bundle, task: Task, fitted: Bundle) -> Bundle:
    """The errors are those of the bundle that was `fitted` on the task's training part, on the cheap routes.

    They come from the held-out values that `bundle` may know. Where those are few, earlier ones count too.
    """
    kinds, count = KindsOfError(fitted.rule.season, fitted.horizon), len(task.dataset.series)
    boundaries = task.panel.boundaries - task.panel.boundaries[:, :1]
    ends = boundaries[:, 3 if task.options.refits else 2]
    span, reach, stride = _sizes(kinds, count, held_out=int(np.median(ends - boundaries[:, 1])))
    errors = np.full((count, -(-reach // stride), span), np.nan, np.float32)
    pipeline, size = Pipeline(fitted, 0.0), max(1, _MOST_CELLS // (errors.shape[1] * _cells_of_a_row(fitted, span)))
    for start in range(0, count, size):
        plans = [
            (series.between(0, end), _cutoffs(fitted, task.dataset, series, end, reach, stride))
            for series, end in zip(task.dataset.series[start : start + size], ends[start:].tolist(), strict=False)
        ]
        plans = with_covariates(fitted.design.reaching(span), task.dataset, [plan for plan in plans if len(plan[1])])
        for (series, cutoffs), own in zip(plans, _relative_errors(pipeline, task.dataset, plans, span), strict=True):
            columns = _step_numbers(task.dataset, series, cutoffs) // stride % errors.shape[1]
            errors[fitted.indices[series.id], columns] = own
    return bundle.changed(arrays={**bundle.arrays, **learn_dependence(errors, kinds).arrays()})


def _sizes(kinds: KindsOfError, series: int, held_out: int) -> tuple[int, int, int]:
    """The steps that each forecast spans, how far back the origins reach, and the stride between them.

    The span is two horizons and two seasons, if so many forecasts of so many `series` are affordable.
    """
    affordable_blocks = min(max(_MOST_FORECASTS // (series * _FEWEST_ORIGINS), 2), _MOST_BLOCKS)
    span = min(max(2 * kinds.horizon, 2 * kinds.season, 12), affordable_blocks * kinds.horizon, LONGEST_SPAN)
    reach = max(held_out, 2 * span)
    origins = min(max(_MOST_FORECASTS // (series * ceil(span / kinds.horizon)), _FEWEST_ORIGINS), _MOST_ORIGINS)
    stride = max(ceil(reach / origins), 2 if reach > 2 * _FEWEST_ORIGINS else 1)
    while gcd(stride, kinds.season) > 1:  # so that the origins fall at all times of the season
        stride += 1
    return span, reach, stride


def _cells_of_a_row(bundle: Bundle, span: int) -> int:
    return bundle.context + bundle.design.full_width + 4 * max(span, bundle.horizon)


def _cutoffs(bundle: Bundle, dataset: Dataset, series: Series, end: int, reach: int, stride: int) -> Ints:
    cutoffs = np.flatnonzero(bundle.rule.valid_ends(series.values[:end])[:-1])
    cutoffs = cutoffs[cutoffs >= max(end - 1 - reach, min(bundle.lags, end // 2) - 1)]
    return cutoffs[_step_numbers(dataset, series, cutoffs) % stride == 0]


def _step_numbers(dataset: Dataset, series: Series, positions: Ints) -> Ints:
    """The same for the same time in every series."""
    return positions - series.grid.locate(dataset.series[0].grid.origin)[0]


def _relative_errors(pipeline: Pipeline, dataset: Dataset, plans: list[Plan], span: int) -> list[Floats]:
    """[cutoffs, span] for each plan: errors as if every origin's intervals had the usual width of their step."""
    if not plans:
        return []
    origins = origins_of(pipeline.bundle, dataset, plans, span)
    outlook = Outlook.of(blocks(pipeline, origins, pipeline.wanted([80]), None), span)
    ((lower, upper),), edges = outlook.intervals, np.cumsum([len(cutoffs) for _, cutoffs in plans])[:-1]
    errors = following_values(plans, span) - outlook.values
    widths = np.where((upper > lower) & ~np.isnan(errors), upper - lower, np.nan)
    errors /= widths
    shapes = widths / _known_mean(widths, axis=1)
    return [
        own.clip(-1e6, 1e6) * _known_mean(shape, axis=0)
        for own, shape in zip(np.split(errors, edges), np.split(shapes, edges), strict=True)
    ]


def _known_mean(table: Floats, axis: int) -> Floats:
    counts = np.isfinite(table).sum(axis=axis, keepdims=True)
    return np.nansum(table, axis=axis, keepdims=True) / np.where(counts > 0, counts, np.nan)
