"""The graph form of `Effects`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import spox.opset.ai.onnx.v18 as op
from spox import Var

from sparecast.core.contract import COVARIATES
from sparecast.core.effects import LEAST_FACTOR, CovariateTerm, DayTerm, Effects
from sparecast.core.effects.effects import BY_DAY, CLOSED, PEERS, TABLE
from sparecast.core.effects.terms import HOURS_OF_DAY, REACH
from sparecast.core.effects.timeline import DAY_SECONDS, FIRST_MONDAY, UNDATED, WEEK_SECONDS
from sparecast.export.schedule import open_steps, whole
from sparecast.export.scope import Scope, axes, const


@dataclass
class GraphEffects:
    """Each property adds its nodes once. Those by step are [n, lags + horizon], or a shape that fits."""

    effects: Effects
    scope: Scope

    @cached_property
    def ordinary(self) -> Var:
        """The history without its effects."""
        return self._taken_out(self.scope["history"], None)

    def padded_again(self, season: int) -> Var:
        """The history, with its padding made from its values without their effects, as `completed` makes it.

        So a caller of the graph can pad raw values, and still get the same forecast.
        """
        history, lags = self.scope["history"], self.scope.sizes["lags"]
        columns = whole(np.arange(lags))

        def padded() -> list[Var]:
            first = op.clip(self.scope.n_padded(), whole(0), whole(lags - 1))
            is_known = op.greater_or_equal(columns, first)
            known = op.cast(is_known, to=np.float64)
            ordinary = self._taken_out(history, known)
            same_phase = op.min([op.add(first, op.mod(op.sub(columns, first), whole(season))), whole(lags - 1)])
            mean = op.div(op.reduce_sum(op.mul(ordinary, known), axes(1)), op.reduce_sum(known, axes(1)))
            has_season = op.less_or_equal(first, whole(lags - season))
            padding = op.where(has_season, op.gather_elements(ordinary, same_phase, axis=1), mean)
            effect = self._by_form(op.mul(self._behind, padding), self._behind)
            least = op.where(op.less(op.reduce_min(history, axes(1)), const(0)), const(-np.inf), const(0))
            return [op.where(is_known, history, op.max([op.add(padding, effect), least]))]

        is_short = op.greater(op.reduce_max(self.scope.given_padding()), whole(0))
        return op.if_(is_short, then_branch=padded, else_branch=lambda: [op.identity(history)])[0]

    def _taken_out(self, history: Var, known: Var | None) -> Var:
        ones, factor = const(np.ones((self.scope.sizes["lags"], 1))), op.add(self._behind, const(1))
        total, factors = (op.matmul(part if known is None else op.mul(part, known), ones) for part in (history, factor))
        level, divisor = op.div(total, op.max([factors, const(LEAST_FACTOR)])), op.max([factor, const(LEAST_FACTOR)])
        divided = op.div(op.add(history, op.mul(op.sub(divisor, factor), level)), divisor)
        return self._by_form(divided, op.sub(history, self._behind))

    def put_back(self, forecast: Var) -> Var:
        return op.add(forecast, self._by_form(op.mul(self._ahead, forecast), self._ahead))

    def is_closed(self) -> Var:
        return op.and_(op.less_or_equal(self._ahead, const(CLOSED)), self._is_proportional)

    def unusual(self, size: Var) -> Var:
        """As `Effects.unusual`, given each window's mean `size` [n, 1]."""
        ahead = op.abs(self._ahead if self._week is None else op.sub(self._ahead, self._last_steps(self._week)))
        return self._by_form(op.mul(ahead, size), ahead)

    def _by_form(self, proportional: Var, additive: Var) -> Var:
        if self.effects.is_proportional.all():
            return proportional
        return op.where(self._is_proportional, proportional, additive)

    @cached_property
    def _ahead(self) -> Var:
        return self._last_steps(self._total)

    @cached_property
    def _behind(self) -> Var:
        return op.slice(self._total, axes(0), axes(self.scope.sizes["lags"]), axes(1))

    def _last_steps(self, by_step: Var) -> Var:
        return op.slice(by_step, axes(self.scope.sizes["lags"]), axes(len(self._offsets)), axes(1))

    @cached_property
    def _total(self) -> Var:
        terms = self.effects.terms
        each = [
            *(op.mul(self._of_days(term), self._is_dated) for term in terms.days),
            *map(self._of_covariate, terms.covariates),
        ]
        least = self._by_form(const(-1), const(-np.inf))
        total, *others = [*([] if self._week is None else [self._week]), *(op.max([effect, least]) for effect in each)]
        for effect in others:
            total = op.add(total, self._by_form(op.mul(effect, op.add(total, const(1))), effect))
        return total

    @cached_property
    def _week(self) -> Var | None:
        week = self.effects.terms.week
        return self._entries(self._slots(week.points), week.start) if week else None

    def _of_days(self, term: DayTerm) -> Var:
        day = op.sub(self._days, whole(term.first_day))
        day = op.mod(day, whole(term.days)) if term.repeats else op.clip(day, whole(0), whole(term.days - 1))
        by_day = self.scope.table(BY_DAY, self.effects.by_day, self.effects.by_day.shape)
        effect = self._entries(op.cast(op.gather(by_day, op.add(day, whole(term.lookup))), to=np.int64), term.start)
        return (
            op.mul(effect, self._entries(self._slots(term.profile), term.start + term.points))
            if term.profile
            else effect
        )

    def _of_covariate(self, term: CovariateTerm) -> Var:
        (inputs, is_known), last = self._inputs(term), term.points - 1
        if term.has_words:
            effect = self._entries(op.cast(op.clip(inputs, const(0), const(last)), to=np.int64), term.start)
        else:
            least, density = (self._entries(whole(0), term.start + term.size - back) for back in (2, 1))
            position = op.clip(op.mul(op.sub(inputs, least), density), const(-REACH * last), const((1 + REACH) * last))
            point = op.floor(op.clip(position, const(0), const(last - 1)))
            at = op.cast(point, to=np.int64)
            if term.parts > 1:
                cycle = DAY_SECONDS if term.parts == HOURS_OF_DAY else WEEK_SECONDS
                at = op.add(at, op.mul(self._slots(term.parts, cycle), whole(term.points)))
            below, above = self._entries(at, term.start), self._entries(at, term.start + 1)
            effect = op.add(below, op.mul(op.sub(position, point), op.sub(above, below)))
        return effect if is_known is None else op.mul(effect, is_known)

    def _inputs(self, term: CovariateTerm) -> tuple[Var, Var | None]:
        """Also gives 1 where the value is in the row and 0 where it is still to come, unless it always is there."""
        own = op.slice(self.scope[COVARIATES], axes(term.last + 1 - term.columns), axes(term.last + 1), axes(1))
        if term.span > 1:
            sums, columns = op.cumsum(own, const(1, np.int64)), np.arange(term.columns)
            older = op.gather(op.sub(sums, own), whole(np.maximum(columns + 1 - term.span, 0)), axis=1)
            own = op.div(op.sub(sums, older), const(np.minimum(columns + 1, term.span)))
        newest = len(self._offsets) - 1 if term.known_ahead else self.scope.sizes["lags"] - 1
        if not term.period:
            columns = np.arange(len(self._offsets)) - newest + term.columns - 1 + term.shift
            is_known = None if columns[-1] < term.columns else const(columns < term.columns)
            return op.gather(own, whole(columns.clip(0, term.columns - 1)), axis=1), is_known
        periods = op.floor(
            op.div(op.sub(self._times[0 if term.on_wall else 1], const(term.origin)), const(term.period))
        )
        later = op.cast(op.sub(periods, op.gather(periods, axes(newest), axis=1)), to=np.int64)
        column = op.add(later, whole(term.columns - 1 + term.shift))
        inputs = op.gather_elements(own, op.clip(column, whole(0), whole(term.columns - 1)), axis=1)
        return inputs, op.cast(op.less(column, whole(term.columns)), to=np.float64)

    @cached_property
    def _offsets(self) -> np.ndarray:
        return np.arange(1 - self.scope.sizes["lags"], self.scope.sizes["horizon"] + 1)

    @cached_property
    def _times(self) -> tuple[Var, Var]:
        """As `Timeline.around`."""
        timeline, time = self.effects.timeline, self.scope["time"]
        if schedule := timeline.schedule:
            length = const(schedule.slot_seconds)
            start = op.add(op.sub(time, op.mul(op.floor(op.div(time, length)), length)), const(FIRST_MONDAY))
            local = op.add(
                op.mul(op.cast(open_steps(schedule, self._offsets, self.scope), to=np.float64), length), start
            )
            return local, local
        local = op.add(time, const(self._offsets * timeline.step))
        if len(timeline.changes) == 1 and timeline.changes[0, 1] == timeline.changes[0, 2]:
            return local, op.sub(local, const(timeline.changes[0, 1]))
        passed = op.cast(op.greater_or_equal(time, const(np.append(timeline.midpoints, np.inf))), to=np.int64)
        nearest = op.reduce_sum(passed, axes(1))
        instant, before, after = (op.gather(const(column), nearest) for column in timeline.changes.T)
        steady = op.sub(local, op.where(op.greater_or_equal(time, op.add(instant, before)), after, before))
        return op.add(steady, op.where(op.greater_or_equal(steady, instant), after, before)), steady

    @cached_property
    def _is_dated(self) -> Var:
        return op.cast(op.greater(self.scope["time"], const(UNDATED)), to=np.float64)

    @cached_property
    def _days(self) -> Var:
        return op.cast(op.floor(op.div(self._times[0], const(DAY_SECONDS))), to=np.int64)

    def _slots(self, count: int, cycle: int = WEEK_SECONDS) -> Var:
        if (count, cycle) not in self._known_slots:
            slots = op.floor(op.div(op.sub(self._times[0], const(FIRST_MONDAY)), const(cycle // count)))
            self._known_slots[count, cycle] = op.mod(op.cast(slots, to=np.int64), whole(count))
        return self._known_slots[count, cycle]

    @cached_property
    def _known_slots(self) -> dict[tuple[int, int], Var]:
        return {}

    @cached_property
    def _is_proportional(self) -> Var:
        return op.greater(self._entries(whole(0), 0), const(0))

    def _entries(self, columns: Var, start: int) -> Var:
        table, starts = self._table
        return op.gather(table, op.add(op.add(starts, whole(start)), columns))

    @cached_property
    def _table(self) -> tuple[Var, Var]:
        """Laid out flat, with where each row's series starts in it [n, 1]."""
        scope, arrays, width = self.scope, self.effects.arrays(), self.effects.table.shape[1]
        table, rows = scope.table(TABLE, arrays[TABLE], (None, width)), op.unsqueeze(scope["series"], axes(1))
        if (column := self.effects.terms.peers) is not None:
            table = op.concat([table, scope.table(PEERS, arrays[PEERS], arrays[PEERS].shape)], axis=0)
            most = scope.lookup("most_peers", np.eye(len(arrays[TABLE]), 1, -self.effects.unknown) * len(arrays[PEERS]))
            group = op.min([op.max([op.gather(scope[COVARIATES], axes(column), axis=1), const(0)]), most])
            rows = op.add(rows, op.cast(group, to=np.int64))
        return op.reshape(table, axes(-1)), op.mul(rows, whole(width))


def in_graph(effects: Effects, scope: Scope) -> GraphEffects:
    """The same one each time, so that its nodes are shared."""
    return scope.shared.setdefault(GraphEffects, GraphEffects(effects, scope))
