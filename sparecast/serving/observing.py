"""What /observe does: it adds observations to their streams, and answers each."""

import os
from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from sparecast.core.clock import Grid
from sparecast.core.errors import InputError, quoted
from sparecast.edge.alarms.alarms import DEFAULT_THRESHOLD, KINDS, check_threshold
from sparecast.edge.intervals import check_level, check_quantiles
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.results import Forecast
from sparecast.edge.streaming.answerer import Answerer
from sparecast.edge.streaming.observer import DEFAULT_MAX_UNKNOWN, Observer
from sparecast.edge.streaming.outcomes import MissingCovariate
from sparecast.edge.streaming.runner import answer_fields
from sparecast.edge.streaming.state import Store
from sparecast.edge.streaming.stream import observe
from sparecast.serving import bodies

_WATCHED_LEVEL = 90.0  # of the interval whose coverage is tracked, if none is asked for
_KEPT_OBSERVERS, _KEPT_TIMES = 8, 256


def observer_for(
    pipeline: Pipeline, level: float | None = None, quantiles: tuple[float, ...] | None = None
) -> Observer:
    """With the settings of the environment."""
    learn = os.environ.get("SPARECAST_LEARN", "").strip().lower() or "false"
    if learn not in ("true", "1", "false", "0"):
        raise InputError(f"SPARECAST_LEARN must be true or false, but got {quoted(learn)}.")
    given = os.environ.get(name := "SPARECAST_ANOMALY_THRESHOLD", "").strip() or str(DEFAULT_THRESHOLD)
    threshold = check_threshold(float(given) if given.replace(".", "", 1).isdecimal() else given, name)
    answerer = Answerer(pipeline, None, level, quantiles, learn in ("true", "1"), scored_level=level or _WATCHED_LEVEL)
    return Observer(answerer, os.environ.get("SPARECAST_MAX_UNKNOWN", DEFAULT_MAX_UNKNOWN), threshold)  # type: ignore[arg-type]


class Observing:
    """Only one thread may use it at a time."""

    def __init__(self, pipeline: Pipeline, store: Callable[[], Store]) -> None:
        self._bundle, self._store = pipeline.bundle, store
        self._observer = lru_cache(_KEPT_OBSERVERS)(lambda *wanted: observer_for(pipeline, *wanted))
        self._times = lru_cache(_KEPT_TIMES)(self._times_after)  # series mostly keep the same time
        self._observer(None, None)  # so that a wrong setting shows now

    def observe(
        self, observations: list[bodies.Observation], level: float | None = None, quantiles: Any = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """The answer, and what it adds to the metrics."""
        probabilities = None if quantiles is None else tuple(check_quantiles(quantiles).tolist())
        observer, batch = self._observer(None if level is None else check_level(level), probabilities), []
        for index, posted in enumerate(observations):
            try:
                batch.append(observer.check(posted.series, posted.value, posted.time, posted.covariates))
            except InputError as error:
                raise InputError(f"observations[{index}].{error}") from None
        observer.closed_steps.clear()
        outcomes = observe(observer, self._store(), batch, whole=True)
        answers: list[dict[str, Any] | None] = []
        for posted, observation, outcome in zip(observations, batch, outcomes, strict=True):
            answers.append(None)
            if isinstance(outcome, Forecast | MissingCovariate):
                answers[-1] = answer = {"series": observation.series, "time": posted.time} | answer_fields(outcome)
                if isinstance(outcome, Forecast):
                    answer["times"] = self._times(*observer.steps[observation.series, observation.tick])
        observer.steps.clear()
        forecasts = [outcome for outcome in outcomes if isinstance(outcome, Forecast)]
        return {"forecasts": answers}, {
            "routes": Counter(forecast.route for forecast in forecasts),
            "drift_alarms": sum(forecast.drift for forecast in forecasts),
            **_scores(observer),
        }

    def _times_after(self, grid: Grid, position: int) -> list[Any]:
        ticks = grid.ticks(position + 1 + np.arange(self._bundle.horizon))
        return ticks.tolist() if self._bundle.clock.counts_steps else self._bundle.clock.format(ticks)


def _scores(observer: Observer) -> dict[str, Any]:
    """Of the steps that a request closed. One that is sent again closes none."""
    alarms, errors = Counter[str](), dict.fromkeys(("steps", "model", "seasonal_naive", "inside", "outside"), 0.0)
    for alarm, scored in observer.closed_steps.values():
        if alarm:
            alarms[KINDS[abs(alarm)]] += 1
        if scored and scored.naive_error == scored.naive_error:
            errors["steps"] += 1
            errors["model"] += scored.error
            errors["seasonal_naive"] += scored.naive_error
        if scored and scored.is_inside is not None:
            errors["inside" if scored.is_inside else "outside"] += 1
    return {"alarms": dict(alarms), "errors": errors}
