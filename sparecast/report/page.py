"""`report.html`: one page that needs nothing from outside."""

from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined

from sparecast.report import summary


def page(report: dict[str, Any]) -> bytes:
    source = files("sparecast.report").joinpath("page.html").read_text(encoding="utf-8")
    template = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True).from_string(source)
    return template.render(report=report, summary=summary).encode(errors="backslashreplace")
