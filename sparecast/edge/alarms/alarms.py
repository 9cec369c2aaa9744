"""Applies the detector to a bundle's series, and puts its alarms into words."""

from numbers import Real
from typing import Any

from sparecast.core.arrays import Floats
from sparecast.core.bundle import Bundle
from sparecast.core.clock import DAY, WEEK
from sparecast.core.errors import InputError, quoted
from sparecast.edge.alarms import detector
from sparecast.edge.alarms.detector import Sign
from sparecast.edge.pipeline import Pipeline

DEFAULT_THRESHOLD, _LONGEST_CYCLE = 0.5, 2**23
# By the number that the detector gives an alarm: a short name for its kind, and the reason.
KINDS = {
    sign + 1: name for sign, name in zip(Sign, ("value", "level", "pattern", "error", "pattern", "stuck"), strict=True)
}
REASONS = {
    1 + Sign.VALUE: "The value is above its usual range.",
    -1 - Sign.VALUE: "The value is below its usual range.",
    1 + Sign.LEVEL: "The level has risen out of its usual range.",
    -1 - Sign.LEVEL: "The level has fallen out of its usual range.",
    1 + Sign.SHIFT: "The values have stayed above their usual pattern.",
    -1 - Sign.SHIFT: "The values have stayed below their usual pattern.",
    1 + Sign.ERROR: "The value is unusually far from its forecast.",
    1 + Sign.MISFIT: "The values no longer follow their usual pattern.",
    1 + Sign.RUN: "The value has not changed for unusually long. The sensor may be stuck.",
}


def check_threshold(threshold: Any, name: str = "anomaly_threshold") -> float:
    if isinstance(threshold, bool) or not isinstance(threshold, Real) or not 0 < float(threshold) <= 1:
        raise InputError(
            f"{name} is a score above 0 and up to 1, such as 0.7 for fewer alarms or 1 for none, but got "
            f"{quoted(threshold)}."
        )
    return float(threshold)


def limit_of(threshold: float) -> float:
    """The threshold in the detector's margins. A score is margins / (1 + margins)."""
    return threshold / (1 - threshold) if threshold < 1 else float("inf")


def cycle_of(bundle: Bundle, index: int) -> int:
    """The steps of the pattern that a series should keep: a day, or a week for daily data and opening hours."""
    frequency = bundle.clock.frequency
    if hours := bundle.hours(index):
        return len(hours.slots)
    if frequency.unit == "microsecond" and frequency.length <= DAY:
        return min(round((DAY if 2 * frequency.length <= DAY else WEEK) / frequency.length), _LONGEST_CYCLE)
    return bundle.rule.season


class Alarms:
    def __init__(self, pipeline: Pipeline, threshold: float = DEFAULT_THRESHOLD) -> None:
        bundle, extension = pipeline.bundle, pipeline.choice.extension
        self._bundle, self._limit = bundle, limit_of(check_threshold(threshold))
        self._watch = extension.watch if extension else detector.watch
        self._usual_rise = pipeline.repair_rules.usual_rise
        self._by_series: dict[int, tuple[int, bool, float]] = {}

    def watch(
        self, state: Floats, index: int, position: int, seconds: float, value: float, before: float, forecast: float
    ) -> tuple[int, float]:
        """The alarm for a step's `value`, or 0, and its score. `before` is the value of the step before, or NaN.

        A cumulative meter is judged by how much it rose.
        """
        cycle, is_meter, step_seconds = self._by_series.get(index) or self._describe(index)
        if is_meter:
            if before != before:
                return 0, 0.0
            value, forecast = value - before, forecast - before
        phase = (int(seconds // step_seconds) if step_seconds else position) % cycle
        alarm, margins = self._watch(state, value, forecast, phase, cycle, self._limit)
        return alarm, margins / (1 + margins)

    def _describe(self, index: int) -> tuple[int, bool, float]:
        """The pattern keeps to the local clock across daylight saving, where positions do not."""
        bundle = self._bundle
        step_seconds = bundle.clock.frequency.length / bundle.ticks_per_second * bundle.clock.ticks_in_utc
        described = self._by_series[index] = cycle_of(bundle, index), bool(self._usual_rise[index] > 0), step_seconds
        return described
