"""Repairs a cumulative meter's readings. Training and forecasting use the same rule.

A *large rise* is one that only a tenth of the meter's rises exceed. A fall is a fault if it halves the reading, or is
ten times a large rise. A rise is one if it is fifty times a large rise and doubles the reading, or else a thousand
times.
"""

from typing import NamedTuple

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints

_LARGE_FALL, _LARGE_LEAP = 10, 50  # times a large rise
_NOT_DOUBLED = 20  # a leap that does not double the reading must be this much larger still
_FEWEST_RISES = 5  # to tell how large one is
FEWEST_METER_RISES, _MOST_RESETS = 20, 5  # for a series to count as a meter


class MeterRepair(NamedTuple):
    """`values` have NaN for each reading that dropped out or leapt, and are joined up across each reset."""

    values: Floats
    drop_outs: int
    resets: int


def repair_meter(values: Floats, most_falls: int, usual_rise: float = np.inf) -> MeterRepair:
    """`values` may hold NaN. With over `most_falls` large falls, they are no meter's, and are left as they are.

    A break is a large fall or a huge leap. If a later break undoes it, the readings between were wrong. If none does,
    it is a reset, and the earlier readings are moved to lead up to the new ones. `usual_rise` stands in for a large
    rise if `values` show too few.
    """
    at = np.flatnonzero(~np.isnan(values))
    known = values[at]
    rates = np.diff(known) / np.diff(at)
    breaks = _breaks(known, rates, usual_rise).tolist()
    if not breaks or np.count_nonzero(rates[breaks] < 0) > most_falls:
        return MeterRepair(values, 0, 0)
    values, drop_outs, resets, resumed = values.copy(), 0, 0, 0
    usual_rate = max(float(np.median(np.delete(rates, breaks))), 0.0) if len(breaks) < len(rates) else 0.0
    for last in breaks:
        if last < resumed:  # among readings that are already gone
            continue
        before, after = known[last], known[last + 1]
        if (resumed := _resumption(known, last)) > 0:
            values[at[last + 1 : resumed]], drop_outs = np.nan, drop_outs + resumed - last - 1
        elif not known[: last + 1].any():  # the drop-out began before these values did
            values[at[: last + 1]] = after - usual_rate * (at[last + 1] - at[: last + 1])
            drop_outs += last + 1
        else:
            joined = after - usual_rate * (at[last + 1] - at[last])
            values[: at[last] + 1] = (values[: at[last] + 1] - before) + joined  # so that rounding leaves no fall
            resets += 1
    return MeterRepair(values, drop_outs, resets)


def as_meter(values: Floats, repairs: bool) -> MeterRepair | None:
    """The repaired readings, if they are a cumulative meter's: never negative, and rising but for a few faults."""
    known = values[~np.isnan(values)]
    steps = np.diff(known)
    rises = int((steps > 0).sum())
    most_falls = (1 + rises // 30) * repairs
    if rises < FEWEST_METER_RISES or (steps < 0).sum() > most_falls or known.min() < 0:
        return None
    meter = repair_meter(values, most_falls) if repairs else MeterRepair(values, 0, 0)
    steps = np.diff(meter.values[~np.isnan(meter.values)])
    dips = -steps[steps < 0]  # a reading may be corrected, or jitter in its last digit
    if len(dips) > rises // 100 or dips.max(initial=0) > 10 * np.median(steps[steps > 0]):
        return None
    # A counter that starts again every day or month is a sawtooth, and its falls are to be forecast.
    return meter if meter.resets <= min(1 + rises // 100, _MOST_RESETS) else None


def sentinels_of_meter(values: Floats, sentinels: Floats, usual_rise: float) -> Bools:
    """Which `values` are among the `sentinels`, and far from the reading before. A meter may pass through one."""
    found, known = np.zeros(len(values), bool), ~np.isnan(values)
    for at in np.flatnonzero(np.isin(values, sentinels)).tolist():
        for last in np.flatnonzero((known & ~found)[:at])[-1:].tolist():
            found[at] = abs(values[at] - values[last]) > _LARGE_LEAP * usual_rise * (at - last)
    return found


def have_never_fallen(windows: Floats, n_padded: Ints) -> Bools:
    """For each of the `windows` [n, lags], whether it has risen as often as a meter does, and never fallen."""
    steps = np.diff(windows) * (np.arange(windows.shape[1] - 1) >= n_padded[:, None])
    return (steps >= 0).all(axis=1) & ((steps > 0).sum(axis=1) >= FEWEST_METER_RISES)


def _breaks(known: Floats, rates: Floats, usual_rise: float) -> Ints:
    """The last reading before each break."""
    halves, doubles = known[1:] < known[:-1] / 2, known[:-1] < known[1:] / 2
    # Coming back from a drop-out is a rise too, and a huge one, so the largest are left out.
    rises = np.sort(rates[(rates > 0) & ~doubles])
    rises = rises[: max(1, len(rises) - np.count_nonzero((rates < 0) & ~halves))]
    large = float(np.quantile(rises, 0.9)) if len(rises) else 0.0
    leap = _LARGE_LEAP * (large if len(rises) >= _FEWEST_RISES else usual_rise)
    fall = (rates < -_LARGE_FALL * large) | ((rates < 0) & halves)
    undone = np.append(fall[1:], False) & (np.append(known[2:], -np.inf) >= known[:-1])  # by the very next reading
    return np.flatnonzero(fall | (rates > leap * np.where(doubles, 1, _NOT_DOUBLED)) | ((rates > 0) & undone))


def _resumption(known: Floats, last: int) -> int:
    """The first valid reading after the break that follows `last`, if those before it were wrong, and else 0.

    Values of 0 or less up to the end, or a leap in the very last reading, are taken to be wrong until a later reading
    says otherwise.
    """
    before, later = known[last], known[last + 1 :]
    size, steps = abs(later[0] - before), np.diff(later)
    if later[0] < before:
        back = (later[1:] >= before) & (steps > size / 2) & (np.maximum.accumulate(later[:-1]) < before)
        unsettled = bool((later <= 0).all())
    else:
        back = (later[1:] >= before) & (steps < -size / 2) & (np.minimum.accumulate(later[:-1]) > later[1:])
        unsettled = len(later) == 1
    return last + 2 + int(back.argmax()) if back.any() else len(known) * unsettled
