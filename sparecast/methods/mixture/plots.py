"""The experts' weights, drawn for the report and for an explanation."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sparecast.methods.plotting import BLUE, COLOURS, DrawPanel, Plot, legend, route_plots, time_axis

Data = dict[str, Any]


def report_plots(evidence: Data, dated: bool) -> Iterator[Plot]:
    if shown := evidence.get("likelihood"):
        yield Plot(f"Each expert's likelihood before pruning, for {shown['series']}", partial(likelihood, shown, dated))
    yield from route_plots(evidence)


def explanation_panels(explanation: Data) -> list[DrawPanel]:
    return [partial(_weights, explanation["weights"])] if explanation["weights"] else []


def likelihood(shown: Data, dated: bool, figure: Figure) -> None:
    axes = figure.add_subplot()
    at = time_axis(axes, np.array(shown["time"]), dated)
    axes.stackplot(at, *shown["experts"].values(), labels=list(shown["experts"]), colors=COLOURS, lw=0)
    axes.set(ylim=(0, 1), ylabel="likelihood")
    axes.margins(x=0)
    legend(axes, 4)


def _weights(weights: dict[str, float], axes: Axes) -> None:
    axes.barh(list(weights), list(weights.values()), color=BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set(title="Each expert's weight", xlabel="", xlim=(0, 1))
