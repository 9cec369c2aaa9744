"""The BentoML service: its life cycle, and where each request is worked on."""

import asyncio
import logging
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

import bentoml
import click
from pydantic_core import from_json, to_json
from starlette.datastructures import QueryParams
from starlette.responses import Response
from starlette.types import Scope

from sparecast.core.errors import SparecastError
from sparecast.edge.deep.calls import DeepCallNeededError
from sparecast.edge.pipeline import Pipeline
from sparecast.serving import bodies, examples, hosting, limits, metrics, openapi, pages, settings
from sparecast.serving.answers import (
    ARROW_PATH,
    BODIES,
    FILE_PATH,
    JSON,
    OBSERVE_PATH,
    READ_PATH,
    Answers,
    NotQuickError,
    Reply,
)
from sparecast.serving.description import describe_model
from sparecast.serving.guard import BENTOML_ROUTES, Get, Guard, Post, refusal
from sparecast.serving.helpers import DeepCalls, HelperLostError, Helpers
from sparecast.serving.live import Live
from sparecast.serving.origin import origin_of

SETTINGS: dict[str, Any] = {
    "workers": int(os.environ.get("SPARECAST_WORKERS", "1")),
    # `bentoml start-http-server` does not read this variable by itself.
    "http": {"host": os.environ.get("BENTOML_HOST") or "127.0.0.1"},
    "logging": {"access": {"enabled": False}},
}
_POLL_SECONDS = 0.5
_logger = logging.getLogger("bentoml.sparecast")


def _service() -> Any:
    return bentoml.get_current_service()


def _json(content: Any) -> Response:
    return Response(to_json(content, inf_nan_mode="null"), media_type=JSON)


async def _post(path: str, content: bytes, query: bytes) -> Response:
    reply: Reply = await _service().reply(path, content, query)
    metrics.forecasts(**vars(reply.usage))
    return Response(reply.content, media_type=reply.media_type)


def _get(answer: Callable[[Pipeline], Response]) -> Get:
    """For a route that takes no parameters."""
    return lambda _: asyncio.to_thread(answer, _service().watcher.pipeline)


async def _series_page(scope: Scope) -> Response:
    return await _service().from_live(lambda live: _json(live.page(scope["query_string"])))


async def _one_series(scope: Scope) -> Response:
    """A client takes an id such as ".." for a part of the path, so it may come in the query instead."""
    series = scope[hosting.SERIES_ID] or QueryParams(scope["query_string"]).get("id", "")

    def answer(live: Live) -> Response:
        found = live.one(series)
        return _json(found) if found else refusal(404, "id: there is no such live series. /series lists them.")

    return await _service().from_live(answer)


# Routes that take bytes are no BentoML methods, since those would be file inputs, which fetch any URL they are sent.
_POSTS = {path: Post(partial(_post, path)) for path in (*BODIES, READ_PATH, FILE_PATH)}
_POSTS[ARROW_PATH] = Post(partial(_post, ARROW_PATH), limits.ARROW_BYTES)
_GETS: dict[str, Get] = {
    "/": _get(lambda _: pages.dashboard()),
    "/report": _get(lambda pipeline: pages.report(origin_of(pipeline.bundle).report)),
    "/docs": _get(lambda pipeline: pages.api(openapi.document(pipeline))),
    "/docs.json": _get(lambda pipeline: _json(openapi.document(pipeline))),
    "/model": _get(lambda pipeline: _json(describe_model(pipeline))),
    "/example": _get(lambda pipeline: _json(examples.lifelike(pipeline))),
    "/series": _series_page,
    hosting.SERIES_PATH: _one_series,
    "/metrics": _get(lambda _: metrics.scrape()),
}
_SERVICE_CLASS = hosting.service_class(partial(Guard, posts=_POSTS, gets=_GETS), {*_POSTS, *_GETS, *BENTOML_ROUTES})


