"""Checks the covariates that users pass, and turns them into rows of the design matrix.

A covariate is given in one of two ways. In order: as numbers that end with the last value that the forecast needs.
By time: as a mapping or a pandas Series, from which the values that the forecast needs are picked.
"""

import logging
import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache
from operator import length_hint
from typing import Any, NamedTuple

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.clock import DAY, HOUR
from sparecast.core.contract import LARGEST_VALUE
from sparecast.core.covariates import FUTURE, Covariate, Design, Static
from sparecast.core.covariates.words import NO_WORD, places, plain_word, word_number
from sparecast.core.errors import InputError, counted, listed, quoted
from sparecast.edge.arguments import numbers

_SHORTEST_DAY = 23 * HOUR  # when the clocks go forward


class PeriodValues(NamedTuple):
    """Sorted `periods` and their `values`.

    `only_midnight` is for hour-ending data, whose days run to 24:00. It marks days with a value for 24:00 alone.
    """

    periods: Ints
    values: Floats
    only_midnight: Bools


def design_rows(design: Design, covariates: Any, time: Any, count: int, histories: Any = ()) -> Floats:
    """[count, full width]. `time` is that of the newest value, for all the rows or for each.

    A covariate in order may start where its row of the `histories` does.
    """
    covariates, ticks = by_name(design, covariates), None
    rows, long_start = np.empty((count, design.full_width)), design.width
    for covariate, span in zip(design.covariates, design.spans, strict=True):
        if (values := covariates.get(covariate.name)) is None:
            raise InputError(f"covariates: {quoted(covariate.name)} is missing. Pass {need(covariate)}.")
        timed_per_row = (
            isinstance(values, list | tuple)
            and len(values) == count > 0
            and all(is_timed(design, covariate, row_values) for row_values in values)
        )
        last_periods = None
        if not timed_per_row and _are_ragged(values, count):
            whole = np.array(
                [
                    _padded(_in_order(covariate, own, 1, _row(histories, row)), covariate.extent)
                    for row, own in enumerate(values)
                ]
            )
        elif not (timed_per_row or is_timed(design, covariate, values)):
            whole = _in_order(covariate, values, count, _row(histories, 0))
        else:
            ticks = ticks_of(design, time, count) if ticks is None else ticks
            last_periods = design.last_periods(covariate, ticks)
            parts = zip(values, last_periods[:, None], strict=True) if timed_per_row else [(values, last_periods)]
            by_time = [(timed(design, covariate, part), end_periods) for part, end_periods in parts]
            whole = np.vstack(
                [windows(part.periods, part.values, end_periods, covariate.extent) for part, end_periods in by_time]
            )
        if covariate.context:
            rows[:, long_start : (long_start := long_start + covariate.extent)] = _padded(whole, covariate.extent)
        window = whole[..., -covariate.size :]
        if not covariate.words and not np.isnan(total := window.sum(axis=-1, keepdims=True)).any():
            # With no hole, this is what `completed` would give, in a fifth of the time.
            first = span.stop - window.shape[-1]
            rows[:, span.start : first], rows[:, first : span.stop] = total / window.shape[-1], window
            continue
        rows[:, span] = _padded(window, covariate.size)
        if (holes := np.isnan(rows[:, span])).any():
            valid = covariate.is_valid(holes.sum(axis=1), holes[:, covariate.size - covariate.ahead :].sum(axis=1))
            for row in np.flatnonzero(~valid):
                cause = (
                    ""
                    if last_periods is None
                    else f" {design.describe_missing(covariate, last_periods[row], rows[row, span])}"
                )
                raise InputError(
                    f"{field(covariate)} lacks too many values{f' in row {row}' * (count > 1)}.{cause} Fill them in."
                )
        if covariate.words or holes.any():
            note_holes(covariate, holes)
            rows[:, span] = covariate.completed(rows[:, span])
    if static := design.static:
        rows[:, design.width - 1] = static.peers(static_numbers(static, covariates, count))
    return rows


def _are_ragged(values: Any, count: int) -> bool:
    """Whether they are a sequence for each of `count` rows, and differ in length."""
    if not isinstance(values, list | tuple) or len(values) != count:
        return False
    return all(np.ndim(own) == 1 for own in values if not isinstance(own, list)) and len(set(map(len, values))) > 1


def _row(histories: Any, row: int) -> Any:
    return histories[row] if isinstance(histories, list | tuple | np.ndarray) and row < len(histories) else ()


