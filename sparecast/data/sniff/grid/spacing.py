"""Works out the frequency from times that may have gaps and jitter."""

from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import DAY, HOUR, MINUTE, SECOND, WEEK, YEAR, Frequency
from sparecast.core.clock.frequency import MONTH_END
from sparecast.core.clock.grid import day_of_month

_MONTH = YEAR / 12
_ROUND_TIMES = np.array(
    [size * 10**power for power in range(6) for size in (1, 2, 5)]
    + [size * unit for unit in (SECOND, MINUTE) for size in (1, 2, 5, 10, 15, 20, 30)]
    + [size * HOUR for size in (1, 2, 3, 4, 6, 8, 12)]
    + [size * DAY for size in (1, 7, 14)]
    + [size * _MONTH for size in (1, 3, 6, 12)]
)
_ROUND_STEPS = np.array([size * 10**power for power in range(16) for size in (1, 2, 5)])
_PERIODS = 32


@dataclass(frozen=True)
class Spacing:
    """The gaps between consecutive times, weighted so that each period with data counts alike.

    Without the weights, a last day logged every second would outvote two years logged every hour.
    """

    gaps: Floats
    weights: Floats

    @classmethod
    def of(cls, times_by_series: list[Ints]) -> "Spacing | None":
        """The times of each series must be sorted. None if no series has two different ones."""
        gaps, weights = [], []
        for times in times_by_series:
            apart = np.diff(times)
            ends = np.flatnonzero(apart)
            if not len(ends):
                continue
            ends = ends[:: 1 + len(ends) // 200_000]
            period = ((times[ends] - times[0]) / (times[-1] - times[0]) * _PERIODS).astype(np.int64)
            count = np.bincount(period)[period]
            weight = 1 / np.maximum(count, 8)  # a stray time alone in its period is not a period of data
            gaps.append(apart[ends])
            weights.append(weight * len(ends) / weight.sum())
        if not gaps:
            return None
        order = np.argsort(np.concatenate(gaps))
        weight = np.concatenate(weights)[order]
        return cls(np.concatenate(gaps)[order].astype(np.float64), weight / weight.sum())

    def quantile(self, share: float) -> float:
        return float(self.gaps[np.searchsorted(np.cumsum(self.weights)[:-1], share)])

    def fits(self, length: float) -> bool:
        """Whether the times are whole steps of `length` apart, give or take jitter."""
        steps = self.gaps / length
        whole = np.maximum(np.rint(steps), 1)
        return bool(self.weights[np.abs(steps - whole) <= 0.3].sum() >= 0.8)

    def step(self, round_lengths: Floats) -> float:
        """The usual gap if the times are regular; for uneven events, a round length that leaves few steps empty."""
        # The lower quartile is one step even when most values are missing. Jitter pulls it down, so centre it again.
        length = self.quantile(0.25)
        for _ in range(3):
            near = (self.gaps > 0.6 * length) & (self.gaps < 1.5 * length)
            length = float(np.average(self.gaps[near], weights=self.weights[near]))
        values, which = np.unique(self.gaps[near], return_inverse=True)
        shares = np.bincount(which, self.weights[near])
        nearest = float(round_lengths[np.abs(np.log(round_lengths / length)).argmin()])
        if shares.max() > 0.6 * shares.sum():
            length = float(values[shares.argmax()])
        elif abs(nearest / length - 1) < 0.08:
            length = nearest
        else:
            unit = max(
                size for size in (1, 1000, SECOND, MINUTE, HOUR, DAY) if size <= length and size in round_lengths
            )
            length = round(length / unit) * unit
        if self.fits(length):
            return length
        wide = 0.9 * self.quantile(0.8)
        return float(round_lengths[np.searchsorted(round_lengths[:-1], wide)])


def rounded_gap(gap: float) -> int:
    """A round length, if one is near `gap`."""
    nearest = _ROUND_TIMES[np.abs(np.log(_ROUND_TIMES / gap)).argmin()]
    return int(nearest if abs(nearest / gap - 1) < 0.08 else gap)


def infer(spacing: Spacing, walls: list[Ints], steps: bool, sparse: bool = False) -> Frequency:
    """The frequency of series whose sorted wall times, or integer steps, are `walls`.

    If they are `sparse`, many steps are expected to have no row, so the shortest gaps decide.
    """
    if steps:
        exact = int(np.gcd.reduce(spacing.gaps.astype(np.int64)))
        return Frequency(
            "step", exact if sparse or spacing.quantile(0.25) <= 4 * exact else int(spacing.step(_ROUND_STEPS))
        )
    if 6 * DAY < spacing.quantile(0.25) < 20 * DAY and (days := _days_of_month(np.concatenate(walls))):
        return Frequency("part_of_month", 1, days)
    length = spacing.step(_ROUND_TIMES)
    by_date = spacing.gaps[0] < 7 * DAY and length > DAY and not any((times % DAY).any() for times in walls)
    if by_date and _keeps_to_some_weekdays(walls[0]):
        length = DAY
    elif sparse:
        shortest = DAY if by_date else rounded_gap(spacing.quantile(0.02))
        length = shortest if shortest < 0.7 * length and spacing.fits(shortest) else length
    months = round(length / _MONTH)
    if months and abs(length - months * _MONTH) <= 3.5 * DAY and not _counts_days(spacing, walls):
        return Frequency("month", months)
    if abs(length - round(length / DAY) * DAY) <= HOUR < length / 2:  # a day across daylight saving is an hour off
        length = round(length / DAY) * DAY
    return Frequency("business_day") if length == DAY and _skips_weekends(walls) else Frequency.of(int(length))


def _counts_days(spacing: Spacing, walls: list[Ints]) -> bool:
    """Whether the step is a fixed number of days, such as 28, 30 or 364.

    Such times drift through the month, whereas a monthly series keeps its day.
    """
    days = np.rint(spacing.gaps / DAY)
    if days[0] < 28 or (days % days[0]).any():
        return False
    return not all(np.ptp(day_of_month(times)) == 0 or (day_of_month(times + DAY) == 1).all() for times in walls)


def _days_of_month(walls: Ints) -> tuple[int, ...]:
    """The two to four days of the month that the times fall on, month after month. Empty if there are none such."""
    days, at_end = day_of_month(walls), day_of_month(walls + DAY) == 1
    late = days >= 28
    days[late] = MONTH_END if at_end[late].all() else days.max()
    distinct, counts = np.unique(days, return_counts=True)
    usual = counts >= max(2, counts.max() / 3)
    fits = 2 <= usual.sum() <= 4 and counts[usual].sum() >= 0.95 * len(days) and np.ptp(walls) >= 59 * DAY
    return tuple(distinct[usual].tolist()) if fits else ()


def _keeps_to_some_weekdays(walls: Ints) -> bool:
    """As a market does that is held on most Wednesdays and Saturdays, and on no other day."""
    weeks = np.ptp(walls) / WEEK
    counts = np.bincount(np.unique(walls) // DAY % 7, minlength=7)
    return bool(weeks >= 3 and 2 <= np.count_nonzero(counts) < 7 and counts[counts > 0].min() > 0.6 * weeks)


def on_weekdays(walls: list[Ints]) -> bool:
    """Whether the times keep to Monday to Friday, but for a stray row or two."""
    days = np.concatenate(walls) // DAY
    strays = np.count_nonzero(~np.is_busday(days.astype("M8[D]")))
    return bool(strays <= max(len(days) > 10, 0.02 * len(days)))


def _skips_weekends(walls: list[Ints]) -> bool:
    # Rare sales may miss the weekends by chance, so with a stray row the weekdays must be well filled.
    spans = [int(np.busday_count(*(times[[0, -1]] // DAY).astype("M8[D]"))) for times in walls]
    clean = all(np.is_busday((times // DAY).astype("M8[D]")).all() for times in walls)
    every_weekday = max(spans) < 15 or len(np.unique(np.concatenate(walls) // DAY % 7)) >= 5
    return (
        max(spans) >= 5
        and every_weekday
        and (clean or (on_weekdays(walls) and sum(map(len, walls)) > 0.6 * sum(spans)))
    )
