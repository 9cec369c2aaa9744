"""What the report's plots and tables show, as small plain data whatever the size of the data set."""

from typing import Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.contract import DEEP, LINEAR
from sparecast.edge.explaining.components import components
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.results import Forecasted
from sparecast.evaluation.held_out import HeldOut
from sparecast.methods.aalf.oracle import optimal_selection
from sparecast.training import losses
from sparecast.training.model import Fit
from sparecast.training.task import Task

LEVEL = 90
_BUDGETS = (0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1)
_SHOWN_STEPS, _WORST = 96, 10


def evidence(task: Task, fit: Fit, pipeline: Pipeline, test: HeldOut | None) -> dict[str, Any]:
    plot_data = dict(fit.evidence)
    if test is not None:
        rows = test.windows
        row_losses = {name: losses.row_loss(task.panel, rows, test.forecasts[name]) for name in ("model", LINEAR)}
        errors = {name: np.sqrt(losses.series_means(loss, rows.series)) for name, loss in row_losses.items()}
        series_indices = np.unique(rows.series)
        order = np.argsort(-errors["model"], kind="stable")
        deep = losses.series_means(np.array(pipeline.bundle.routes)[test.answer.route] == DEEP, rows.series)
        mae = losses.mean_absolute_errors(task.panel, rows, test.forecasts["model"])
        plot_data["worst"] = [
            {
                "series": task.panel.ids[series_indices[at]],
                "rmse": errors["model"][at],
                "linear": errors[LINEAR][at],
                "mae": mae[at],
                "deep_share": deep[at],
            }
            for at in order[:_WORST]
        ]
        example_series = {order[0]: "the worst series", order[len(order) // 2]: "a typical series"}
        plot_data["forecasts"] = [
            _forecasts(task, pipeline, test, np.flatnonzero(rows.series == series_indices[at]))
            | {"why": why if len(example_series) > 1 else None}
            for at, why in reversed(example_series.items())
        ]
        plot_data["route_shares"] = dict(
            zip(
                pipeline.bundle.routes,
                np.bincount(test.answer.route, minlength=len(pipeline.bundle.routes)) / len(rows),
                strict=True,
            )
        )
        if test.cheap is not None:
            plot_data["budgets"] = _budgets(task, test, test.cheap, deep.mean())
    return json_ready(plot_data)


def _forecasts(task: Task, pipeline: Pipeline, test: HeldOut, rows: Ints) -> dict[str, Any]:
    """One series' forecasts to plot, as whole horizons one after another.

    They come from the middle of the test part, because at its start the stream has no credit for deep forecasts.
    """
    complete = rows[~np.isnan(test.windows.target[rows, -1])]
    rows = (complete if len(complete) else rows)[:: task.horizon]
    count = -(-_SHOWN_STEPS // task.horizon)
    rows = rows[max(0, (len(rows) - count) // 2) :][:count]
    windows, answer = test.windows[rows], test.answer.at(rows)
    forecast, route = answer.forecast, answer.route
    lower, upper = pipeline.intervals.interval(LEVEL, windows, answer)
    made = Forecasted(windows, answer, windows.n_padded, windows.n_padded, forecast, [], None)
    step = task.panel.clock.frequency.length / pipeline.bundle.ticks_per_second
    ahead, schedule = np.arange(1, task.horizon + 1), task.bounds.schedule
    if schedule:  # closed steps are skipped
        ahead = schedule.steps(windows.series, windows.time, ahead) - schedule.steps(
            windows.series, windows.time, 0 * ahead
        )
    times = windows.time[:, None] + (schedule.slot_seconds if schedule else step) * ahead
    return {
        "series": task.panel.ids[windows.series[0]],
        "time": times.ravel().round().astype(np.int64),
        "step": step,
        "components": {name: part.ravel() for name, part in components(pipeline.bundle, made).items()},
        "deep": np.flatnonzero(np.repeat(np.array(pipeline.bundle.routes)[route] == DEEP, task.horizon)),
    } | {
        name: values.ravel()
        for name, values in (("truth", windows.target), ("forecast", forecast), ("lower", lower), ("upper", upper))
    }


def _budgets(task: Task, test: HeldOut, cheap_forecast: Floats, share: float) -> dict[str, Any]:
    """RMSE against the deep budget, for three ways to choose which of a series' forecasts go deep.

    `oracle` takes those that gain most, `gate` those that the gate scores highest, and `random` any.
    `random_at_shipped` is the RMSE of a random choice at the deep `share` that the shipped model used.
    """
    series = test.windows.series
    cheap, deep = (
        losses.row_loss(task.panel, test.windows, forecast) for forecast in (cheap_forecast, test.forecasts[DEEP])
    )

    def rmse(chosen: Any) -> float:
        return losses.rmse(cheap + chosen * (deep - cheap), series)

    ranks = {"oracle": cheap - deep, "gate": test.score - test.score.min() + 1.0}
    curves = {
        name: [rmse(optimal_selection(rank, series, budget)) for budget in _BUDGETS] for name, rank in ranks.items()
    }
    return curves | {
        "budget": _BUDGETS,
        "random": [rmse(budget) for budget in _BUDGETS],
        "random_at_shipped": rmse(share),
    }


def json_ready(value: Any) -> Any:
    """For JSON: NaN is null, and other numbers keep the digits that a plot can show."""
    if isinstance(value, np.ndarray | np.generic):
        if np.ndim(value) == 1 and value.dtype.kind == "f" and np.isfinite(value).any():
            span = float(np.nanmax(value)) - float(np.nanmin(value))
            value = value.round(4 - int(np.log10(span))) if span > 1e-12 else value
        value = value.tolist()
    if isinstance(value, dict):
        return {key: json_ready(nested) for key, nested in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(element) for element in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
