"""An explanation as a picture: a panel for each part that it has."""

from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sparecast.core.errors import quoted
from sparecast.edge.explaining.components import LEVEL
from sparecast.methods.method import Method
from sparecast.methods.plotting import BLUE, COLOURS, GREY, INK, ORANGE, RED, DrawPanel, steps_back, time_axis
from sparecast.report.drawing import save
from sparecast.report.explanation import has_ranges, is_lag, shown_components

Explanation = dict[str, Any]


def plot_explanation(explanation: Explanation, method: Method, path: Path) -> None:
    panels = _panels(explanation) + (method.explanation_panels(explanation) if method.explanation_panels else [])
    rows = (len(panels) + 1) // 2

    def draw(figure: Figure) -> None:
        figure.suptitle(
            f"{quoted(explanation['series'])} after {explanation['time']}, by the {explanation['route']} route"
        )
        grid = figure.add_gridspec(1 + rows, 2, height_ratios=[1.2, *[1] * rows])
        _components(explanation, figure.add_subplot(grid[0, :]))
        for at, panel in enumerate(panels):
            is_alone = at == len(panels) - 1 and at % 2 == 0
            axes = figure.add_subplot(grid[1 + at // 2, slice(None) if is_alone else at % 2])
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            axes.set_xlabel("steps from the newest value")
            panel(axes)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(loc="upper left", bbox_to_anchor=(0, -0.2), ncols=2)

    save(draw, (11, 4.2 + 3.5 * rows), path)


def _components(explanation: Explanation, axes: Axes) -> None:
    """Bars stand on the level, or hang from it, so that they lead to the forecast. One step gets a waterfall."""
    parts, values = shown_components(explanation), np.array(explanation["values"])
    level, names = parts.pop(LEVEL), [quoted(name, 30)[1:-1] for name in parts]
    axes.set_title("What the forecast is made of")
    if len(values) == 1:
        changes = np.array([level[0], *(part[0] for part in parts.values())])
        starts, labels = np.append(np.cumsum(changes) - changes, 0), [LEVEL, *names, "forecast"]
        colours = [GREY, *(RED if change < 0 else BLUE for change in changes[1:]), INK]
        bars = axes.barh(range(len(labels)), [*changes, values[0]], left=starts, color=colours, tick_label=labels)
        axes.bar_label(
            bars, [f"{changes[0]:.4g}", *(f"{change:+.3g}" for change in changes[1:]), f"{values[0]:.4g}"], padding=3
        )
        axes.invert_yaxis()
        axes.use_sticky_edges = False
        return
    steps = np.arange(1, len(values) + 1)
    times = (
        np.array([time[:19] for time in explanation["times"]], "M8[s]") if "-" in explanation["times"][0][1:] else steps
    )
    at = time_axis(axes, times.astype(np.int64), times is not steps)
    tops, bottoms, width = level.copy(), level.copy(), np.median(np.diff(at)) * (0.85 if len(at) < 60 else 1)
    handles: list[Any] = [*axes.plot(at, level, "--", color=GREY, lw=1.2)]
    for part, colour in zip(parts.values(), cycle(COLOURS), strict=False):
        handles.append(axes.bar(at, part, width, np.where(part < 0, bottoms, tops), color=colour, lw=0))
        tops, bottoms = tops + np.maximum(part, 0), bottoms + np.minimum(part, 0)
    handles += axes.plot(at, values, "o-" if len(at) < 60 else "-", color=INK, ms=4)
    axes.use_sticky_edges = False
    axes.legend(handles, [LEVEL, *names, "forecast: their sum"], loc="upper left", bbox_to_anchor=(1, 1))


def _panels(explanation: Explanation) -> list[DrawPanel]:
    cheap = explanation["replaced"] or explanation
    lags = [part for part in cheap["contributions"] if is_lag(part)][::-1]
    panels: list[DrawPanel] = [partial(_window, explanation, lags)]
    if has_ranges(cheap):
        panels.append(partial(_bars, "Each lag's Shapley value", lags))
    if explanation["replaced"] and (shap := explanation.get("shap")):
        for name, title in (
            ("gate", "SHAP values of the gate's score"),
            ("deep", "SHAP values of the network's forecast"),
        ):
            if shap[name]:
                panels.append(
                    partial(_bars, title, [part for part in shap[name]["contributions"] if is_lag(part)][::-1])
                )
    return panels


def _window(explanation: Explanation, lags: list[dict[str, Any]], axes: Axes) -> None:
    window = [part["value"] for part in lags]
    values = explanation["values"]
    axes.plot(steps_back(window), window, ".-", color=INK, label="window")
    axes.plot(
        range(len(values) + 1),
        [window[-1], *values],
        "o--" if len(values) < 10 else ".-",
        color=BLUE,
        markevery=slice(1, None),
        label="forecast",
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
            label="trees unchanged within",
        )
        axes.set_ylim(low, high)


def _bars(title: str, lags: list[dict[str, Any]], axes: Axes) -> None:
    heights = np.array([np.ravel(part["contribution"])[0] for part in lags])
    axes.bar(steps_back(lags), heights, color=np.where(heights < 0, RED, BLUE).tolist())
    axes.axhline(0, color=GREY, lw=0.8)
    axes.set_title(title)
