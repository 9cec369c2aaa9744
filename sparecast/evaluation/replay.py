"""The one path from a data set to scored forecasts: each series goes through the exported graph as a stream.

Training's test figures, `backtest`, `validate` and `compare` all use it, so they agree with each other and with what a
deployed stream would answer.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.contract import DEEP, Policy, Runner
from sparecast.core.covariates import Design, side_by_side
from sparecast.core.windows import WindowRule
from sparecast.data.dataset import Dataset, Series
from sparecast.data.plans import Plan, PlanForecasts, align
from sparecast.edge.engine import Engine
from sparecast.edge.intervals import Forecasted
from sparecast.edge.learning.learner import Learner
from sparecast.edge.repairs import Repairs
from sparecast.edge.results import Forecast
from sparecast.export.stateless import stateless
from sparecast.training.panel import Windows

_MAX_CELLS = 4_000_000  # in the windows of a backtest at any one time


@dataclass(frozen=True)
class Replayed:
    """The `forecast` [n, horizon] and `route` [n] of the `windows` that have a known target."""

    windows: Windows
    forecast: Floats
    route: Ints
    routes: tuple[str, ...]

    @property
    def deep(self) -> Bools:
        return np.array(self.routes)[self.route] == DEEP

    @property
    def deep_share(self) -> float:
        return float(self.deep.mean())


@dataclass(frozen=True)
class Streams:
    """The `windows` of several streams end to end, with each stream's number of windows in `lengths` [streams].

    `observed` [n] is false where a window's newest value was missing. Such a window neither spends nor earns credit.
    """

    windows: Windows
    lengths: Ints
    observed: Bools

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        plans: list[Plan],
        design: Design,
        rule: WindowRule,
        index: Callable[[str], int],
        repairs: Repairs | None = None,
    ) -> Self:
        """`index` gives a series' row in the bundle's tables. Without a bundle's `repairs`, windows are only filled."""
        lengths = np.array([len(cutoffs) for _, cutoffs in plans])
        ticks = np.concatenate([series.grid.ticks(cutoffs) for series, cutoffs in plans])
        history = np.concatenate([rule.cut(series.values, cutoffs) for series, cutoffs in plans])
        indices = np.repeat([index(series.id) for series, _ in plans], lengths)
        time = dataset.clock.seconds(ticks)
        windows = Windows(
            history,
            indices,
            time,
            np.concatenate([_targets(series, cutoffs, design.horizon) for series, cutoffs in plans]),
            side_by_side(align(design, dataset, plans), np.arange(lengths.sum())),
            repairs.apply(history, indices, time).n_padded if repairs else rule.fill(history),
        )
        return cls(windows, lengths, ~np.isnan(np.concatenate([series.values[cutoffs] for series, cutoffs in plans])))

    @classmethod
    def for_bundle(cls, engine: Engine, dataset: Dataset, plans: list[Plan]) -> Self:
        return cls.of(dataset, plans, engine.design, engine.rule, engine.index, engine.repairs)

    def run(self, runtime: Runner, policy: Policy, routes: tuple[str, ...], credit: Floats) -> tuple[Floats, Ints]:
        """Every window's forecast and route. `credit` [streams] is what each stream starts with, and is updated."""
        rows = self.windows
        if DEEP not in routes:  # credit plays no part, and a batch is quicker
            return stateless(runtime, rows, policy)[:2]
        starts = np.cumsum(self.lengths) - self.lengths
        forecast = np.empty((len(rows), runtime.horizon))
        route = np.empty(len(rows), dtype=np.int64)
        for step in range(self.lengths.max(initial=0)):
            active = np.flatnonzero(self.lengths > step)
            at = starts[active] + step
            spendable = credit[active] * self.observed[at]
            answer = runtime.run(
                rows.history[at], rows.series[at], rows.time[at], spendable, policy, rows.covariates[at]
            )
            forecast[at], route[at] = answer.forecast, answer.route
            credit[active] = np.where(self.observed[at], answer.credit_left, credit[active])
        return forecast, route

    def replay(self, runtime: Runner, policy: Policy, routes: tuple[str, ...]) -> Replayed:
        """Streams start with no credit, as they do on a device."""
        forecast, route = self.run(runtime, policy, routes, np.zeros(len(self.lengths)))
        scored = np.flatnonzero(~np.isnan(self.windows.target).all(axis=1))
        if len(scored) == len(self.windows):
            return Replayed(self.windows, forecast, route, routes)
        return Replayed(self.windows[scored], forecast[scored], route[scored], routes)


def replay(engine: Engine, dataset: Dataset, plans: list[Plan]) -> Replayed:
    """All of `plans` at once, for scoring."""
    return Streams.for_bundle(engine, dataset, plans).replay(engine.runtime, engine.policy, tuple(engine.routes))


def replay_in_parts(
    engine: Engine, dataset: Dataset, plans: list[Plan], learn: bool = False
) -> Iterator[PlanForecasts]:
    """The same forecasts in bounded memory, for printing. A long series comes in several parts."""
    learner = Learner(engine) if learn else None
    max_rows = max(1, _MAX_CELLS // (engine.lags + engine.horizon + engine.design.width))
    group_size = max(1, max_rows // max(len(cutoffs) for _, cutoffs in plans))
    for first in range(0, len(plans), group_size):
        group = plans[first : first + group_size]
        credit = np.zeros(len(group))
        learner_states: list[Floats | None] = [None] * len(group)
        for start in range(0, max(len(cutoffs) for _, cutoffs in group), max_rows):
            part = [(series, cutoffs[start : start + max_rows]) for series, cutoffs in group]
            streams = Streams.for_bundle(engine, dataset, part)
            answers = streams.run(engine.runtime, engine.policy, tuple(engine.routes), credit)
            if learner:
                _learn_along(learner, streams, part, answers[0], learner_states)
            by_series = (np.split(column, np.cumsum(streams.lengths)[:-1]) for column in answers)
            for plan, forecast, route in zip(part, *by_series, strict=True):
                yield plan, forecast, [engine.routes[at] for at in route]


def _learn_along(
    learner: Learner, streams: Streams, plans: list[Plan], forecast: Floats, learner_states: list[Floats | None]
) -> None:
    """Correct `forecast` [n, horizon] in place, as streams would. `learner_states` has an entry for each, and is
    updated."""
    rows = streams.windows
    steps = ((stream, int(end)) for stream, (_, ends) in enumerate(plans) for end in ends)
    for at, (stream, position) in enumerate(steps):
        series, time = int(rows.series[at]), float(rows.time[at])
        learning = learner.learning(learner_states[stream], series, position, time, bool(streams.observed[at]))
        answer = Forecast(forecast[at], "", False, 0)
        learner_states[stream] = learning[1]
        learner.adapt(answer, Forecasted.of_one(rows.history[at], 0, series, time, 0, forecast[at]), learning)
        forecast[at] = answer.values


def _targets(series: Series, cutoffs: Ints, horizon: int) -> Floats:
    """The values [n, horizon] after each of the sorted `cutoffs`, with NaN beyond the series' end."""
    following = series.values[cutoffs[0] + 1 : cutoffs[-1] + 1 + horizon]
    return sliding_window_view(np.append(following, np.full(horizon, np.nan)), horizon)[cutoffs - cutoffs[0]]
