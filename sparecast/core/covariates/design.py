"""The multiscale design: which values of each covariate a forecast sees."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from math import ceil
from typing import Any, Self

import numpy as np

from sparecast.core import gaps
from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import DAY, Clock, Frequency
from sparecast.core.clock.uneven import DaysOfMonth
from sparecast.core.covariates.periods import Periods, ends_month, months
from sparecast.core.covariates.static import Static
from sparecast.core.covariates.words import places

PAST, FUTURE = "past", "future"
FLAGS = {"false": 0.0, "no": 0.0, "true": 1.0, "yes": 1.0}  # words that a covariate may use for 0 and 1


@dataclass(frozen=True)
class Covariate:
    """A forecast sees `lags` of its values and, if it is `known` in the FUTURE, the `ahead` that follow them.

    It is `shared` if all series had the same values in training. Its `sentinels` stand for a missing value.
    Its effect on the series' window may take so many `older` values too. If it has `words`, they are those of training.
    Without `fills_holes`, as in the bundles of earlier releases, at most a third of a window may be missing.
    A pretrained model reads `context` of its values, besides those ahead.
    """

    name: str
    known: str
    periods: Periods
    lags: int
    ahead: int
    shared: bool = True
    sentinels: tuple[float, ...] = ()
    older: int = 0
    words: tuple[str, ...] = ()
    fills_holes: bool = True
    context: int = 0

    @classmethod
    def covering(
        cls, name: str, known: str, periods: Periods, step: Frequency, lags: int, horizon: int, most: int
    ) -> Self:
        """A covariate whose window goes back as far in time as the series' `lags`, with at most `most` lags."""
        ratio = step.length / periods.frequency.length
        ahead = _periods_ahead(horizon, ratio) * (known == FUTURE)
        return cls(name, known, periods, min(most, ceil(lags * ratio - 1e-9)), ahead)

    @property
    def size(self) -> int:
        return self.older + self.lags + self.ahead

    @property
    def extent(self) -> int:
        """The most values that any part reads."""
        return max(self.size, self.context + self.ahead)

    def columns(self) -> list[str]:
        before = [f"{self.name} lag {lag}" for lag in range(self.older + self.lags, 0, -1)]
        return before + [f"{self.name} ahead {step + 1}" for step in range(self.ahead)]

    def is_valid(self, missing: Any, missing_ahead: Any) -> Any:
        """Whether a window may be filled and used, given how many values are missing in all and among those ahead."""
        if not self.fills_holes:
            return (missing <= self.size // 3) & (missing_ahead <= self.ahead // 3)
        return (missing < self.size) & (2 * missing_ahead < max(self.ahead, 1))

    def completed(self, windows: Floats) -> Floats:
        """Valid `windows` [n, size] as the engines take them. They may be changed.

        A hole is filled from the window alone. The values before the first known one take the mean of the known ones.
        """
        if self.words:
            return places(windows, self.words)
        if self.fills_holes and len(rows := np.flatnonzero(np.isnan(windows[:, 0]))):
            late = windows[rows]
            before = np.logical_and.accumulate(np.isnan(late), axis=1)
            windows[rows] = np.where(before, np.nanmean(late, axis=1, keepdims=True), late)
        return gaps.fill(windows)


def _periods_ahead(horizon: int, periods_in_a_step: float) -> int:
    if periods_in_a_step > 1:
        return ceil(horizon * periods_in_a_step - 1e-9)
    return 1 + ceil((horizon - 1) * periods_in_a_step - 1e-9)


@dataclass(frozen=True)
class Design:
    """The covariates' windows stand side by side in one row, oldest value first.

    `resampled` is set if the series was resampled: its raw values were denser than its steps, and were aggregated.
    With `static` columns, the series' group of peers comes next. That `width` is what the engines take. The row goes
    on with a long window, unfilled, of each covariate that is `in_context`.
    """

    covariates: tuple[Covariate, ...]
    clock: Clock
    horizon: int
    resampled: bool = False
    static: Static | None = None

    @cached_property
    def spans(self) -> list[slice]:
        return [
            slice(*ends) for ends in pairwise(accumulate((covariate.size for covariate in self.covariates), initial=0))
        ]

    @cached_property
    def width(self) -> int:
        return sum(covariate.size for covariate in self.covariates) + bool(self.static)

    @cached_property
    def in_context(self) -> list[Covariate]:
        return [covariate for covariate in self.covariates if covariate.context]

    @cached_property
    def full_width(self) -> int:
        return self.width + sum(covariate.extent for covariate in self.in_context)

    def reaching(self, horizon: int) -> Self:
        """The design whose future covariates end with the last step of another `horizon`."""
        if horizon == self.horizon:
            return self
        step = self.clock.frequency.length
        covariates = (
            replace(one, ahead=_periods_ahead(horizon, step / one.periods.frequency.length)) if one.ahead else one
            for one in self.covariates
        )
        return replace(self, covariates=tuple(covariates), horizon=horizon)

    def widened(self, rows: Floats) -> Floats:
        """From [n, width] to [n, full width], with nothing known in the long windows."""
        return np.hstack([rows, np.full((len(rows), self.full_width - self.width), np.nan)])

    @cached_property
    def regressors(self) -> Ints:
        """The columns that models may weigh as numbers: each covariate's `lags`, and its values `ahead`."""
        columns = (
            np.arange(span.start + covariate.older, span.stop)
            for covariate, span in zip(self.covariates, self.spans, strict=True)
            if not covariate.words
        )
        return np.concatenate([np.empty(0, np.int64), *columns])

    def columns(self) -> list[str]:
        return [name for covariate in self.covariates for name in covariate.columns()] + ["peers"] * bool(self.static)

    def by_name(self, rows: Floats) -> dict[str, Any] | None:
        """Split `rows` [..., width] by covariate name, the form that the public calls take."""
        named: dict[str, Any] = {}
        for covariate, span in zip(self.covariates, self.spans, strict=True):
            words = np.array(["", *covariate.words], dtype=object)
            named[covariate.name] = words[rows[..., span].astype(np.int64)] if covariate.words else rows[..., span]
        return named or None

    def last_periods(self, covariate: Covariate, ticks: Ints) -> Ints:
        """The period in which the covariate's window ends, for a series whose newest value is at each of `ticks`.

        A past value is usable from its own time on. If its period is longer than the series' step, it is usable only
        once that period is over: an hour-ending day, for example, at 24:00. A window of future values ends with the
        forecast's last step.
        """
        step, frequency = self.clock.frequency, covariate.periods.frequency
        if covariate.known == PAST:
            return covariate.periods.by_date.at(ticks, self.clock.walls(ticks)) - (frequency.length > step.length)
        finer = frequency.length < step.length
        if step.unit == "month":
            last = months(ticks) + self.horizon * step.count + finer * np.where(ends_month(ticks), 1, step.count)
            ticks = Periods(Frequency("month")).starts(last) - finer
        elif step.days:
            parts = DaysOfMonth(step.days)
            ticks = parts.start(parts.number(ticks) + self.horizon + finer) - finer
        elif hours := self.clock.hours:
            last_step = hours.start(hours.number(ticks) + self.horizon) + ticks % hours.length
            ticks = last_step + finer * (hours.length - 1)
        elif step.unit == "business_day":
            ticks = Periods(step).starts(Periods(step).at(ticks, ticks) + self.horizon) + finer * (DAY - 1)
        else:
            ticks = ticks + (self.horizon + finer) * int(step.length) - finer
        return covariate.periods.for_step(step).at(ticks, self.clock.walls(ticks))

    def may_average(self, covariate: Covariate) -> bool:
        """Whether several values in one period may be averaged. Where not, their mean could leak a later value."""
        periods = covariate.periods
        return self.resampled or periods.copied or periods.frequency.length > self.clock.frequency.length

    def describe_missing(self, covariate: Covariate, last: int, window: Floats) -> str:
        """A sentence on the missing values of a `window` that ends in period `last`."""
        periods = last + 1 - len(window) + np.array([0, len(window) - 1, np.flatnonzero(np.isnan(window))[-1]])
        first, end, newest = covariate.periods.names(periods, self.clock)
        span = first if first == end else f"{first} to {end}, in steps of {covariate.periods.frequency}"
        holes = int(np.isnan(window).sum())
        return f"This forecast needs it for {span}" + (
            f", and lacks {holes}, the last for {newest}." if holes < len(window) else "."
        )
