"""Finds the series that need special treatment, from the training and validation parts alone."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints, true_runs
from sparecast.core.covariates.explained import explained
from sparecast.core.meters import as_meter
from sparecast.core.outliers import FEWEST_IDLE

# What the summary says of each kind.
KINDS = {
    "constant": "Constant in the data that were fitted, so kept to the linear model",
    "short": "Too short or too gappy to learn from, so given the linear model that all series share",
    "zeros": "Mostly zeros, so a forecast is an expected rate and seldom exactly 0",
    "launch": "Starting with a run of zeros, which were left out of fitting (--keep zeros turns that off)",
    "one-off": "With a one-off dip or surge, which was left out of fitting (--keep spikes turns that off)",
    "angle": (
        "These look like angles, which wrap round from 360 to 0, and a forecast may point the opposite way. Forecast "
        "their sine and cosine as two series instead, and take the arctangent of those"
    ),
    "meter": "Cumulative meters (they never fall), so not forecast below their last reading",
    "reset": "Meters with resets or drop-outs, which are repaired (--keep meters turns that off)",
    "level": "With a huge level, over a million times their variation, so modelled around it in double precision",
    "spike": "With huge spikes, which were left out of fitting (pass --na if they mark missing values)",
}
_FEWEST_VALUES = 20
_SPIKE_RATIO = 20
_FLEET = 0.8  # the share of meters from which a series that shows too little is taken to be one


@dataclass(frozen=True)
class Screened:
    """`values` are those to fit on, and `floor` is as `bounds.lower_bound` takes it."""

    values: Floats
    floor: tuple[float, float]
    kinds: list[str]


def screen(values: Floats, repairs_meters: bool, covariates: Callable[[], Iterable[tuple[Floats, bool]]]) -> Screened:
    """`covariates` gives each one's value at every step, and whether those are words. A spike may be their effect."""
    at = np.flatnonzero(~np.isnan(values))
    known, kinds = values[at], []
    if np.ptp(known) == 0:
        kinds.append("constant")
    elif (known == 0).mean() > 0.6:
        kinds.append("zeros")
    if _is_angle(known):
        kinds.append("angle")
    meter = as_meter(values, repairs_meters)  # first, as the readings after a reset lie as far out as spikes do
    spikes = at[:0] if meter else _spikes(known, 50 * _SPIKE_RATIO if "zeros" in kinds else _SPIKE_RATIO)
    if len(spikes):
        is_spike = np.isin(np.arange(len(known)), spikes)
        causes = [explained(own[at], is_spike, ~is_spike, has_words) for own, has_words in covariates()]
        spikes = np.flatnonzero(is_spike & ~np.any(causes, axis=0))
    if len(spikes):
        kinds.append("spike")
        values = values.copy()
        values[at[spikes]] = np.nan
        known = np.delete(known, spikes)
        meter = as_meter(values, repairs_meters)
    sign = 0.0 if known.min() >= 0 else -np.inf
    if 0 < 1e6 * known.std() < abs(known.mean()) and "constant" not in kinds:
        kinds.append("level")
    if not meter:
        return Screened(values, (sign, -np.inf), kinds)
    if meter.drop_outs or meter.resets:
        kinds.append("reset")
    return Screened(meter.values, (sign, 0.0), [*kinds, "meter"])


def zeros_before_launch(known: Floats) -> int:
    """How many of the first values are 0, if that is far more than the zeros among the later ones could explain."""
    idle = int((known != 0).argmax())
    later = known[idle:]
    by_chance = ((np.count_nonzero(later == 0) + 1) / (len(later) + 2)) ** idle
    runs = np.diff(true_runs(later == 0))
    is_long = idle >= max(FEWEST_IDLE, 2 * runs.max(initial=0))
    return idle if is_long and len(later) >= FEWEST_IDLE and by_chance < 1e-6 and (later == 0).mean() < 0.3 else 0


def taken_for_meters(values: Iterable[Floats], is_meter: Bools) -> Bools:
    """Which series [series + 1] have their windows repaired as a meter's, given which were screened as one [series].

    In a fleet of meters, so have unknown series, and those that have not yet risen or fallen often enough to tell.
    """
    steps = (np.diff(series[~np.isnan(series)]) for series in values)
    undecided = np.array([(step > 0).sum() < _FEWEST_VALUES and (step < 0).sum() <= 1 for step in steps])
    is_fleet = is_meter.sum() >= max(_FLEET * np.count_nonzero(~undecided), 1)
    return np.append(is_meter | (undecided & is_fleet), is_fleet)


def _is_angle(known: Floats) -> bool:
    """Whether the values span a circle, in degrees or in radians, and often jump from one end of it to the other."""
    for circle in (360, 2 * np.pi):
        lies_on_it = any(low - 1e-3 <= known.min() and known.max() <= low + circle + 1e-3 for low in (0, -circle / 2))
        if lies_on_it and np.ptp(known) > 0.95 * circle:
            jumps = np.abs(np.diff(known)) / circle
            return bool(
                (jumps > 0.75).sum() >= max(5, 2 * ((jumps > 0.4) & (jumps < 0.6)).sum()) and len(np.unique(known)) > 7
            )
    return False


def _spikes(known: Floats, ratio: float) -> Ints:
    if len(known) < _FEWEST_VALUES:
        return np.empty(0, dtype=int)
    return _far_from_the_rest(known, ratio, most=max(3, len(known) // 500))


def _far_from_the_rest(values: Floats, ratio: float, most: int) -> Ints:
    """Where up to `most` of the `values` lie `ratio` times further from the median than all the others do."""
    distance = np.abs(values - np.median(values))
    top = np.argpartition(-distance, most)[: most + 1]
    top = top[np.argsort(-distance[top])]
    apart = np.flatnonzero((distance[top[:-1]] > ratio * distance[top[1:]]) & (distance[top[1:]] > 0))
    return top[: apart[-1] + 1 if len(apart) else 0]
