"""A series' latest answers as bytes, so that an observation that is sent again gets the same one.

An answer is found by searching for its key, so the log may be cut anywhere and its records may differ in size.
"""

import re
import struct

import numpy as np

from sparecast.edge.alarms.alarms import REASONS
from sparecast.edge.results import Forecast
from sparecast.edge.streaming.outcomes import LATE, MissingCovariate, Outcome

_KEY = struct.Struct("<4sqd")  # the magic bytes, and the observation's tick and value
# The key, the route, the number of quantiles, pooled, drift, filled, the number of other arrays, repaired, the horizon
# and the recent error. The arrays follow.
_ANSWER = struct.Struct("<4sqd15sB??HBBHd")
_MAGIC = b"\xa5SP\x01"
# What follows the arrays, from state format 4 on: a mark, the alarm, its score, and a checksum of what was asked for.
_TRAILER, _TRAILER_MARK = struct.Struct("<2sbdI"), b"\xa5A"
_ALARMS = {reason: alarm for alarm, reason in REASONS.items()} | {None: 0}
_DEEP_FAILED = "!"  # follows the route


def answer_bytes(horizon: int, numbers_a_step: int) -> int:
    return _ANSWER.size + 8 * horizon * numbers_a_step + _TRAILER.size


def remember(log: bytearray, tick: int, value: float, answer: Outcome, asked: int = 0) -> None:
    if not isinstance(answer, Forecast):
        kind = b"late" if answer is LATE else b"lacking" if answer else b""
        log += _ANSWER.pack(_MAGIC, tick, value, kind, 0, False, False, 0, 0, 0, 0, 0.0)
        return
    log += _ANSWER.pack(
        _MAGIC,
        tick,
        value,
        (answer.route + _DEEP_FAILED * answer.deep_failed).encode(),
        0 if answer.quantiles is None else answer.quantiles.shape[1],
        answer.pooled,
        answer.drift,
        answer.filled,
        1 if answer.lower is None else 3,
        min(answer.repaired, 255),
        len(answer.values),
        np.nan if answer.recent_error is None else answer.recent_error,
    )
    for array in (answer.values, answer.lower, answer.upper, answer.quantiles):
        if array is not None:
            log += array.tobytes()
    log += _TRAILER.pack(_TRAILER_MARK, _ALARMS[answer.anomaly_reason], answer.anomaly_score, asked)


def counted(log: bytearray) -> list[tuple[int, float]]:
    """The ticks and the values of the observations that went into their step on time, oldest first."""
    starts = re.compile(re.escape(_MAGIC)).finditer(log, 0, len(log) - _ANSWER.size + len(_MAGIC))
    keys = (_ANSWER.unpack_from(log, found.start())[1:4] for found in starts)
    return [(tick, value) for tick, value, route in keys if value == value and not route.startswith(b"late")]


def recall(log: bytearray, tick: int, value: float, asked: int = 0) -> tuple[bool, Outcome]:
    """Whether this observation was answered before, and how. If another interval or other quantiles were `asked` for
    then, the answer has none."""
    if (offset := log.rfind(_KEY.pack(_MAGIC, tick, value))) < 0:
        return False, None
    route, count, pooled, drift, filled, arrays, repaired, horizon, error = _ANSWER.unpack_from(log, offset)[3:]
    name = route.rstrip(b"\0").decode()
    if not arrays:
        return True, LATE if name == "late" else MissingCovariate("") if name == "lacking" else None
    start = offset + _ANSWER.size
    numbers = np.frombuffer(log[start : start + 8 * (arrays + count) * horizon], "<f8")
    values, *ends = numbers[: arrays * horizon].reshape(arrays, horizon)
    lower, upper = ends or (None, None)
    quantiles = numbers[arrays * horizon :].reshape(horizon, count) if count else None
    error = None if error != error else error
    route, failed = name.removesuffix(_DEEP_FAILED), name.endswith(_DEEP_FAILED)
    answer = Forecast(values, route, pooled, filled, lower, upper, drift, error, quantiles, repaired, failed)
    if log.startswith(_TRAILER_MARK, end := start + numbers.nbytes):
        _, alarm, answer.anomaly_score, asked_then = _TRAILER.unpack_from(log, end)
        answer.anomaly, answer.anomaly_reason = bool(alarm), REASONS.get(alarm)
        if asked_then != asked:
            answer.lower = answer.upper = answer.quantiles = None
    return True, answer
