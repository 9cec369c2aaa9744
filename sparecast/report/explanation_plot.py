"""An explanation as a picture: a panel for each part that it has."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sparecast.core.errors import quoted
from sparecast.methods.method import Method
from sparecast.methods.plotting import BLUE, GREY, INK, ORANGE, RED, DrawPanel, steps_back
from sparecast.report.drawing import save
from sparecast.report.explanation import covariate_totals, is_lag

Explanation = dict[str, Any]


def plot_explanation(explanation: Explanation, method: Method, path: Path) -> None:
    panels = _panels(explanation) + (method.explanation_panels(explanation) if method.explanation_panels else [])
    rows = (len(panels) + 1) // 2

    def draw(figure: Figure) -> None:
        figure.suptitle(f"{quoted(explanation['series'])} after {explanation['time']}, by {explanation['route']}")
        for at, panel in enumerate(panels):
            axes = figure.add_subplot(rows, 2, at + 1)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            axes.set_xlabel("steps from the newest value")
            panel(axes)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(loc="upper left", bbox_to_anchor=(0, -0.2), ncols=2)

    save(draw, (11, 3.8 * rows), path)


def _panels(explanation: Explanation) -> list[DrawPanel]:
    cheap = explanation["replaced"] or explanation
    lags = [part for part in cheap["contributions"] if is_lag(part)][::-1]
    quantity = "Shapley value" if "range" in lags[0] else f"part in the {cheap['route']} forecast"
    panels: list[DrawPanel] = [
        partial(_window, explanation, lags),
        partial(_bars, f"Each lag's {quantity}", lags),
    ]
    if covariates := covariate_totals(cheap["contributions"]):
        panels.append(partial(_covariates, covariates))
    for name, title in (("gate", "SHAP values of the gate's score"), ("deep", "SHAP values of the network's forecast")):
        if attribution := (explanation.get("shap") or {}).get(name):
            panels.append(partial(_bars, title, [part for part in attribution["contributions"] if is_lag(part)][::-1]))
    return panels


def _covariates(totals: list[tuple[str, float]], axes: Axes) -> None:
    names, sizes = zip(*totals, strict=True)
    axes.barh(range(len(names)), sizes, tick_label=names, color=[RED if size < 0 else BLUE for size in sizes])
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set(title="Each covariate's part, over all its values", xlabel="")


def _window(explanation: Explanation, lags: list[dict[str, Any]], axes: Axes) -> None:
    window = [part["value"] for part in lags]
    values = explanation["values"]
    axes.plot(steps_back(window), window, ".-", color=INK, label="window")
    axes.plot(
        range(len(values) + 1), [window[-1], *values], "o--", color=BLUE, markevery=slice(1, None), label="forecast"
    )
    axes.set_title("The window and the forecast")
    if "range" in lags[0]:
        low, high = axes.get_ylim()
        bottoms, tops = (
            [edge if part["range"][side] is None else part["range"][side] for part in lags]
            for side, edge in enumerate((low, high))
        )
        axes.vlines(
            steps_back(window),
            bottoms,
            tops,
            color=ORANGE,
            lw=4,
            alpha=0.5,
            zorder=0,
            label="range that leaves the forecast unchanged",
        )
        axes.set_ylim(low, high)


def _bars(title: str, lags: list[dict[str, Any]], axes: Axes) -> None:
    heights = np.array([np.ravel(part["contribution"])[0] for part in lags])
    axes.bar(steps_back(lags), heights, color=np.where(heights < 0, RED, BLUE).tolist())
    axes.axhline(0, color=GREY, lw=0.8)
    axes.set_title(title)
