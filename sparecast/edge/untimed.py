"""A forecast whose caller gives no time. Its window shows the time of the week, and the date stays unknown."""

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.contract import LARGEST_VALUE
from sparecast.core.effects.timeline import UNDATED_MONDAY, WEEK_SECONDS, slots_of


def guessed_times(bundle: Bundle, histories: Floats, series: Ints) -> Floats:
    """For each row, the undated time at which its series' week fits the window best."""
    effects, times = bundle.effects, np.full(len(series), float(UNDATED_MONDAY))
    if not (effects and (week := effects.terms.week)):
        return times
    windows = histories[:, -bundle.lags :]
    is_known = np.abs(windows) <= LARGEST_VALUE
    means = np.sum(windows, axis=1, where=is_known, keepdims=True) / np.maximum(is_known.sum(axis=1, keepdims=True), 1)
    windows, slots = np.where(is_known, windows - means, 0.0), np.arange(week.points)
    for one in np.unique(series):
        schedule = effects.timeline.schedule
        tried = UNDATED_MONDAY + (slots[schedule.is_open[schedule.pattern[one]]] if schedule else slots) * (
            WEEK_SECONDS / week.points
        )
        steps = effects.timeline.around(np.full(len(tried), one), tried, np.arange(1 - bundle.lags, 1)).local
        patterns = effects.table[one, week.start + slots_of(steps, week.points)]
        patterns -= patterns.mean(axis=1, keepdims=True)
        rows = np.flatnonzero(series == one)
        size = means[rows] if effects.is_proportional[one] else 1.0
        errors = size**2 * (is_known[rows] @ (patterns**2).T) - 2 * size * (windows[rows] @ patterns.T)
        times[rows] = tried[errors.argmin(axis=1)]
    return times
