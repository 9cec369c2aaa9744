"""What the report's plots and tables show, as small plain data whatever the size of the data set."""

from typing import Any

import numpy as np

from sparecast.core.arrays import Ints
from sparecast.core.contract import DEEP, LINEAR, Answer, Policy
from sparecast.data.plans import cutoffs_from, with_covariates
from sparecast.edge.explaining.components import components
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.results import Forecasted
from sparecast.evaluation.budgets import budget_curves
from sparecast.evaluation.held_out import HeldOut
from sparecast.evaluation.replay import repaired_windows
from sparecast.evaluation.typical import series_errors, typical_and_worst
from sparecast.training import losses
from sparecast.training.model import Fit
from sparecast.training.panel import Windows
from sparecast.training.task import Task

LEVEL = 90
_SHOWN_STEPS, _WORST, _MOST_CALLS = 96, 10, 12


def evidence(task: Task, fit: Fit, pipeline: Pipeline, test: HeldOut | None) -> dict[str, Any]:
    plot_data = dict(fit.evidence)
    if test is not None:
        rows = test.windows
        errors = {name: series_errors(task.panel, test, name) for name in ("model", LINEAR)}
        series_indices = np.unique(rows.series)
        order = np.argsort(-errors["model"], kind="stable")
        deep = losses.series_means(np.array(pipeline.bundle.route_names)[test.answer.route] == DEEP, rows.series)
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
        typical, worst = typical_and_worst(errors["model"])
        example_series = {worst: "the worst series", typical: "a typical series"}
        plot_data["forecasts"] = [
            _forecasts(task, pipeline, test, np.flatnonzero(rows.series == series_indices[at]))
            | {"why": why if len(example_series) > 1 else None}
            for at, why in reversed(example_series.items())
        ]
        plot_data["route_shares"] = dict(
            zip(
                pipeline.bundle.route_names,
                np.bincount(test.answer.route, minlength=len(pipeline.bundle.route_names)) / len(rows),
                strict=True,
            )
        )
        if test.cheap is not None:
            plot_data["budgets"] = budget_curves(task, pipeline, test, test.cheap, deep.mean())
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
    if pipeline.carrier:  # the test windows are a sample with gaps, so these follow on from one of them
        windows, answer = _following_on(task, pipeline, windows, count)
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
        "deep": np.flatnonzero(np.repeat(np.array(pipeline.bundle.route_names)[route] == DEEP, task.horizon)),
    } | {
        name: values.ravel()
        for name, values in (("truth", windows.target), ("forecast", forecast), ("lower", lower), ("upper", upper))
    }


def _following_on(task: Task, pipeline: Pipeline, windows: Windows, count: int) -> tuple[Windows, Answer]:
    """A few deep forecasts, a horizon apart, from the first of the `windows` on."""
    series = task.dataset.series[windows.series[0]]
    first = np.abs(task.panel.clock.seconds(series.ticks()) - windows.time[0]).argmin()
    wanted = first + task.horizon * np.arange(min(count, _MOST_CALLS))
    plans = with_covariates(
        task.design, task.dataset, [(series, np.intersect1d(wanted, cutoffs_from(series, 0, task.rule)))]
    )
    windows = repaired_windows(pipeline, task.dataset, plans)
    return windows, pipeline.answer(windows, policy=Policy(1.0, force=pipeline.bundle.routes.index(DEEP)))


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
