"""The graph forms of a `Schedule`, and of what depends on it: `Bounds` and `HolidayEffects`."""

import numpy as np
import spox.opset.ai.onnx.v18 as op
from spox import Var

from sparecast.core.arrays import Ints
from sparecast.core.bounds import Bounds
from sparecast.core.clock import DAY, SECOND
from sparecast.core.clock.uneven import MONDAY
from sparecast.core.formulas.holidays import HolidayEffects, Holidays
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


def holiday_effects(effects: HolidayEffects, offsets: Ints, scope: Scope) -> Var:
    """[n, offsets], as `HolidayEffects.at`."""
    steps = _steps(effects.schedule, offsets, scope)
    slots = effects.schedule.slots
    which = holidays_on(effects.holidays, _floor_divide(steps, _whole(slots // 7)), MONDAY // DAY, scope)
    profile = _series_entries("holiday_profile", effects.profile, op.mod(steps, _whole(slots)), scope)
    return op.mul(profile, _series_entries("holiday_strength", effects.strength, which, scope))


def holidays_on(holidays: Holidays, days: Var, offsets: Ints | int, scope: Scope) -> Var:
    """As `Holidays.on`, for `days` plus `offsets`."""
    at = op.clip(op.add(days, _whole(offsets - holidays.first_day)), _whole(0), _whole(len(holidays.by_day) - 1))
    return _entries("holidays.by_day", holidays.by_day, at, scope)


def _is_zero(schedule: Schedule, scope: Scope) -> Var:
    ahead = np.arange(1, scope.sizes["horizon"] + 1)
    slot = op.mod(_steps(schedule, ahead, scope), _whole(schedule.slots))
    cycle = _entries("schedule.zero_cycle", schedule.zero_cycle, op.add(_first_slot(schedule, scope), slot), scope)
    last_time = op.sub(_whole(scope.sizes["lags"] - 1), op.mod(_whole(-ahead), op.max([cycle, _whole(1)])))
    value = op.gather_elements(scope["history"], op.max([last_time, _whole(0)]), axis=1)
    was_zero = op.or_(op.equal(value, const(0)), op.less(last_time, _whole(0)))
    timed = op.not_(op.equal(scope["time"], const(0)))
    return op.and_(op.and_(op.greater(cycle, _whole(0)), timed), was_zero)


def _steps(schedule: Schedule, offsets: Ints, scope: Scope) -> Var:
    since_monday = op.sub(scope["time"], const(MONDAY // SECOND))
    newest = op.cast(op.floor(op.div(since_monday, const(schedule.slot_seconds))), to=np.int64)
    if schedule.is_open.all():
        return op.add(newest, _whole(offsets))
    first = _first_slot(schedule, scope)
    slot = op.mod(newest, _whole(schedule.slots))
    rank, last_rank = (
        _entries("schedule.rank", schedule.rank, op.add(first, at), scope) for at in (slot, _whole(schedule.slots - 1))
    )
    rank = op.add(rank, _whole(offsets))
    count = op.add(last_rank, _whole(1))
    week_start = op.add(op.sub(newest, slot), op.mul(_floor_divide(rank, count), _whole(schedule.slots)))
    within_week = _entries("schedule.open_slots", schedule.open_slots, op.add(first, op.mod(rank, count)), scope)
    return op.add(week_start, within_week)


def _first_slot(schedule: Schedule, scope: Scope) -> Var:
    """Where each row's pattern starts [n, 1], in a table that is laid out flat."""
    return scope.lookup("first_slot", schedule.pattern[:, None] * schedule.slots)


def _entries(name: str, table: Ints, at: Var, scope: Scope) -> Var:
    return op.cast(op.gather(scope.table(name, table.ravel().astype(np.int16), (table.size,)), at), to=np.int64)


def _series_entries(name: str, table: np.ndarray, columns: Var, scope: Scope) -> Var:
    """The `columns` [n, k] of each row's series, without copying whole rows of a `table` [series + 1, width]."""
    flat = op.reshape(scope.table(f"series.{name}", table, (None, table.shape[1])), axes(-1))
    return op.gather(flat, op.add(op.mul(op.unsqueeze(scope["series"], axes(1)), _whole(table.shape[1])), columns))


def _floor_divide(numbers: Var, divisor: Var) -> Var:
    return op.div(op.sub(numbers, op.mod(numbers, divisor)), divisor)  # Div alone would round toward 0


def _whole(numbers: Ints | int) -> Var:
    return const(numbers, np.int64)
