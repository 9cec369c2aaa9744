"""The one way that every forecast takes, from an array, a frame, a stream, a request or a backtest:

    context -> repair -> linear -> student -> gate -> deep model, if chosen -> bounds -> quantiles -> learning
                                                  or its carried forecast

`Pipeline.forecast` strings those steps together. The kernel can also take a row through all of them in one call, which
`forecast_one` and `forecast_many` try first.
"""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from sparecast.core import checks
from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.contract import CARRIED, DEEP, LARGEST_VALUE, NEUTRAL_CREDIT, UNFORCED, Answer, Policy
from sparecast.core.covariates.by_step import covariates_by_step
from sparecast.core.covariates.explained import explained
from sparecast.core.deep import CORRECTOR, DeepForecast, DeepModel, forecast_in_batches
from sparecast.core.errors import InputError, listed, quoted
from sparecast.core.limits import MOST_LAGS
from sparecast.core.repair_rules import RepairRules
from sparecast.core.rows import Contexts, RawRows, Rows
from sparecast.edge.arguments import newest_values
from sparecast.edge.deep import load_deep_model
from sparecast.edge.deep.carrying import Carrier
from sparecast.edge.engines import Answering, EngineChoice
from sparecast.edge.intervals import Intervals, RolledFrom, SymmetricIntervals, interval_ends, load_intervals
from sparecast.edge.learning.learner import Learner
from sparecast.edge.results import Forecast, Forecasted, Forecasts
from sparecast.edge.turns import Turns
from sparecast.edge.untimed import guessed_times
from sparecast.edge.untrained import with_meters_repaired
from sparecast.kernel.engine import REFUSED, KernelEngine
from sparecast.kernel.interface import Learning

ANY_HOLES = MOST_LAGS
_CHEAP = Policy(budget=0.0)
_BATCH_VALUES = 2**20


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