def static_numbers(static: Static, covariates: Mapping[Any, Any], count: int) -> Floats:
    """[count, columns], from a word for all rows or for each. A column that is left out has none."""
    table = np.zeros((count, len(static.columns)))
    for column, name in enumerate(static.columns):
        given = covariates.get(name)
        words = _word_numbers([word for _, word in given[-1:]] or None if isinstance(given, _Pairs) else given, name)
        if words.ndim > 1 or words.size not in (1, count):
            raise InputError(
                f"covariates[{quoted(name)}] describes the series. Pass one word, or one for each history."
            )
        table[:, column] = words
    return table


def _word_numbers(given: Any, name: str) -> Floats:
    cells = np.asarray(given, dtype=object)
    if any(isinstance(cell, Mapping | list | tuple | np.ndarray) for cell in cells.flat):
        raise InputError(
            f"covariates[{quoted(name)}] holds words. Pass a sequence of them, or "
            "one of the same length for each history."
        )
    return np.array([word_number(plain_word(cell)) for cell in cells.flat]).reshape(cells.shape)


def note_holes(covariate: Covariate, missing: Bools) -> None:
    """Values before the first known one are no holes, as the series may be new."""
    if not covariate.words and (missing[..., 1:] > missing[..., :-1]).any():
        _note_once(f"Filled a hole in the covariate {quoted(covariate.name)} from its other values.")


@lru_cache(256)
def _note_once(note: str) -> None:
    logging.getLogger("sparecast").warning("%s", note)


def ticks_of(design: Design, time: Any, count: int) -> Ints:
    if time is None:
        raise InputError("time is missing. Covariates that are given by time need that of the newest value.")
    several = not isinstance(time, str) and np.ndim(time) > 0
    times = time if several else [time[()] if type(time) is np.ndarray else time]
    return np.broadcast_to(np.array([design.clock.tick_and_wall(one)[0] for one in times], dtype=np.int64), count)


def by_name(design: Design, covariates: Any) -> dict[Any, Any]:
    if covariates is not None and not isinstance(covariates, Mapping) and not hasattr(covariates, "columns"):
        raise InputError(
            f"covariates must map each name to its values, or be a frame, but got {type(covariates).__name__}."
        )
    if covariates is None:
        return {}
    named = dict(covariates) if isinstance(covariates, Mapping) else _columns(design, covariates)
    if named and not design.width:
        raise InputError(
            f"covariates: this bundle was trained without any, but got {listed(named)}. Leave them out. A pretrained "
            "model takes those that were named as future or past when it was loaded."
        )
    return named


def is_timed(design: Design, covariate: Covariate, values: Any) -> bool:
    """Whether `values` are given by time rather than in order.

    A pandas Series with integer labels counts as in order. If the bundle's times are integers too, it is refused.
    """
    if isinstance(values, Mapping | _Pairs):
        return True
    numbered = getattr(getattr(values, "index", None), "inferred_type", None) == "integer"
    if numbered and design.clock.counts_steps:
        raise InputError(
            f"{field(covariate)}: its labels could be steps or row numbers. Pass .to_dict() if they are steps, or "
            ".to_numpy() for values in order."
        )
    return hasattr(values, "items") and not numbered


