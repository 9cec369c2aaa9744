"""`report.html`: one self-contained page, which works offline."""

import re
from functools import cache, partial
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined, Template
from markupsafe import Markup

from sparecast.core.formulas.rule_text import KEY
from sparecast.core.text import figure
from sparecast.methods.plotting import PLOT_SIZE
from sparecast.methods.table import METHODS
from sparecast.report import plots, recommendation, summary
from sparecast.report.drawing import Draw, render
from sparecast.report.label import label_rows
from sparecast.report.names import model_meaning, model_name
from sparecast.report.opening import opening
from sparecast.report.verdict import verdict

_VISIBLE, _MOST_COMPONENTS = 0.005, 10


def page(report: dict[str, Any]) -> bytes:
    """A report with no `evidence` has no plots, and is much smaller."""
    ranking = sorted(
        report["profile"]["ranking"],
        key=lambda standing: (standing["model"] != "model", standing["model"] != "linear", standing["model"]),
    )
    candidates = {model_name(report, standing["model"]): standing["properties"] for standing in ranking}
    evidence = report.get("evidence", {})
    text = _template().render(
        report=report,
        evidence=evidence,
        drawn=_drawings(report, evidence, candidates) if "evidence" in report else {},
        method_plots=_method_plots(report),
        opening=opening(report),
        verdict=verdict(report),
        label=ranking[0],
        others=list(candidates)[1:],
        label_rows=label_rows(ranking[0]["properties"]),
        model_rows=[(cells, model_meaning(report, key)) for key, cells in summary.rows(report).items()],
        worst_rows=[(_worst_cells(row), "") for row in evidence.get("worst", ())],
        key=KEY,
        summary=summary,
        recommendation=recommendation,
        figure=figure,
    )
    # An id may be an address. It shows as it is, but no scanner or mail filter takes it for a link.
    return text.replace("://", ":&#47;/").encode(errors="backslashreplace")


@cache
def _template() -> Template:
    source = files("sparecast.report").joinpath("page.html").read_text(encoding="utf-8")
    return Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True).from_string(source)


def _worst_cells(row: dict[str, Any]) -> tuple[str, ...]:
    return row["series"], *(figure(row[key]) for key in ("rmse", "linear", "mae")), f"{row['deep_share']:.1%}"


def _drawings(report: dict[str, Any], evidence: dict[str, Any], candidates: dict[str, Any]) -> dict[str, Markup]:
    dated, drawn = summary.is_dated(report), dict[str, Markup]()
    for at, example in enumerate(evidence.get("forecasts", ())):
        drawn[f"forecasts {at}"] = _svg(partial(plots.forecasts, example, dated))
    for example in evidence.get("forecasts", ())[:1]:
        sizes = {name: np.abs(np.array(part, float)).max() for name, part in example["components"].items()}
        shown = [name for name, size in sizes.items() if size > _VISIBLE * max(sizes.values())][:_MOST_COMPONENTS]
        values = np.array([0, *(value for name in shown for value in example["components"][name])])
        limits = values.min() - 0.05 * np.ptp(values) - 1e-300, values.max() + 0.05 * np.ptp(values) + 1e-300
        for name in shown:
            drawn[f"component {name}"] = _svg(partial(plots.component, example, name, dated, limits), (4.5, 1.9))
    for at, view in enumerate(evidence["effects"]["views"] if "effects" in evidence else ()):
        if "x" in view:
            drawn[f"effect {at}"] = _svg(partial(plots.effect, view, evidence["effects"]["is_share"]), (4.5, 2.6))
    if "budgets" in evidence:
        drawn["budgets"] = _svg(partial(plots.budgets, evidence["budgets"], report["test"]["model"]))
    if len(candidates) > 1 and candidates[model_name(report, "model")]["rmse"]["value"] is not None:
        energy = f"microjoules a forecast, {report['profile']['energy']['forecast']['kind']}"
        drawn["latency"] = _svg(partial(plots.trade_off, candidates, "forecast_us", "microseconds a forecast"))
        drawn["energy"] = _svg(partial(plots.trade_off, candidates, "forecast_uj", energy))
        drawn["star"] = _svg(partial(plots.star, candidates), (4.5, 3.9))
    return drawn


def _method_plots(report: dict[str, Any]) -> list[tuple[str, Markup]]:
    """The caption and picture of each plot that the method adds to the report."""
    method_plots = METHODS[report["options"]["method"]].plots
    if method_plots is None or "evidence" not in report:
        return []
    return [
        (plot.caption, _svg(plot.draw, plot.size))
        for plot in method_plots(report["evidence"], summary.is_dated(report))
    ]


def _svg(draw: Draw, size: tuple[float, float] = PLOT_SIZE) -> Markup:
    """A plot as inline SVG, less the markup that a page does not need. No plot holds the user's text to escape."""
    text = render(draw, size).decode()
    for pattern, replacement in (
        (r' xmlns(:\w+)?="[^"]*"|(?<=<g) id="[^"]*"', ""),
        (r"\s{2,}", " "),
        (r"(\d\.\d{3})\d+(?=\s)", r"\1"),
    ):
        text = re.sub(pattern, replacement, text)
    return Markup(text[text.index("<svg") :])
