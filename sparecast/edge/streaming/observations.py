"""Checks an observation by itself, before any state changes."""

from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from sparecast.core.bundle import Bundle
from sparecast.core.clock.spelled import spelled_time
from sparecast.core.clock.zones import EPOCH, MICROSECOND
from sparecast.core.contract import LARGEST_VALUE
from sparecast.core.errors import InputError, quoted
from sparecast.core.repair_rules import RepairRules
from sparecast.edge.arguments import number, seconds_of, series_id
from sparecast.edge.streaming.memory import CovariateMemory, SentCovariates

_LONGEST_ID = 1000


class Observation(NamedTuple):
    """`value` is NaN if it is missing, and `tick` None for the next step."""

    series: str
    value: float
    tick: int | None
    wall: int
    covariates: SentCovariates | None = None


class ObservationCheck:
    def __init__(self, bundle: Bundle, rules: RepairRules, memory: CovariateMemory) -> None:
        self._bundle, self._memory = bundle, memory
        self._sentinels, self._by_series = frozenset(bundle.read_plan.declared_sentinels), rules.declared
        self._is_on_wall = not (bundle.clock.counts_steps or bundle.clock.ticks_in_utc)

    def plain_tick(self, value: object, time: object) -> int | None:
        """The tick, which is also the wall time, of a float and a `datetime` that need no closer look. Else None."""
        is_plain = type(value) is float and abs(value) <= LARGEST_VALUE and value not in self._sentinels
        if is_plain and type(time) is datetime and time.tzinfo is None and self._is_on_wall:
            return (time - EPOCH) // MICROSECOND
        return None

    def check(self, series: object, value: Any, time: object, covariates: Any = None) -> Observation:
        bundle = self._bundle
        if type(series) is not str or series not in bundle.indices:
            series = _check_id(bundle, series)
        if type(value) is not float or not abs(value) <= LARGEST_VALUE:
            value = _check_value(value)
        if value in self._sentinels and value in self._by_series[bundle.index(series)]:
            value = np.nan
        if time is None:
            if bundle.design.covariates:
                raise InputError("time is missing. This bundle matches covariates by time, so send it with each value.")
            static = self._memory.check(covariates, 0, 0) or None
            return Observation(series, value + 0.0, None, int(seconds_of(bundle, None)), static)
        try:
            tick, wall = self._tick_and_wall(time)
        except InputError:
            if not bundle.lacks_frequency:
                raise
            raise InputError(
                f"time: to place {quoted(time)}, a model with no training must know the step. Start it with freq, such "
                'as "1h" (--freq on the command line), or leave the time out.'
            ) from None
        sent_covariates = None if covariates is None else self._memory.check(covariates, tick, wall)
        return Observation(series, value + 0.0, tick, wall, sent_covariates)  # + 0.0 makes -0.0 the same as 0.0

    def _tick_and_wall(self, time: object) -> tuple[int, int]:
        """A time may also be written as in the training file."""
        clock, plan = self._bundle.clock, self._bundle.read_plan
        try:
            return clock.tick_and_wall(time)
        except InputError:
            is_text = isinstance(time, str) and plan.time_format == "dates"
            if spelled := is_text and spelled_time(str(time), plan.dayfirst, plan.yearfirst):
                return clock.tick_and_wall(spelled)
            raise


def _check_id(bundle: Bundle, series: object) -> str:
    if series is None and bundle.unknown <= 1:
        return next(iter(bundle.indices), "y")
    if series is None:
        raise InputError("series is absent. This bundle has several, so send the series, the time and the value.")
    text = series_id(series)
    if not 0 < len(text) <= _LONGEST_ID or any("\ud800" <= char <= "\udfff" for char in text):
        raise InputError(f"series must be 1 to {_LONGEST_ID:,} characters of valid text, but got {quoted(text)}.")
    return bundle.known_id(text)


def _check_value(value: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, str | bytes) and not abs(checked := number(value)) > LARGEST_VALUE:
            return checked if checked == checked else np.nan  # one NaN, so that a repeat is recognised
    raise InputError(f"value must be a finite number, or NaN or null if it is missing, but got {quoted(value)}.")
