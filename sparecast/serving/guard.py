"""The middleware in front of every route: the token, the size limit, and errors that name the field."""

import hmac
import os
from collections.abc import Mapping

from pydantic import ValidationError
from starlette.datastructures import Headers
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from sparecast.serving.bodies import Body, complaint

MOST_BYTES = 32 * 2**20
_PROBES = ("/livez", "/readyz", "/healthz")


def refusal(status: int, message: str, headers: Mapping[str, str] | None = None) -> Response:
    return JSONResponse({"error": message}, status, headers)


class Guard:
    """`bodies` maps each POST route to the model of its body."""

    def __init__(self, app: ASGIApp, bodies: Mapping[str, type[Body]]) -> None:
        self._app = app
        self._bodies = bodies
        self._token = os.environ.get("SPARECAST_TOKEN", "").strip().encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = await self._check(scope, receive) if scope["type"] == "http" else None
        await (answer or self._app)(scope, receive, send)

    async def _check(self, scope: Scope, receive: Receive) -> Response | None:
        path, headers = scope["path"], Headers(scope=scope)
        if self._token and path not in _PROBES:
            scheme, _, token = headers.get("authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not hmac.compare_digest(token.strip().encode("latin-1"), self._token):
                message = "Authorization: send the service's token as `Bearer TOKEN`."
                return refusal(401, message, {"WWW-Authenticate": "Bearer"})
        if path == "/":  # BentoML's own index page loads a tracker
            return RedirectResponse("model")
        if path not in self._bodies:
            return None
        if scope["method"] != "POST":
            return refusal(405, f"{path} takes POST with a JSON body.", {"Allow": "POST"})
        too_large = refusal(413, f"body: larger than {MOST_BYTES // 2**20} MiB. Send fewer series at a time.")
        if int(headers.get("content-length", 0)) > MOST_BYTES:
            return too_large
        content, more = bytearray(), True
        while more:
            message_in = await receive()
            content += message_in.get("body", b"")
            more = message_in.get("more_body", False)
            if len(content) > MOST_BYTES:
                return too_large
        try:
            scope["sparecast.body"] = self._bodies[path].model_validate_json(content)
        except ValidationError as error:
            return refusal(400, complaint(error))
        return None
