"""Checks the covariates that users pass, and turns them into rows of the design matrix.

One is given in order, as numbers that end with the last value that the forecast needs, or by time, as a mapping or a
pandas Series, from which the right values are then taken.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from sparecast.core import gaps
from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.clock import DAY, HOUR
from sparecast.core.contract import LARGEST_VALUE
from sparecast.core.covariates import FUTURE, Covariate, Design
from sparecast.core.errors import InputError, counted, listed, quoted
from sparecast.edge.histories import numbers

_SHORTEST_DAY = 23 * HOUR  # when the clocks go forward


class PeriodValues(NamedTuple):
    """Sorted `periods` and their `values`. `only_midnight` marks hour-ending days that were given for 24:00 alone."""

    periods: Ints
    values: Floats
    only_midnight: Bools


def design_rows(design: Design, given: Any, count: int, ticks: Callable[[], Ints]) -> Floats:
    """[count, width]. `ticks` gives the times of the rows' newest values, if they are asked for."""
    given, rows = by_name(design, given), np.empty((count, design.width))
    for covariate, span in zip(design.covariates, design.spans, strict=True):
        if (own := given.get(covariate.name)) is None:
            raise InputError(f"covariates: {quoted(covariate.name)} is missing. Pass {need(covariate)}.")
        each = (
            isinstance(own, list | tuple)
            and len(own) == count > 0
            and all(is_timed(design, covariate, one) for one in own)
        )
        last = design.last_periods(covariate, ticks()) if each or is_timed(design, covariate, own) else None
        if last is None:
            rows[:, span] = _in_order(covariate, own, count)
        else:
            parts = zip(own, last[:, None], strict=True) if each else [(own, last)]
            by_time = [(timed(design, covariate, one), ends) for one, ends in parts]
            rows[:, span] = np.vstack([windows(one.periods, one.values, ends, covariate.size) for one, ends in by_time])
        if (holes := np.isnan(rows[:, span])).any():
            valid = covariate.is_valid(holes.sum(axis=1), holes[:, covariate.lags :].sum(axis=1))
            for row in np.flatnonzero(~valid):
                cause = "" if last is None else f" {design.describe_missing(covariate, last[row], rows[row, span])}"
                raise InputError(
                    f"{field(covariate)} lacks too many values{f' in row {row}' * (count > 1)}.{cause} Fill them in."
                )
            gaps.fill(rows[:, span])
    return rows


def by_name(design: Design, given: Any) -> dict[Any, Any]:
    if given is not None and not isinstance(given, Mapping) and not hasattr(given, "columns"):
        raise InputError(f"covariates must map each name to its values, or be a frame, but got {type(given).__name__}.")
    found = {} if given is None else dict(given) if isinstance(given, Mapping) else _columns(design, given)
    if found and not design.covariates:
        raise InputError(f"covariates: this bundle was trained without any, but got {listed(found)}. Leave them out.")
    return found


def is_timed(design: Design, covariate: Covariate, given: Any) -> bool:
    """A pandas Series with integer labels is in order, unless those could be the bundle's steps."""
    if isinstance(given, Mapping | _Pairs):
        return True
    numbered = getattr(getattr(given, "index", None), "inferred_type", None) == "integer"
    if numbered and design.clock.counts_steps:
        raise InputError(
            f"{field(covariate)}: its labels could be steps or row numbers. Pass .to_dict() if they are steps, or "
            ".to_numpy() for values in order."
        )
    return hasattr(given, "items") and not numbered


def timed(design: Design, covariate: Covariate, given: Any) -> PeriodValues:
    """The sorted periods that a mapping has a value for, and those values."""
    times, values = zip(*given.items(), strict=True) if len(given) else ((), ())
    try:
        stamps = [design.clock.tick_and_wall(getattr(time, "start_time", time)) for time in times]  # a pandas Period
    except InputError as error:
        raise InputError(f"{field(covariate)}, {str(error).partition(' Pass ')[0]} Its keys must be times.") from None
    if (found := checked(covariate, list(values))).ndim != 1:
        raise InputError(f"{field(covariate)} must give one number for each time.")
    known = np.flatnonzero(~np.isnan(found))
    ticks, walls = np.array(stamps, dtype=np.int64).reshape(-1, 2).T
    by_date = each_period = covariate.periods.by_date.at(ticks, walls)
    if covariate.periods.hour_ending:
        dates = _dates_among(covariate, times, walls, known)
        each_period = np.where(dates, by_date, covariate.periods.at(ticks, walls))
    ticks, at_midnight = ticks[known], (each_period != by_date)[known]
    periods, which = np.unique(each_period[known], return_inverse=True)
    keys = ticks - at_midnight if design.takes_mean(covariate) else which  # 24:00 is not the next date
    order = np.argsort(keys, kind="stable")
    clashes = order[1:][(np.diff(keys[order]) == 0) & (np.diff(found[known][order]) != 0)]
    if len(clashes) > len(known) // 1000:  # a few are the hours that clocks repeat
        raise InputError(
            f"{field(covariate)} has different values for the step of {quoted(times[known[clashes[0]]])}. Give one "
            f"series' values, in steps of {covariate.periods.frequency}."
        )
    return PeriodValues(periods, covariate.periods.values(which, found[known]), np.bincount(which, ~at_midnight) == 0)


