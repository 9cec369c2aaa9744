"""The history, the forecast and its intervals, for a few series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparecast.core.arrays import Floats
from sparecast.methods.plotting import BLUE, GREY, INK, time_axis

MOST_SERIES = 24
_FEW_POINTS = 16  # up to so many get a marker each


@dataclass(frozen=True)
class SeriesPlot:
    """Times are seconds on the local clock, or integer steps. `bands` are the intervals, by their labels."""

    title: str
    past_times: Floats
    past_values: Floats
    times: Floats
    forecast: Floats
    bands: dict[str, tuple[Floats, Floats]]


def size_for(count: int) -> tuple[float, float]:
    rows, columns = _shape(count)
    return 8.0 + 3.0 * (columns - 1), 0.5 + 2.2 * rows


def draw_forecasts(plots: Sequence[SeriesPlot], dated: bool, figure: Figure) -> None:
    for number, series in enumerate(plots, 1):
        _draw(series, dated, figure.add_subplot(*_shape(len(plots)), number))
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=min(len(labels), 5))


def _shape(count: int) -> tuple[int, int]:
    columns = 1 if count <= 3 else 2
    return -(-count // columns), columns


def _draw(series: SeriesPlot, dated: bool, axes: Axes) -> None:
    both = time_axis(axes, np.concatenate([series.past_times, series.times]), dated)
    past = both[: len(series.past_times)]
    ahead = both[len(series.past_times) :]
    axes.plot(
        past, series.past_values, color=INK, lw=1.1, marker=("." if len(past) <= _FEW_POINTS else ""), label="history"
    )
    axes.plot(ahead, series.forecast, color=BLUE, marker=("." if len(ahead) <= _FEW_POINTS else ""), label="forecast")
    widest_first = sorted(series.bands.items(), key=lambda band: -float(np.nansum(band[1][1] - band[1][0])))
    for number, (label, (lower, upper)) in enumerate(widest_first):
        shade = 0.14 + 0.2 * number / len(widest_first)
        axes.fill_between(ahead, lower, upper, color=BLUE, alpha=shade, lw=0 if len(ahead) > 1 else 7, label=label)
    if len(ahead) and len(past) and past[-1] < ahead[0]:
        axes.axvline(past[-1], color=GREY, lw=0.8, ls=":")
    axes.set_title(series.title if len(series.title) <= 60 else f"{series.title[:57]}...")
