"""The one way that every forecast takes, from an array, a frame, a stream, a request or a backtest:

    context -> repair -> linear -> student -> gate -> deep model, if chosen -> bounds -> quantiles -> learning

`Pipeline.forecast` strings those steps together. The kernel can also take a row through all of them in one call, which
`forecast_one` and `forecast_many` try first.
"""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from sparecast.core import checks
from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.contract import DEEP, LARGEST_VALUE, NEUTRAL_CREDIT, UNFORCED, Answer, Policy
from sparecast.core.deep import CORRECTOR, DeepModel, forecast_in_batches
from sparecast.core.errors import InputError, listed, quoted
from sparecast.core.limits import MOST_LAGS
from sparecast.core.repair_rules import RepairRules
from sparecast.core.rows import Contexts, RawRows, Rows
from sparecast.edge.arguments import newest_values
from sparecast.edge.deep import load_deep_model
from sparecast.edge.engines import Answering, EngineChoice
from sparecast.edge.intervals import Intervals, SymmetricIntervals, interval_ends, load_intervals
from sparecast.edge.learning.learner import Learner
from sparecast.edge.results import Forecast, Forecasted, Forecasts
from sparecast.edge.untimed import guessed_times
from sparecast.kernel.engine import REFUSED, KernelEngine
from sparecast.kernel.interface import Learning

ANY_HOLES = MOST_LAGS


@dataclass(frozen=True, slots=True)
class Wanted:
    """What a forecast comes with: an interval for each of the `levels`, `quantiles`, and a `learner`'s corrections.

    With `has_shortcut`, an engine may give all of that in one call, from the `offsets` of the interval's ends and
    the `quantile_offsets`.
    """

    levels: tuple[float, ...] = ()
    quantiles: Floats | None = None
    learner: Learner | None = None
    offsets: Floats | None = None
    quantile_offsets: Floats | None = None
    has_shortcut: bool = True


VALUES_ALONE = Wanted()


@dataclass(frozen=True)
class Turns:
    """Rows that follow each other in streams, which lie end to end and have these `lengths`.

    `credit` [streams] is what each starts with, and is updated. A row whose newest value was not `observed` [n] neither
    spends nor earns any. With a learner, `learning` has an entry for each row.
    """

    lengths: Ints
    observed: Bools
    credit: Floats
    learning: Iterable[Learning] = ()

    @classmethod
    def one(cls, credit: float, learning: Learning | None) -> Self:
        return cls(np.ones(1, np.int64), np.ones(1, bool), np.array([credit]), [learning] if learning else ())


