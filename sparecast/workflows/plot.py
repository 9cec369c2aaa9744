"""`sparecast.plot` and `forecast --plot`: matches forecasts with their histories."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sparecast.core import checks, extras
from sparecast.core.arrays import Floats
from sparecast.core.clock import Clock
from sparecast.core.errors import InputError, listed
from sparecast.core.read_plan import ReadPlan
from sparecast.data.dataset import Dataset, Series
from sparecast.data.schema import ReadSchema
from sparecast.workflows.columns import ForecastColumns
from sparecast.workflows.predict import log_note

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sparecast.report.forecast_plot import SeriesPlot

_USUAL_SERIES, _FEWEST_STEPS, _HORIZONS = 4, 48, 4


def plot(data: Any, forecasts: Any = None, series: Any = None, history: int | None = None, **reading: Any) -> "Figure":
    """Draw the history, the forecast and its intervals, with a panel for each of a few series.

    Args:
        data: The frame or path that was forecast from.
        forecasts: What `predict` or `backtest` returned. Of a backtest, the forecasts one step ahead are drawn.
        series: An id, or a list of up to 24. The default is the first four.
        history: How many steps to draw before the first forecast. The default is four horizons, and at least 48.
        **reading: Any of `train`'s keywords for reading data such as `value` or `freq`. The frames of
            `predict` and `backtest` carry those of training, though Polars drops them from a filtered one.

    Returns:
        A matplotlib figure. A notebook shows it, and `savefig` writes it to a file.

    Example:
        >>> import pandas as pd, sparecast
        >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
        >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
        >>> figure = sparecast.plot(frame, model.predict(frame, level=[80, 95]))
        >>> figure.savefig("forecast.png")
    """
    for feature in ("read", "plot"):
        extras.require(feature, "`plot`")
    from sparecast.data.read import read
    from sparecast.report.drawing import figure_of
    from sparecast.report.forecast_plot import MOST_SERIES, draw_forecasts, size_for
    from sparecast.workflows.frames import noted_read_plan
    from sparecast.workflows.keywords import check_reading, naming_keywords

    steps = None if history is None else checks.whole_number("history", history, 1, 10**9)
    with naming_keywords():
        dataset = read(data, check_reading("plot", reading), ReadSchema(read_plan=noted_read_plan(forecasts)))
    table = None if forecasts is None else _as_pandas(forecasts)
    if table is not None and not reading and noted_read_plan(forecasts) == ReadPlan():
        for text in dataset.notes:  # the data may now be read otherwise than they were for the forecasts
            log_note(text)
    known = [one.id for one in dataset.series] if table is None else table["unique_id"].unique().tolist()
    ids = known[:_USUAL_SERIES] if series is None else list(dict.fromkeys(checks.texts("series", series)))
    if not 0 < len(ids) <= MOST_SERIES or not set(ids) <= set(known):
        raise InputError(
            f"series takes 1 to {MOST_SERIES} of the ids {listed(known)}, but got {listed(ids) or 'none'}."
        )
    plots = [
        _series_plot(dataset, name, {} if table is None else _of_frame(table, name, dataset.clock), steps)
        for name in ids
    ]
    return figure_of(partial(draw_forecasts, plots, not dataset.clock.counts_steps), size_for(len(plots)))


def save_plot(dataset: Dataset, columns: ForecastColumns, path: Path) -> list[str]:
    """Returns the ids that were drawn."""
    from sparecast.report.drawing import save
    from sparecast.report.forecast_plot import draw_forecasts, size_for

    plots, ids = [], columns.ids[:_USUAL_SERIES]
    for name, end, count in zip(ids, np.cumsum(columns.counts), columns.counts, strict=False):
        rows = {title: column[end - count : end] for title, column in columns.others.items()}
        plots.append(_series_plot(dataset, name, rows | {"ds": dataset.clock.seconds(rows["ds"])}, None))
    save(partial(draw_forecasts, plots, not dataset.clock.counts_steps), size_for(len(plots)), path)
    return ids


def _as_pandas(forecasts: Any) -> Any:
    forecasts = forecasts.collect() if hasattr(forecasts, "collect") else forecasts
    table = forecasts.to_pandas() if hasattr(forecasts, "to_pandas") else forecasts
    if not {"unique_id", "ds", "forecast"} <= set(getattr(table, "columns", ())):
        raise InputError(
            "forecasts must be a frame with the columns unique_id, ds and forecast, as `predict` gives. Pass the data "
            "first, and the forecasts second."
        )
    if not len(table):
        raise InputError("forecasts has no rows. Check how it was filtered.")
    table = table.astype({"unique_id": str})
    return (
        table.sort_values("cutoff", kind="stable").drop_duplicates(["unique_id", "ds"], keep="last")
        if "cutoff" in table
        else table
    )


def _of_frame(table: Any, name: str, clock: Clock) -> dict[str, Any]:
    import pandas as pd

    from sparecast.core.clock.zones import zone

    rows = table[table["unique_id"] == name]
    if pd.api.types.is_numeric_dtype(times := rows["ds"]) != clock.counts_steps:
        raise InputError("The data and the forecasts must both have dates, or both integer steps. Check time=.")
    if not clock.counts_steps:
        times = pd.to_datetime(times, utc=times.dtype.kind != "M" and clock.timezone is not None)
        times = times.dt.tz_convert(zone(clock.timezone)) if clock.timezone and times.dt.tz else times
        times = (times.dt.tz_localize(None) - pd.Timestamp(0).as_unit("s")).dt.total_seconds()
    order = np.argsort(times.to_numpy(), kind="stable")
    return {str(title): column.to_numpy()[order] for title, column in rows.assign(ds=times).items()}


def _series_plot(dataset: Dataset, name: str, rows: Mapping[str, Any], steps: int | None) -> "SeriesPlot":
    """`rows` are the columns of this series' forecasts, if there are any."""
    from sparecast.report.forecast_plot import SeriesPlot

    times, forecast = (np.asarray(rows.get(title, ()), dtype=np.float64) for title in ("ds", "forecast"))
    series = _history_of(dataset, name, forecast)
    past = dataset.clock.seconds(series.ticks()[: series.known_length])
    before = int((past < times[0]).sum()) if len(times) else len(past)
    horizon = 0 if "cutoff" in rows else len(times)
    shown = slice(max(before - (steps or (max(_HORIZONS * horizon, _FEWEST_STEPS) if rows else before)), 0), None)
    if len(times):
        shown = slice(shown.start, int((past <= times[-1]).sum()))
    values = series.values[: series.known_length][shown]
    return SeriesPlot(series.id, past[shown], values, times, forecast, _bands(rows))


