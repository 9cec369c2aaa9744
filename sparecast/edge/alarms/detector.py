"""Watches six signs of a series, and raises an alarm when one clearly breaks its own record.

A record needs no model of how the values are distributed, so a bursty series is judged by its earlier bursts. The
kernel has the same detector in sc_alarms.h. This one is for an install with no compiler.
"""

from enum import IntEnum
from math import isnan, sqrt

import numpy as np

from sparecast.core.arrays import Floats


class Sign(IntEnum):
    VALUE = 0
    LEVEL = 1  # the fading mean of the values
    SHIFT = 2  # the fading mean of their distance from the profile, which has the usual value at each time of the cycle
    ERROR = 3  # how far the value is from both its forecast and the profile
    MISFIT = 4  # as SHIFT, with no regard to the direction
    RUN = 5  # how many times in a row the value has come again


# The state is these single numbers, a row of records for each sign, and the profile.
COUNT, PREVIOUS, NOISE, REST, LEVEL, SHIFT, MISFIT, RUN = range(8)
CELLS, RECORD, SLOTS = 8, 7, 24
SIZE = CELLS + len(Sign) * RECORD + SLOTS

FIRST_STEPS = 48  # a sign says nothing until it has been seen so often
REST_STEPS = 48  # an event is over once no sign has broken its record for so long
EARLY_STEPS = 150  # margins are twice as wide at this age, as young records are easy to break
RATE, PROFILE_RATE, SPREAD_RATE, RECORD_FADING = 1 / 16, 0.2, 1 / 500, 1 / 20_000
# A sign must pass its record by a margin, which adds up shares of: the record's own size, the noise of the series, the
# sign's spread, and how far the sign usually is beyond its record, as on a trend.
OF_RECORD, OF_NOISE, OF_SPREAD, OF_EXCESS = (0.015, 0.02, 0.08, 0.15, 0.05, 2.0), 0.7, 0.3, 16.0
SHORTEST_RUN = 8
# A slow sign is judged by records that lag behind the true ones. Or else it could slide anywhere in small steps.
CATCHING_UP = (1.0, 1 / 80, 1 / 80, 1.0, 1 / 80, 1 / 200)
FURTHEST = 0.2  # of the range of values: a wild one moves the signs no further, and so hides no later event
FORESEEN = 0.25  # an event is no alarm if it begins with a jump, and the forecast missed that by under this share
_ROUNDING = 1e-13


def new_state() -> Floats:
    state = np.zeros(SIZE)
    state[-SLOTS:] = np.nan
    return state


