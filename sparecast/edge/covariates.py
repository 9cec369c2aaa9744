"""Checks the covariates that users pass, and turns them into rows of the design matrix.

One is given in order, as numbers that end with the last value that the forecast needs, or by time, as a mapping or a
pandas Series, from which the right values are then taken.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sparecast import gaps
from sparecast.arrays import Floats, Ints
from sparecast.contract import LARGEST_VALUE
from sparecast.covariates import FUTURE, Covariate, Design
from sparecast.edge.histories import numbers
from sparecast.errors import InputError, counted, listed, quoted


def design_rows(design: Design, given: Any, count: int, ticks: Callable[[], Ints]) -> Floats:
    """[count, width]. `ticks` gives the times of the rows' newest values, if they are asked for."""
    given, rows = by_name(design, given), np.empty((count, design.width))
    for covariate, span in zip(design.covariates, design.spans, strict=True):
        if (own := given.get(covariate.name)) is None:
            raise InputError(f"covariates: {quoted(covariate.name)} is missing. Pass {need(covariate)}.")
        last = design.last_periods(covariate, ticks()) if is_timed(own) else None
        rows[:, span] = (
            _in_order(covariate, own, count)
            if last is None
            else windows(*timed(design, covariate, own), last, covariate.size)
        )
        if (holes := np.isnan(rows[:, span])).any():
            sound = covariate.is_sound(holes.sum(axis=1), holes[:, covariate.lags :].sum(axis=1))
            for row in np.flatnonzero(~sound):
                cause = "" if last is None else f" {design.lack(covariate, last[row], rows[row, span])}"
                raise InputError(
                    f"{field(covariate)} lacks too many values{f' in row {row}' * (count > 1)}.{cause} Fill them in."
                )
            gaps.fill(rows[:, span])
    return rows


def by_name(design: Design, given: Any) -> dict[Any, Any]:
    if given is not None and (not hasattr(given, "items") or hasattr(given, "dtype")):
        raise InputError(f"covariates must map each name to its values, but got {quoted(given)}.")
    found = {} if given is None else dict(given.items())
    if found and not design.covariates:
        raise InputError(f"covariates: this bundle was trained without any, but got {listed(found)}. Leave them out.")
    return found


def is_timed(given: Any) -> bool:
    """A pandas Series with integer labels is taken in order, as those are seldom times."""
    if isinstance(given, Mapping):
        return True
    return hasattr(given, "items") and getattr(getattr(given, "index", None), "inferred_type", "integer") != "integer"


def timed(design: Design, covariate: Covariate, given: Any) -> tuple[Ints, Floats]:
    """The sorted periods that a mapping has a value for, and those values. Values that share one give their mean."""
    times, values = zip(*given.items(), strict=True) if len(given) else ((), ())
    try:
        ticks, walls = np.array([design.clock.tick_and_wall(time) for time in times], dtype=np.int64).reshape(-1, 2).T
    except InputError as error:
        raise InputError(f"{field(covariate)}, {str(error).partition(' Pass ')[0]} Its keys must be times.") from None
    if (found := checked(covariate, list(values))).ndim != 1:
        raise InputError(f"{field(covariate)} must give one number for each time.")
    known = ~np.isnan(found)
    periods, which = np.unique(covariate.periods.at(ticks, walls)[known], return_inverse=True)
    return periods, np.bincount(which, found[known]) / np.maximum(np.bincount(which), 1)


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
