"""What a stream remembers of a series' covariates, and how observations add to it."""

from typing import Any

import numpy as np

from sparecast.core import gaps
from sparecast.core.arrays import Floats
from sparecast.core.covariates import Covariate, Design
from sparecast.core.errors import InputError, quoted
from sparecast.edge import covariates as checks
from sparecast.edge.streaming.state import MissingCovariate, SeriesState, StoredCovariate

MOST_SPARE = 1000  # values of one covariate beyond its window, such as a calendar that is sent ahead

Sent = dict[str, checks.PeriodValues]


class CovariateMemory:
    def __init__(self, design: Design) -> None:
        self._design = design
        # Periods mean something else at another rate, so what was stored for one is not found by a bundle with another.
        self._keys = {own: f"{own.periods.frequency}, {own.periods.origin}: {own.name}" for own in design.covariates}

    def check(self, given: Any, tick: int, wall: int) -> Sent:
        """A number is the value for the observation's own time. Others are given by time."""
        given, sent = checks.by_name(self._design, given), {}
        for covariate, key in self._keys.items():
            if (own := given.get(covariate.name)) is None:
                continue
            if checks.is_timed(self._design, covariate, own):
                if len(own) > covariate.size + MOST_SPARE:
                    raise InputError(
                        f"{checks.field(covariate)} has over {covariate.size + MOST_SPARE:,} values. Send fewer."
                    )
                sent[key] = checks.timed(self._design, covariate, own)
            elif (value := checks.checked(covariate, [own])).ndim != 1:
                raise InputError(
                    f"{checks.field(covariate)} must be the number for this time, or map times to numbers."
                )
            elif not np.isnan(value[0]):
                periods, time = covariate.periods.for_step(self._design.clock.frequency), np.array([[tick], [wall]])
                period = periods.at(*time)
                only_midnight = period != periods.by_date.at(*time) if periods.hour_ending else np.zeros(1, dtype=bool)
                sent[key] = checks.PeriodValues(period, value, only_midnight)
        return sent

    def moved(self, sent: Sent | None, tick: int, again: int, wall: int) -> Sent | None:
        """For an observation that turns out to be of the second pass through an hour that clocks repeat."""
        found = dict(sent or {})
        for covariate, key in self._keys.items():
            first, second = covariate.periods.at(np.array([tick, again]), np.array([wall, wall]))
            if key in found and found[key].periods.tolist() == [first]:
                found[key] = found[key]._replace(periods=np.array([second]))
        return found

    def add(self, state: SeriesState, sent: Sent, weight: float = 1.0) -> None:
        """The latest value for a period stands, so that a weather forecast can be corrected. Where a step gathers
        several readings, a single value moves its period's by `weight` of the way, which makes their mean.

        A value for 24:00 alone replaces none: from a sender who counts calendar days, it is the next day's.
        """
        for key, (periods, values, only_midnight) in sent.items():
            if key in state.covariates and only_midnight.any():
                kept = ~(only_midnight & np.isin(periods, state.covariates[key].periods))
                periods, values = periods[kept], values[kept]
            if len(periods):
                old = state.covariates.get(key) or StoredCovariate(int(periods[0]), periods[:0], values[:0])
                if self._design.gathers and len(periods) == 1 and len(earlier := old.values[old.periods == periods[0]]):
                    values = earlier + weight * (values - earlier)
                merged, first = np.unique(np.concatenate([periods, old.periods]), return_index=True)
                state.covariates[key] = StoredCovariate(
                    min(old.since, int(periods[0])), merged, np.concatenate([values, old.values])[first]
                )

    def forget(self, state: SeriesState, tick: int) -> None:
        """Only a stretch with a whole window is trusted to tell the time, so a wrong clock costs no values."""
        kept, trusted = {}, state.current.length >= max(len(state.current.window), 12)
        for covariate, key in self._keys.items():
            if own := state.covariates.get(key):
                last = self._last(covariate, tick)
                useful = np.flatnonzero(own.periods > last - covariate.size) if trusted else np.arange(len(own.periods))
                nearest = np.argsort(np.abs(own.periods[useful] - last), kind="stable")
                useful = np.sort(useful[nearest[: 2 * covariate.size + MOST_SPARE]])
                kept[key] = StoredCovariate(own.since, own.periods[useful], own.values[useful])
        state.covariates = kept

    def row(self, state: SeriesState, tick: int) -> Floats | MissingCovariate | None:
        """The design's row for a newest value at `tick`. None while a covariate is still warming up."""
        parts, warming = [], False
        for covariate, key in self._keys.items():
            own, last = state.covariates.get(key), self._last(covariate, tick)
            window = (
                checks.windows(own.periods, own.values, np.array([last]), covariate.size)[0]
                if own
                else np.full(covariate.size, np.nan)
            )
            holes = np.isnan(window)
            if covariate.is_valid(holes.sum(), holes[covariate.lags :].sum()):
                parts.append(gaps.fill(window[None])[0])
            elif own and own.since > last + 1 - covariate.size:
                warming = True
            else:
                cause = self._design.describe_missing(covariate, last, window)
                return MissingCovariate(
                    f"covariates: {quoted(covariate.name)} is missing. {cause} "
                    "The value was stored; send it again with the covariate, or go on."
                )
        return None if warming else np.concatenate(parts)

    def _last(self, covariate: Covariate, tick: int) -> int:
        return int(self._design.last_periods(covariate, np.array([tick]))[0])
