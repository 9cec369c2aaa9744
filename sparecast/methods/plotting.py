"""What the plots of methods and of the report share."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

# Okabe and Ito's colours, which stay apart with any kind of colour blindness.
BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
RED = "#d55e00"
PURPLE = "#cc79a7"
SKY = "#56b4e9"
YELLOW = "#b8ad1f"
INK, GREY = "#222222", "#999999"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW)

PLOT_SIZE = (4.5, 3.0)  # inches, which is narrow enough to be read on a phone

DrawPanel = Callable[[Axes], None]  # draws one part of an explanation's picture


class Plot(NamedTuple):
    """A plot in the report. The caption may hold the user's text, and the drawing must not."""

    caption: str
    draw: Callable[[Figure], None]
    size: tuple[float, float] = PLOT_SIZE


def route_plots(evidence: dict[str, Any]) -> Iterator[Plot]:
    """The share of the test forecasts that took each route, if there are several."""
    if len(shares := evidence.get("route_shares", {})) > 1:
        yield Plot("The routes taken", partial(_route_shares, shares), (4.5, 1.2 + 0.17 * len(shares)))


def _route_shares(shares: dict[str, float], figure: Figure) -> None:
    axes = figure.add_subplot()
    used = {name: share for name, share in reversed(shares.items()) if share}
    axes.barh(list(used), list(used.values()), color=BLUE)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.tick_params(axis="y", labelsize="small")
    axes.set_xlabel("share of the test forecasts")


def steps_back(values: Any) -> Any:
    """The x values for a window, whose newest value is at 0."""
    return np.arange(1 - len(values), 1)


def time_axis(axes: Axes, time: Any, dated: bool) -> Any:
    """matplotlib cannot date the years near its limits, and those are then shown as steps."""
    if not dated or not -6e10 < time.min() <= time.max() < 2.5e11:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        return time
    locator = AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return time.astype(np.int64).astype("M8[s]")


def legend(axes: Axes, columns: int) -> None:
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.2, columnspacing=1.2, handlelength=1.3
    )
