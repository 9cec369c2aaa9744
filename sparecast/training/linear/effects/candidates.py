"""The terms that a data set could support, with what each of them reads at every step of the panel."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import DAY, HOUR, MINUTE, SECOND, WEEK, YEAR, Clock
from sparecast.core.clock.zones import offsets_at, zone
from sparecast.core.covariates import FUTURE, Covariate, Static
from sparecast.core.effects import CovariateTerm, DayTerm, Terms, Timeline, WeekTerm
from sparecast.core.effects.effects import closed_slots
from sparecast.core.effects.terms import DAYS_OF_WEEK, HOLIDAY, HOURS_OF_DAY, TIME_OF_MONTH, TIME_OF_YEAR, Term
from sparecast.core.effects.timeline import NO_CHANGES, days_of
from sparecast.core.errors import InputError
from sparecast.core.formulas.holidays import Holidays
from sparecast.core.schedule import Schedule, slot_length
from sparecast.data.dataset import Dataset
from sparecast.training.linear.effects.holidays import YEARS_AHEAD, kinds_of_day
from sparecast.training.linear.effects.step_values import StepValues
from sparecast.training.panel import Panel

_SHORTEST_SLOT = 5 * MINUTE
_POINTS, _MOST_GROUPS = 13, 500
_LEAP_CYCLE, _LEAP_CYCLE_START = 4 * 365 + 1, 730  # in days, from 1 January 1972
_MEANS = (4 * HOUR, DAY)  # a building or a lake takes its time to follow the weather


@dataclass(frozen=True)
class Candidates:
    """`terms` have no places in a row yet. `week` is fitted even if it is not among them, lest others take its part.

    `kinds` are each `DayTerm`'s kinds of day, and `values` each covariate's. `static` [series, columns] numbers the
    words that describe each series, and `groups` are the peers that an unseen one may have, with their
    `members`.
    """

    terms: tuple[Term, ...]
    timeline: Timeline
    week: WeekTerm | None
    kinds: dict[DayTerm, Ints]
    values: dict[str, StepValues]
    static: Ints
    groups: Static | None
    members: list[Ints]
    holidays: Holidays | None
    is_proportional: bool = False

    def without(self, *names: str) -> Self:
        return replace(self, terms=tuple(term for term in self.terms if term.name not in names))

    def take(self, panel: Panel, kept: Ints) -> Self:
        """For the panel that `Panel.take` gives."""
        steps = panel.steps_of(kept)
        values = {name: replace(values, own=values.own[steps]) for name, values in self.values.items()}
        return replace(self, values=values, static=self.static[kept], groups=None, members=[])

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(term.name for term in self.terms))

    def as_terms(self, terms: list[Term]) -> Terms:
        return Terms(
            step=self.timeline.step,
            week=next((term for term in terms if isinstance(term, WeekTerm)), None),
            days=tuple(term for term in terms if isinstance(term, DayTerm)),
            covariates=tuple(term for term in terms if isinstance(term, CovariateTerm)),
        )


def find_candidates(
    dataset: Dataset,
    panel: Panel,
    covariates: tuple[Covariate, ...],
    horizon: int,
    holidays: Holidays | None,
    schedule: Schedule | None,
    holidays_alone: bool,
) -> Candidates:
    clock, frequency = panel.clock, panel.clock.frequency
    has_times = frequency.unit in ("microsecond", "day", "step") or schedule is not None
    timeline = Timeline(has_times * frequency.length / clock.ticks_per_second, closed_slots(schedule), _changes(panel))
    has_dates = has_times and not clock.counts_steps and frequency.length <= WEEK and frequency.length % SECOND == 0
    slot = slot_length(frequency) or 0
    week = WeekTerm(points=WEEK // slot) if slot >= _SHORTEST_SLOT else None
    kinds = _kinds_of_date(panel) if has_dates and not holidays_alone else {}
    if holidays and not has_dates:
        raise InputError(
            f"--holidays needs dates in steps of a week or less, but the step is {frequency}. Drop it, or pass another "
            "--freq."
        )
    if holidays:
        kinds |= _kinds_of_holiday(holidays, max(1, round(frequency.length / DAY)), week)
    terms: list[Term] = [*([week] if week and not holidays_alone else []), *kinds]
    values = {}
    if covariates and not holidays_alone:
        for covariate in covariates:
            own = list(
                _covariate_terms(StepValues.of(dataset, panel, covariate, 0), panel, horizon, has_times, has_dates)
            )
            reach = max((term.span + abs(term.shift) for term in own), default=0)
            values[covariate.name], terms = StepValues.of(dataset, panel, covariate, reach), terms + own
    return Candidates(
        tuple(terms), timeline, week, kinds, values, dataset.static_codes(), *_peers(dataset, holidays_alone), holidays
    )


def older_values(candidates: Candidates, covariate: Covariate, panel: Panel, lags: int) -> int:
    """How many more values than its `lags` a covariate's terms read, to cover a window of the series' `lags`."""
    terms = [term for term in candidates.terms if isinstance(term, CovariateTerm) and term.name == covariate.name]
    if not terms:
        return 0
    step, period = panel.clock.frequency.length, covariate.periods.frequency.length
    covered = lags
    if terms[0].period:  # a week of steps spans a week, however many of its hours are closed
        schedule = candidates.timeline.schedule
        weeks = ceil(lags / schedule.is_open.sum(axis=1).min()) if schedule else lags * step / WEEK
        covered = ceil(weeks * WEEK / period) + 1
    return max(0, covered + max(term.span - 1 - term.shift for term in terms) - covariate.lags)


def _peers(dataset: Dataset, holidays_alone: bool) -> tuple[Static | None, list[Ints]]:
    """The series that share one static word, and those that share all. The largest groups come first."""
    if not dataset.static or holidays_alone:
        return None, []
    members, columns = defaultdict[tuple[str, ...], list[int]](list), range(len(dataset.static))
    for series, words in enumerate(dataset.static_words(series.id for series in dataset.series)):
        alone = (tuple(words[at].casefold() * (at == column) for at in columns) for column in columns)
        for group in filter(any, dict.fromkeys([*alone, tuple(word.casefold() for word in words)])):
            members[group].append(series)
    groups = sorted(members, key=lambda group: -len(members[group]))[:_MOST_GROUPS]
    return Static(tuple(dataset.static), tuple(groups)), [np.array(members[group]) for group in groups]


def _changes(panel: Panel) -> Floats:
    """As `Timeline.changes`, for as long as holidays are stored."""
    if not (panel.clock.timezone and panel.clock.ticks_in_utc):
        return NO_CHANGES
    first = int(days_of(panel.time.min())) - 1
    last = max(int(days_of(panel.time.max())), np.datetime64("today").astype(int)) + 366 * YEARS_AHEAD
    tz, quarters = zone(panel.clock.timezone), np.arange(24 * 4 + 1) * 15 * MINUTE
    days = np.arange(first, last) * DAY
    by_day = offsets_at(days, tz)
    changes = []
    for day in np.flatnonzero(np.diff(by_day)):
        instants = days[day] + quarters
        changes.append((instants[(offsets_at(instants, tz) != by_day[day]).argmax()], by_day[day], by_day[day + 1]))
    return np.array(changes or [(0, by_day[0], by_day[0])]) / SECOND


def _kinds_of_date(panel: Panel) -> dict[DayTerm, Ints]:
    """The last day of a month is a kind of its own, whatever its number. Weekly data go by the week of the year."""
    dates = np.arange(_LEAP_CYCLE_START, _LEAP_CYCLE_START + _LEAP_CYCLE).astype("M8[D]")
    months, span = dates.astype("M8[M]"), np.ptp(panel.time) * SECOND
    day = np.where((dates + 1).astype("M8[M]") > months, 30, (dates - months).astype(np.int64))
    if panel.clock.frequency.length == WEEK:
        middles = dates + 3
        date = np.minimum((middles - middles.astype("M8[Y]")).astype(np.int64) // 7, 52)
    else:
        date = np.unique(31 * (months.astype(np.int64) % 12) + day, return_inverse=True)[1]
    return {
        DayTerm(
            name=name, points=int(kinds.max()) + 1, first_day=_LEAP_CYCLE_START, days=_LEAP_CYCLE, repeats=True
        ): kinds
        for name, kinds, least_span in ((TIME_OF_MONTH, day, YEAR / 4), (TIME_OF_YEAR, date, YEAR))
        if span >= least_span
    }


def _kinds_of_holiday(holidays: Holidays, step_days: int, week: WeekTerm | None) -> dict[DayTerm, Ints]:
    """A holiday moves a day toward a Sunday, and raises or lowers all of it."""
    kinds = kinds_of_day(holidays, step_days)
    flat = DayTerm(
        name=HOLIDAY,
        points=3 * len(holidays.names),
        first_day=holidays.first_day - 2 * step_days,
        days=len(kinds),
        repeats=False,
    )
    return dict.fromkeys([replace(flat, profile=week.points), flat] if week else [flat], kinds)


def _covariate_terms(
    values: StepValues, panel: Panel, horizon: int, has_times: bool, has_dates: bool
) -> Iterator[CovariateTerm]:
    """None at a rate that cannot be matched with the steps by arithmetic, such as months beside days."""
    covariate, clock = values.covariate, panel.clock
    if (term := _matched(covariate, clock, has_times)) is None:
        return
    step, period = clock.frequency.length, covariate.periods.frequency.length
    distinct = len(np.unique(values.inputs(term, panel.steps_before_test())))
    is_number = not covariate.words and distinct > 2
    term = replace(term, points=len(covariate.words) + 1 if covariate.words else min(max(distinct, 2), _POINTS))
    if not covariate.words:
        parts = 1 if not has_dates or step > 1.5 * DAY else HOURS_OF_DAY if step < DAY else DAYS_OF_WEEK
        term = replace(term, span=max(1, round(step / period)), parts=parts)
    if not term.known_ahead:  # the newest value that the forecast's last step can rely on
        term = replace(term, shift=-ceil(horizon * step / period - 1e-9))
    yield term
    if not clock.counts_steps and max(step, period) < DAY:
        spans = (round(length / period) for length in _MEANS * is_number)
        yield from (replace(term, span=span) for span in spans if span > term.span)
    elif term.known_ahead:
        yield from (replace(term, shift=side * term.span) for side in ((-1,) if is_number else (-1, 1)))


def _matched(covariate: Covariate, clock: Clock, has_times: bool) -> CovariateTerm | None:
    is_ahead, periods = covariate.known == FUTURE, covariate.periods
    term = CovariateTerm(name=covariate.name, points=2, has_words=bool(covariate.words), known_ahead=is_ahead)
    if periods.frequency == clock.frequency and bool(periods.hours) == bool(clock.hours):
        return term
    if periods.hours or not has_times or periods.frequency.unit not in ("microsecond", "day", "step"):
        return None
    origin = (periods.for_step(clock.frequency) if is_ahead else periods.by_date).origin
    period, per_second = periods.frequency, clock.ticks_per_second
    return replace(term, period=period.length / per_second, origin=origin / per_second, on_wall=period.unit == "day")
