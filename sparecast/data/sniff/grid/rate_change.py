"""Series whose rate changes part-way, such as a price that was hourly and is now by the quarter-hour."""

import numpy as np

from sparecast.core.arrays import Bools, Ints
from sparecast.core.clock import DAY, YEAR, Clock, Frequency, Grid
from sparecast.core.clock.frequency import MONTH_END
from sparecast.core.errors import quoted
from sparecast.data.sniff.grid.spacing import rounded_gap

_RUN, _ENDS = 3, 6  # gaps


def denser_rows(ticks: Ints, frequency: Frequency) -> Bools | None:
    """Which of the sorted `ticks` lie in a run that is denser than the step. None if there is no such run."""
    gaps = np.diff(ticks)
    length = DAY if frequency.unit == "business_day" else frequency.length
    if np.count_nonzero(short := (gaps > 0) & (gaps < 0.6 * length)) < _RUN:
        return None
    run_starts = np.convolve(short, np.ones(_RUN), "valid") == _RUN
    return np.convolve(run_starts, np.ones(_RUN + 1)) > 0 if run_starts.any() else None


def containing_steps(grid: Grid, ticks: Ints) -> Ints:
    """The position of the step that contains each of the sorted `ticks`. One just before a step's start is jitter."""
    nearest, gaps = grid.positions(ticks), np.diff(ticks)
    early = grid.ticks(nearest) - ticks
    if grid.day == MONTH_END:  # such a step is named for its last day
        return nearest + (early <= -DAY)
    return nearest - (early > np.median(gaps[gaps > 0]) / 4)


def rate_change_note(series: str, ticks: Ints, clock: Clock) -> str | None:
    """A note if the sorted `ticks` begin at one steady rate and end at another."""
    first = np.diff(ticks[: _ENDS + 1])
    last = np.diff(ticks[-_ENDS - 1 :])
    if first.all() and np.array_equal(first, last):  # the quick common case
        return None
    ticks = ticks[np.diff(ticks, prepend=ticks[0] - 1) > 0]
    if len(gaps := np.diff(ticks)) < 2 * _ENDS or clock.counts_steps:
        return None
    old, new = np.median(gaps[:_ENDS]), np.median(gaps[-_ENDS:])
    if max(old / new, new / old) < 1.9:
        return None
    is_old, is_new = (np.abs(gaps / gap - 1) < 0.15 for gap in (old, new))
    change = int(np.cumsum(1 * is_old - is_new).argmax()) + 1
    if change == len(gaps) or min(is_old[:change].mean(), is_new[change:].mean()) < 0.8:
        return None
    (time,), finer, coarser = clock.format(ticks[[change]]), *(_frequency(gap) for gap in sorted((old, new)))
    if clock.frequency.length > 1.5 * finer.length:
        outcome = f'Each value went to the step that contains it; --freq "{finer}" keeps them apart.'
    else:
        outcome = f'The steps between the sparser values are missing; --freq "{coarser}" has none such.'
    return (
        f"The rate of {quoted(series)} changes at {time}, from a value every {_frequency(old)} to one every "
        f"{_frequency(new)}. {outcome}"
    )


def _frequency(gap: float) -> Frequency:
    return Frequency("month", round(12 * gap / YEAR)) if gap >= 28 * DAY else Frequency.of(rounded_gap(gap))
