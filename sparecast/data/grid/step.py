"""Settles the step of the grid, from the data, the options and the bundle that will forecast them."""

import numpy as np

from sparecast.core.clock import DAY, HOUR, Clock, Frequency
from sparecast.core.errors import DataError, UndatedError
from sparecast.data.grid.absent import DEFAULT_AGG
from sparecast.data.grid.spacing import Spacing, infer, on_weekdays
from sparecast.data.observations import Observations, ObservedSeries
from sparecast.data.options import ReadOptions
from sparecast.data.time.local_time import LocalTime

_SAMPLED_SERIES = 300


def choose_frequency(
    observations: Observations,
    observed: list[ObservedSeries],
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
    sample = observed[:: 1 + len(observed) // _SAMPLED_SERIES]
    spacing = Spacing.of([local.instants[series.rows] for series in sample])
    inferred = observations.frequency
    if spacing and not inferred:
        inferred = infer(spacing, [local.walls[series.rows] for series in sample], steps, options.absent in DEFAULT_AGG)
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
    length = DAY if frequency.unit == "business_day" else frequency.length
    if expected and spacing and inferred and inferred != frequency and len(spacing.gaps) >= 3:
        mismatch = f"{observations.name} has a value every {inferred}, but the bundle forecasts steps of {frequency}."
        if spacing.quantile(0.1) > 1.5 * length and options.absent not in DEFAULT_AGG and not expected.hours:
            raise DataError(f"{mismatch} Give it data at its own frequency, or train a bundle on this one.")
        too_dense = spacing.quantile(0.5) < 0.7 * length or not _on_weekdays(frequency, observed, local)
        if too_dense and not options.freq:
            raise DataError(f'{mismatch} To put the values on its grid, pass --freq "{frequency}" and --agg.')
    return frequency, spacing.quantile(0.5) if spacing and not spacing.fits(length) else None


def follows_local_clock(frequency: Frequency, binned: bool, series: ObservedSeries, local: LocalTime) -> bool:
    """Whether steps of several hours keep their local times across daylight saving, rather than a fixed length."""
    if local.timezone is None or frequency.unit != "microsecond" or frequency.count <= HOUR:
        return False
    by_wall, by_utc = (len(np.unique(times[series.rows] % frequency.count)) for times in (local.walls, local.instants))
    return binned or by_wall < by_utc


def _on_weekdays(frequency: Frequency, observed: list[ObservedSeries], local: LocalTime) -> bool:
    return frequency.unit != "business_day" or on_weekdays([local.walls[series.rows] for series in observed])
