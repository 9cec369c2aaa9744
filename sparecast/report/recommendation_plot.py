"""A recommendation as a picture: error against cost, the star of properties, and each one's share of the score."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from sparecast.core.errors import quoted
from sparecast.methods.plotting import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED
from sparecast.report.drawing import save
from sparecast.report.recommendation import LABELS, weights_text
from sparecast.training.property_weights import GROUPS

Standing = dict[str, Any]
_GROUP_COLOURS = dict(zip(GROUPS, (BLUE, ORANGE, GREEN), strict=True))
_LEAST_INDEX = 1e-3  # for the axes, which show its inverse


def plot_recommendation(recommendation: dict[str, Any], model: str | None, path: Path) -> None:
    """The star shows the first candidate beside `model`, or else beside the most accurate of the others."""
    ranking, tried = recommendation["ranking"], recommendation["tried"]
    others = sorted(ranking[1:], key=lambda other: (other["model"] != model, _times_the_best(other, "performance")))
    starred = [ranking[0], *others[:1]]

    def draw(figure: Figure) -> None:
        name, weights = quoted(recommendation["data"]["name"]), weights_text(recommendation["weights"])
        figure.suptitle(f"Estimates for {name}. Weights: {weights}")
        grid = figure.add_gridspec(3 if tried else 2, 2, width_ratios=[3, 2], height_ratios=heights)
        _error_against_cost(ranking, figure.add_subplot(grid[0, 0]))
        _star(starred, figure.add_subplot(grid[0, 1], projection="polar"))
        _shares(ranking, "Each property's share of the score", axes := figure.add_subplot(grid[1, :]))
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        if tried:
            _shares(tried["ranking"], "As measured, among those tried", figure.add_subplot(grid[2, :]))

    heights = [4.8, max(2.2, 1 + 0.2 * len(ranking)), *([1 + 0.2 * len(tried["ranking"])] if tried else [])]
    save(draw, (11, sum(heights)), path)


def _times_the_best(standing: Standing, group: str) -> float:
    """The inverse of the group's mean index."""
    return 1 / max(float(np.mean([standing["properties"][key]["index"] for key in GROUPS[group]])), _LEAST_INDEX)


def _error_against_cost(ranking: list[Standing], axes: Axes) -> None:
    """Points bear their places in the ranking, as their names would overlap. The better lie on top."""
    points = np.array([[_times_the_best(one, group) for group in ("resources", "performance")] for one in ranking])
    for place, (standing, (cost, error)) in enumerate(zip(ranking, points / points.min(axis=0), strict=True), 1):
        colour, label = (BLUE, "on the Pareto front of all nine properties") if standing["pareto"] else (GREY, "off it")
        is_labelled = label in axes.get_legend_handles_labels()[1]
        layer = 3 + 1 / place
        axes.plot(
            cost, error, "o", ms=13, color=colour, mec="white", zorder=layer, label=None if is_labelled else label
        )
        axes.text(
            cost, error, str(place), color="white", size="x-small", ha="center", va="center_baseline", zorder=layer
        )
    axes.set(xscale="log", xlabel="time and energy, as a multiple of the least")
    axes.set(ylabel="error, as a multiple of the least", title="Error against cost, numbered as below")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.legend(loc="upper left", bbox_to_anchor=(0, -0.13), ncols=2, markerscale=0.6)


def _star(standings: list[Standing], axes: Axes) -> None:
    angles = np.pi / 2 - np.linspace(0, 2 * np.pi, len(LABELS) + 1)
    for standing, colour in zip(standings, (PURPLE, RED), strict=False):
        index = [standing["properties"][key]["index"] for key in LABELS]
        axes.plot(angles, [*index, index[0]], color=colour, label=standing["model"])
        axes.fill(angles, [*index, index[0]], color=colour, alpha=0.15)
    axes.set_xticks(angles[:-1] % (2 * np.pi), [label.replace(" ", "\n") for label in LABELS.values()], size="small")
    axes.set_yticks([0.25, 0.5, 0.75, 1], ["", "0.5", "", "1"], size="small")
    axes.set(xlim=(0, 2 * np.pi), ylim=(0, 1.05))
    axes.tick_params(axis="x", pad=10)
    axes.set_title("Each property's index: 1 is the best", pad=14)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2)


def _shares(ranking: list[Standing], title: str, axes: Axes) -> None:
    names = [f"{place}. {standing['model']}" for place, standing in enumerate(ranking, 1)]
    total = np.zeros(len(ranking))
    for group, keys in GROUPS.items():
        for key, opacity in zip(keys, np.linspace(1, 0.35, len(keys)).tolist(), strict=True):
            shares = np.array([standing["properties"][key]["share"] for standing in ranking])
            colour = to_rgba(_GROUP_COLOURS[group], opacity)
            axes.barh(names, shares, left=total, color=colour, edgecolor="white", lw=0.5, label=LABELS[key])
            total = total + shares
    for row, score in enumerate(total.tolist()):
        axes.text(score, row, f" {score:.3f}", color=INK, fontsize="small", va="center")
    axes.set(xlim=(0, 1.06), ylim=(len(names) - 0.4, -0.6), xlabel="score", title=title)
    axes.tick_params(axis="y", labelsize="small")
