"""The dashboard."""

import base64
import hashlib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files

from starlette.responses import HTMLResponse, Response


@cache
def _page() -> tuple[str, str]:
    """The page with its script inside, and a policy that lets it run that script and talk to this service alone."""
    html, script = (
        files("sparecast.serving").joinpath(f"dashboard.{kind}").read_text("utf-8") for kind in ("html", "js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; script-src 'sha256-{digest}'; style-src 'unsafe-inline'; img-src data:; "
    policy += "connect-src 'self'; frame-ancestors 'none'"
    return html.replace("<script></script>", f"<script>{script}</script>"), policy


def dashboard(status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    html, policy = _page()
    if status == 401:
        html = html.replace("<body>", "<body data-locked>")
    return HTMLResponse(html, status, {"Content-Security-Policy": policy, **(headers or {})})
