"""Settles the step of the grid, from the data, the options and the bundle that will forecast them."""

import numpy as np

from sparecast.core.clock import DAY, HOUR, Clock, Frequency
from sparecast.core.errors import DataError
from sparecast.data.grid.spacing import Spacing, infer
from sparecast.data.observations import Observations, Track
from sparecast.data.options import ReadOptions
from sparecast.data.time.local_time import LocalTime

_SAMPLED_SERIES = 300


def choose_frequency(
    seen: Observations, tracks: list[Track], local: LocalTime, options: ReadOptions, expected: Clock | None
) -> tuple[Frequency, float | None]:
    """The frequency, and the usual gap between times if they are too dense or uneven to be its own steps."""
    steps = seen.stamps.steps
    if expected and expected.counts_steps != steps:
        has, wants = ("no dates", "dates") if steps else ("dates", "integer steps")
        raise DataError(f"{seen.name} has {has}, but the bundle was trained on {wants}. Name the column with --time.")
    sample = tracks[:: 1 + len(tracks) // _SAMPLED_SERIES]
    spacing = Spacing.of([local.instants[track.rows] for track in sample])
    found = seen.frequency
    if spacing and not found:
        found = infer(spacing, [local.walls[track.rows] for track in sample], steps)
    frequency = Frequency.parse(options.freq) if options.freq else expected.frequency if expected else found
    if frequency is None:
        raise DataError(
            f"{seen.name}: no series has two different times, so there is no frequency to find. Check --time and "
            "--id, or pass --freq."
        )
    if (frequency.unit == "step") != steps:
        if steps:  # a period is all that a frequency can say about data with no clock
            return found or Frequency("step"), None
        raise DataError(f"--freq {options.freq} has no unit, but {seen.name} has dates. Add one, as in 15min or 1d.")
    if expected and frequency != expected.frequency:
        raise DataError(f"--freq is {frequency}, but the bundle forecasts steps of {expected.frequency}. Drop --freq.")
    length = DAY if frequency.unit == "business_day" else frequency.length
    if expected and spacing and found and found != frequency and len(spacing.gaps) >= 3:
        mismatch = f"{seen.name} has a value every {found}, but the bundle forecasts steps of {frequency}."
        if spacing.quantile(0.1) > 1.5 * length:
            raise DataError(f"{mismatch} Give it data at its own frequency, or train a bundle on this one.")
        too_dense = spacing.quantile(0.5) < 0.7 * length or not _on_weekdays(frequency, tracks, local)
        if too_dense and not options.freq:
            raise DataError(f'{mismatch} To put the values on its grid, pass --freq "{frequency}" and --agg.')
    return frequency, spacing.quantile(0.5) if spacing and not spacing.fits(length) else None


def follows_the_wall(frequency: Frequency, binned: bool, track: Track, local: LocalTime) -> bool:
    """Whether steps of several hours keep their local times across daylight saving, and not their distance."""
    if local.timezone is None or frequency.unit != "microsecond" or frequency.count <= HOUR:
        return False
    by_wall, by_utc = (len(np.unique(times[track.rows] % frequency.count)) for times in (local.walls, local.instants))
    return binned or by_wall < by_utc


def _on_weekdays(frequency: Frequency, tracks: list[Track], local: LocalTime) -> bool:
    days = (local.walls[track.rows] // DAY for track in tracks)
    return frequency.unit != "business_day" or all(np.is_busday(day.astype("M8[D]")).all() for day in days)
