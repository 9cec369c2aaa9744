"""A covariate's value at each step of a series' context and horizon, which is how a pretrained model reads it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import Clock
from sparecast.core.clock.zones import EPOCH, MICROSECOND
from sparecast.core.covariates.design import Covariate, Design


def with_context(covariate: Covariate, clock: Clock, context: int) -> Covariate:
    """It also gives the values beside a `context` of so many steps, if its periods can be matched with the steps."""
    step, period = clock.frequency, covariate.periods.frequency
    is_even = step.unit in ("microsecond", "day") and not (clock.hours or covariate.periods.hours)
    if _shares_steps(covariate, clock):
        return replace(covariate, context=context)
    if is_even and period.unit not in ("microsecond", "step") and period.length > step.length:
        return replace(covariate, context=2 + int(context * step.length / period.length))
    return covariate


def covariates_by_step(
    design: Design, windows: Floats, time: Floats, context: int
) -> Iterator[tuple[Covariate, Floats]]:
    """Each covariate that is `in_context`, with its values [n, context + horizon], from their `windows` side by side.

    NaN is a value that is not known at that `time`.
    """
    start, steps = 0, np.arange(1 - context, design.horizon + 1)
    for covariate in design.in_context:
        window = windows[:, start : (start := start + covariate.extent)]
        if _shares_steps(covariate, design.clock):
            from_end = (steps - covariate.ahead)[None].repeat(len(window), axis=0)
        else:
            from_end = np.array([_periods_from_end(design, covariate, seconds, steps) for seconds in time.tolist()])
        values = np.take_along_axis(window, (from_end - 1).clip(-covariate.extent, -1), axis=1)
        yield covariate, np.where((from_end > -covariate.extent) & (from_end <= 0), values, np.nan)


def _shares_steps(covariate: Covariate, clock: Clock) -> bool:
    return covariate.periods.frequency == clock.frequency and bool(covariate.periods.hours) == bool(clock.hours)


def _periods_from_end(design: Design, covariate: Covariate, seconds: float, steps: Ints) -> Ints:
    clock = design.clock
    tick = clock.tick_and_wall(EPOCH + round(seconds * clock.ticks_per_second) * MICROSECOND)[0]
    ticks = tick + steps * int(clock.frequency.length)
    periods = covariate.periods.for_step(clock.frequency).at(ticks, clock.walls(ticks))
    return periods - design.last_periods(covariate, np.array([tick]))