def _history_of(dataset: Dataset, name: str, forecast: Floats) -> Series:
    """If the forecasts do not say how to read it, a frame with more columns has series such as store/sales and
    store/price. The one nearest to the forecast is then taken."""
    if exact := [series for series in dataset.series if series.id == name]:
        return exact[0]
    if columns := [series for series in dataset.series if series.id.rpartition("/")[0] == name]:
        log_note(f"The data have several columns for {listed([name])}, and one was guessed. Pass --value to choose.")
        return min(
            columns,
            key=lambda series: abs(np.nanmean(series.values[: series.known_length][-_FEWEST_STEPS:]) - forecast.mean()),
        )
    raise InputError(
        f"The data have no series {listed([name])}, but {listed(series.id for series in dataset.series)}. Pass the "
        "data that were forecast from, with the id= and value= that you gave train."
    )


def _bands(rows: Mapping[str, Any]) -> dict[str, tuple[Floats, Floats]]:
    levels = [title[3:] for title in rows if title.startswith("lo-") and f"hi-{title[3:]}" in rows]
    bands = {f"{level}% interval": (rows[f"lo-{level}"], rows[f"hi-{level}"]) for level in levels}
    quantiles = sorted(
        (title for title in rows if re.fullmatch(r"q-0\.\d+", title)), key=lambda title: float(title[2:])
    )
    if not bands and len(quantiles) > 1:
        bands[f"quantiles {quantiles[0][2:]} to {quantiles[-1][2:]}"] = rows[quantiles[0]], rows[quantiles[-1]]
    return bands
