"""The middleware in front of every route: the token, the limits, errors that name the field, and timing."""

import asyncio
import hmac
import logging
import os
from collections.abc import Awaitable, Callable, Mapping
from time import perf_counter
from typing import NamedTuple

from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sparecast.core.errors import SparecastError, StateError, StateUnavailableError
from sparecast.serving import hosting, limits, metrics, pages

PROBES = ("/livez", "/readyz", "/healthz")
BENTOML_ROUTES = (*PROBES, "/schema.json")  # its client reads the last; its index page would load a tracker
_logger = logging.getLogger("bentoml.sparecast")


Get = Callable[[Scope], Awaitable[Response]]


class Post(NamedTuple):
    """`answer` takes the body and the query string."""

    answer: Callable[[bytes, bytes], Awaitable[Response]]
    max_bytes: int = limits.BODY_BYTES


def refusal(status: int, message: str, headers: Mapping[str, str] | None = None) -> Response:
    return JSONResponse({"error": message}, status, headers)


def _error_response(error: SparecastError | StateUnavailableError) -> Response:
    if isinstance(error, StateError | StateUnavailableError):
        _logger.warning("%s", error)
        message = (
            "state: it cannot be reached just now; the server's log says why. It is safe to send the request again."
        )
        return refusal(503, message, {"Retry-After": "1"})
    return refusal(413 if isinstance(error, limits.TooLargeError) else 400, str(error))


class Guard:
    """Answers `posts` and `gets` itself, and passes only the probes and the schema on to BentoML.

    BentoML's own dispatch costs more than a forecast, accepts formats other than JSON, and loses the status of errors.
    """

    def __init__(self, app: ASGIApp, posts: Mapping[str, Post], gets: Mapping[str, Get]) -> None:
        self._app, self._posts, self._gets = app, posts, gets
        self._token = os.environ.get("SPARECAST_TOKEN", "").strip().encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        start, status = perf_counter(), 0

        async def noting_status(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message = {**message, "headers": [*message["headers"], *hosting.response_headers()]}
            await send(message)

        # Something must always be sent: if an exception escapes, BentoML leaves the client waiting for its timeout.
        try:
            await (await self._answer(scope, receive) or self._app)(scope, receive, noting_status)
        except (SparecastError, StateUnavailableError) as error:
            await _error_response(error)(scope, receive, noting_status)
        except asyncio.CancelledError:  # BentoML's timeout has struck, and it answers
            status = status or 504
            raise
        except Exception:
            _logger.exception("Failed on %r", scope["path"])
            if not status:
                await refusal(500, "The service failed; its log says why.")(scope, receive, noting_status)
        finally:
            if scope["path"] in self._posts:
                metrics.request(scope["path"], status, perf_counter() - start)

    async def _answer(self, scope: Scope, receive: Receive) -> Response | None:
        """None passes the request on to BentoML."""
        path = scope["path"]
        method = scope["method"]
        headers = dict(scope["headers"])
        if self._token and path not in PROBES:
            scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
            if scheme.lower() != b"bearer" or not hmac.compare_digest(token.strip(), self._token):
                if path in pages.PATHS:
                    return pages.sign_in(path)
                challenge = {"WWW-Authenticate": "Bearer"}
                return refusal(401, "Authorization: send the service's token as `Bearer TOKEN`.", challenge)
        if method == "POST" and path in self._posts:
            if headers.get(b"sec-fetch-site") == b"cross-site" and not hosting.cors_allows(
                headers.get(b"origin", b"").decode("latin-1")
            ):
                return refusal(403, "Sec-Fetch-Site: pages of other sites may not post here, unless CORS allows them.")
            if (content := await _body(headers, receive, self._posts[path].max_bytes)) is None:
                return refusal(408, f"body: it did not arrive whole within {limits.BODY_SECONDS} seconds.")
            return await self._posts[path].answer(content, scope["query_string"])
        if method in ("GET", "HEAD") and (path in self._gets or path in BENTOML_ROUTES):
            return await self._gets[path](scope) if path in self._gets else None
        takes = {"POST": path in self._posts, "GET": path in self._gets or path in BENTOML_ROUTES}
        if allowed := [name for name, is_taken in takes.items() if is_taken]:
            return refusal(405, f"method: {path} takes {' or '.join(allowed)}.", {"Allow": ", ".join(allowed)})
        return refusal(404, "path: there is no such route. /docs lists them.")


async def _body(headers: dict[bytes, bytes], receive: Receive, max_bytes: int) -> bytes | None:
    parts, size, more = [], 0, True
    declared = int(headers.get(b"content-length", 0))
    try:
        async with asyncio.timeout(limits.BODY_SECONDS):
            while more and max(size, declared) <= max_bytes:
                message = await receive()
                if message["type"] == "http.disconnect":
                    return None
                parts.append(message.get("body", b""))
                size, more = size + len(parts[-1]), message.get("more_body", False)
    except TimeoutError:
        return None
    if max(size, declared) > max_bytes:
        raise limits.TooLargeError(
            f"body: larger than the limit of {max_bytes // 2**20} MiB. Send fewer series at a time."
        )
    return b"".join(parts)
