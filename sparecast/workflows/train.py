"""From data to a checked bundle."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from difflib import get_close_matches
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from sparecast import gaps
from sparecast.contract import DEFAULT_BURST, FORMAT_VERSION, INPUTS, NEUTRAL_CREDIT, OUTPUTS
from sparecast.data.dataset import Dataset
from sparecast.data.options import ReadOptions
from sparecast.data.read import read
from sparecast.edge.bundle import Bundle
from sparecast.edge.runtime import Runtime
from sparecast.errors import InputError, counted, quoted
from sparecast.export.files import model_files
from sparecast.export.graph import build_graph
from sparecast.export.parity import check_parity
from sparecast.training.lags import choose_lags
from sparecast.training.methods import METHODS, check_choices, idle_options
from sparecast.training.model import Fit
from sparecast.training.options import TrainOptions
from sparecast.training.panel import Panel, Windows
from sparecast.training.task import Progress, Task
from sparecast.version import __version__
from sparecast.workflows import evaluate
from sparecast.workflows.timing import microseconds_a_forecast
from sparecast.workflows.trained import Trained


def train(data: Any, keywords: dict[str, Any], progress: Progress) -> Trained:
    reading, options = split_options(keywords)
    dataset = read(data, reading)
    values = sum(len(series.values) for series in dataset.series)
    progress(f"Read {counted(len(dataset.series), 'series')}, {counted(values, 'step')} of {dataset.clock.frequency}")
    with _one_thread():
        panel = Panel.of(dataset, options.split)
        lags, lag_errors = choose_lags(panel, options, progress)
        progress(f"Fitting the linear model on {counted(lags, 'lag')}")
        task = Task.of(panel, lags, options, progress)
        fit = METHODS[options.method](task)

        progress("Exporting, checking and scoring the graph")
        graph = build_graph(fit.model, lags, options.horizon)
        runtime = Runtime(graph)
        samples = _real_windows(task)
        parity = check_parity(fit.model, runtime.run, samples, panel.scale)
        test = evaluate.held_out_windows(task)
        scores = evaluate.held_out_scores(task, fit, runtime, test)
        arrays = evaluate.interval_arrays(task, runtime, fit.model.routes) | fit.model.arrays()
        arrays["series.errors"] = evaluate.usual_errors(task, runtime)
        arrays["series.usual"] = np.column_stack([panel.center, task.spread])
        arrays["series.grid"] = np.array(
            [*((series.grid.origin, series.grid.day) for series in dataset.series), (0, 1)]
        )

    manifest = _manifest(dataset, task, fit, scores)
    files = model_files(manifest, graph, arrays)
    timed = (test if len(test) else samples).subset(300, options.seed)
    report = {
        "data": {"name": dataset.name, "series": len(panel), "steps": values, "frequency": manifest["frequency"]},
        "options": asdict(options) | {"lags": lags},
        "routes": manifest["routes"],
        "models": fit.details,
        "windows": {"train": len(task.train), "validation": len(task.validation), "test": len(test)},
        "validation_rmse_by_lags": {str(lags): error for lags, error in lag_errors.items()},
        "test": scores,
        "microseconds": microseconds_a_forecast(Bundle.from_files("in memory", files.__getitem__), panel, timed),
        "parity": parity,
        "special_series": task.special(),
        "notes": fit.notes + idle_options(options) + task.notes() + dataset.notes,
    }
    return Trained(files, report)


def split_options(keywords: dict[str, Any]) -> tuple[ReadOptions, TrainOptions]:
    reading, training = ({field.name for field in fields(kind)} for kind in (ReadOptions, TrainOptions))
    for name in sorted(keywords.keys() - reading - training):
        close = get_close_matches(name, reading | training, 1)
        remedy = f"Did you mean {close[0]}?" if close else f"The options are {', '.join(sorted(reading | training))}."
        raise InputError(f"train has no option {quoted(name)}. {remedy}")
    given = {name: value for name, value in keywords.items() if value is not None}
    options = TrainOptions(**{name: given[name] for name in given.keys() & training})
    check_choices(options)
    return ReadOptions(**{name: given[name] for name in given.keys() & reading}), options


@contextmanager
def _one_thread() -> Iterator[None]:
    """Sums come out differently on other numbers of threads, and the same seed must give the same bundle."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(threads)


def _real_windows(task: Task) -> Windows:
    """Windows to try the graph on: from validation, or failing that each series' first values, padded."""
    for windows in (task.validation, task.train):
        if len(windows):
            return windows.subset(1000, task.options.seed)
    panel = task.panel
    history = np.array([np.resize(panel.training_values(series), task.lags) for series in range(len(panel))])
    target = np.full((len(panel), task.horizon), np.nan)
    return Windows(gaps.fill(history), np.arange(len(panel)), panel.time[panel.bounds[:, 0]], target)


def _manifest(dataset: Dataset, task: Task, fit: Fit, scores: dict[str, Any]) -> dict[str, Any]:
    budget = task.options.deep_budget
    return {
        "format_version": FORMAT_VERSION,
        "sparecast_version": __version__,
        "method": task.options.method,
        "frequency": str(dataset.clock.frequency),
        "clock": dataset.clock.to_json(),
        "lags": task.lags,
        "horizon": task.horizon,
        "needs_time": len(task.calendar) > 0 and len(fit.model.routes) > 1,
        "routes": list(fit.model.routes),
        "budget": {"deep_budget": budget, "trained": budget, "burst": DEFAULT_BURST, "pure_credit": NEUTRAL_CREDIT},
        "inputs": {name: {"type": dtype, "shape": shape} for name, (dtype, shape) in INPUTS.items()},
        "outputs": {name: {"type": dtype, "shape": shape} for name, (dtype, shape) in OUTPUTS.items()},
        "models": fit.details,
        "parameters": fit.model.parameters(),
        "metrics": scores,
        "reading": dataset.reading,
        "series": task.panel.ids,
    }
