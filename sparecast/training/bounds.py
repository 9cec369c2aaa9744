"""Finds each series' ceiling and the slots of its week that are always 0, without the test part."""

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.bounds import Bounds
from sparecast.core.clock import SECOND, WEEK
from sparecast.core.clock.uneven import slot_of_week
from sparecast.core.errors import counted, listed
from sparecast.core.schedule import Schedule, slot_length
from sparecast.data.dataset import Dataset
from sparecast.training.options import TrainOptions
from sparecast.training.panel import Panel

_FEWEST_DAYS, _FEWEST_WEEKS = 5, 4
_BY_CHANCE = 0.001  # the most that a series may risk of having a slot that was always 0 by chance
_FEWEST_HITS, _PILE_UP = 5, 4


def find_bounds(dataset: Dataset, panel: Panel, options: TrainOptions) -> Bounds:
    low, high = options.bounds or (None, None)
    ceilings = [np.inf if high is not None else _ceiling(panel.values[span]) for span in _before_test(panel)]
    never_falls = np.isfinite(panel.floor[:, 1])
    return Bounds(
        -np.inf if low is None else low,
        np.inf if high is None else high,
        np.array([*ceilings, np.inf]),
        find_schedule(dataset, panel),
        never_falls if never_falls.any() and options.horizon > 1 else None,
    )


def bounds_notes(bounds: Bounds, dataset: Dataset) -> list[str]:
    notes, ids = [], [series.id for series in dataset.series]
    if capped := [ids[series] for series in np.flatnonzero(np.isfinite(bounds.ceiling))]:
        notes.append(
            f"Not forecast above a ceiling that they keep hitting ({bounds.ceiling[np.isfinite(bounds.ceiling)][0]:g}"
            f'{" for the first" * (len(capped) > 1)}): {listed(capped)}. --bounds ",inf" turns that off.'
        )
    if bounds.schedule and bounds.has_zeros:
        with_zeros = np.flatnonzero(bounds.schedule.zero_cycle.max(axis=1)[bounds.schedule.pattern])
        notes.append(
            "Forecast as 0 at the times of the day or week that were always 0: "
            f"{listed(ids[series] for series in with_zeros)}. --keep zeros turns that off."
        )
    beyond = ((series.values < bounds.low) | (series.values > bounds.high) for series in dataset.series)
    if np.isfinite([bounds.low, bounds.high]).any() and (outside := sum(int(mask.sum()) for mask in beyond)):
        notes.append(f"The data have {counted(outside, 'value')} outside --bounds. They were fitted as they are.")
    return notes


def _before_test(panel: Panel) -> list[slice]:
    return [slice(start, end) for start, end in panel.boundaries[:, [0, 2]].tolist()]


def _ceiling(values: Floats) -> float:
    """The greatest value, if the series reaches it again and again, and far more often than the values just below."""
    highest = np.fmax.reduce(values)
    at_top = values == highest
    hits = int(at_top.sum())
    if hits < 2 * _FEWEST_HITS or np.count_nonzero(at_top[1:] > at_top[:-1]) < _FEWEST_HITS:
        return np.inf
    counts = np.unique(values[values < highest], return_counts=True)[1]
    return float(highest) if len(counts) >= 5 and hits >= _PILE_UP * counts[-5:].mean() else np.inf


def find_schedule(dataset: Dataset, panel: Panel) -> Schedule | None:
    """None if nothing needs one."""
    if (length := slot_length(panel.clock.frequency)) is None:
        return None
    slots = WEEK // length
    usual = np.arange(slots) < (5 if panel.clock.frequency.unit == "business_day" else slots)
    no_zeros: Ints = np.zeros(slots, dtype=np.int16)
    finds_zeros = "zeros" not in dataset.read_plan.keep
    patterns: dict[bytes, tuple[int, Bools, Ints]] = {}
    chosen = []
    hours = [*(series.grid.hours for series in dataset.series), panel.clock.hours]
    for series_hours, span in zip(hours, [*_before_test(panel), slice(0)], strict=True):
        is_open = series_hours.mask if series_hours else usual
        values = panel.values[span]
        zero_cycle = no_zeros
        if finds_zeros and (values == 0).any():
            slot = slot_of_week(np.rint(panel.time[span] * SECOND).astype(np.int64), length)
            zero_cycle = _zero_cycles(values, slot, is_open)
        key = is_open.tobytes() + zero_cycle.tobytes()
        chosen.append(patterns.setdefault(key, (len(patterns), is_open, zero_cycle))[0])
    _, open_rows, zero_rows = map(np.array, zip(*patterns.values(), strict=True))
    needed = any(hours) or zero_rows.any() or not usual.all()
    return Schedule(np.array(chosen), open_rows, zero_rows) if needed else None


def _zero_cycles(values: Floats, slot: Ints, is_open: Bools) -> Ints:
    """A series' row of `Schedule.zero_cycle`."""
    known, zeros = (np.bincount(slot[mask], None, len(is_open)) for mask in (~np.isnan(values), values == 0))
    by_day = is_open.reshape(7, -1)
    open_days = by_day[by_day.any(axis=1)]
    daily = np.tile(_always_zero(known.reshape(7, -1).sum(axis=0), zeros.reshape(7, -1).sum(axis=0), _FEWEST_DAYS), 7)
    # A day is a fixed number of steps only if all open days have the same hours.
    day_steps = open_days[0].sum() if (open_days == open_days[0]).all() else is_open.sum()
    weekly = _always_zero(known * ~daily, zeros * ~daily, _FEWEST_WEEKS)
    return (np.where(daily, day_steps, weekly * is_open.sum()) * is_open).astype(np.int16)


def _always_zero(known: Ints, zeros: Ints, fewest: int) -> Bools:
    """Which slots hold only zeros, in more values than chance explains, given how often the other slots are 0."""
    always = zeros == known
    elsewhere = (zeros[~always].sum() + 1) / (known[~always].sum() + 1)
    return always & (known >= fewest) & (elsewhere**known * len(known) < _BY_CHANCE)
