"""The pages: the dashboard, the report and the API. Each is one answer, so a page is whole even from a busy service."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import Any

from starlette.responses import HTMLResponse, Response

from sparecast.serving.api_page import api_html

PATHS = ("/", "/report", "/docs")
# They share one scope, and each uses only those before it.
_SCRIPTS = (
    "vendor/uplot/uPlot.iife.min.js dom.js format.js api.js connection.js chart.js download.js forecast_view.js "
    "series_list.js series_detail.js file_reading.js file_view.js example_view.js footer.js main.js"
).split()
_POLICY = "default-src 'none'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
_ANY_STYLE = "'unsafe-inline'"  # the report's plots are styled in their attributes
_NO_REPORT = (
    '<section class="card"><h2>This model has no report</h2><p>Training writes one into the bundle, as '
    "<code>report.html</code>. This bundle lacks that file, or the model had no training.</p></section>"
)


def dashboard() -> Response:
    html, script, style = _dashboard()
    return _page(html, f"script-src {script}; style-src {style}; connect-src 'self'")


def sign_in(path: str) -> Response:
    """A link cannot send the token. So this page, which holds no data, asks for it and fetches that at `path`."""
    html, script, style = _dashboard()
    policy = f"script-src {script}; style-src {style if path == '/' else _ANY_STYLE}; connect-src 'self'"
    response = _page(html.replace("<body>", f'<body data-locked="{path[1:]}">', 1), policy, 401)
    response.headers["WWW-Authenticate"] = "Bearer"
    return response


def report(html: bytes | None) -> Response:
    return _plain("Report", _NO_REPORT, 404) if html is None else _page(html, f"style-src {_ANY_STYLE}")


def api(document: dict[str, Any]) -> Response:
    return _plain("API", api_html(document))


def _plain(title: str, content: str, status: int = 200) -> Response:
    style = _text("style.css")
    html = _text("plain.html").format(title=title, style=style, content=content)
    return _page(html, f"style-src {_digest(style)}", status)


def _page(html: str | bytes, allowed: str, status: int = 200) -> Response:
    headers = {"Content-Security-Policy": f"{_POLICY}; {allowed}", "Cache-Control": "no-store"}
    return HTMLResponse(html, status, headers)


@cache
def _dashboard() -> tuple[str, str, str]:
    """The page with its script and its style inside, and the digests by which a policy allows those."""
    script = "\n".join(['"use strict";', *map(_text, _SCRIPTS)])
    style = _text("vendor/uplot/uPlot.min.css") + _text("style.css")
    html = _text("index.html").replace("<style></style>", f"<style>{style}</style>")
    return html.replace("<script></script>", f"<script>{script}</script>"), _digest(script), _digest(style)


def _text(name: str) -> str:
    return files("sparecast.serving").joinpath(f"dashboard/{name}").read_text("utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
