"""Finds a daily, weekly or monthly value that was copied to each row of its period.

Used at the rate of its rows, a day's mean would be seen from the day's first hour on.

A daily copy needs two changes between periods, and a weekly or monthly one six. Fewer will do if no cell is odd, and
changes on random days would hardly ever all fall on boundaries. With rows on every day, that takes three changes for
months and five for weeks. Two cells may be odd, or up to 2.5% if the value changes in most periods. Rain that is
usually 0, a flag for short events and a price with a daily peak are no copies.

Only the rows before the test part decide. A past covariate that later starts to vary within its period keeps its rate,
so a forecast still sees each value only once the period is over.
"""

from dataclasses import dataclass, replace
from math import comb
from typing import NamedTuple

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import DAY, Frequency
from sparecast.core.covariates import Periods
from sparecast.core.errors import counted

WEEKLY = Frequency("day", 7)
_MONTHLY, _DAILY = Frequency("month"), Frequency("day")
_ODD_SHARE = 0.025  # of all cells, and below one cell in a day of 24
_ODD_SHARE_PER_CHANGE = 0.05  # of one period's cells
_CHANGES_TO_INFER = 12
_DAILY_CHANGES, _LONGER_CHANGES = 2, 6  # on period boundaries, which mark a copy even among odd cells
_MAX_COINCIDENCE = 0.001  # for fewer changes than that to mark a weekly or monthly copy


class Cells(NamedTuple):
    """The known values of one series' covariate, in time order, on the series' clock."""

    ticks: Ints
    walls: Ints
    values: Floats

    def before(self, tick: int) -> "Cells":
        earlier = self.ticks < tick
        return Cells(self.ticks[earlier], self.walls[earlier], self.values[earlier])


@dataclass(frozen=True)
class CopiedRate:
    """`shift` is one step if each row is stamped with its end, as in 01:00 to 24:00, and otherwise 0.

    `odd_cells` counts the cells that differ from their period's value.
    """

    periods: Periods
    shift: int
    odd_cells: int

    @property
    def per_period(self) -> str:
        """As in "a week"."""
        return str(self.periods.frequency).replace("1 ", "a ")

    def note(self, label: str) -> str:
        text = f"The {label} has one value {self.per_period}, so it is used at that rate."
        if self.shift:
            first = np.datetime64(self.shift, "us").item().time().isoformat().removesuffix(":00")
            text += f" Its days are hour-ending: they run from {first} to 24:00."
        return text + (f" Ignored {counted(self.odd_cells, 'odd cell')}." if self.odd_cells else "")

    def leak_warning(self, label: str, used: Frequency) -> str:
        """For a rate that shows only when the test part is counted."""
        return (
            f"The {label} is used every {used}, as the test part has no say in its rate, but the whole file suggests "
            f"one value {self.per_period}. If so, forecasts see each value before its period is over, and the errors "
            f"flatter the model. Give it in a file of its own, with one row {self.per_period}, and pass --covariates."
        )


def rate_inference_end(cells: Cells, test_starts: Ints) -> int:
    """The tick before which `cells` decide the rate. `test_starts` are those of the series that use the cells.

    It is the earliest test start with enough changes of value before it, so that one short series cannot hide the rate
    from all the others.
    """
    changes = cells.ticks[1:][np.diff(cells.values) != 0]
    enough = test_starts[np.searchsorted(changes, test_starts) >= _CHANGES_TO_INFER]
    return int(enough.min() if len(enough) else test_starts.max())


