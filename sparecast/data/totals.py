"""Leaves out rows of totals that have a time like any other row. `columns.totals` finds those that have none."""

from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.errors import counted
from sparecast.data.observations import Observations, ObservedSeries

_ROUNDING = 2e-3  # a total is often the sum of values that were rounded only afterwards
_FEWEST_PARTS, _FEWEST_IN_ORDER = 4, 12
_MOST_SUBTOTALS = 1000


def without_dated_totals(observations: Observations) -> Observations:
    times = observations.stamps.values
    rows = sorted({row for series in observations.series for row in _total_rows(series, times)})
    if not rows:
        return observations

    def kept(series: ObservedSeries) -> ObservedSeries:
        others = ~np.isin(series.rows, rows)
        return ObservedSeries(series.id, series.rows[others], series.values[others])

    return replace(
        observations,
        series=list(map(kept, observations.series)),
        covariates={name: list(map(kept, tracks)) for name, tracks in observations.covariates.items()},
        notes=[*observations.notes, totals_note(len(set(map(observations.place, rows))), observations.place(rows[0]))],
    )


def may_end_in_a_total(values: Floats, edges: Ints) -> bool:
    """For series that are in order of time, and lie one after another between the `edges`."""
    for ends, neighbour in ((edges[:-1], 1), (edges[1:] - 1, -1)):
        next_values = values.take(ends + neighbour, mode="clip")
        for row in np.flatnonzero(~(np.abs(values[ends]) <= 5 * np.abs(next_values))).tolist():
            series = values[edges[row] : edges[row + 1]]
            if _is_total(values[ends[row]], series[1:] if neighbour > 0 else series[:-1], in_order=True):
                return True
    return False


def totals_note(count: int, first_place: str) -> str:
    first = "the first is " if count > 1 else ""
    return f"Left out {counted(count, 'row')} of totals ({first}{first_place}). --keep totals turns that off."


def adds_up(total: float, parts: Floats) -> bool:
    return bool(total) and abs(total - float(np.nansum(parts))) <= _ROUNDING * abs(total)


def _total_rows(series: ObservedSeries, all_times: Ints) -> list[int]:
    """Subtotals, and a total above or below them all."""
    values, count = series.values, len(series.values)
    if count <= _FEWEST_PARTS:
        return []
    times = all_times[series.rows]
    times = times if times[count // 3] <= times[2 * count // 3] else -times
    behind = 1 + np.flatnonzero(times[1:] <= times[:-1])
    totals, start = [], 0
    for at in behind.tolist() if len(behind) <= min(_MOST_SUBTOTALS, count // 4) else ():
        if _is_total(values[at], values[start:at], in_order=False):
            totals.append(at)
            start = at + 1
    if len(totals) < 0.8 * len(behind):  # where times often repeat, a few rows equal such a sum by chance
        totals = []
    for end, in_order in ((count - 1, count - 1 not in behind[-1:]), (0, 1 not in behind[:1])):
        # A total that keeps the order of time stands far above its neighbour, which is quick to test.
        stands_out = not (in_order and abs(values[end]) <= 5 * abs(values[end - 1 if end else 1]))
        if end not in totals and stands_out and _is_total(values[end], np.delete(values, [*totals, end]), in_order):
            totals.append(end)
    return series.rows[totals].tolist()


def _is_total(total: float, parts: Floats, in_order: bool) -> bool:
    """A row that is `in_order` of time needs more evidence, as a rare sale can equal all the others by chance."""
    if not adds_up(total, parts):
        return False
    sizes = np.abs(parts[~np.isnan(parts)])
    count, largest = np.count_nonzero(sizes), sizes.max()
    if in_order:
        return bool(count >= _FEWEST_IN_ORDER and abs(total) > 8 * largest)
    return bool(count >= _FEWEST_PARTS and (abs(total) > 1.5 * largest or count >= _FEWEST_IN_ORDER))
