"""What a stream remembers of a series' covariates, and how observations add to it.

With hour-ending days, the latest value that was sent for a day stands, but for one that was sent for 24:00 alone. Its
sender may have meant the next day, so it is used only if the day that ends there has no value yet.
"""

from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.covariates import Covariate, Design
from sparecast.core.covariates.words import NO_WORD
from sparecast.core.errors import InputError, quoted
from sparecast.edge import covariates as checks
from sparecast.edge.streaming.outcomes import MissingCovariate
from sparecast.edge.streaming.state import SeriesState, StoredCovariate

MAX_EXTRA_VALUES = 1000  # values of one covariate beyond its window, such as a calendar that is sent ahead

SentCovariates = dict[str, checks.PeriodValues]


class CovariateMemory:
    def __init__(self, design: Design) -> None:
        self._design = design
        # The key includes the frequency and origin, so a bundle that numbers periods differently ignores stored values.
        self._keys = {
            covariate: f"{covariate.periods.frequency}, {covariate.periods.origin}: {covariate.name}"
            for covariate in design.covariates
        }
        self._static_keys = [f"static: {name}" for name in (design.static.columns if design.static else ())]
        self._never_averaged = {*self._static_keys, *(key for covariate, key in self._keys.items() if covariate.words)}

    def check(self, covariates: Any, tick: int, wall: int) -> SentCovariates:
        """A single number is the value for the observation's time. Values for other times come in a mapping by time."""
        covariates, sent = checks.by_name(self._design, covariates), {}
        for covariate, key in self._keys.items():
            if (values := covariates.get(covariate.name)) is None:
                continue
            if checks.is_timed(self._design, covariate, values):
                if len(values) > (most := covariate.extent + MAX_EXTRA_VALUES):
                    raise InputError(f"{checks.field(covariate)} has over {most:,} values. Send fewer.")
                sent[key] = checks.timed(self._design, covariate, values)
            elif (value := checks.checked(covariate, [values])).ndim != 1:
                raise InputError(
                    f"{checks.field(covariate)} must be the number for this time, or map times to numbers."
                )
            elif not np.isnan(value[0]):
                periods = covariate.periods.for_step(self._design.clock.frequency)
                time = np.array([[tick], [wall]])
                period = periods.at(*time)
                only_midnight = period != periods.by_date.at(*time) if periods.hour_ending else np.zeros(1, dtype=bool)
                sent[key] = checks.PeriodValues(period, value, only_midnight)
        if self._design.static:
            for key, word in zip(
                self._static_keys, checks.static_numbers(self._design.static, covariates, 1).T, strict=True
            ):
                if word[0] != NO_WORD:
                    sent[key] = checks.PeriodValues(np.zeros(1, np.int64), word, np.zeros(1, bool))
        return sent

    def moved(self, sent: SentCovariates | None, tick: int, second_tick: int, wall: int) -> SentCovariates | None:
        """Move covariates along with their observation to the second pass through an hour that clocks repeat."""
        shifted = dict(sent or {})
        for covariate, key in self._keys.items():
            first, second = covariate.periods.at(np.array([tick, second_tick]), np.array([wall, wall]))
            if key in shifted and shifted[key].periods.tolist() == [first]:
                shifted[key] = shifted[key]._replace(periods=np.array([second]))
        return shifted

    def add(self, state: SeriesState, sent: SentCovariates, weight: float = 1.0) -> None:
        """Store covariates. A new value for a period replaces the old one, so a weather forecast can be corrected.

        Where a step aggregates several observations, a single new value instead moves the stored one towards it by
        `weight`. With a weight of 1 / n for the nth observation, that keeps their mean.

        A value for 24:00 alone never replaces one, since a sender who counts calendar days means it for the next day.
        """
        for key, (periods, values, only_midnight) in sent.items():
            if key in state.covariates and only_midnight.any():
                kept = ~(only_midnight & np.isin(periods, state.covariates[key].periods))
                periods, values = periods[kept], values[kept]
            if len(periods):
                old = state.covariates.get(key) or StoredCovariate(int(periods[0]), periods[:0], values[:0])
                if (
                    self._design.resampled
                    and key not in self._never_averaged
                    and len(periods) == 1
                    and len(earlier := old.values[old.periods == periods[0]])
                ):
                    values = earlier + weight * (values - earlier)
                merged, first = np.unique(np.concatenate([periods, old.periods]), return_index=True)
                state.covariates[key] = StoredCovariate(
                    min(old.since, int(periods[0])), merged, np.concatenate([values, old.values])[first]
                )

    def forget(self, state: SeriesState, max_gap: int) -> None:
        """Drop the values that no later forecast needs, and cap how many are kept.

        A wrong clock must drop no values as old. So the time is trusted only once the current segment spans `max_gap`
        steps, and for so long after a jump the series may still go back to the segment that it left.
        """
        position, other = state.current.position, state.other
        if other and 0 < position - other.position <= max_gap:
            position = other.position
        tick = int(state.grid.ticks(np.array([position]))[0])
        kept = {key: state.covariates[key] for key in self._static_keys if key in state.covariates}
        trusted = state.current.length >= max_gap
        for covariate, key in self._keys.items():
            if stored := state.covariates.get(key):
                last = self._last(covariate, tick)
                useful = (
                    np.flatnonzero(stored.periods > last - covariate.extent)
                    if trusted
                    else np.arange(len(stored.periods))
                )
                nearest = np.argsort(np.abs(stored.periods[useful] - last), kind="stable")
                useful = np.sort(useful[nearest[: 2 * covariate.extent + MAX_EXTRA_VALUES]])
                kept[key] = StoredCovariate(stored.since, stored.periods[useful], stored.values[useful])
        state.covariates = kept

    def row(self, state: SeriesState, tick: int) -> Floats | MissingCovariate | None:
        """The design matrix's row for a newest value at `tick`. None while a covariate is still warming up."""
        parts, long, warming = [], [], False
        for covariate, key in self._keys.items():
            stored, last = state.covariates.get(key), self._last(covariate, tick)
            whole = (
                checks.windows(stored.periods, stored.values, np.array([last]), covariate.extent)[0]
                if stored
                else np.full(covariate.extent, np.nan)
            )
            window = whole[-covariate.size :]
            if covariate.context:
                long.append(whole.copy())
            holes = np.isnan(window)
            if covariate.is_valid(holes.sum(), holes[covariate.size - covariate.ahead :].sum()):
                checks.note_holes(covariate, holes)
                parts.append(covariate.completed(window[None])[0])
            elif stored and _is_warming_up(covariate, stored, last):
                warming = True
            else:
                cause = self._design.describe_missing(covariate, last, window)
                return MissingCovariate(
                    f"covariates: {quoted(covariate.name)} is missing. {cause} "
                    "The value was stored; send it again with the covariate, or go on."
                )
        if static := self._design.static:
            words = [
                state.covariates[key].values[0] if key in state.covariates else NO_WORD for key in self._static_keys
            ]
            parts.append(static.peers(np.array([words])))
        return None if warming else np.concatenate(parts + long)

    def _last(self, covariate: Covariate, tick: int) -> int:
        return int(self._design.last_periods(covariate, np.array([tick]))[0])


def _is_warming_up(covariate: Covariate, stored: StoredCovariate, last: int) -> bool:
    """Whether what its window lacks may be from before the stream began. The periods `ahead` of a coarser covariate
    can start with one that is already over."""
    if covariate.fills_holes and covariate.ahead:
        return last + 1 - covariate.ahead < stored.since <= last and last in stored.periods
    return stored.since > last + 1 - covariate.size
