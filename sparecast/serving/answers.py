"""What each POST route answers. The same code runs in a worker and in its helper processes."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from time import process_time, thread_time
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import to_json

from sparecast.core.arrays import Ints
from sparecast.core.errors import InputError
from sparecast.edge.forecaster import ArrayForecaster
from sparecast.edge.intervals import check_levels, check_quantiles
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.planning.arrays import Given
from sparecast.edge.planning.rolling import check_horizon
from sparecast.edge.planning.totals import ALL
from sparecast.edge.results import Forecasts, json_fields, only_forecast
from sparecast.edge.streaming.state import Store
from sparecast.serving import bodies, bulk, limits, step_times
from sparecast.serving.description import describe_model
from sparecast.serving.file_query import ForecastQuery, ReadQuery
from sparecast.serving.observing import Observing

JSON, ARROW_PATH, OBSERVE_PATH = "application/json", "/forecast_arrow", "/observe"
READ_PATH, FILE_PATH = "/read_file", "/forecast_file"
BODIES: dict[str, type[bodies.Body]] = {
    "/forecast": bodies.ForecastBody,
    "/forecast_many": bodies.ForecastManyBody,
    "/explain": bodies.ExplainBody,
    OBSERVE_PATH: bodies.ObserveBody,
    "/model": bodies.EmptyBody,
}


class NotQuickError(Exception):
    """A short body asks for much work, so it belongs in a helper process. Nothing was done."""


@dataclass
class Usage:
    """What one request adds to the metrics."""

    routes: dict[str, int] = field(default_factory=dict)
    cpu_seconds: float = 0.0
    drift_alarms: int = 0
    alarms: dict[str, int] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)


class Reply(NamedTuple):
    content: bytes
    media_type: str
    usage: Usage


class Answers:
    """With `only_quick`, a batch that would hold up other requests raises `NotQuickError`."""

    def __init__(self, pipeline: Pipeline, store: Callable[[], Store], only_quick: bool) -> None:
        self.pipeline, self.bundle, self._forecaster = pipeline, pipeline.bundle, ArrayForecaster(pipeline)
        self._observing, self._only_quick = Observing(pipeline, store), only_quick
        self._cpu_time = thread_time if only_quick else process_time  # a helper has no other work, and may use threads

    def reply(self, path: str, content: bytes, query: bytes) -> Reply:
        usage = Usage()
        if path == ARROW_PATH:
            return Reply(self._forecast_arrow(usage, content, query), bulk.MEDIA_TYPE, usage)
        if path in (READ_PATH, FILE_PATH):
            answer = self._file(usage, content, (ReadQuery if path == READ_PATH else ForecastQuery).parse(query))
        else:
            answer = getattr(self, path.removeprefix("/"))(usage, **vars(BODIES[path].parse(content)))
        rows = answer.pop("times", None) if path == "/forecast_many" else None
        written = to_json(answer, inf_nan_mode="null")
        return Reply(written if rows is None else step_times.added(written, rows), JSON, usage)

    def forecast(self, usage: Usage, over: str | None, **body: Any) -> dict[str, Any]:
        if over:
            total = only_forecast(self._totals(usage, over, None, "history", [body.pop("history")], **body))
            return {"series": body["series"]} | json_fields(total) | self._times(body, over)
        if body["horizon"]:
            self._check_quick(1, 0, check_horizon(self.bundle, body["horizon"], "horizon"))
        start = self._cpu_time()
        result = self._forecaster.forecast(**body)
        usage.routes = {result.route: 1}
        usage.cpu_seconds = self._cpu_time() - start
        return {"series": body["series"]} | json_fields(result) | self._times(body)

    def forecast_many(self, usage: Usage, over: str | None, by: Any, **body: Any) -> dict[str, Any]:
        if self.bundle.rule.shortest_history < (context := self.bundle.context):
            limits.check_padding(np.fromiter(map(len, body["histories"]), np.int64), context, "histories")
        if by is None:
            many = self._totals(usage, over, None, "histories[{}]", **body) if over else self._many(usage, **body)
            return json_fields(many) | self._times_of_many(body, over)
        groups: dict[str, list[int]] = {}
        if by != ALL and len(by) != len(body["histories"]):
            raise InputError(f"by has {len(by):,} groups for {len(body['histories']):,} histories. Pass one for each.")
        for row, name in enumerate([ALL] * len(body["histories"]) if by == ALL else by):
            groups.setdefault(name, []).append(row)
        rows = list(map(np.array, groups.values()))
        totals = json_fields(self._totals(usage, over, rows, "histories[{}]", **body))
        times = {name: [each[own[0]] for own in rows] for name, each in self._times_of_many(body, over).items()}
        return {"groups": list(groups)} | totals | times

    def explain(self, usage: Usage, level: float | None = None, quantiles: Any = None, **body: Any) -> dict[str, Any]:
        explanation = self._forecaster.explain(**body) | self._times(body)
        if level is None and quantiles is None:
            return explanation
        return explanation | json_fields(self._forecaster.forecast(**body, level=level, quantiles=quantiles))

    def observe(
        self, usage: Usage, observations: list[bodies.Observation], level: Any, quantiles: Any
    ) -> dict[str, Any]:
        """Only one thread may call this at a time."""
        quantile_count = 0 if quantiles is None else len(check_quantiles(quantiles))
        limits.check_batch(len(observations), self.bundle.horizon, "observations", quantile_count)
        self._check_quick(len(observations), quantile_count)
        start = self._cpu_time()
        answer, used = self._observing.observe(observations, level, quantiles)
        vars(usage).update(used, cpu_seconds=self._cpu_time() - start)
        return answer

    def model(self, usage: Usage) -> dict[str, Any]:
        return describe_model(self.pipeline)

    def _times(self, body: dict[str, Any], over: str | None = None) -> dict[str, Any]:
        return step_times.of_one(self.bundle, body["series"], body["time"], self._steps(body, over))

    def _times_of_many(self, body: dict[str, Any], over: str | None) -> dict[str, Any]:
        count, steps = len(body["histories"]), self._steps(body, over)
        return step_times.of_many(self.bundle, body["series"], body["time"], count, steps)

    def _steps(self, body: dict[str, Any], over: str | None) -> range:
        """Steps that are taken together have the time of the last."""
        horizon = body.get("horizon") or self.bundle.horizon
        return range(horizon if over else 1, horizon + 1)

    def _file(self, usage: Usage, content: bytes, query: ReadQuery) -> dict[str, Any]:
        if self._only_quick:  # even a small file may unpack to a large one, and a worker does without pandas
            raise NotQuickError
        from sparecast.serving.file_forecasts import forecast_file
        from sparecast.serving.file_reading import read_posted, understood

        reading = read_posted(self.bundle, content, query)
        if not isinstance(query, ForecastQuery):
            return understood(self.bundle, reading)
        start = self._cpu_time()
        answer = forecast_file(self.pipeline, reading, query)
        usage.routes = Counter(forecast["route"] for forecast in answer["forecasts"])
        usage.cpu_seconds = self._cpu_time() - start
        return answer

    def _forecast_arrow(self, usage: Usage, content: bytes, query: bytes) -> bytes:
        table = bulk.read_table(content, self.bundle.design)
        self._check_quick(table.num_rows, 0)
        result = self._many(usage, **bulk.query_arguments(query), **bulk.arguments(table, self.bundle))
        return bulk.write_table(table, result)

    def _many(self, usage: Usage, histories: Any, quantiles: Any = None, horizon: Any = None, **rest: Any) -> Forecasts:
        horizon = check_horizon(self.bundle, horizon, "horizon")
        quantile_count = 0 if quantiles is None else len(check_quantiles(quantiles))
        limits.check_batch(len(histories), max(horizon, self.bundle.horizon), "histories", quantile_count)
        self._check_quick(len(histories), quantile_count, horizon)
        start = self._cpu_time()
        result = self._forecaster.forecast_many(histories, quantiles=quantiles, horizon=horizon, **rest)
        usage.routes = {route: result.routes.count(route) for route in self.bundle.routes}
        usage.cpu_seconds = self._cpu_time() - start
        return result

    def _totals(
        self, usage: Usage, over: str | None, groups: list[Ints] | None, field: str, histories: Any, **body: Any
    ) -> Forecasts:
        horizon = check_horizon(self.bundle, body["horizon"], "horizon")
        quantiles = None if body["quantiles"] is None else check_quantiles(body["quantiles"])
        wanted = self.pipeline.wanted(check_levels(body["level"]), quantiles)
        limits.check_sampled(len(histories), max(horizon, self.bundle.horizon))
        limits.check_batch(len(groups or ()), horizon, "by", 0 if quantiles is None else len(quantiles))
        if self._only_quick:
            raise NotQuickError
        start = self._cpu_time()
        given = Given.of(self.pipeline, histories, body["series"], body["time"], body["covariates"], horizon, field)
        result = given.totals(wanted, over, groups)
        usage.routes = {route: result.routes.count(route) for route in self.bundle.routes}
        usage.cpu_seconds = self._cpu_time() - start
        return result

    def _check_quick(self, rows: int, quantiles: int, horizon: int = 1) -> None:
        values = rows * (self.bundle.context + self.bundle.horizon * (1 + quantiles))
        is_long = rows > limits.QUICK_ROWS or values > limits.QUICK_VALUES or horizon > self.bundle.horizon
        if self._only_quick and is_long:
            raise NotQuickError
