"""The report's plots. Each draws on a figure that is narrow enough to be read on a phone."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter

from sparecast.methods.plotting import BLUE, COLOURS, GREEN, GREY, INK, ORANGE, RED, legend, time_axis

Data = dict[str, Any]
_STAR_LABELS = (
    "MASE",
    "scaled\nRMSE",
    "MAPE",
    "parameters",
    "graph size",
    "training\nenergy",
    "training\ntime",
    "forecast\nenergy",
    "forecast\ntime",
)


def forecasts(example: Data, dated: bool, figure: Figure) -> None:
    axes, time = figure.add_subplot(), np.array(example["time"])
    gaps = 1 + np.flatnonzero(np.diff(time) > 2.5 * example["step"])  # no line is drawn across one
    truth, forecast, lower, upper = (
        np.insert(np.array(example[name], float), gaps, np.nan) for name in ("truth", "forecast", "lower", "upper")
    )
    at = time_axis(axes, np.insert(time, gaps, time[gaps]), dated)
    marker = "." if len(time) <= 24 else ""
    axes.fill_between(at, lower, upper, color=BLUE, alpha=0.18, lw=0 if len(time) > 1 else 6, label="90% interval")
    axes.plot(at, truth, color=INK, lw=1.1, marker=marker, label="truth")
    axes.plot(at, forecast, color=BLUE, lw=1.1, marker=marker, label="forecast")
    if deep := example["deep"]:
        moved = np.array(deep) + np.searchsorted(gaps, deep, side="right")
        axes.plot(at[moved], forecast[moved], "o", color=ORANGE, ms=4.5 if len(deep) < 30 else 2, label="deep model")
    _whole_ticks(axes)
    legend(axes, 2 if deep else 3)


def component(example: Data, name: str, dated: bool, limits: tuple[float, float], figure: Figure) -> None:
    axes, part = figure.add_subplot(), np.array(example["components"][name], float)
    at = time_axis(axes, np.array(example["time"]), dated)
    axes.axhline(0, color=GREY, lw=0.8)
    axes.fill_between(at, part, color=BLUE, alpha=0.25, lw=0)
    axes.plot(at, part, color=BLUE, lw=1.1, marker="." if len(part) <= 24 else "")
    axes.set_ylim(limits)
    _whole_ticks(axes)


def effect(view: Data, is_share: bool, figure: Figure) -> None:
    axes, x = figure.add_subplot(), np.array(view["x"], float)
    axes.axhline(0, color=GREY, lw=0.8)
    if view["axis"] == "month" or len(x) == 7:
        axes.bar(x + 0.5 * (view["axis"] == "week"), view["effect"], color=BLUE)
    else:
        axes.plot(x, view["effect"], color=BLUE, marker="o" if len(x) == 2 else "")
    if "low" in view:
        axes.fill_between(
            x, view["low"], view["high"], color=BLUE, alpha=0.18, lw=0, label=f"its range over the {view['over']}"
        )
        legend(axes, 1)
    if view["axis"] == "week":
        axes.set_xticks(np.arange(7) + 0.5, "Mon Tue Wed Thu Fri Sat Sun".split())
    elif view["axis"] == "year":
        axes.set_xticks(np.arange(12) * 30.5 + 16, list("JFMAMJJASOND"))
    else:
        axes.set_xlabel("day of the month, with the last as 31" if view["axis"] == "month" else "its value")
    if is_share:
        axes.yaxis.set_major_formatter(PercentFormatter())
    else:
        _whole_ticks(axes)
    axes.set_ylabel("change" if is_share else "amount added")


def budgets(curves: Data, shipped: Data, figure: Figure) -> None:
    axes = figure.add_subplot()
    for name, colour, style in (
        ("random", GREY, "--"),
        ("gate", BLUE, "-"),
        ("oracle", GREEN, "-"),
        ("carried", RED, "-"),
    ):
        if name in curves:
            axes.plot(curves["budget"], curves[name], style, color=colour, label=name)
    axes.plot(shipped["deep_share"], shipped["rmse"], "o", color=ORANGE, label="shipped model")
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set(xlabel="deep budget", ylabel="scaled RMSE")
    legend(axes, 3)


def trade_off(candidates: dict[str, Data], key: str, label: str, figure: Figure) -> None:
    axes = figure.add_subplot()
    for (name, properties), colour, marker in zip(
        candidates.items(), (ORANGE, BLUE, GREEN, RED, *COLOURS[4:]), "os^Dv<>", strict=False
    ):
        axes.plot(properties[key]["value"], properties["rmse"]["value"], marker, color=colour, ms=8, label=name)
    costs = [properties[key]["value"] or 0 for properties in candidates.values()]
    is_wide = 0 < 50 * min(costs) < max(costs)
    axes.set(xlabel=label, ylabel="scaled RMSE", xscale="log" if is_wide else "linear")
    axes.margins(0.15)
    if is_wide:  # matplotlib's own labels are in math text, which is off
        axes.xaxis.set_major_formatter("{x:,.10g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_xlim(0, None)
    legend(axes, 2)


def star(candidates: dict[str, Data], figure: Figure) -> None:
    axes: Any = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    angles = np.linspace(0, 2 * np.pi, len(_STAR_LABELS) + 1)
    for at, ((name, properties), colour) in enumerate(
        zip(candidates.items(), (ORANGE, BLUE, GREEN, RED, *COLOURS[4:]), strict=False)
    ):
        index = [rated["index"] for rated in properties.values()]
        axes.plot(angles, [*index, index[0]], color=colour, lw=1 if at else 2.2, label=name)
        if not at:
            axes.fill(angles, [*index, index[0]], color=colour, alpha=0.15)
    axes.set_xticks(angles[:-1], _STAR_LABELS, fontsize="small")
    axes.set_yticks([0.5, 1], [])
    axes.set_ylim(0, 1.04)
    axes.tick_params(pad=8)
    axes.spines["polar"].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2)


def _whole_ticks(axes: Axes) -> None:
    """Tiny and huge values are written out at each tick, as a shared power of ten would sit under the legend."""
    size = max(map(abs, axes.get_ylim()))
    if not 1e-3 <= size < 1e7:
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.12g}" if abs(value) > 1e-12 * size else "0")
