"""Streams: an observer and a place for its state."""

import os
import threading
from collections.abc import Callable, Collection
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any, Literal, Self

from sparecast.core.contract import DEEP
from sparecast.core.errors import InputError
from sparecast.edge.arguments import series_id
from sparecast.edge.deep.calls import DeepCallNeededError, Deferring, Failing, Remembering
from sparecast.edge.results import Forecast
from sparecast.edge.streaming.newest import explain_newest
from sparecast.edge.streaming.observations import Observation
from sparecast.edge.streaming.observer import Observer
from sparecast.edge.streaming.outcomes import MissingCovariate, Outcome
from sparecast.edge.streaming.state import Result, SeriesState, Store

_REHEARSALS = 3


class MemoryStore:
    """It cannot undo a change that raises, so it is not for batches that must be applied whole."""

    def __init__(self) -> None:
        self.states: dict[str, SeriesState] = {}
        self.unknown = 0

    def update(
        self, ids: Collection[str], change: Callable[[dict[str, SeriesState], Callable[[], int]], Result]
    ) -> Result:
        states = {series: self.states[series] for series in ids if series in self.states}
        result = change(states, lambda: self.unknown)
        self.unknown += sum(not state.known for series, state in states.items() if series not in self.states)
        self.states.update(states)
        return result

    def close(self) -> None:
        pass


def open_store(path: str | os.PathLike[str] | None, observer: Observer) -> Store:
    if path is None:
        return MemoryStore()
    from sparecast.edge.streaming.sqlite import SqliteStore

    return SqliteStore(path, observer.bundle.clock)


def observe(observer: Observer, store: Store, batch: list[Observation], whole: bool) -> list[Outcome | InputError]:
    """Apply `batch` in one update.

    If `whole`, a refused observation undoes the entire batch. Otherwise its error becomes its outcome.

    Others may be waiting for the store, so a costly deep model is never called within an update. A batch that needs it
    is first played through on a copy of its states, and the update then takes the answers from that.
    """
    pipeline = observer.answerer.pipeline
    if not pipeline.carrier or isinstance(store, MemoryStore):
        return _observe(observer, store, batch, whole)
    if pipeline.policy.may_choose(pipeline.bundle.routes.index(DEEP)) and not isinstance(
        pipeline.deep_model, Deferring
    ):
        model = pipeline.deep_model
        calling = Remembering(model.spec, model)
        for _ in range(_REHEARSALS):  # another process may change the states in between
            with suppress(DeepCallNeededError):
                return _observe(
                    observer.with_deep_model(replace(calling, model=Deferring(model.spec))), store, batch, whole
                )
            _observe(observer.with_deep_model(calling), _copy_of(store, batch), batch, whole)
        observer = observer.with_deep_model(replace(calling, model=Failing(model.spec)))
    return _observe(observer, store, batch, whole)


def _observe(observer: Observer, store: Store, batch: list[Observation], whole: bool) -> list[Outcome | InputError]:
    def change(states: dict[str, SeriesState], count_stored: Callable[[], int]) -> list[Outcome | InputError]:
        unknown: list[int] = []  # counted at most once, and then kept up to date

        def count_unknown() -> int:
            unknown[:] = [unknown[0] + 1 if unknown else count_stored()]
            return unknown[0]

        log_sizes = {series: len(state.answers) for series, state in states.items()}
        outcomes: list[Outcome | InputError] = []
        for observation in batch:
            try:
                outcomes.append(observer.apply(states, observation, count_unknown))
            except InputError as error:
                if whole:
                    raise
                outcomes.append(error)
        for series, length in log_sizes.items():
            if added := len(states[series].answers) - length:
                observer.forget_old_answers(states[series], added)
        return outcomes

    return store.update(dict.fromkeys(observation.series for observation in batch), change)


def observe_without_storing(observer: Observer, store: Store, observation: Observation) -> Outcome | InputError:
    """What `observe` would answer. The store is left as it is."""
    return _observe(observer, _copy_of(store, [observation]), [observation], whole=False)[0]


def _copy_of(store: Store, batch: list[Observation]) -> MemoryStore:
    scratch, ids = MemoryStore(), dict.fromkeys(observation.series for observation in batch)
    scratch.states, scratch.unknown = store.update(ids, lambda states, count: (deepcopy(states), count()))
    return scratch


class Stream:
    """Takes one value at a time, and keeps each series' window, budget and recent error. Any thread may push.

    `Forecaster.stream` opens one.

    Example:
        >>> import pandas as pd, sparecast
        >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
        >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
        >>> with model.stream("state.db") as stream:
        ...     forecasts = [stream.push("y", value, time) for time, value in frame.to_numpy()]
        >>> with model.stream("state.db") as stream:  # it goes on where it stopped
        ...     stream.push("y", 10, "2024-03-11").values.round().tolist()
        [12.0, 14.0]
    """

    def __init__(self, observer: Observer, state: str | os.PathLike[str] | None) -> None:
        self._observer, self._store = observer, open_store(state, observer)
        self._in_memory = self._store.states if isinstance(self._store, MemoryStore) else {}
        self._lock = threading.Lock()

    def push(self, series: str, value: float | None, time: Any = None, covariates: Any = None) -> Forecast | None:
        """Add an observation, and forecast from it.

        Args:
            series: The id.
            value: The number, or None if it is missing.
            time: When it was observed. If the model uses no calendar, it may be left out to mean the next step.
            covariates: For each name, its value for this time, or its values by time. The stream remembers them.

        Returns:
            A `Forecast`, or None while the series warms up and for a late observation.

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
            >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
            >>> model.stream().push("y", 10, "2024-03-11").route
            'linear'
        """
        observer = self._observer
        outcome: Outcome | InputError | Literal[False] = False
        state = self._in_memory.get(series) if type(series) is str else None
        if state is not None and covariates is None and (next_step := observer.next_step) is not None:
            tick = observer.plain_tick(value, time)
            if tick is not None and value is not None:  # the common case, which goes straight to the kernel
                with self._lock:
                    outcome = next_step.take(state, series, value + 0.0, tick, tick)
                    observer.forget_old_answers(state, 0)
        if outcome is False:
            outcome = self._observe(observer.check(series, value, time, covariates))
        if type(outcome) is Forecast:
            return outcome
        if isinstance(outcome, MissingCovariate):
            raise InputError(outcome.message)
        return None

    def _observe(self, observation: Observation) -> Outcome | InputError:
        observer = self._observer
        with self._lock:
            if not (state := self._in_memory.get(observation.series)):
                return observe(observer, self._store, [observation], whole=True)[0]
            outcome = observer.apply(self._in_memory, observation, int)  # without the cost of a batch
            observer.forget_old_answers(state, 0)
            return outcome

    def explain(self, series: str) -> dict[str, Any]:
        """Explain a series' newest forecast, as `Forecaster.explain` does, with the budget that the stream had left.

        Args:
            series: The id.

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
            >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
            >>> stream = model.stream()
            >>> forecast = stream.push("y", 10, "2024-03-11")
            >>> stream.explain("y")["reason"]
            'This bundle has no deep model.'
        """
        series = self._observer.bundle.known_id(series_id(series))
        with self._lock:
            state = self._store.update([series], lambda states, _: deepcopy(states.get(series)))
        if state and self._observer.bundle.read_plan.has_hours:
            self._observer.fit(series, state)
        return explain_newest(self._observer.answerer, series, state)[0]

    def close(self) -> None:
        """Release the state file. Nothing is lost without this."""
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
