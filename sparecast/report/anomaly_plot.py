"""Series with their alarms."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparecast.core.clock import Clock
from sparecast.methods.plotting import BLUE, GREY, INK, RED, time_axis
from sparecast.report.anomalies import Scored

MOST_SERIES, _MOST_NUMBERED = 6, 30


def most_alarmed(scored: Scored) -> Scored:
    return dict(sorted(scored.items(), key=lambda entry: -entry[1]["anomaly"].sum())[:MOST_SERIES])


def size_for(scored: Scored) -> tuple[float, float]:
    return 11.0, 0.2 + 3.1 * len(scored)


def draw_anomalies(scored: Scored, clock: Clock, threshold: float, figure: Figure) -> None:
    """A series' scores lie below its values."""
    panels = figure.subplots(2 * len(scored), height_ratios=[3, 1] * len(scored))
    for (name, columns), values, scores in zip(scored.items(), panels[::2], panels[1::2], strict=True):
        scores.sharex(values)
        _draw_series(name, columns, clock, threshold, values, scores)


def _draw_series(
    name: str, columns: dict[str, Any], clock: Clock, threshold: float, values: Axes, scores: Axes
) -> None:
    times, raised = time_axis(scores, clock.seconds(columns["ds"]), not clock.counts_steps), columns["anomaly"]
    values.plot(times, columns["y"], color=INK, lw=0.7, label="value")
    low, high = values.get_ylim()  # a forecast from a wild value must not flatten the picture
    values.plot(times, columns["forecast"], color=BLUE, lw=0.6, alpha=0.6, zorder=1, label="forecast a step before")
    values.plot(times[raised], columns["y"][raised], "o", color=RED, mfc="none", mew=1.6, ms=9, label="alarm")
    for number, at in enumerate(np.flatnonzero(raised) if raised.sum() <= _MOST_NUMBERED else (), 1):
        label = values.annotate(
            str(number), (times[at], columns["y"][at]), (8, 4), textcoords="offset points", color=RED
        )
        label.set_bbox({"facecolor": "white", "edgecolor": "none", "pad": 1})  # or a dense line hides it
    values.set(title=name if len(name) <= 60 else f"{name[:57]}...", ylim=(low, high))
    values.tick_params(labelbottom=False)
    values.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
    scores.plot(times, columns["anomaly_score"], color=GREY, lw=0.7)
    scores.axhline(threshold, color=RED, lw=0.8, ls=":")
    scores.set(ylim=(0, 1.02), ylabel="score", yticks=[0, 1])
