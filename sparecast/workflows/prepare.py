"""From keywords and data to a Task: what training, recommending and comparing all begin with."""

from collections.abc import Collection
from dataclasses import fields, replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from sparecast.data.dataset import Dataset
from sparecast.data.options import ReadOptions
from sparecast.data.read import read
from sparecast.errors import InputError, counted, quoted
from sparecast.training.lags import choose_lags
from sparecast.training.options import TrainOptions
from sparecast.training.panel import Panel
from sparecast.training.task import Progress, Task
from sparecast.training.workers import Workers


def split_options(keywords: dict[str, Any]) -> tuple[ReadOptions, TrainOptions]:
    reading, training = ({field.name for field in fields(kind)} for kind in (ReadOptions, TrainOptions))
    _check_names(keywords, reading | training)
    given = {name: value for name, value in keywords.items() if value is not None}
    options = TrainOptions(**{name: given[name] for name in given.keys() & training})
    return ReadOptions(**{name: given[name] for name in given.keys() & reading}), options


def _check_names(given: Collection[str], known: set[str]) -> None:
    for name in sorted(set(given) - known):
        close = get_close_matches(name, known, 1)
        remedy = f"Did you mean {close[0]}?" if close else f"The options are {', '.join(sorted(known))}."
        raise InputError(f"train has no option {quoted(name)}. {remedy}")


def read_series(data: Any, reading: ReadOptions, progress: Progress) -> Dataset:
    dataset = read(data, reading)
    values = sum(len(series.values) for series in dataset.series)
    progress(f"Read {counted(len(dataset.series), 'series')}, {counted(values, 'step')} of {dataset.clock.frequency}")
    return dataset


def prepare(dataset: Dataset, options: TrainOptions, workers: Workers, progress: Progress) -> Task:
    start = workers.cpu_seconds()
    panel = Panel.of(dataset, options.split)
    lags, lag_errors = choose_lags(panel, options, progress)
    progress(f"Fitting the linear model on {counted(lags, 'lag')}")
    task = replace(Task.of(panel, lags, options, progress, workers), lag_errors=lag_errors)
    task.seconds["linear"] = workers.cpu_seconds() - start
    return task


def without_test_part(dataset: Dataset, share: float) -> Dataset:
    """Models are compared on what is left, so that the test figures of a later `train` are still blind."""
    kept = []
    for series in dataset.series:
        known = np.flatnonzero(~np.isnan(series.values))
        kept.append(
            replace(series, values=series.values[: known[max(1, int(len(known) * (1 - share) + 1e-9)) - 1] + 1])
        )
    return replace(dataset, series=kept)
