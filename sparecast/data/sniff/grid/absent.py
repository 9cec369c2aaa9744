"""Notices where a step with no row may mean 0, or the value before."""

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import DAY
from sparecast.core.errors import listed
from sparecast.data.dataset import Dataset
from sparecast.data.observations import Observations
from sparecast.data.sniff.grid.rate_change import rate_change_note

_SAMPLED_SERIES, _FEWEST_ROWS = 300, 20
_SPARSE = 0.15  # the share of steps with no row


def suggestion(observations: Observations, gridded: Dataset, with_hours: Dataset) -> list[str]:
    """A note if the series look like sales, or like sensors that report only changes.

    `with_hours` is `gridded` without the closed steps.
    """
    binned = gridded.read_plan.margins is not None
    stride = 1 + len(gridded.series) // _SAMPLED_SERIES
    numbers = {series: number for number, series in enumerate(observations.ids)}
    changes, sales = [], []
    for series, open_steps in zip(gridded.series[::stride], with_hours.series[::stride], strict=False):
        group, column = divmod(numbers[series.id], len(observations.values))
        values = observations.values[column][observations.rows(group)]
        if len(values) < _FEWEST_ROWS or not (binned or len(values) < (1 - _SPARSE) * len(series.values)):
            continue
        times = observations.stamps.values[observations.rows(group)]
        if rate_change_note(series.id, np.sort(times), gridded.clock):
            continue
        gaps = np.diff(np.sort(times))
        values = values[np.argsort(times, kind="stable")]
        if binned and gaps.max() < 2 * np.median(gaps):  # regular readings on a coarser grid
            continue
        expected_repeats = (np.unique(values, return_counts=True)[1] ** 2).sum() / len(values) - 1
        if expected_repeats >= 3 and np.diff(values).all():
            changes.append(series.id)
        elif (binned or len(values) < (1 - _SPARSE) * len(open_steps.values)) and _are_amounts(values, times):
            sales.append(series.id)
    if len(changes) > len(sales):
        return [
            f"No row repeats the value before it in {listed(changes, 3)}, and many steps have none. If only changes "
            "are logged, pass --absent previous."
        ]
    if sales:
        return [
            f"Many steps have no row in {listed(sales, 3)}, and no row is 0. If no row means 0, as with sales, pass "
            "--absent zero."
        ]
    return []


def _are_amounts(values: Floats, times: Ints) -> bool:
    """Never 0, but often small, and either counts or given by date. Readings such as a speed keep away from 0."""
    values = values[~np.isnan(values)]  # rows ahead hold only covariates
    near_zero = 0 < np.quantile(values, 0.1) <= max(1.0, float(np.median(values)) / 2) and values.min() > 0
    return bool(near_zero and ((values == np.rint(values)).all() or not (times % DAY).any()))
