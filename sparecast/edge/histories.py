"""Checks the histories and ids that users pass, and turns them into what the graph takes."""

from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.clock import OpeningHours
from sparecast.core.errors import InputError, counted, quoted
from sparecast.core.windows import WindowRule

_FLOAT = np.dtype(np.float64)


def window_of(history: Any, rule: WindowRule, field: str = "history") -> Floats:
    """The newest values of `history`, which may still hold NaN."""
    if type(history) is np.ndarray and history.dtype is _FLOAT and history.ndim == 1 and len(history) >= rule.lags:
        return history[-rule.lags :]
    values = numbers(history[-rule.lags :] if type(history) is list else history, field)
    if values.ndim != 1:
        raise InputError(f"{field} must be one flat sequence of numbers, oldest first, but has shape {values.shape}.")
    return _newest(values, rule, f"{field} has")


def windows_of(histories: Any, rule: WindowRule) -> Floats:
    """[n, lags] from a matrix, or from a list of histories of any lengths. It may be a view of the matrix."""
    if isinstance(histories, list | tuple):
        try:
            windows = numbers([history[-rule.lags :] for history in histories], "histories")
            if windows.shape[1:] == (rule.lags,):
                return windows
        except (InputError, TypeError, KeyError, IndexError):
            pass  # going one by one finds the culprit
        windows = np.array([window_of(history, rule, f"histories[{row}]") for row, history in enumerate(histories)])
        return windows.reshape(-1, rule.lags)
    values = numbers(histories, "histories")
    if values.ndim != 2:
        raise InputError(
            f"histories must have a row for each series, oldest value first, but has shape {values.shape}."
        )
    return _newest(values, rule, "histories have")


def _newest(values: Floats, rule: WindowRule, subject: str) -> Floats:
    """[..., lags], with NaN before the start of a short history."""
    if (count := values.shape[-1]) < rule.shortest_history:
        raise InputError(
            f"{subject} {counted(count, 'value')}, but this bundle needs at least {rule.shortest_history}."
        )
    if count >= rule.lags:
        return values[..., -rule.lags :]
    return np.concatenate([np.full((*values.shape[:-1], rule.lags - count), np.nan), values], axis=-1)


def without_closed(history: Any, hours: OpeningHours, wall: int) -> Any:
    """A history holds the open steps alone. One that has a missing value for every closed step loses those."""
    values = numbers(history, "history")
    if values.ndim != 1 or not (missing := np.isnan(values)).any():
        return values
    closed = ~hours.is_open(wall + hours.length * np.arange(1 - len(values), 1))
    return values[~closed] if missing[closed].all() else values


def number(value: Any) -> float:
    """None and pandas' NA are missing values."""
    return np.nan if value is None or type(value).__name__ == "NAType" else float(value)


def series_id(series: object) -> str:
    """Ids are text. A whole number stands for its digits, as it does in a frame's id column."""
    if isinstance(series, str | int | np.integer) and not isinstance(series, bool):
        return str(series)
    raise InputError(f"series must be an id as text, but got {quoted(series)}.")


def numbers(raw_values: Any, field: str) -> Floats:
    try:
        values = np.asarray(raw_values)
        if values.dtype.kind in "fiub":
            values = values.astype(np.float64, copy=False)
            return np.where(raw_values.mask, np.nan, values) if hasattr(raw_values, "recordmask") else values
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
