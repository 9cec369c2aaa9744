"""The service's routes."""

import asyncio
import logging
import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from time import thread_time
from typing import Any

import bentoml
import click
import numpy as np
from pydantic_core import to_json
from starlette.responses import Response

from sparecast.core.errors import InputError, SparecastError
from sparecast.edge.forecaster import Forecaster
from sparecast.edge.intervals import check_quantiles
from sparecast.edge.results import Forecast, Forecasts, json_fields
from sparecast.edge.streaming.outcomes import MissingCovariate
from sparecast.edge.streaming.runner import answer_fields
from sparecast.edge.streaming.stream import observe
from sparecast.edge.streaming.watcher import Watcher
from sparecast.serving import bodies, bulk, limits, metrics, openapi, pages, settings
from sparecast.serving.guard import Guard, Post

SETTINGS: dict[str, Any] = {
    "workers": int(os.environ.get("SPARECAST_WORKERS", "1")),
    "http": {"host": "127.0.0.1"},
    "logging": {"access": {"enabled": False}},
    "metrics": {"enabled": False},
}
_POLL_SECONDS = 0.5
_logger = logging.getLogger("bentoml.sparecast")


def _json(content: Any) -> Response:
    return Response(to_json(content, inf_nan_mode="null"), media_type="application/json")


def _service() -> Any:
    return bentoml.get_current_service()


def _json_route(api: Any) -> Post:
    async def answer(content: bytes, query: bytes) -> Response:
        return _json(await api.func(_service(), **vars(api.input_spec.parse(content))))

    return Post(answer)


async def _forecast_arrow(content: bytes, query: bytes) -> Response:
    """Not a BentoML method, since one that takes bytes is a file input, which fetches any URL that it is sent."""
    service = _service()
    engine = service.watcher.engine
    table = bulk.read_table(content, [covariate.name for covariate in engine.design.covariates])
    result = service.many(**bulk.query_arguments(query), **bulk.arguments(table, engine))
    return Response(bulk.write_table(table, result), media_type=bulk.MEDIA_TYPE)


@bentoml.service(name="sparecast", **SETTINGS)
class Sparecast:
    """Time-series forecasts from a Sparecast bundle."""

    @bentoml.on_deployment
    def check() -> None:
        """Runs once, before the workers start."""
        command = click.get_current_context(silent=True)
        try:
            settings.check(command.params.get("host") if command else None, _logger.warning)
            settings.keep_fallback()
        except SparecastError as error:
            raise SystemExit(f"Error: {error}") from None

    def __init__(self) -> None:
        self.watcher = Watcher(
            settings.bundle_path(), _logger.warning, fallback=os.environ.get(settings.FALLBACK_VARIABLE)
        )
        self._use_bundle()
        self._store = settings.open_state(self.watcher.engine)
        self._writer = ThreadPoolExecutor(1)  # waiting for the disk or Redis must not hold up stateless routes

    def _use_bundle(self) -> None:
        self._forecaster, self._observer = Forecaster(self.watcher.engine), settings.observer_for(self.watcher.engine)

    @bentoml.on_startup
    async def watch(self) -> None:
        async def keep_polling() -> None:
            while True:
                await asyncio.sleep(_POLL_SECONDS)
                if await asyncio.to_thread(self.watcher.poll):
                    self._use_bundle()

        self._polling = asyncio.create_task(keep_polling())

    @bentoml.on_shutdown
    def close(self) -> None:
        self._polling.cancel()
        self._writer.shutdown()
        self._store.close()

    # A forecast takes less time than handing it to a thread would, so the routes are async.
    @bentoml.api(input_spec=bodies.ForecastBody)
    async def forecast(self, **body: Any) -> dict[str, Any]:
        """Forecast one series from its history."""
        start = thread_time()
        result = self._forecaster.forecast(**body)
        metrics.forecasts({result.route: 1}, thread_time() - start)
        return {"series": body["series"]} | json_fields(result)

    @bentoml.api(input_spec=bodies.ForecastManyBody)
    async def forecast_many(self, **body: Any) -> dict[str, Any]:
        """Forecast many series in one call."""
        rule = self.watcher.engine.rule
        if rule.shortest_history < rule.lags:
            limits.check_padding(np.fromiter(map(len, body["histories"]), np.int64), rule.lags, "histories")
        return json_fields(self.many(**body))

    def many(self, histories: Any, quantiles: Any = None, **rest: Any) -> Forecasts:
        quantile_count = 0 if quantiles is None else len(check_quantiles(quantiles))
        limits.check_batch(len(histories), self._forecaster.horizon, "histories", quantile_count)
        start = thread_time()
        result = self._forecaster.forecast_many(histories, quantiles=quantiles, **rest)
        metrics.forecasts(
            {route: result.routes.count(route) for route in self._forecaster.routes}, thread_time() - start
        )
        return result

    @bentoml.api(input_spec=bodies.ForecastBody)
    async def explain(self, level: float | None = None, quantiles: Any = None, **body: Any) -> dict[str, Any]:
        """Explain the forecast that /forecast gives."""
        explanation = self._forecaster.explain(**body)
        if level is None and quantiles is None:
            return explanation
        return explanation | json_fields(self._forecaster.forecast(**body, level=level, quantiles=quantiles))

    @bentoml.api(input_spec=bodies.ObserveBody)
    async def observe(self, observations: list[bodies.Observation]) -> dict[str, Any]:
        """Add observations to their series' streams, all or none, and forecast from each."""
        return {
            "forecasts": await asyncio.get_running_loop().run_in_executor(self._writer, self._observe, observations)
        }

    def _observe(self, observations: list[bodies.Observation]) -> list[dict[str, Any] | None]:
        observer, start, batch = self._observer, thread_time(), []
        limits.check_batch(len(observations), observer.engine.horizon, "observations")
        for index, posted in enumerate(observations):
            try:
                batch.append(observer.check(posted.series, posted.value, posted.time, posted.covariates))
            except InputError as error:
                raise InputError(f"observations[{index}].{error}") from None
        outcomes = observe(observer, self._store, batch, whole=True)
        forecasts = [outcome for outcome in outcomes if isinstance(outcome, Forecast)]
        metrics.forecasts(
            Counter(forecast.route for forecast in forecasts),
            thread_time() - start,
            sum(forecast.drift for forecast in forecasts),
        )
        return [
            {"series": observation.series, "time": posted.time} | answer_fields(outcome)
            if isinstance(outcome, Forecast | MissingCovariate)
            else None
            for posted, observation, outcome in zip(observations, batch, outcomes, strict=True)
        ]

    @bentoml.api(input_spec=bodies.EmptyBody)
    async def model(self) -> dict[str, Any]:
        """As GET /model, for BentoML's client, which only posts."""
        return openapi.describe_model(self.watcher.engine)


Sparecast.add_asgi_middleware(  # type: ignore[attr-defined]
    Guard,
    posts={api.route: _json_route(api) for api in Sparecast.apis.values()}  # type: ignore[attr-defined]
    | {"/forecast_arrow": Post(_forecast_arrow, limits.ARROW_BYTES)},
    gets={
        "/": pages.dashboard,
        "/metrics": metrics.scrape,
        "/model": lambda: _json(openapi.describe_model(_service().watcher.engine)),
        "/docs.json": lambda: _json(openapi.document(_service().watcher.engine)),
    },
)