@bentoml.service(name="sparecast", service_class=_SERVICE_CLASS, **SETTINGS)
class Sparecast:
    """Time-series forecasts from a Sparecast bundle."""

    @bentoml.on_deployment
    def check() -> None:
        """Runs once, before the workers start."""
        command = click.get_current_context(silent=True)
        try:
            settings.check((command and command.params.get("host")) or hosting.configured_host(), _logger.warning)
            settings.keep_fallback()
        except SparecastError as error:
            raise SystemExit(f"Error: {error}") from None
        hosting.replace_dead_workers()
        hosting.mark_supervisor()

    def __init__(self) -> None:
        hosting.stop_with_supervisor()
        self.watcher = settings.watcher(_logger.warning, defers=True)
        self._store = settings.open_state(self.watcher.pipeline.bundle)
        location = settings.state_location(self.watcher.pipeline.bundle)
        self._helpers, self._deep_helpers = Helpers(location), Helpers(location, are_patient=True)
        self._writer = ThreadPoolExecutor(1)  # waiting for the disk or Redis must not hold up stateless routes
        self._use_bundle()

    def _use_bundle(self) -> None:
        pipeline = self.watcher.pipeline
        self._bundle_id = origin_of(pipeline.bundle).id
        self._answers = Answers(pipeline, lambda: self._store, only_quick=True)
        self._live = Live(pipeline, lambda: self._store)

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
        self._helpers.close()
        self._deep_helpers.close()
        self._store.close()

    async def reply(self, path: str, content: bytes, query: bytes = b"") -> Reply:
        """A request that turns out to need a costly deep model goes to helpers that do nothing else."""
        answers, request = self._answers, (path, content, query)
        with suppress(DeepCallNeededError):
            return await self._cheap_reply(answers, *request)
        try:
            return await self._deep_helpers.reply(answers.pipeline, DeepCalls.MADE, *request)
        except HelperLostError:
            _logger.warning("The process that runs the deep model has ended, so a cheap route answers.")
            return await self._helpers.reply(answers.pipeline, DeepCalls.FAILED, *request)

    async def _cheap_reply(self, answers: Answers, path: str, content: bytes, query: bytes) -> Reply:
        """A small request is answered on the event loop, as it takes less time than handing it over would."""
        if len(content) <= limits.QUICK_BYTES:
            with suppress(NotQuickError):
                if path != OBSERVE_PATH:
                    return answers.reply(path, content, query)
                return await asyncio.wrap_future(self._writer.submit(answers.reply, path, content, query))
        return await self._helpers.reply(answers.pipeline, DeepCalls.DEFERRED, path, content, query)

    async def from_live(self, answer: Callable[[Live], Response]) -> Response:
        """The answer names the bundle, so that the dashboard notices a new one without asking."""
        bundle_id = self._bundle_id
        response = await asyncio.wrap_future(self._writer.submit(answer, self._live))
        response.headers["X-Sparecast-Bundle"] = bundle_id
        return response

    async def _call(self, path: str, body: dict[str, Any]) -> dict[str, Any]:
        return from_json((await self.reply(path, to_json(body))).content)

    # These describe the routes to BentoML's client, and serve calls within a process. Over HTTP, `Guard` answers.
    @bentoml.api(input_spec=bodies.ForecastBody)
    async def forecast(self, **body: Any) -> dict[str, Any]:
        """Forecast one series from its history."""
        return await self._call("/forecast", body)

    @bentoml.api(input_spec=bodies.ForecastManyBody)
    async def forecast_many(self, **body: Any) -> dict[str, Any]:
        """Forecast many series in one call."""
        return await self._call("/forecast_many", body)

    @bentoml.api(input_spec=bodies.ExplainBody)
    async def explain(self, **body: Any) -> dict[str, Any]:
        """Explain the forecast that /forecast gives."""
        return await self._call("/explain", body)

    @bentoml.api(input_spec=bodies.ObserveBody)
    async def observe(self, **body: Any) -> dict[str, Any]:
        """Add observations to their series' streams, all or none, and forecast from each."""
        return await self._call(OBSERVE_PATH, body)

    @bentoml.api(input_spec=bodies.EmptyBody)
    async def model(self) -> dict[str, Any]:
        """As GET /model, for BentoML's client, which only posts."""
        return await self._call("/model", {})
