"""A backtest's errors by step, over time and by series, beside those of seasonal naive."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sparecast.evaluation.tally import Tally
from sparecast.methods.plotting import BLUE, COLOURS, GREY, INK, RED, time_axis

_MOST_POINTS, _MOST_NAMES = 60, 12


def size_for(tally: Tally) -> tuple[float, float]:
    count = len(_panels(tally))
    return 11.0, 0.4 + 3.0 * -(-count // 2)


def draw_backtest(tally: Tally, figure: Figure) -> None:
    panels = _panels(tally)
    for number, draw in enumerate(panels, 1):
        fills_its_row = number == len(panels) and number % 2
        draw(figure.add_subplot(-(-len(panels) // 2), 2, (number, number + 1) if fills_its_row else number))


def _panels(tally: Tally) -> list[Callable[[Axes], None]]:
    """Errors over time are always drawn, and come last."""
    has_steps, has_series = len(tally.by_step()["step"]) > 1, len(tally.by_series()["mae"]) > 1
    panels = [_by_step] * has_steps + [_coverage] * bool(tally.levels) + [_by_series] * has_series + [_over_time]
    return [partial(panel, tally) for panel in panels]


def _by_step(tally: Tally, axes: Axes) -> None:
    steps = tally.by_step()
    _errors(axes, steps["step"], steps)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title="Error by step", xlabel="steps ahead")


def _over_time(tally: Tally, axes: Axes) -> None:
    """Neighbouring cutoffs are averaged, so that the lines stay readable."""
    cutoffs = tally.by_cutoff()
    starts = np.arange(0, len(cutoffs["rows"]), max(1, -(-len(cutoffs["rows"]) // _MOST_POINTS)))
    axes.set(title="Error over time", xlabel="cutoff")
    if len(starts):
        counts = np.add.reduceat(cutoffs["rows"], starts)
        means = {
            name: np.add.reduceat(cutoffs[name] * cutoffs["rows"], starts) / counts
            for name in ("mae", "naive_mae", "bias")
        }
        times = tally.clock.seconds(cutoffs["cutoff"][starts])
        _errors(axes, time_axis(axes, times, not tally.clock.counts_steps), means)


def _errors(axes: Axes, places: Any, figures: dict[str, Any]) -> None:
    marker = "." if len(places) <= 16 else ""
    axes.axhline(0, color=GREY, lw=0.6)
    axes.plot(places, figures["naive_mae"], color=GREY, marker=marker, label="MAE of seasonal naive")
    axes.plot(places, figures["mae"], color=BLUE, marker=marker, label="MAE")
    axes.plot(places, figures["bias"], color=INK, marker=marker, lw=0.9, ls="--", label="bias")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0, columnspacing=1, handlelength=1.3)


def _coverage(tally: Tally, axes: Axes) -> None:
    steps = tally.by_step()
    for level, colour in zip(tally.levels, COLOURS * len(tally.levels), strict=False):
        axes.axhline(level / 100, color=colour, lw=0.8, ls=":")
        axes.plot(steps["step"], steps[f"coverage-{level:g}"], color=colour, marker=".", label=f"{level:g}% interval")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set(title="Values inside the interval", xlabel="steps ahead", ylim=(0, 1.02))
    axes.legend(loc="lower left")


def _by_series(tally: Tally, axes: Axes) -> None:
    series = tally.by_series()
    order = [at for at in np.argsort(series["relative_mae"]) if np.isfinite(series["relative_mae"][at])]
    ratios = series["relative_mae"][order]
    axes.set_title("MAE over that of seasonal naive")
    if len(order) <= _MOST_NAMES:
        names = [name if len(name) <= 24 else f"{name[:21]}..." for name in series["unique_id"][order]]
        axes.barh(range(len(order)), ratios, color=[RED if ratio > 1 else BLUE for ratio in ratios], tick_label=names)
        axes.axvline(1, color=GREY, lw=0.8, ls=":")
    else:
        axes.plot(np.arange(1, len(order) + 1), ratios, color=BLUE)
        axes.axhline(1, color=GREY, lw=0.8, ls=":")
        axes.set(xlabel="series, best first", ylim=(0, max(1.2, min(ratios[-1] * 1.05, 3))))
