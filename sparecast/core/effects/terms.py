"""The kinds of effect. Each term is a table or a curve, whose numbers lie from `start` on in a series' row."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.effects.timeline import DAY_SECONDS, UNDATED, WEEK_SECONDS, Times, days_of, slots_of

Entries = Callable[[Ints | int], Floats]  # from columns [n, k] to what each row's series has there

TIME_OF_WEEK, TIME_OF_MONTH, TIME_OF_YEAR, HOLIDAY = "time of day and week", "time of month", "time of year", "holiday"
HOURS_OF_DAY, DAYS_OF_WEEK = 24, 7
REACH = 0.5  # how far a curve goes on beyond either end, as a share of its range


@dataclass(frozen=True, kw_only=True)
class WeekTerm:
    """A value for each of `points` equal slots of the week."""

    points: int
    start: int = 0

    @property
    def name(self) -> str:
        return TIME_OF_WEEK

    @property
    def size(self) -> int:
        return self.points

    def effect(self, entries: Entries, local: Floats) -> Floats:
        return entries(self.start + slots_of(local, self.points))


@dataclass(frozen=True, kw_only=True)
class DayTerm:
    """A value for each of `points` kinds of day, times a `profile` with so many slots in the week, unless that is 0.

    The kinds of `days` days, from `first_day` since 1970, lie from `lookup` on in a table that all terms share. They
    come round again if the term `repeats`, and otherwise the first and the last stand for all days outside.
    """

    name: str
    points: int
    first_day: int
    days: int
    repeats: bool
    profile: int = 0
    lookup: int = 0
    start: int = 0

    @property
    def size(self) -> int:
        return self.points + self.profile

    def kinds(self, by_day: Ints, local: Floats) -> Ints:
        day = days_of(local) - self.first_day
        return by_day[self.lookup + (day % self.days if self.repeats else day.clip(0, self.days - 1))].astype(np.int64)

    def effect(self, entries: Entries, local: Floats, by_day: Ints) -> Floats:
        effect = entries(self.start + self.kinds(by_day, local)) * (local[:, -1:] > UNDATED)
        return effect * entries(self.start + self.points + slots_of(local, self.profile)) if self.profile else effect


@dataclass(frozen=True, kw_only=True)
class CovariateTerm:
    """A curve through `points` evenly spaced values of a covariate or, with `has_words`, a value for each word. With 24
    or 7 `parts`, there is one for each hour of the day or day of the week. The curves are followed by the first point's
    value of the covariate, and by the points in one unit of it.

    Its input is the mean of `span` values, of which the newest is `shift` after the step's own. The covariate has
    `columns` columns in a row, up to the `last`. That is for the forecast's last step if it is `known_ahead`, and else
    for the newest one. It has a value for each step, or for each `period` of seconds from `origin` on, by the local
    clock if it is `on_wall`. A value that is not in the row yet has no effect.
    """

    name: str
    points: int
    parts: int = 1
    has_words: bool = False
    shift: int = 0
    span: int = 1
    known_ahead: bool = True
    period: float = 0.0
    origin: float = 0.0
    on_wall: bool = False
    last: int = 0
    columns: int = 1
    start: int = 0

    @property
    def size(self) -> int:
        return self.parts * self.points + 2

    def inputs(self, covariates: Floats, times: Times, lags: int) -> Floats:
        """[n, lags + horizon], and NaN where the value is still to come."""
        if self.period:
            periods = np.floor(((times.local if self.on_wall else times.steady) - self.origin) / self.period)
        else:
            periods = np.arange(times.local.shape[1])[None]
        newest = periods[:, -1:] if self.known_ahead else periods[:, lags - 1 : lags]
        column = (periods - newest).astype(np.int64) + (self.columns - 1 + self.shift)
        own, end = covariates[:, self.last + 1 - self.columns : self.last + 1], column.clip(0, self.columns - 1)
        if self.span > 1:
            sums, begin = np.cumsum(own, axis=1) - own, np.maximum(end + 1 - self.span, 0)
            mean = (_at(sums + own, end) - _at(sums, begin)) / (end + 1 - begin)
        return np.where(column < self.columns, mean if self.span > 1 else _at(own, end), np.nan)

    def part_of(self, local: Floats) -> Ints:
        return slots_of(local, self.parts, DAY_SECONDS if self.parts == HOURS_OF_DAY else WEEK_SECONDS)

    def effect(self, entries: Entries, local: Floats, inputs: Floats) -> Floats:
        first = self.start + self.part_of(local) * self.points if self.parts > 1 else self.start
        is_known, inputs, last = ~np.isnan(inputs), np.nan_to_num(inputs), self.points - 1
        if self.has_words:
            return entries(first + inputs.clip(0, last).astype(np.int64)) * is_known
        least, density = (entries(self.start + self.size - back) for back in (2, 1))
        position = ((inputs - least) * density).clip(-REACH * last, (1 + REACH) * last)
        point = np.floor(position.clip(0, last - 1)).astype(np.int64)
        below = entries(first + point)
        return (below + (position - point) * (entries(first + point + 1) - below)) * is_known


Term = WeekTerm | DayTerm | CovariateTerm


@dataclass(frozen=True, kw_only=True)
class Terms:
    """A bundle's terms, in the order in which they are applied. Its steps are `step` seconds apart.

    `peers` is the column of a row that says which series an unseen one is like, if there is one.
    """

    step: float
    week: WeekTerm | None = None
    days: tuple[DayTerm, ...] = ()
    covariates: tuple[CovariateTerm, ...] = ()
    peers: int | None = None

    @property
    def all(self) -> list[Term]:
        return [*([self.week] if self.week else []), *self.days, *self.covariates]

    @property
    def need_time(self) -> bool:
        return bool(self.week or self.days or any(term.parts > 1 or term.period for term in self.covariates))


def _at(values: Floats, columns: Ints) -> Floats:
    return values[:, columns[0]] if len(columns) == 1 else np.take_along_axis(values, columns, axis=1)