class Pipeline:
    """A bundle that is ready to forecast, under a `policy`. It keeps no state, so any thread may use it.

    `engine` is the name of one, or a model's `answer` that stands in for the bundle's graph.
    """

    def __init__(
        self,
        bundle: Bundle,
        deep_budget: float | None = None,
        route: str | None = None,
        engine: str | Answering = "auto",
    ) -> None:
        self.bundle, self.options = bundle, (deep_budget, route, engine)
        self._routes, self._unknown = bundle.routes, bundle.unknown
        self._guesses_time = bundle.manifest.guesses_time
        policy = _policy(bundle, deep_budget, route)
        with bundle.blamed():
            self.choice = (
                EngineChoice.standing_in(bundle, engine) if callable(engine) else EngineChoice.named(bundle, engine)
            )
            self._follow(policy)

    def with_burst(self, burst: float) -> Self:
        other = copy(self)
        other._follow(replace(self.policy, burst=burst))
        return other

    def with_model(self, answering: Answering) -> Self:
        """With a model's `answer` standing in for the engine."""
        other = copy(self)
        other.choice = EngineChoice.standing_in(self.bundle, answering, self.choice.repairs)
        other._follow(self.policy)
        return other

    def wanted(self, levels: Iterable[float] = (), quantiles: Floats | None = None, learn: bool = False) -> Wanted:
        """The `levels` and `quantiles` have been checked. A stream that will `learn` has at most one level."""
        levels = tuple(levels)
        learner = Learner(self.bundle, self.intervals, self.choice.extension, levels, quantiles) if learn else None
        if not levels and quantiles is None:
            return Wanted(learner=learner)
        in_kernel = isinstance(self.choice.engine, KernelEngine) and len(levels) <= 1
        if not (in_kernel and isinstance(self.intervals, Intervals)) or (learner and quantiles is not None):
            return Wanted(levels, quantiles, learner, has_shortcut=False)
        offsets = self.intervals.offsets(interval_ends(*levels)) if levels else None
        return Wanted(
            levels, quantiles, learner, offsets, None if quantiles is None else self.intervals.offsets(quantiles)
        )

    def forecast(
        self, raw: RawRows, wanted: Wanted = VALUES_ALONE, turns: Turns | None = None, field: str = "history"
    ) -> Forecasted:
        """Without `turns`, each row is a stateless call. An error calls a row `field`, with its number for any "{}"."""
        rows, filled, repaired = self.repair(raw, field)
        answer = self.answer(rows) if turns is None else self.answer_in_turn(rows, turns)
        intervals = [self.intervals.interval(level, rows, answer) for level in wanted.levels]
        quantiles = None if wanted.quantiles is None else self.intervals.quantiles(wanted.quantiles, rows, answer)
        forecasted = Forecasted(rows, answer, filled, repaired, answer.forecast, intervals, quantiles)
        return wanted.learner.adapted(forecasted, turns.learning) if wanted.learner and turns else forecasted

    def forecast_one(
        self,
        history: Any,
        series: int,
        time: float,
        covariates: Floats | None,
        wanted: Wanted,
        most_holes: int = ANY_HOLES,
        credit: float = NEUTRAL_CREDIT,
        learning: Learning | None = None,
    ) -> tuple[Forecast, float] | None:
        """The forecast from a `history` as a user gives it, and the credit left. None if it has too many holes."""
        if not time and self._guesses_time:
            time = guessed_times(self.bundle, newest_values(self.bundle, history)[None], np.array([series])).item()
        if wanted.has_shortcut and (
            single := self._shortcut(
                history, series, time, credit, covariates, most_holes, wanted.offsets, wanted.quantile_offsets, learning
            )
        ):
            values, lower, upper, quantiles, route, filled, repaired, credit = single
            pooled = series == self._unknown
            return Forecast(
                values, self._routes[route], pooled, filled, lower, upper, False, None, quantiles, repaired
            ), credit
        context = newest_values(self.bundle, history)
        if most_holes != ANY_HOLES and self.bundle.rule.count_holes(context[-self.bundle.lags :]) > most_holes:
            return None
        turns = Turns.one(credit, learning) if learning or credit != NEUTRAL_CREDIT else None
        made = self.forecast(RawRows.one(context, series, time, covariates), wanted, turns)
        result = Forecast(
            made.values[0], self._routes[made.answer.route[0]], series == self._unknown, made.filled.item()
        )
        if made.intervals:
            (result.lower,), (result.upper,) = made.intervals[0]
        result.quantiles = None if made.quantiles is None else made.quantiles[0]
        result.repaired = made.repaired.item()
        return result, made.answer.credit_left.item()

    def forecast_many(self, raw: RawRows, wanted: Wanted) -> Forecasts:
        """A stateless call for each row."""
        engine, raw = self.choice.engine, self._timed(raw)
        if wanted.has_shortcut and isinstance(engine, KernelEngine) and self.choice.holds_deep_model:
            values, route, filled, repaired, _, lower, upper, quantiles, _, _ = engine.in_one_pass(
                raw, self.policy, wanted.offsets, wanted.quantile_offsets
            )
            if (route == REFUSED).any():
                self._refuse(raw, "histories[{}]")
        else:
            made = self.forecast(raw, wanted, field="histories[{}]")
            values, route, filled, repaired = made.values, made.answer.route, made.filled, made.repaired
            (lower, upper), quantiles = made.intervals[0] if made.intervals else (None, None), made.quantiles
        routes, pooled = np.array(self._routes, dtype=object)[route].tolist(), _as_list(raw.series == self._unknown)
        return Forecasts(values, routes, pooled, _as_list(filled), lower, upper, quantiles, _as_list(repaired))

    def repair(self, raw: RawRows, field: str = "history") -> tuple[Rows, Ints, Ints]:
        """The rows that the models take, with how many values of each were filled and how many faults repaired."""
        raw = self._timed(raw)
        windows, n_padded, filled, repaired = self.choice.repairs.repair(raw) or self._refuse(raw, field)
        contexts = None
        if (deep := self.bundle.manifest.deep) and deep.kind != CORRECTOR:
            values = np.ascontiguousarray(np.where(np.abs(raw.history) <= LARGEST_VALUE, raw.history, np.nan))
            self.repair_rules.remove_declared(values, raw.series)
            self.choice.repairs.remove_faults(values, raw.series)
            contexts = Contexts.of(values)
        return Rows(windows, raw.series, raw.time, raw.covariates, n_padded, contexts=contexts), filled, repaired

    def answer(self, rows: Rows, credit: Floats | None = None, policy: Policy | None = None) -> Answer:
        """Takes repaired rows through the routes and the bounds. Without a `credit` [n], each is a stateless call."""
        credit = np.full(len(rows), NEUTRAL_CREDIT) if credit is None else credit
        answer = self.choice.engine.answer(rows, credit, policy or self.policy)
        if self.choice.holds_deep_model or not (chosen := answer.route == self._routes.index(DEEP)).any():
            return answer
        deep_rows = rows[chosen]
        deep = forecast_in_batches(self.deep_model, deep_rows)
        answer.forecast[chosen] = self.bundle.held(deep.or_else(answer.forecast[chosen]), deep_rows)
        return answer._replace(own_quantiles=deep.quantiles_among(chosen))

    def answer_in_turn(self, rows: Rows, turns: Turns) -> Answer:
        """Each stream's first row, then each one's second, and so on, since a row needs the credit left by the last."""
        if len(rows) == len(turns.lengths) == 1 and turns.observed[0]:
            answer = self.answer(rows, turns.credit)
            turns.credit[:] = answer.credit_left
            return answer
        if DEEP not in self._routes:  # credit plays no part, and a batch is quicker
            return self.answer(rows)
        starts, deep = np.cumsum(turns.lengths) - turns.lengths, self.bundle.manifest.deep
        whole = Answer.empty(len(rows), self.bundle.horizon, len(deep.probabilities) if deep else 0)
        for step in range(turns.lengths.max(initial=0)):
            active = np.flatnonzero(turns.lengths > step)
            at = starts[active] + step
            answer = self.answer(rows[at], turns.credit[active] * turns.observed[at])
            whole.store(at, answer)
            turns.credit[active] = np.where(turns.observed[at], answer.credit_left, turns.credit[active])
        return whole

    @cached_property
    def deep_model(self) -> DeepModel:
        """For an engine that does not hold it."""
        return load_deep_model(self.bundle)

    @cached_property
    def intervals(self) -> Intervals | SymmetricIntervals:
        with self.bundle.blamed():
            return load_intervals(self.bundle, self.policy)

    @cached_property
    def repair_rules(self) -> RepairRules:
        return RepairRules.of(self.bundle)

    def _follow(self, policy: Policy) -> None:
        self.policy = policy
        self._shortcut = self.choice.shortcut(policy) if self.choice.shortcut else _no_shortcut
        if not self.choice.holds_deep_model and policy.may_choose(self._routes.index(DEEP)):
            _ = self.deep_model  # so that a fault shows now, and the first deep forecast is as quick as any

    def _timed(self, raw: RawRows) -> RawRows:
        if not self._guesses_time or raw.time.all():
            return raw
        time, rows = raw.time.copy(), raw.time == 0
        time[rows] = guessed_times(self.bundle, raw.history[rows], raw.series[rows])
        return raw._replace(time=time)

    def _refuse(self, raw: RawRows, field: str) -> NoReturn:
        windows = raw.history[:, -self.bundle.lags :].copy()
        self.repair_rules.remove_declared(windows, raw.series)
        for row in np.flatnonzero((np.abs(windows) > LARGEST_VALUE).any(axis=1)):
            raise InputError(
                f"{field.format(row)} holds a value that is infinite or beyond {LARGEST_VALUE:g}. Pass a missing value "
                "as NaN or null."
            )
        row = np.isnan(windows).all(axis=1).argmax()
        raise InputError(
            f"{field.format(row)}: the newest {self.bundle.lags} values are all missing. At least one is needed."
        )


def _policy(bundle: Bundle, deep_budget: float | None, route: str | None) -> Policy:
    if route is not None and route not in bundle.routes:
        raise InputError(
            f"route {quoted(route)} is not in this bundle, which has {listed(bundle.routes)}. Choose one, or "
            "train with options that ship it, such as a named network."
        )
    stored = bundle.manifest.budget
    budget = checks.budget("deep_budget", stored.deep_budget if deep_budget is None else deep_budget)
    return Policy(budget, stored.burst, UNFORCED if route is None else bundle.routes.index(route))


def _no_shortcut(*_: Any) -> None:
    return None


def _as_list(column: NDArray[Any]) -> list[Any]:
    """Most columns are all 0, and repeating one item is ten times as quick."""
    return column.tolist() if column.any() else column[:1].tolist() * len(column)
