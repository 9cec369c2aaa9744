"""Fits the service to BentoML's server. All that leans on BentoML's internals is here."""

import os
import signal
import threading
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cache
from typing import Any

import bentoml.serving
import psutil
from bentoml._internal.configuration.containers import BentoMLContainer
from bentoml._internal.context import trace_context
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send

UNKNOWN_PATH, SERIES_PATH = "/unknown", "/series/{id}"
SERIES_ID = "sparecast.series"  # the key of a request's scope that has what stood for {id}
_SERIES_PREFIX = SERIES_PATH.removesuffix("{id}")
_SUPERVISOR_VARIABLE, _WATCH_SECONDS, _GRACE_SECONDS = "SPARECAST_SUPERVISOR", 0.5, 5


def service_class(answering: Callable[[ASGIApp], ASGIApp], paths: Collection[str]) -> Any:
    """A service whose requests reach `answering` only after all of BentoML's middleware: metrics, tracing, the access
    log, the timeout, the limit on concurrency, and CORS. `add_asgi_middleware` would put it before CORS."""

    class Service(bentoml.Service[Any]):
        def to_asgi(self, is_main: bool = True) -> Any:
            app: Any = super().to_asgi(is_main)
            app.user_middleware = [Middleware(_bounded_paths, paths), *app.user_middleware, Middleware(answering)]
            return app

    return Service


def _bounded_paths(app: ASGIApp, paths: Collection[str]) -> ASGIApp:
    """BentoML labels its metrics by path, so anyone could otherwise make them grow without bound."""

    async def call(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and scope["path"].startswith(_SERIES_PREFIX):
            scope = {**scope, "path": SERIES_PATH, SERIES_ID: scope["path"].removeprefix(_SERIES_PREFIX)}
        is_known = scope["type"] == "lifespan" or scope["path"] in paths
        await app(scope if is_known else {**scope, "path": UNKNOWN_PATH}, receive, send)

    return call


def response_headers() -> list[tuple[bytes, bytes]]:
    """Those that BentoML's own endpoints add."""
    formats, sends_trace_id = _header_settings()
    headers = [(b"server", b"BentoML Service/sparecast")]
    if (request_id := trace_context.request_id) is not None:
        headers.append((b"x-bentoml-request-id", format(request_id, formats["span_id"]).encode()))
    if sends_trace_id and (trace_id := trace_context.trace_id) is not None:
        headers.append((b"x-bentoml-trace-id", format(trace_id, formats["trace_id"]).encode()))
    return headers


@cache
def _header_settings() -> tuple[dict[str, str], bool]:
    return BentoMLContainer.logging_formatting.get(), BentoMLContainer.http.response.trace_id.get()


def cors_allows(origin: str) -> bool:
    if not BentoMLContainer.http.cors.enabled.get():
        return False
    no_app: Any = None
    options: dict[str, Any] = BentoMLContainer.access_control_options.get()
    return CORSMiddleware(no_app, **options).is_allowed_origin(origin)


def configured_host() -> str:
    return BentoMLContainer.http.host.get()


def mark_supervisor() -> None:
    """For the process that starts the workers."""
    os.environ[_SUPERVISOR_VARIABLE] = str(os.getpid())


def stop_with_supervisor() -> None:
    """For a worker. A supervisor that is killed cannot stop its workers, which would then hold the port for ever."""
    if (supervisor := int(os.environ.get(_SUPERVISOR_VARIABLE, "0"))) in (0, os.getpid()):
        return

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(supervisor)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_SECONDS)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_GRACE_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def replace_dead_workers() -> None:
    """In a container BentoML does not, and while one worker lives the probes pass, so nothing else would either."""
    vars(bentoml.serving)["running_inside_container"] = lambda: False
