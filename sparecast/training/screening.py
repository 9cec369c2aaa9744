"""Finds the series that need special treatment, from the training and validation parts alone."""

from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Floats, Ints

# What the summary says of each kind.
KINDS = {
    "constant": "Constant before the test part, so kept to the linear model",
    "short": "Too short or too gappy to learn from, so given the linear model that all series share",
    "zeros": "Mostly zeros, so a forecast is an expected rate and seldom exactly 0",
    "meter": "Cumulative meters (they never fell before the test part), so not forecast below their last reading",
    "reset": "Meters that were reset, so joined up across the reset for fitting",
    "level": "With a huge level, over a million times their variation, so modelled around it in double precision",
    "spike": "With huge spikes, which were left out of fitting (pass --na if they mark missing values)",
}
_FEWEST_VALUES = 20
_SPIKE_RATIO = 20


@dataclass(frozen=True)
class Screened:
    """`values` are those to fit on, and `floor` is as `bounds.lower_bound` takes it."""

    values: Floats
    floor: tuple[float, float]
    kinds: list[str]


def screen(values: Floats) -> Screened:
    at = np.flatnonzero(~np.isnan(values))
    known, kinds = values[at], []
    if np.ptp(known) == 0:
        kinds.append("constant")
    elif (known == 0).mean() > 0.6:
        kinds.append("zeros")
    if len(spikes := _spikes(known, 50 * _SPIKE_RATIO if "zeros" in kinds else _SPIKE_RATIO)):
        kinds.append("spike")
        values = values.copy()
        values[at[spikes]] = np.nan
        at, known = np.delete(at, spikes), np.delete(known, spikes)
    sign = 0.0 if known.min() >= 0 else -np.inf
    if 0 < 1e6 * known.std() < abs(known.mean()) and "constant" not in kinds:
        kinds.append("level")

    steps = np.diff(known)
    resets = (steps < 0) & (known[1:] < known[:-1] / 2)
    rises = int((steps > 0).sum())
    if sign or rises < _FEWEST_VALUES or ((steps < 0) & ~resets).any() or resets.sum() > min(3, rises // 100):
        return Screened(values, (sign, -np.inf), kinds)
    if resets.any():
        kinds.append("reset")
        values = values.copy()
        values[at[:-1]] += np.cumsum((steps * resets)[::-1])[::-1]
    return Screened(values, (sign, 0.0), [*kinds, "meter"])


def _spikes(known: Floats, ratio: float) -> Ints:
    """A few values that lie `ratio` times further from the median than all the rest do."""
    if len(known) < _FEWEST_VALUES:
        return np.empty(0, dtype=int)
    distance = np.abs(known - np.median(known))
    most = max(3, len(known) // 500)
    top = np.argpartition(-distance, most)[: most + 1]
    top = top[np.argsort(-distance[top])]
    apart = np.flatnonzero((distance[top[:-1]] > ratio * distance[top[1:]]) & (distance[top[1:]] > 0))
    return top[: apart[-1] + 1 if len(apart) else 0]