class Pipeline:
    """A bundle that is ready to forecast, under a `policy`. It keeps no state, so any thread may use it.

    `engine` is the name of one, or a model's `answer` that stands in for the bundle's graph. A `deep_model` stands in
    for the bundle's. `loading.open_pipeline` also takes a budget that is a time or an energy.
    """

    def __init__(
        self,
        bundle: Bundle,
        deep_budget: float | None = None,
        route: str | None = None,
        engine: str | Answering = "auto",
        deep_model: DeepModel | None = None,
    ) -> None:
        self.bundle, self._deep_model = bundle, deep_model
        self.options: tuple[Any, ...] = deep_budget, route, engine
        self._routes, self._unknown, self._width = bundle.route_names, bundle.unknown, bundle.design.width
        self._guesses_time = bundle.manifest.guesses_time
        policy = _policy(bundle, deep_budget, route)
        self._is_costly = bundle.manifest.has_costly_deep_model  # its rows then have columns that no engine takes
        self.carrier = Carrier(bundle) if self._is_costly else None
        with bundle.blamed():
            self.choice = (
                EngineChoice.standing_in(bundle, engine) if callable(engine) else EngineChoice.named(bundle, engine)
            )
            self._follow(policy)

    def with_policy(self, policy: Policy) -> Self:
        other = copy(self)
        other._follow(policy)
        return other

    def with_deep_model(self, deep_model: DeepModel) -> Self:
        other = copy(self)
        other._deep_model = deep_model
        return other

    def without_costly_calls(self) -> Self:
        """For checking and calibrating the cheap side. A row that a costly deep model would answer keeps its cheap
        forecast, and only a forced one goes deep."""
        if not self.carrier:
            return self
        other = copy(self)
        other.carrier, other.choice = None, replace(self.choice, holds_deep_model=True)
        return other.with_policy(replace(self.policy, budget=0.0))

    def with_model(self, answering: Answering) -> Self:
        """With a model's `answer` standing in for the engine."""
        other = copy(self)
        other.choice = EngineChoice.standing_in(self.bundle, answering, self.choice.repairs)
        other.choice = other.choice if self.carrier else replace(other.choice, holds_deep_model=True)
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
        forecasted = self.with_intervals(Forecasted(rows, answer, filled, repaired, answer.forecast, [], None), wanted)
        return wanted.learner.adapted(forecasted, turns.learning) if wanted.learner and turns else forecasted

    def with_intervals(self, made: Forecasted, wanted: Wanted, rolled: RolledFrom | None = None) -> Forecasted:
        """With the intervals and the quantiles that are `wanted`."""
        if not wanted.levels and wanted.quantiles is None:
            return made
        given = made.rows, made.answer, rolled
        intervals = [self.intervals.interval(level, *given) for level in wanted.levels]
        quantiles = None if wanted.quantiles is None else self.intervals.quantiles(wanted.quantiles, *given)
        return Forecasted(made.rows, made.answer, made.filled, made.repaired, made.values, intervals, quantiles)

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
        turns: Turns | None = None,
    ) -> tuple[Forecast, float] | None:
        """The forecast from a `history` as a user gives it, and the credit left. None if it has too many holes.

        A stream that carries deep forecasts gives its `turns`, and any other just its `credit` and `learning`.
        """
        if not time and self._guesses_time:
            time = guessed_times(self.bundle, newest_values(self.bundle, history)[None], np.array([series])).item()
        row = covariates if covariates is None or not self._is_costly else covariates[: self._width]
        if wanted.has_shortcut and not turns:
            offsets = wanted.offsets, wanted.quantile_offsets
            if single := self._shortcut(history, series, time, credit, row, most_holes, *offsets, learning, None):
                return single
        context = newest_values(self.bundle, history)
        if most_holes != ANY_HOLES and self.bundle.rule.count_holes(context[-self.bundle.lags :]) > most_holes:
            return None
        if not turns and (learning or credit != NEUTRAL_CREDIT):
            turns = Turns.one(credit, learning)
        made = self.forecast(RawRows.one(context, series, time, covariates), wanted, turns)
        result = Forecast(
            made.values[0], self._routes[made.answer.route[0]], series == self._unknown, made.filled.item()
        )
        if made.intervals:
            (result.lower,), (result.upper,) = made.intervals[0]
        result.quantiles = None if made.quantiles is None else made.quantiles[0]
        result.repaired = made.repaired.item()
        result.deep_failed = made.answer.failed is not None and made.answer.failed.item()
        return result, made.answer.credit_left.item()

    @property
    def kernel_call(self) -> Callable[..., Forecast | None]:
        """`Kernel.call`, or on another engine a stand-in that answers nothing."""
        engine = self.choice.engine
        return engine.kernel(self.policy).call if isinstance(engine, KernelEngine) else _no_shortcut

    def forecast_many(self, raw: RawRows, wanted: Wanted) -> Forecasts:
        """A stateless call for each row."""
        engine, raw, failed = self.choice.engine, self._timed(raw), None
        is_whole = self.choice.holds_deep_model and not self._is_costly
        if wanted.has_shortcut and isinstance(engine, KernelEngine) and is_whole:
            values, route, filled, repaired, _, lower, upper, quantiles, _, _ = engine.in_one_pass(
                raw, self.policy, wanted.offsets, wanted.quantile_offsets
            )
            if (route == REFUSED).any():
                self._refuse(raw, "histories[{}]")
        else:
            made = self.forecast(raw, wanted, field="histories[{}]")
            values, route, filled, repaired = made.values, made.answer.route, made.filled, made.repaired
            (lower, upper), quantiles = made.intervals[0] if made.intervals else (None, None), made.quantiles
            failed = made.answer.failed
        routes, pooled = np.array(self._routes, dtype=object)[route].tolist(), _as_list(raw.series == self._unknown)
        deep_failed = [False] * len(routes) if failed is None else failed.tolist()
        return Forecasts(
            values, routes, pooled, _as_list(filled), lower, upper, quantiles, _as_list(repaired), deep_failed
        )

    def repair(self, raw: RawRows, field: str = "history") -> tuple[Rows, Ints, Ints]:
        """The rows that the models take, with how many values of each were filled and how many faults repaired."""
        raw, deep, contexts = self._timed(raw), self.bundle.manifest.deep, None
        meter_faults: Ints | int = 0
        if not self.bundle.manifest.is_trained and "meters" not in self.bundle.read_plan.keep:
            history, meter_faults = with_meters_repaired(raw.history)
            raw = raw._replace(history=history)
        if deep and deep.is_costly:  # few rows will need their context, so it is repaired only then
            contexts = Contexts.of(raw.history, raw.covariates[:, self._width :])
            raw = raw._replace(covariates=raw.covariates[:, : self._width])
        windows, n_padded, filled, repaired = self.choice.repairs.repair(raw) or self._refuse(raw, field)
        if deep and not deep.is_costly and deep.kind != CORRECTOR:
            contexts = Contexts.of(self._without_faults(raw.history, raw.series))
        return (
            Rows(windows, raw.series, raw.time, raw.covariates, n_padded, contexts=contexts),
            filled,
            repaired + meter_faults,
        )

    def answer(self, rows: Rows, credit: Floats | None = None, policy: Policy | None = None) -> Answer:
        """Takes repaired rows through the routes and the bounds. Without a `credit` [n], each is a stateless call."""
        credit = np.full(len(rows), NEUTRAL_CREDIT) if credit is None else credit
        answer = self.choice.engine.answer(rows, credit, policy or self.policy)
        if self.choice.holds_deep_model or not (chosen := answer.route == self._routes.index(DEEP)).any():
            return answer
        if self.carrier:
            cheap = self.choice.engine.answer(rows, credit, _CHEAP)
            return self.carrier.alone(
                rows, answer._replace(forecast=cheap.forecast, route=cheap.route), chosen, self.ask_deep_model
            )
        deep_rows = rows[chosen]
        deep = forecast_in_batches(self.deep_model, deep_rows)
        answer.forecast[chosen] = self.bundle.held(deep.or_else(answer.forecast[chosen]), deep_rows)
        return answer._replace(own_quantiles=deep.quantiles_among(chosen))

    def answer_in_turn(self, rows: Rows, turns: Turns) -> Answer:
        """Each stream's first row, then each one's second, and so on, since a row needs the credit left by the last."""
        if self.carries:
            assert self.carrier
            cheap = self.choice.engine.answer(rows, np.zeros(len(rows)), _CHEAP)
            return self.carrier.in_turn(rows, cheap, turns, self.policy, self.ask_deep_model)
        if len(rows) == len(turns.lengths) == 1 and turns.observed[0]:
            answer = self.answer(rows, turns.credit)
            turns.credit[:] = answer.credit_left
            return answer
        if DEEP not in self._routes or self.carrier:  # credit plays no part, and a batch is quicker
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

    def ask_deep_model(self, rows: Rows) -> DeepForecast:
        """A costly deep model's own forecasts, for rows as `repair` gives them."""
        size, parts = 1 + _BATCH_VALUES // self.bundle.context, []
        for part in (rows[start : start + size] for start in range(0, len(rows), size)):
            assert part.contexts
            values = self._without_faults(given := part.context(self.bundle.context), part.series)
            if self.bundle.design.in_context:
                self._restore_explained(values, given, part)
            parts.append(
                self.deep_model.forecast(replace(part, contexts=Contexts.of(values, part.contexts.covariates)))
            )
        return DeepForecast(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def carries(self) -> bool:
        """Whether its streams carry deep forecasts."""
        return self.carrier is not None and self.policy.force == UNFORCED and self.policy.budget > 0

    @property
    def deep_model(self) -> DeepModel:
        """For an engine that does not hold it."""
        self._deep_model = self._deep_model or load_deep_model(self.bundle)
        return self._deep_model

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

    def _without_faults(self, contexts: Floats, series: Ints) -> Floats:
        values = np.ascontiguousarray(np.where(np.abs(contexts) <= LARGEST_VALUE, contexts, np.nan))
        self.repair_rules.remove_declared(values, series)
        self.choice.repairs.remove_faults(values, series)
        return values

    def _restore_explained(self, values: Floats, given: Floats, rows: Rows) -> None:
        """Put back into the repaired `values` those of the `given` ones that a covariate accounts for."""
        rules, length = self.repair_rules, values.shape[1]
        is_spike = np.isnan(values) & (np.abs(given) <= LARGEST_VALUE) & ~np.isin(given, rules.usual_sentinels)
        is_spike &= ~np.isin(given, rules.declared) & np.logical_or.accumulate(~np.isnan(values), axis=1)
        for row in np.flatnonzero(is_spike.any(axis=1)):
            assert rows.contexts
            is_ordinary, at = ~np.isnan(values[row]), slice(row, row + 1)
            for covariate, (own,) in covariates_by_step(
                self.bundle.design, rows.contexts.covariates[at], rows.time[at], length
            ):
                back = explained(own[:length], is_spike[row], is_ordinary, bool(covariate.words))
                values[row, back] = given[row, back]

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
    if route == CARRIED:
        raise InputError('route "carried" cannot be forced. A stream takes it between the calls of a pretrained model.')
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
