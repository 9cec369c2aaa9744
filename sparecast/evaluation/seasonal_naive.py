"""The baseline that every model should beat: each step repeats the newest known value at its place in the season."""

import numpy as np

from sparecast.core.arrays import Floats, Ints

SEASONAL_NAIVE = "seasonal_naive"  # its key among a report's test figures


def seasonal_naive(values: Floats, cutoffs: Ints, horizon: int, season: int) -> Floats:
    """[n, horizon]. Where no earlier season has a value at that place, the newest known value stands in."""
    known_at = np.where(np.isnan(values), -1, np.arange(len(values)))
    by_season = np.append(known_at, np.full(-len(values) % season, -1)).reshape(-1, season)
    newest_in_phase = np.maximum.accumulate(by_season).ravel()
    wanted = cutoffs[:, None] + 1 - season + np.arange(horizon) % season
    source = np.where(wanted >= 0, newest_in_phase[np.maximum(wanted, 0)], -1)
    return values[np.where(source >= 0, source, np.maximum.accumulate(known_at)[cutoffs, None])]
