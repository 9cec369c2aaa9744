"""The regions of competence, drawn for the report and for an explanation."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sparecast.methods.plotting import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    DrawPanel,
    Plot,
    legend,
    route_plots,
    steps_back,
)

Data = dict[str, Any]
_SHOWN_MEMBERS = 30


def report_plots(evidence: Data, dated: bool) -> Iterator[Plot]:
    if shown := evidence.get("regions"):
        yield Plot(f"Regions of competence of {shown['series']}", partial(_regions, shown), (4.5, 3.4))
    yield from route_plots(evidence)


def explanation_panels(explanation: Data) -> list[DrawPanel]:
    if not (regions := explanation["regions"]):
        return []
    window = np.array([part["value"] for part in explanation["contributions"] if part["value"] is not None][::-1])
    panels: list[DrawPanel] = [
        partial(_nearest, window, regions),
        partial(_followed, explanation["values"][0], regions),
    ]
    if drift := regions["drift"]:
        panels += [partial(_drift, window, drift), partial(_shapley_values, drift), partial(_growth, drift)]
    return panels


def _regions(shown: Data, figure: Figure) -> None:
    axes = figure.add_subplot()
    for (name, patterns), colour in zip(shown["members"].items(), COLOURS, strict=False):
        for at, pattern in enumerate(patterns):
            axes.plot(range(1 - len(pattern), 1), pattern, color=colour, lw=0.9, label=None if at else name)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("steps from the member's end")
    legend(axes, 3)


def _member(axes: Axes, member: dict[str, Any], colour: str, label: str) -> None:
    axes.plot(steps_back(member["pattern"]), member["pattern"], ".-", color=colour, label=f"{label}: {member['model']}")
    axes.plot(1, member["values"][0], "o", color=colour)


def _nearest(window: Any, regions: dict[str, Any], axes: Axes) -> None:
    axes.plot(steps_back(window), window, color=INK, label="window")
    _member(axes, regions["closest"], GREEN, "closest")
    _member(axes, regions["furthest"], RED, "furthest")
    axes.set_title("Closest and furthest members")


def _followed(forecast: float, regions: dict[str, Any], axes: Axes) -> None:
    for member in regions["members"][:_SHOWN_MEMBERS]:
        axes.plot(steps_back(member["pattern"]), member["pattern"], color=GREY, lw=0.8)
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
    axes.set_title("What followed the model's members")


def _drift(window: Any, drift: dict[str, Any], axes: Axes) -> None:
    axes.plot(steps_back(window), window, color=INK, label="window")
    for when, colour in (("before", RED), ("after", GREEN)):
        if drift[when]["closest"]:
            _member(axes, drift[when]["closest"], colour, when)
    axes.set_title("Closest before and after the update")


def _shapley_values(drift: dict[str, Any], axes: Axes) -> None:
    """The paper's Figure 2: how the old and the new choice of model weigh the same window."""
    for when, colour, shift in (("before", RED, -0.2), ("after", GREEN, 0.2)):
        if parts := drift[when]["contributions"]:
            heights = [part["contribution"][0] for part in parts if part["value"] is not None][::-1]
            closest = drift[when]["closest"]
            label = f"{when}: {closest['model']},\nwhich forecasts {closest['values'][0]:.4g}"
            axes.bar(steps_back(heights) + shift, heights, 0.4, color=colour, label=label)
    axes.axhline(0, color=GREY, lw=0.8)
    axes.set_title("Shapley values before and after it")


def _growth(drift: dict[str, Any], axes: Axes) -> None:
    names = sorted(drift["after"]["members"])
    before, after = (np.array([drift[when]["members"].get(name, 0) for name in names]) for when in ("before", "after"))
    axes.barh(names, before, color=GREY, label="before")
    axes.barh(names, after - before, left=before, color=GREEN, label="added")
    axes.set(title="The regions before and after the last update", xlabel="members")
