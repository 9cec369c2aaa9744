"""A backtest's summary, as text."""

import numpy as np

from sparecast.core import text
from sparecast.core.errors import counted, quoted
from sparecast.evaluation.tally import Figures, Tally

_MOST_ROWS = 8


def backtest_text(tally: Tally) -> str:
    overall, steps, series = tally.overall(), tally.by_step(), tally.by_series()
    if not overall["rows"]:
        return "No forecast of this backtest has a known value to be scored against."
    first, last = tally.clock.format(tally.by_cutoff()["cutoff"][[0, -1]])
    titles = ["MAE", "RMSE", "Bias", *(f"In {level:g}%" for level in tally.levels), "Naive MAE", "MAE / naive"]
    rows = [["", *titles], ["All", *_cells({name: np.array([value]) for name, value in overall.items()}, 0)]]
    if (count := len(steps["step"])) > 1:
        shown = np.unique(np.linspace(0, count - 1, _MOST_ROWS).round().astype(int))
        rows += [[f"Step {steps['step'][at]}", *_cells(steps, at)] for at in shown]
    if (count := len(series["unique_id"])) > 1:
        worst = np.argsort(-np.nan_to_num(series["relative_mae"]), kind="stable")[:_MOST_ROWS]
        rows += [[f"Series {quoted(series['unique_id'][at], 24)}", *_cells(series, at)] for at in worst]
    naive = f"the value {counted(tally.season, 'step')} before" if tally.season > 1 else "the newest value"
    legend = f"Bias is the forecast less the truth. Naive repeats {naive}, and under 1 the model is better."
    if count > _MOST_ROWS:
        better = int((series["relative_mae"] < 1).sum())
        legend += f" It is better on {better:,} of the {count:,} series. Those shown are the worst."
    heading = f"Backtest of {counted(tally.forecasts, 'forecast')} of {counted(count, 'series')}, {first} to {last}"
    return "\n\n".join([text.paragraph(heading), text.table(rows), text.paragraph(legend)])


def _cells(figures: Figures, at: int) -> list[str]:
    coverage = (f"{column[at]:.1%}" for name, column in figures.items() if name.startswith("coverage"))
    ratio = figures["relative_mae"][at]
    return [
        *(text.figure(figures[name][at]) for name in ("mae", "rmse", "bias")),
        *coverage,
        text.figure(figures["naive_mae"][at]),
        "-" if np.isnan(ratio) else f"{ratio:.2f}",
    ]
