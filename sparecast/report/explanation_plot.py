"""An explanation as a picture: a panel for each part that it has."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sparecast.core.errors import quoted
from sparecast.report.drawing import BLUE, GREEN, GREY, INK, ORANGE, RED, save
from sparecast.report.explanation import covariate_totals, is_lag

Explanation = dict[str, Any]
_SHOWN_MEMBERS = 30


def plot_explanation(explanation: Explanation, path: Path) -> None:
    panels = _panels(explanation)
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


def _panels(explanation: Explanation) -> list[Callable[[Axes], None]]:
    cheap, regions = explanation["replaced"] or explanation, explanation.get("regions")
    lags = [part for part in cheap["contributions"] if is_lag(part)][::-1]
    window = np.array([part["value"] for part in lags])
    what = "Shapley value" if "range" in lags[0] else f"part in the {cheap['route']} forecast"
    panels: list[Callable[[Axes], None]] = [
        partial(_window, explanation, lags),
        partial(_bars, f"Each lag's {what}", lags),
    ]
    if covariates := covariate_totals(cheap["contributions"]):
        panels.append(partial(_covariates, covariates))
    if regions:
        panels += [partial(_nearest, window, regions), partial(_followed, explanation["values"][0], regions)]
        if drift := regions["drift"]:
            panels += [partial(_drift, window, drift), partial(_growth, drift)]
    for name, title in (("gate", "SHAP values of the gate's score"), ("deep", "SHAP values of the network's forecast")):
        if found := (explanation.get("shap") or {}).get(name):
            panels.append(partial(_bars, title, [part for part in found["contributions"] if is_lag(part)][::-1]))
    if weights := explanation.get("weights"):
        panels.append(partial(_weights, weights))
    return panels


def _covariates(totals: list[tuple[str, float]], axes: Axes) -> None:
    names, sizes = zip(*totals, strict=True)
    axes.barh(range(len(names)), sizes, tick_label=names, color=[RED if own < 0 else BLUE for own in sizes])
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set(title="Each covariate's part, over all its values", xlabel="")


def _steps(values: Any) -> Any:
    return np.arange(1 - len(values), 1)


def _window(explanation: Explanation, lags: list[dict[str, Any]], axes: Axes) -> None:
    window, values = [part["value"] for part in lags], explanation["values"]
    axes.plot(_steps(window), window, ".-", color=INK, label="window")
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
            _steps(window),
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
    axes.bar(_steps(lags), heights, color=np.where(heights < 0, RED, BLUE).tolist())
    axes.axhline(0, color=GREY, lw=0.8)
    axes.set_title(title)


def _member(axes: Axes, member: dict[str, Any], colour: str, label: str) -> None:
    axes.plot(_steps(member["pattern"]), member["pattern"], ".-", color=colour, label=f"{label}: {member['model']}")
    axes.plot(1, member["values"][0], "o", color=colour)


def _nearest(window: Any, regions: dict[str, Any], axes: Axes) -> None:
    axes.plot(_steps(window), window, color=INK, label="window")
    _member(axes, regions["closest"], GREEN, "closest")
    _member(axes, regions["furthest"], RED, "furthest")
    axes.set_title("Closest and furthest members, and their models' forecasts")


def _followed(forecast: float, regions: dict[str, Any], axes: Axes) -> None:
    for member in regions["members"][:_SHOWN_MEMBERS]:
        axes.plot(_steps(member["pattern"]), member["pattern"], color=GREY, lw=0.8)
        axes.plot([0, 1], [member["pattern"][-1], member["followed"]], ":", color=GREY, lw=0.8)
    axes.vlines(
        1,
        regions["expected"]["low"],
        regions["expected"]["high"],
        color=ORANGE,
        lw=6,
        alpha=0.5,
        label="expected range",
    )
    axes.plot(1, forecast, "o", color=BLUE, label="forecast")
    axes.set_title("The chosen model's members, and what followed them")


def _drift(window: Any, drift: dict[str, Any], axes: Axes) -> None:
    axes.plot(_steps(window), window, color=INK, label="window")
    for when, colour in (("before", RED), ("after", GREEN)):
        if drift[when]["closest"]:
            _member(axes, drift[when]["closest"], colour, when)
    axes.set_title("The closest member before and after the last update")


def _growth(drift: dict[str, Any], axes: Axes) -> None:
    names = sorted(drift["after"]["members"])
    before, after = (np.array([drift[when]["members"].get(name, 0) for name in names]) for when in ("before", "after"))
    axes.barh(names, before, color=GREY, label="before")
    axes.barh(names, after - before, left=before, color=GREEN, label="added")
    axes.set(title="The regions before and after the last update", xlabel="members")


def _weights(weights: dict[str, float], axes: Axes) -> None:
    axes.barh(list(weights), list(weights.values()), color=BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set(title="Each expert's weight", xlabel="", xlim=(0, 1))
