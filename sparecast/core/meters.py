"""Repairs a cumulative meter's readings. Training and forecasting use the same rule."""

from typing import NamedTuple

import numpy as np

from sparecast.core.arrays import Floats

_LARGE_FALL = 10  # times a large rise
_BACK = 0.5  # the share of a fall that one rise must make up, for the readings between to have dropped out


class MeterRepair(NamedTuple):
    """`values` have NaN for each reading that dropped out or leapt, and are joined up across each reset."""

    values: Floats
    drop_outs: int
    resets: int


def repair_meter(values: Floats, most_falls: int) -> MeterRepair:
    """`values` may hold NaN. With over `most_falls` large falls, they are no meter's, and are left as they are.

    After a fall the readings either come back, and had dropped out, or go on from the new level. That is a reset, and
    the earlier readings are moved to lead up to the new ones. A 0 at the very end is taken to have dropped out.
    """
    at = np.flatnonzero(~np.isnan(values))
    known = values[at]
    steps = np.diff(known)
    rises = steps[steps > 0]
    # Coming back from a drop-out is a rise too, and a huge one, so the largest are left out.
    rises = np.sort(rises)[: max(1, len(rises) - int((steps < 0).sum()))]
    large = _LARGE_FALL * np.quantile(rises, 0.9) if len(rises) else 0.0
    falls = np.flatnonzero((steps < -large) | ((steps < 0) & (known[1:] < known[:-1] / 2)))
    if not 0 < len(falls) <= most_falls:
        return MeterRepair(values, 0, 0)
    values, drop_outs, resets = values.copy(), 0, 0
    usual_step = max(float(np.median(steps / np.diff(at))), 0.0)
    for fall in falls.tolist():
        if np.isnan(values[at[fall]]):  # within a drop-out that is already gone
            continue
        before, after = known[fall], known[fall + 1]
        back = np.flatnonzero((known[fall + 2 :] >= before) & (steps[fall + 1 :] > _BACK * (before - after)))
        if len(back) and (known[fall + 1 : fall + 2 + back[0]] < before).all():
            wrong = at[fall + 1 : fall + 2 + back[0]]
        elif fall and known[fall - 1] <= after:  # the reading before the fall had leapt
            wrong = at[fall : fall + 1]
        elif after == 0 and fall + 2 == len(known):
            wrong = at[-1:]
        else:
            values[: at[fall] + 1] += after - before - usual_step * (at[fall + 1] - at[fall])
            resets += 1
            continue
        values[wrong], drop_outs = np.nan, drop_outs + len(wrong)
    return MeterRepair(values, drop_outs, resets)
