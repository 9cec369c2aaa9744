"""What `backtest` returns when it is asked for a summary."""

from functools import partial
from typing import TYPE_CHECKING, Any

from sparecast.core import extras
from sparecast.evaluation.tally import Tally
from sparecast.report.backtest import backtest_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class BacktestSummary:
    """A backtest's errors beside those of seasonal naive. It prints as a table.

    Attributes:
        rows: The frame that `backtest` gives without `summary`.
        overall: A dictionary of rows, mae, rmse, bias (the forecast less the truth), coverage-80 for each level,
            naive_mae and relative_mae (the model's over the naive one).
        by_step, by_series: pandas frames of the same figures.

    Example:
        >>> import pandas as pd, sparecast
        >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
        >>> model = sparecast.train(frame, horizon=2, deep="none", refit=False, progress=False).model
        >>> summary = model.backtest(frame, summary=True)
        >>> summary.by_step["rows"].tolist(), summary.overall["mae"] < 1
        ([7, 6], True)
    """

    def __init__(self, rows: Any, tally: Tally) -> None:
        import pandas as pd

        self.rows, self.overall, self._tally = rows, tally.overall(), tally
        self.by_step, self.by_series = pd.DataFrame(tally.by_step()), pd.DataFrame(tally.by_series())
        self.by_series["unique_id"] = pd.Series(rows["unique_id"].to_numpy()).unique()  # in the data's own type

    def plot(self) -> "Figure":
        """Draw the errors by step, over time and by series, and the coverage.

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
            >>> model = sparecast.train(frame, horizon=2, deep="none", refit=False, progress=False).model
            >>> model.backtest(frame, level=80, summary=True).plot().savefig("backtest.png")
        """
        extras.require("plot", "`plot`")
        from sparecast.report.backtest_plot import draw_backtest, size_for
        from sparecast.report.drawing import figure_of

        return figure_of(partial(draw_backtest, self._tally), size_for(self._tally))

    def __repr__(self) -> str:
        return backtest_text(self._tally)
