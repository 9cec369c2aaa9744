"""Settles the step of the grid, from the data, the options and the bundle that will forecast them."""

import numpy as np

from sparecast.core.clock import DAY, HOUR, Clock, Frequency
from sparecast.core.errors import DataError, UndatedError
from sparecast.data.apply.grid import DEFAULT_AGG
from sparecast.data.apply.local_time import LocalTime
from sparecast.data.observations import Observations
from sparecast.data.options import ReadOptions
from sparecast.data.sniff.grid.spacing import Spacing, infer, on_weekdays

_SAMPLED_SERIES = 300


def choose_frequency(
    observations: Observations,
    local: LocalTime,
    options: ReadOptions,
    expected: Clock | None,
) -> tuple[Frequency, float | None]:
    """The frequency, and the median gap between times if they are too dense or uneven for it and need binning."""
    steps = observations.stamps.steps
    if expected and expected.counts_steps != steps:
        has, needs = ("no dates", "dates") if steps else ("dates", "integer steps")
        raise (UndatedError if steps else DataError)(
            f"{observations.name} has {has}, but the bundle was trained on {needs}. Name the column with --time."
        )
    sample = list(map(observations.rows, observations.sampled_groups(_SAMPLED_SERIES)))
    if expected and not options.freq and _keep_to(expected.frequency, local, sample):
        return expected.frequency, None
    spacing = Spacing.of([local.instants[rows] for rows in sample])
    inferred = observations.frequency
    if spacing and not inferred:
        inferred = infer(spacing, [local.walls[rows] for rows in sample], steps, options.absent in DEFAULT_AGG)
    frequency = Frequency.parse(options.freq) if options.freq else expected.frequency if expected else inferred
    if frequency is None:
        raise DataError(
            f"{observations.name}: no series has two different times, so there is no frequency to find. Check --time "
            "and --id, or pass --freq."
        )
    if (frequency.unit == "step") != steps:
        if steps:  # for data without dates, a frequency can only give the seasonal period
            return inferred or Frequency("step"), None
        raise DataError(
            f"--freq {options.freq} has no unit, but {observations.name} has dates. Add one, as in 15min or 1d."
        )
    if expected and frequency != expected.frequency:
        raise DataError(f"--freq is {frequency}, but the bundle forecasts steps of {expected.frequency}. Drop --freq.")
    if expected and spacing and inferred and inferred != frequency and len(spacing.gaps) >= 3:
        mismatch = f"{observations.name} has a value every {inferred}, but the bundle forecasts steps of {frequency}."
        _check_fit(mismatch, spacing, local, options, expected)
    return frequency, spacing.quantile(0.5) if spacing and not spacing.fits(_length(frequency)) else None


def _length(frequency: Frequency) -> float:
    return DAY if frequency.unit == "business_day" else frequency.length


def _keep_to(frequency: Frequency, local: LocalTime, sample: list[slice]) -> bool:
    """Whether nearly all rows are one step after the row before, or repeat its time. Then there is nothing to find."""
    gaps = np.concatenate([np.diff(local.instants[rows][-1000:]) for rows in sample]) / _length(frequency)
    is_daily = frequency.unit == "business_day"
    is_step = (np.abs(gaps - 1) < 0.1) | (is_daily & (gaps == 3))
    return bool(is_step.sum() > 0.9 * np.count_nonzero(gaps)) and (not is_daily or on_weekdays([local.walls]))


def _check_fit(mismatch: str, spacing: Spacing, local: LocalTime, options: ReadOptions, expected: Clock) -> None:
    frequency = expected.frequency
    if spacing.quantile(0.1) > 1.5 * _length(frequency) and options.absent not in DEFAULT_AGG and not expected.hours:
        raise DataError(f"{mismatch} Give it data at its own frequency, or train a bundle on this one.")
    has_weekends = frequency.unit == "business_day" and not on_weekdays([local.walls])
    if (spacing.quantile(0.5) < 0.7 * _length(frequency) or has_weekends) and not options.freq:
        raise DataError(f'{mismatch} To put the values on its grid, pass --freq "{frequency}" and --agg.')


def follows_local_clock(frequency: Frequency, binned: bool, rows: slice, local: LocalTime) -> bool:
    """Whether steps of several hours keep their local times across daylight saving, rather than a fixed length."""
    if local.timezone is None or frequency.unit != "microsecond" or frequency.count <= HOUR:
        return False
    by_wall, by_utc = (len(np.unique(times[rows] % frequency.count)) for times in (local.walls, local.instants))
    return binned or by_wall < by_utc