def timed(design: Design, covariate: Covariate, by_time: Any) -> PeriodValues:
    """The sorted periods that a mapping has a value for, and those values."""
    times, values = zip(*by_time.items(), strict=True) if len(by_time) else ((), ())
    try:
        stamps = [design.clock.tick_and_wall(getattr(time, "start_time", time)) for time in times]  # a pandas Period
    except InputError as error:
        raise InputError(f"{field(covariate)}, {str(error).partition(' Pass ')[0]} Its keys must be times.") from None
    if (floats := checked(covariate, list(values))).ndim != 1:
        raise InputError(f"{field(covariate)} must give one number for each time.")
    known = np.flatnonzero(~np.isnan(floats))
    ticks, walls = np.array(stamps, dtype=np.int64).reshape(-1, 2).T
    date_periods = key_periods = covariate.periods.by_date.at(ticks, walls)
    if covariate.periods.hour_ending:
        dates = _dates_among(covariate, times, walls, known)
        key_periods = np.where(dates, date_periods, covariate.periods.at(ticks, walls))
    ticks, at_midnight = ticks[known], (key_periods != date_periods)[known]
    periods, period_index = np.unique(key_periods[known], return_inverse=True)
    keys = ticks - at_midnight if design.may_average(covariate) else period_index  # 24:00 is not the next date
    order = np.argsort(keys, kind="stable")
    clashes = order[1:][(np.diff(keys[order]) == 0) & (np.diff(floats[known][order]) != 0)]
    if len(clashes) > len(known) // 1000:  # a few are the hours that clocks repeat
        raise InputError(
            f"{field(covariate)} has different values for the step of {quoted(times[known[clashes[0]]])}. Give one "
            f"series' values, in steps of {covariate.periods.frequency}."
        )
    return PeriodValues(
        periods, covariate.periods.values(period_index, floats[known]), np.bincount(period_index, ~at_midnight) == 0
    )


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
    """The covariates in a pandas or Polars frame, keyed by the times in its index or in its one column of dates."""
    times = getattr(frame, "index", None)
    if getattr(times, "inferred_type", "integer") == "integer" and getattr(times, "name", None) is None:
        time_columns = [
            name
            for name in frame.columns
            if str(frame[name].dtype).lower().startswith(("date", "period")) or name == "ds"
        ]
        if len(time_columns) != 1:
            raise InputError("covariates: a frame needs its times as its index, or as its one column of dates or ds.")
        times = frame[time_columns[0]]
    wanted_names = {covariate.name for covariate in design.covariates} | set(
        design.static.columns if design.static else ()
    )
    wanted_names = wanted_names or set(frame.columns)
    return {name: _Pairs(zip(times, frame[name], strict=True)) for name in frame.columns if name in wanted_names}  # type: ignore[arg-type]


def windows(periods: Ints, values: Floats, last: Ints, size: int) -> Floats:
    """[n, size] ending in each of the periods `last`, with NaN where the sorted `periods` have none."""
    wanted_periods = last[:, None] + np.arange(1 - size, 1)
    indices = np.searchsorted(periods, wanted_periods)
    return np.where(np.append(periods, 0)[indices] == wanted_periods, np.append(values, np.nan)[indices], np.nan)


def checked(covariate: Covariate, raw_values: Any) -> Floats:
    if covariate.words:
        values = _word_numbers(raw_values, covariate.name)
        for at in np.flatnonzero((values != NO_WORD) & (places(values, covariate.words) == 0))[:3]:
            word = quoted(str(np.asarray(raw_values, dtype=object).flat[at])[:100])
            _note_once(f"Training never saw {word} in the covariate {quoted(covariate.name)}, so that has no effect.")
        return values
    values = numbers(raw_values, field(covariate))
    if (np.abs(values) > LARGEST_VALUE).any():
        raise InputError(f"{field(covariate)} holds a value that is infinite or beyond {LARGEST_VALUE:g}.")
    return np.where(np.isin(values, covariate.sentinels), np.nan, values) if covariate.sentinels else values


def field(covariate: Covariate) -> str:
    return f"covariates[{quoted(covariate.name)}]"


def need(covariate: Covariate) -> str:
    end = "covers the forecast's last step" if covariate.known == FUTURE else "is known by now"
    amount = counted(covariate.size, "value")
    return f"its values by time, or {amount} in steps of {covariate.periods.frequency} of which the last {end}"


def _in_order(covariate: Covariate, raw_values: Any, count: int, history: Any) -> Floats:
    """At most its `extent`. With more future values than are needed, there is no telling which end the extra ones are
    at, unless they start with the `history`."""
    values = np.atleast_1d(checked(covariate, raw_values))
    if values.ndim > 2 or (values.ndim == 2 and len(values) != count):
        raise InputError(f"{field(covariate)} has shape {values.shape}. Pass one sequence, or one for each history.")
    length = values.shape[-1]
    behind, is_past = length - covariate.ahead, covariate.known != FUTURE
    fits = length in (covariate.size, covariate.extent) or (is_past and length > covariate.size)
    if covariate.fills_holes and (length < covariate.size or covariate.context):
        fits |= behind == covariate.lags or (is_past and behind > covariate.lags) or 0 < behind == length_hint(history)
    if not fits:
        raise InputError(f"{field(covariate)} has {counted(length, 'value')}. Pass {need(covariate)}.")
    return values[..., -covariate.extent :]


def _padded(values: Floats, length: int) -> Floats:
    if values.shape[-1] >= length:
        return values[..., -length:]
    return np.concatenate([np.full((*values.shape[:-1], length - values.shape[-1]), np.nan), values], axis=-1)