def copied_rate(cells_by_series: list[Cells], step: Frequency, series_step: Frequency) -> CopiedRate | None:
    """The longest period over which the values are copies, if any is longer than the `step` of their rows."""
    if step.unit == "step":
        return None
    walls = np.concatenate([cells.walls for cells in cells_by_series])
    values = np.concatenate([cells.values for cells in cells_by_series])
    series = np.repeat(np.arange(len(cells_by_series)), [len(cells.values) for cells in cells_by_series])
    changes = np.flatnonzero((np.diff(values) != 0) & (np.diff(series) == 0))
    shifts = [0]
    if step.unit == "microsecond" and step.length < DAY and (walls % DAY == 0).any():
        shifts.append(int(step.length))
    for frequency in (_MONTHLY, WEEKLY, _DAILY):
        if frequency.length <= 1.5 * step.length:
            break
        rates = []
        for shift in shifts:
            starts = walls - shift
            periods = Periods(frequency, _weekday(starts, changes) * DAY if frequency == WEEKLY else 0, copied=True)
            if (odd_cells := _odd_cells(periods, series, starts, values, changes)) is not None:
                rates.append(CopiedRate(periods, shift, odd_cells))
        if rates:
            rate = min(rates, key=lambda rate: rate.odd_cells)
            if frequency == _MONTHLY:  # months must start at midnight; the other cells outvote the one at 24:00
                return rate
            offset = int(min(rate.shift, series_step.length))  # in a finer series, 00:15 belongs to the new day
            return replace(rate, periods=replace(rate.periods, origin=rate.periods.origin + offset))
    return None


def _weekday(walls: Ints, changes: Ints) -> int:
    """The day on which most overnight changes land, counted from the weekday of 1970-01-01."""
    before, after = walls[changes] // DAY, walls[changes + 1] // DAY
    return int(np.bincount(after[before != after] % 7, minlength=1).argmax())


def _odd_cells(periods: Periods, series: Ints, walls: Ints, values: Floats, changes: Ints) -> int | None:
    """How many cells differ from their period's value, or None if the values are not copies.

    `changes` index the cells whose successor in the same series differs.
    """
    before, after = walls[changes], walls[changes + 1]
    at_boundary = periods.at(before, before) != periods.at(after, after)
    most = max(2, _ODD_SHARE * len(values))
    if not at_boundary.any() or (~at_boundary).sum() > 2 * most:  # an odd cell makes two changes at most
        return None
    numbers = periods.at(walls, walls)
    groups = np.concatenate([[0], np.cumsum((np.diff(numbers) != 0) | (np.diff(series) != 0))])
    odd = values != periods.values(groups, values)[groups]
    period_count = int(groups[-1]) + 1
    # Rain is the same all day on most days too. A copy is marked by changes that fall on period boundaries.
    evidence = changes[at_boundary & ~odd[changes] & ~odd[changes + 1]]
    if len(np.unique(walls[evidence + 1])) < (_LONGER_CHANGES if periods.frequency.length > DAY else _DAILY_CHANGES):
        exact = periods.frequency.length > DAY and at_boundary.all() and not odd.any()
        if not exact or _coincidence(periods.frequency, series, walls, numbers, changes) > _MAX_COINCIDENCE:
            return None
    supported = max(min(2, len(evidence) - 1), _ODD_SHARE_PER_CHANGE * len(evidence) * len(values) / period_count)
    if odd.sum() > min(most, supported):
        return None
    # Cells that differ at the same time in most periods are a pattern, such as a tariff's short peak.
    repeats = np.unique(walls[odd] - periods.starts(numbers[odd]), return_counts=True)[1]
    return None if repeats.max(initial=0) > max(2, period_count / 2) else int(odd.sum())


def _coincidence(frequency: Frequency, series: Ints, walls: Ints, numbers: Ints, changes: Ints) -> float:
    """The chance that as many changes, on days drawn at random, would all fall on the first day of a period.

    `numbers` are the cells' periods. The chance is about 1 in 30 a change for months and 1 in 7 for weeks, and far less
    if every period brings a change. Dates are counted, not cells, as a daily value changes at midnight anyway and
    several series may hold the same values.
    """
    days, same_series = walls // DAY, np.diff(series) == 0
    new_days, new_periods, changed_days = (
        len(np.unique(days[1:][cells]))
        for cells in (same_series & (np.diff(days) != 0), same_series & (np.diff(numbers) != 0), changes)
    )
    first_days = 7 if frequency == WEEKLY else 1  # a week's first day was chosen to fit the changes
    return first_days * comb(new_periods, changed_days) / comb(new_days, changed_days)