def _dates_among(covariate: Covariate, times: Sequence[Any], walls: Ints, known: Ints) -> Bools:
    """Which keys of an hour-ending covariate name a day. `known` indexes those that have a value.

    pandas holds a date as its midnight, so times that lie days apart are dates too.
    """
    dates = np.array([_is_date(time) for time in times], dtype=bool)
    spacing = np.sort(np.diff(np.unique(walls[~dates])))
    if len(spacing) and spacing[(len(spacing) - 1) // 2] >= _SHORTEST_DAY:
        return np.ones_like(dates)
    stamped = known[~dates[known]]
    if len(stamped) and not (walls[stamped] % DAY).any() and (len(stamped) > 1 or not len(spacing)):
        raise InputError(
            f"{field(covariate)}: its days ran to 24:00 in training, so {quoted(times[stamped[0]])} could be that date "
            'or the end of the day before. Give the day as a date, such as "2024-03-01", or give other hours too.'
        )
    return dates


def _is_date(time: Any) -> bool:
    if isinstance(time, str):
        return bool(re.fullmatch(r"\d{4}-\d\d-\d\d", time.strip()))
    if hasattr(time, "end_time"):  # a pandas Period
        return bool(time.end_time - time.start_time > timedelta(microseconds=_SHORTEST_DAY))
    day = time.item() if isinstance(time, np.datetime64) else time
    return isinstance(day, date) and not isinstance(day, datetime)


class _Pairs(list[tuple[Any, Any]]):
    """Values by time, in which a time may come twice."""

    def items(self) -> "_Pairs":
        return self


def _columns(design: Design, frame: Any) -> dict[Any, Any]:
    """A pandas or Polars frame, by the times in its index or in its one column of dates."""
    times = getattr(frame, "index", None)
    if getattr(times, "inferred_type", "integer") == "integer" and getattr(times, "name", None) is None:
        names = [
            own for own in frame.columns if str(frame[own].dtype).lower().startswith(("date", "period")) or own == "ds"
        ]
        if len(names) != 1:
            raise InputError("covariates: a frame needs its times as its index, or as its one column of dates or ds.")
        times = frame[names[0]]
    wanted = {own.name for own in design.covariates} or set(frame.columns)
    return {name: _Pairs(zip(times, frame[name], strict=True)) for name in frame.columns if name in wanted}  # type: ignore[arg-type]


def windows(periods: Ints, values: Floats, last: Ints, size: int) -> Floats:
    """[n, size] ending in each of the periods `last`, with NaN where the sorted `periods` have none."""
    wanted = last[:, None] + np.arange(1 - size, 1)
    at = np.searchsorted(periods, wanted)
    return np.where(np.append(periods, 0)[at] == wanted, np.append(values, np.nan)[at], np.nan)


def checked(covariate: Covariate, given: Any) -> Floats:
    values = numbers(given, field(covariate))
    if (np.abs(values) > LARGEST_VALUE).any():
        raise InputError(f"{field(covariate)} holds a value that is infinite or beyond {LARGEST_VALUE:g}.")
    return values


def field(covariate: Covariate) -> str:
    return f"covariates[{quoted(covariate.name)}]"


def need(covariate: Covariate) -> str:
    end = "covers the forecast's last step" if covariate.known == FUTURE else "is known by now"
    amount = counted(covariate.size, "value")
    return f"its values by time, or {amount} in steps of {covariate.periods.frequency} of which the last {end}"


def _in_order(covariate: Covariate, given: Any, count: int) -> Floats:
    """With more future values than are needed, there is no telling which end the extra ones are at."""
    values = np.atleast_1d(checked(covariate, given))
    if values.ndim > 2 or (values.ndim == 2 and len(values) != count):
        raise InputError(f"{field(covariate)} has shape {values.shape}. Pass one sequence, or one for each history.")
    if values.shape[-1] < covariate.size or (covariate.known == FUTURE and values.shape[-1] > covariate.size):
        raise InputError(f"{field(covariate)} has {counted(values.shape[-1], 'value')}. Pass {need(covariate)}.")
    return values[..., -covariate.size :]
