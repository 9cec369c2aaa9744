"""The graph forms of a `Schedule`, and of what depends on it: `Bounds` and `Holidays`."""

import numpy as np
import spox.opset.ai.onnx.v18 as op
from spox import Var

from sparecast.core.arrays import Bools, Ints
from sparecast.core.bounds import Bounds
from sparecast.core.clock import SECOND
from sparecast.core.clock.uneven import MONDAY
from sparecast.core.formulas.holidays import Holidays
from sparecast.core.schedule import Schedule
from sparecast.export.scope import Scope, axes, const


def held(values: Var, low: Var | None, high: Var | None) -> Var:
    values = values if low is None else op.max([values, low])
    return values if high is None else op.min([values, high])


def bounds_range(bounds: Bounds, scope: Scope) -> tuple[Var | None, Var | None]:
    """As `Bounds.range`, but each end has any shape that fits [n, horizon], and is None if it never binds."""
    low = high = None
    if np.isfinite(bounds.ceiling).any():
        ceiling = scope.lookup("ceiling", bounds.ceiling[:, None])
        high = op.where(op.greater(op.reduce_max(scope["history"], axes(1)), ceiling), const(np.inf), ceiling)
    if bounds.schedule and bounds.has_zeros:
        zero = _is_zero(bounds.schedule, scope)
        low = op.where(zero, const(0), const(-np.inf))
        high = op.where(zero, const(0), const(np.inf) if high is None else high)
    least, most = (const([[end]]) if np.isfinite(end) else None for end in (bounds.low, bounds.high))
    return least if low is None else held(low, least, most), most if high is None else held(high, least, most)


def rising(never_falls: Bools, forecast: Var, scope: Scope) -> Var:
    """As `Bounds.rising`. Each round doubles the steps that a running maximum looks back."""
    history, highest, steps = scope["history"], forecast, np.arange(scope.sizes["horizon"])
    for doublings in range((len(steps) - 1).bit_length()):
        highest = op.max([highest, op.gather(highest, whole(np.maximum(steps - 2**doublings, 0)), axis=1)])
    is_highest = op.less_or_equal(op.reduce_max(history, axes(1)), op.gather(history, axes(-1), axis=1))
    return op.where(op.and_(scope.lookup("never_falls", never_falls[:, None]), is_highest), highest, forecast)


def holidays_on(holidays: Holidays, days: Var, offsets: Ints | int, scope: Scope) -> Var:
    """As `Holidays.on`, for `days` plus `offsets`."""
    at = op.clip(op.add(days, whole(offsets - holidays.first_day)), whole(0), whole(len(holidays.by_day) - 1))
    return _entries("holidays.by_day", holidays.by_day, at, scope)


def _is_zero(schedule: Schedule, scope: Scope) -> Var:
    ahead = np.arange(1, scope.sizes["horizon"] + 1)
    slot = op.mod(open_steps(schedule, ahead, scope), whole(schedule.slots))
    cycle = _entries("schedule.zero_cycle", schedule.zero_cycle, op.add(_first_slot(schedule, scope), slot), scope)
    last_time = op.sub(whole(scope.sizes["lags"] - 1), op.mod(whole(-ahead), op.max([cycle, whole(1)])))
    value = op.gather_elements(scope["history"], op.max([last_time, whole(0)]), axis=1)
    was_zero = op.or_(op.equal(value, const(0)), op.less(last_time, whole(0)))
    timed = op.not_(op.equal(scope["time"], const(0)))
    return op.and_(op.and_(op.greater(cycle, whole(0)), timed), was_zero)


def open_steps(schedule: Schedule, offsets: Ints, scope: Scope) -> Var:
    since_monday = op.sub(scope["time"], const(MONDAY // SECOND))
    newest = op.cast(op.floor(op.div(since_monday, const(schedule.slot_seconds))), to=np.int64)
    if schedule.is_open.all():
        return op.add(newest, whole(offsets))
    first = _first_slot(schedule, scope)
    slot = op.mod(newest, whole(schedule.slots))
    rank, last_rank = (
        _entries("schedule.rank", schedule.rank, op.add(first, at), scope) for at in (slot, whole(schedule.slots - 1))
    )
    rank = op.add(rank, whole(offsets))
    count = op.add(last_rank, whole(1))
    week_start = op.add(op.sub(newest, slot), op.mul(_floor_divide(rank, count), whole(schedule.slots)))
    within_week = _entries("schedule.open_slots", schedule.open_slots, op.add(first, op.mod(rank, count)), scope)
    return op.add(week_start, within_week)


def _first_slot(schedule: Schedule, scope: Scope) -> Var:
    """Where each row's pattern starts [n, 1], in a table that is laid out flat."""
    return scope.lookup("first_slot", schedule.pattern[:, None] * schedule.slots)


def _entries(name: str, table: Ints, at: Var, scope: Scope) -> Var:
    return op.cast(op.gather(scope.table(name, table.ravel().astype(np.int16), (table.size,)), at), to=np.int64)


def _floor_divide(numbers: Var, divisor: Var) -> Var:
    return op.div(op.sub(numbers, op.mod(numbers, divisor)), divisor)  # Div alone would round toward 0


def whole(numbers: Ints | int) -> Var:
    return const(numbers, np.int64)
