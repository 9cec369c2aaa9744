"""Each learnt effect of one typical series, as small plain data for the report to draw."""

from itertools import groupby
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.effects import CovariateTerm, DayTerm, Effects, WeekTerm
from sparecast.core.effects.effects import combined
from sparecast.core.effects.terms import HOLIDAY, TIME_OF_MONTH, Term
from sparecast.core.effects.timeline import DAY_SECONDS, FIRST_MONDAY
from sparecast.training.task import Task

_MOST_VIEWS, _MOST_WORDS, _CURVE_POINTS = 12, 12, 49


def effect_views(task: Task) -> dict[str, Any] | None:
    """A view has the `effect` at each `x`, or for each of some `words`. A curve that varies over the day or the
    week also has the `low` and `high` of that. Shares are in percent."""
    if (effects := task.linear.effects) is None:
        return None
    with_effects = np.flatnonzero(~np.isfinite(task.panel.floor[:-1, 1]))
    series = int(with_effects[np.argsort(task.panel.scale[with_effects], kind="stable")[len(with_effects) // 2]])
    is_share = bool(effects.is_proportional[series])
    views = []
    for name, terms in groupby(effects.terms.all, key=lambda term: term.name):
        view = _Viewer(task, effects, series).view(list(terms))
        views.append(
            {"name": name} | view | {key: view[key] * 100**is_share for key in ("effect", "low", "high") if key in view}
        )
    return {
        "series": task.panel.ids[series],
        "is_share": is_share,
        "views": views[:_MOST_VIEWS],
        "more": len(views[_MOST_VIEWS:]),
    }


class _Viewer:
    def __init__(self, task: Task, effects: Effects, series: int) -> None:
        self.task, self.effects, self.row = task, effects, effects.table[series]

    def view(self, terms: list[Term]) -> dict[str, Any]:
        first = terms[0]
        if isinstance(first, WeekTerm):
            return {"axis": "week", "x": 7 * np.arange(first.points) / first.points, "effect": self._table(first)}
        if isinstance(first, CovariateTerm):
            own = [term for term in terms if isinstance(term, CovariateTerm)]
            return self._of_words(own) if first.has_words else self._of_numbers(own)
        if first.name == HOLIDAY:
            return self._of_holidays([term for term in terms if isinstance(term, DayTerm)])
        last = 31 if first.name == TIME_OF_MONTH else 366
        return {
            "axis": "month" if last == 31 else "year",
            "x": np.linspace(1, last, first.points),
            "effect": self._table(first),
        }

    def _table(self, term: Term) -> Floats:
        return self.row[term.start : term.start + term.points]

    def _together(self, effects: list[Floats]) -> Floats:
        return combined(iter(effects), self.row[:1] > 0)

    def _of_numbers(self, terms: list[CovariateTerm]) -> dict[str, Any]:
        """Of a value that lasts, or for a flag that of the step itself."""
        first = terms[0]
        terms = terms[:1] if first.points == 2 else terms
        least, density = self.row[first.start + first.size - 2 :][:2]
        x = least + np.linspace(0, first.points - 1, _CURVE_POINTS if first.points > 2 else 2) / (density or np.inf)
        times = FIRST_MONDAY + np.arange(first.parts)[:, None] * (DAY_SECONDS if first.parts == 7 else 3600.0)
        curves = self._together([term.effect(self.row.__getitem__, times, x[None]) for term in terms])
        view = {"axis": "covariate", "x": x, "effect": curves.mean(axis=0)}
        if first.parts > 1:
            view |= {
                "low": curves.min(axis=0),
                "high": curves.max(axis=0),
                "over": "week" if first.parts == 7 else "day",
            }
        return view

    def _of_words(self, terms: list[CovariateTerm]) -> dict[str, Any]:
        words = next(covariate.words for covariate in self.task.design.covariates if covariate.name == terms[0].name)
        return _largest(words, self._table(terms[0])[1:])

    def _of_holidays(self, terms: list[DayTerm]) -> dict[str, Any]:
        """On a Wednesday, over the whole day. A share of a busy hour counts for more than one of the night."""
        assert self.task.calendar.holidays
        names, each = self.task.calendar.holidays.names, []
        for term in terms:
            profile = (
                self.row[term.start + term.points :][: term.profile].reshape(7, -1)[2] if term.profile else np.ones(1)
            )
            each.append(self._table(term)[1 : len(names), None] * profile)
        by_slot, week = self._together(each), self.effects.terms.week
        is_weighted = week and self.row[0] > 0 and 7 * by_slot.shape[1] == week.points
        weights = 1 + 1e-9 + self._table(week).reshape(7, -1)[2] if week and is_weighted else None
        return _largest(names[1:], np.average(by_slot, axis=1, weights=weights))


def _largest(words: tuple[str, ...], effect: Floats) -> dict[str, Any]:
    kept = np.argsort(-np.abs(effect), kind="stable")[: min(_MOST_WORDS, max(np.count_nonzero(effect), 1))]
    return {"words": [words[at] for at in kept], "effect": effect[kept]}