def watch(state: Floats, value: float, forecast: float, phase: int, cycle: int, limit: float, /) -> tuple[int, float]:
    """Take in the `value` of a step, for which there was a `forecast` or NaN. `phase` is its place in the `cycle`.

    Returns the alarm, and by how many margins the strongest sign broke its record. Beyond the `limit`, that is an
    event. The alarm is 0, or 1 + the plainest sign that began an event, and negative if that sign fell.
    """
    cells = state[:CELLS].tolist()
    records = state[CELLS:-SLOTS].reshape(len(Sign), RECORD).tolist()
    count = cells[COUNT] = min(cells[COUNT] + 1, 1e7)
    previous = cells[PREVIOUS] if count > 1 else value
    error = abs(value - (previous if isnan(forecast) else forecast))
    high, low = records[Sign.VALUE][2:4]
    held = value
    if count > FIRST_STEPS and high > low:
        held = min(max(value, low - FURTHEST * (high - low)), high + FURTHEST * (high - low))
    distance = _follow_profile(state[-SLOTS:], held, phase, cycle, count, bool(cells[REST]))
    cells[LEVEL] += (held - cells[LEVEL]) * max(RATE, 1 / count)
    cells[SHIFT] += ((distance or 0.0) - cells[SHIFT]) * RATE
    cells[MISFIT] += (abs(distance or 0.0) - cells[MISFIT]) * RATE
    cells[RUN], cells[PREVIOUS] = cells[RUN] + 1 if value == previous else 0, value
    surprise = error if distance is None else min(error, abs(distance))
    signs = (held, cells[LEVEL], cells[SHIFT], surprise, cells[MISFIT], cells[RUN])

    strongest, alarm = 0.0, 0
    for sign, now in enumerate(signs):
        age = count - cycle * (sign in (Sign.SHIFT, Sign.MISFIT))
        noise = OF_NOISE * cells[NOISE] * (1 if sign in (Sign.VALUE, Sign.ERROR) else sqrt(RATE))
        judged = value if sign == Sign.VALUE else now
        margins = _judge(records[sign], sign, now, judged, age, noise + _ROUNDING * abs(held), limit) if age > 0 else 0
        # One odd value moves the slow signs too, but is not what they stand for.
        if abs(margins) > limit and (not alarm or (sign == Sign.ERROR and abs(alarm) > 1)):
            alarm = sign + 1 if margins > 0 else -sign - 1
        strongest = max(strongest, abs(margins))
    if high > low and count > FIRST_STEPS:
        error = min(error, high - low)
    cells[NOISE] += (error - cells[NOISE]) * max(SPREAD_RATE, 1 / count)
    begins = not cells[REST] and not abs(value - forecast) < FORESEEN * abs(value - previous)
    cells[REST] = REST_STEPS if strongest > limit else max(cells[REST] - 1, 0)
    state[:CELLS], state[CELLS:-SLOTS] = cells, [number for record in records for number in record]
    return alarm * begins, strongest


def _follow_profile(
    profile: Floats, value: float, phase: int, cycle: int, count: float, in_event: bool
) -> float | None:
    """The value's distance from the profile, or None while that is not known. An event teaches it little."""
    slots = min(cycle, SLOTS)
    slot, steps = phase * slots // cycle, cycle / slots
    distance = value - profile.item(slot)
    if isnan(distance):
        profile[slot] = value
        return None
    seen = (count - 1) // cycle * steps + phase - slot * steps + 1
    profile[slot] += distance * max(PROFILE_RATE / steps, 1 / max(seen, 2)) * (0.25 if in_event else 1)
    return distance if count > cycle else None


def _judge(record: list[float], sign: int, now: float, judged: float, age: float, noise: float, limit: float) -> float:
    """By how many margins `judged` is above the sign's record, or negative, below it. `now` then updates the `record`.

    That holds the highest and the lowest value, the same two as they are judged by, the usual excess, and the mean and
    the spread of the sign.
    """
    if age == 1:
        record[:] = now, now, now, now, 0.0, now, 0.0
        return 0.0
    highest, lowest, high, low, usual_excess, mean, spread = record
    has_two_sides, is_old = sign <= Sign.SHIFT, age > FIRST_STEPS
    has_fallen = has_two_sides and low - judged > judged - high
    excess = max(low - judged if has_fallen else judged - high, 0.0)
    if sign == Sign.RUN:
        margin = OF_RECORD[sign] * (high + SHORTEST_RUN)
    else:
        margin = OF_RECORD[sign] * (high - low * has_two_sides) + noise + OF_SPREAD * spread + OF_EXCESS * usual_excess
    margins = excess / (margin * (1 + EARLY_STEPS / age) + 1e-30) if is_old else 0.0
    usual_excess += ((min(excess, margin) if is_old else excess) - usual_excess) * max(SPREAD_RATE, 2 / age)
    spread += (abs(now - mean) - spread) * max(SPREAD_RATE, 1 / age)
    mean += (now - mean) * max(RECORD_FADING, 1 / age)
    highest = max(now, highest + (mean - highest) * RECORD_FADING)
    lowest = min(now, lowest + (mean - lowest) * RECORD_FADING)
    rate = CATCHING_UP[sign] if is_old and margins <= limit else 1.0
    record[:] = highest, lowest, high + (highest - high) * rate, low + (lowest - low) * rate, usual_excess, mean, spread
    return -margins if has_fallen else margins
