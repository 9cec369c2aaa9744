"""Checks the histories, ids and times that users pass, and turns them into what the pipeline takes."""

from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.clock import SECOND
from sparecast.core.clock.zones import EPOCH
from sparecast.core.errors import InputError, counted, quoted

_FLOAT = np.dtype(np.float64)


def newest_values(bundle: Bundle, history: Any, field: str = "history") -> Floats:
    """[context], which may hold NaN."""
    length = bundle.context
    if type(history) is np.ndarray and history.dtype is _FLOAT and history.ndim == 1 and len(history) >= length:
        return history[-length:]
    values = numbers(history[-length:] if type(history) is list else history, field)
    if values.ndim != 1:
        raise InputError(f"{field} must be one flat sequence of numbers, oldest first, but has shape {values.shape}.")
    return _newest(bundle, values, f"{field} has")


def newest_values_of_many(bundle: Bundle, histories: Any) -> Floats:
    """[n, context] from a matrix, or from a list of histories of any lengths. It may be a view of the matrix."""
    if isinstance(histories, list | tuple):
        with suppress(InputError, TypeError, KeyError, IndexError):  # going one by one finds the culprit
            table = numbers([history[-bundle.context :] for history in histories], "histories")
            if table.shape[1:] == (bundle.context,):
                return table
        rows = [newest_values(bundle, history, f"histories[{row}]") for row, history in enumerate(histories)]
        return np.array(rows).reshape(-1, bundle.context)
    values = numbers(histories, "histories")
    if values.ndim != 2:
        raise InputError(
            f"histories must have a row for each series, oldest value first, but has shape {values.shape}."
        )
    return _newest(bundle, values, "histories have")


def _newest(bundle: Bundle, values: Floats, subject: str) -> Floats:
    """[..., context], with NaN before the start of a short history."""
    if (count := values.shape[-1]) < (shortest := bundle.rule.shortest_history):
        raise InputError(f"{subject} {counted(count, 'value')}, but this bundle needs at least {shortest}.")
    if count >= bundle.context:
        return values[..., -bundle.context :]
    return np.concatenate([np.full((*values.shape[:-1], bundle.context - count), np.nan), values], axis=-1)


def open_steps(bundle: Bundle, history: Any, index: int, seconds: float) -> Any:
    """A history holds the open steps alone. One that has a missing value for every closed step loses those."""
    if not (seconds and (hours := bundle.hours(index))):
        return history
    values = numbers(history, "history")
    if values.ndim != 1 or not (missing := np.isnan(values)).any():
        return values
    closed = ~hours.is_open(round(seconds * SECOND) + hours.length * np.arange(1 - len(values), 1))
    return values[~closed] if missing[closed].all() else values


def number(value: Any) -> float:
    """None and pandas' NA are missing values."""
    return np.nan if value is None or type(value).__name__ == "NAType" else float(value)


def series_id(series: object) -> str:
    """Ids are text. A whole number stands for its digits, as it does in a frame's id column."""
    if isinstance(series, str | int | np.integer) and not isinstance(series, bool):
        return str(series)
    raise InputError(f"series must be an id as text, but got {quoted(series)}.")


def series_index(bundle: Bundle, series: object) -> int:
    """None means the bundle's only series, or an unseen one if it has several."""
    if series is None:
        return 0 if bundle.unknown == 1 else bundle.unknown
    return bundle.index(series_id(series))


def series_indices(bundle: Bundle, series: Any, count: int) -> Ints:
    """`series` is one id for all the rows, or one for each."""
    if series is None or isinstance(series, str | bytes | dict | set) or not hasattr(series, "__len__"):
        return np.full(count, series_index(bundle, series), dtype=np.int64)
    ids = series.tolist() if hasattr(series, "tolist") else list(series)
    if len(ids) != count:
        raise InputError(f"series has {len(ids):,} ids for {count:,} histories. Pass one id for each history.")
    with suppress(KeyError, TypeError):  # the common case: training saw them all
        return np.fromiter(map(bundle.indices.__getitem__, ids), dtype=np.int64, count=count)
    if set(map(type, ids)) <= {str}:
        return bundle.indices_of(ids)
    return np.array([series_index(bundle, one) for one in ids], dtype=np.int64)


def seconds_of(bundle: Bundle, time: object) -> float:
    """`time` as the graph takes it."""
    if type(time) is datetime and time.tzinfo is None and bundle.ticks_per_second != 1:  # the quick common case
        return (time - EPOCH).total_seconds()
    if time is not None and not bundle.lacks_frequency:
        return bundle.clock.wall(time) / bundle.ticks_per_second
    if bundle.manifest.needs_time and not bundle.manifest.guesses_time:
        raise InputError("time is missing. This bundle uses the calendar, so pass the time of the newest value.")
    return 0.0


def seconds_of_many(bundle: Bundle, time: Any, count: int) -> Floats:
    """`time` is one for all the rows, or one for each."""
    if time is None or isinstance(time, str | bytes | dict) or not hasattr(time, "__len__") or bundle.lacks_frequency:
        return np.full(count, seconds_of(bundle, time))
    if getattr(time, "ndim", 1) == 0:
        return np.full(count, seconds_of(bundle, time[()]))
    if len(time) != count:
        raise InputError(f"time has {len(time):,} entries for {count:,} histories. Pass one time, or one for each.")
    # Only numpy's own dtypes: a pandas column with a zone would lose it in an array.
    dtype = getattr(time, "dtype", None)
    kinds = "iu" if bundle.clock.counts_steps else "M"
    if isinstance(dtype, np.dtype) and dtype.kind in kinds and count and np.ndim(time) == 1:
        array = np.asarray(time)
        for extreme in (array.min(), array.max()):
            seconds_of(bundle, extreme)  # raises on NaT and on a time out of range
        return (array.astype("M8[us]") if dtype.kind == "M" else array).astype(np.int64) / bundle.ticks_per_second
    times = list(time)
    if all(type(row_time) is str for row_time in times):
        parsed = {text: seconds_of(bundle, text) for text in set(times)}
        return np.array([parsed[text] for text in times], dtype=np.float64)
    return np.array([seconds_of(bundle, row_time) for row_time in times], dtype=np.float64)


def numbers(raw_values: Any, field: str) -> Floats:
    """A masked value is missing, whether it is in a masked array or in a list of such arrays."""
    try:
        values = np.asarray(_unmasked(raw_values))
        if values.dtype.kind in "fiub":
            return values.astype(np.float64, copy=False)
        if (
            values.dtype.kind == "O"
            and values.ndim
            and not any(isinstance(value, str | bytes) for value in values.flat)
        ):
            return np.vectorize(number, otypes=[np.float64])(values)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(
        f"{field} must hold only numbers, with NaN or null for a missing one, but got {quoted(raw_values)}."
    )


def _unmasked(given: Any) -> Any:
    """With NaN for each masked value. numpy.ma is slow to import, so its arrays are known by an attribute."""
    if isinstance(given, list | tuple) and given and hasattr(given[0], "__len__"):
        return list(map(_unmasked, given))
    return np.where(given.mask, np.nan, given.data) if hasattr(type(given), "recordmask") else given
