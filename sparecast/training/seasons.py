"""The cycles that a data set's series may have, in steps."""

import numpy as np

from sparecast.core.clock import DAY, HOUR, MINUTE, WEEK, YEAR
from sparecast.training.panel import Panel

LONGEST_CYCLE = 768
_LONGEST_MAIN_CYCLE = 384


def main_cycles(panel: Panel) -> tuple[int, ...]:
    """The main cycle, such as the day of hourly data, and then any longer one. Most series must hold each one and a
    half times. With none, the result is (1,)."""
    length = np.median(panel.training_ends - panel.boundaries[:, 0])
    cycles = [cycle for cycle in possible_cycles(panel) if 1.5 * cycle <= length]
    if not cycles or cycles[0] > _LONGEST_MAIN_CYCLE:
        return (1,)
    day = 0 if panel.clock.counts_steps else min(DAY / panel.clock.frequency.length, _LONGEST_MAIN_CYCLE)
    day = panel.hours.cycles(_LONGEST_MAIN_CYCLE)[0] if panel.hours else day
    main = max((cycle for cycle in cycles if cycle <= day + 0.5), default=cycles[0])
    return (main, *[cycle for cycle in cycles if cycle > main][:1])


def possible_cycles(panel: Panel) -> list[int]:
    """Shortest first."""
    return [cycle for cycle in _cycles(panel) if 2 <= cycle <= LONGEST_CYCLE]


def _cycles(panel: Panel) -> list[int]:
    frequency = panel.clock.frequency
    if frequency.unit == "step":
        return [panel.season] if panel.season else _cycles_in_values(panel)
    if panel.hours:
        return panel.hours.cycles(_LONGEST_MAIN_CYCLE)
    return [round(period / frequency.length) for period in (MINUTE, HOUR, DAY, WEEK, YEAR) if period > frequency.length]


def _cycles_in_values(panel: Panel) -> list[int]:
    """With no clock to go by: the first clear peak in the autocorrelation of changes, the highest, and seven
    times the first, in case that is a day."""
    correlation = np.zeros(LONGEST_CYCLE + 2)
    for series in range(len(panel)):
        changes = np.nan_to_num(np.diff(panel.training_values(series)[-50_000:]))
        if len(changes) > 8 and changes.std() > 0:
            changes = (changes - changes.mean()) / changes.std()
            power = np.abs(np.fft.rfft(changes, 2 * len(changes))) ** 2
            autocorrelation = np.fft.irfft(power)[: min(len(changes) // 2, len(correlation))] / len(changes)
            correlation[: len(autocorrelation)] += autocorrelation / len(panel)
    inner = correlation[2:-1]
    peaks = 2 + np.flatnonzero((inner > correlation[1:-2]) & (inner >= correlation[3:]) & (inner > 0.1))
    if not len(peaks):
        return []
    clear = peaks[correlation[peaks] >= 0.7 * correlation[peaks].max()]
    return sorted({int(clear[0]), 7 * int(clear[0]), int(peaks[correlation[peaks].argmax()])})
