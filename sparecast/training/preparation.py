"""From a data set to a Task: what training, recommending and comparing all begin with."""

from dataclasses import replace

import numpy as np

from sparecast.core.covariates import Covariate, Design
from sparecast.core.errors import DataError, InputError, counted
from sparecast.data.dataset import Dataset
from sparecast.data.plans import Plan, align, describe_first_missing
from sparecast.training.lags import MOST_WEIGHTS, choose_lags
from sparecast.training.options import TrainOptions
from sparecast.training.panel import Panel
from sparecast.training.task import Progress, Task
from sparecast.training.workers import Workers

_MOST_WIDTH = 2048
_LEAST_COVERED = (0.2, 0.8)  # the share of windows below which training is refused, and below which there is a note


def prepare(
    dataset: Dataset, options: TrainOptions, workers: Workers, progress: Progress, tests: list[int] | None = None
) -> Task:
    start = workers.cpu_seconds()
    panel = Panel.of(dataset, options.split, tests)
    lags, lag_errors = choose_lags(panel, options, progress)
    if dataset.covariates:
        panel = _with_covariates(panel, dataset, lags, options)
    progress(f"Fitting the linear model on {counted(lags, 'lag')}")
    task = replace(Task.of(dataset, panel, lags, options, progress, workers), lag_errors=lag_errors)
    task.seconds["linear"] = workers.cpu_seconds() - start
    return task


def _with_covariates(panel: Panel, dataset: Dataset, lags: int, options: TrainOptions) -> Panel:
    """Windows that lack a covariate are left out, and the data set's notes say so."""
    sizes = (dataset.clock.frequency, lags, options.horizon, options.covariate_lags)
    covariates = tuple(
        replace(Covariate.covering(covariate.name, covariate.known, covariate.periods, *sizes), shared=covariate.shared)
        for covariate in dataset.covariates
    )
    design = Design(covariates, dataset.clock, options.horizon)
    if design.width > _MOST_WIDTH or (len(panel) + 1) * (lags + design.width) * options.horizon > MOST_WEIGHTS:
        raise InputError(
            f"The covariates give each forecast {design.width:,} values, but the limits are {_MOST_WIDTH:,}, and "
            f"{MOST_WEIGHTS:,} linear weights in a bundle. Use fewer or coarser covariates, or fewer --covariate-lags."
        )
    plans: list[Plan] = [(series, np.arange(series.known_length)) for series in dataset.series]
    aligned_panel = replace(panel, covariates=tuple(align(design, dataset, plans)))
    for part in ("train", "validation", "test"):
        before, after = (version.cutoffs(part, lags, options.horizon) for version in (panel, aligned_panel))
        if len(after) < _LEAST_COVERED[1] * len(before):
            at = np.setdiff1d(before, after, assume_unique=True)[-1:]
            series = int(panel.series_at(at)[0])
            first_missing = describe_first_missing(
                design, dataset, [(dataset.series[series], at - panel.boundaries[series, 0])]
            )
            text = (
                f"Only {len(after):,} of {len(before):,} windows in the {part} part have their covariates. "
                f"{first_missing}"
            )
            if part != "test" and len(after) < _LEAST_COVERED[0] * len(before):
                raise DataError(
                    f"{text} Give it for every period; a list of events needs a 0 for the others. A slower one can go "
                    "in a file of its own, with --covariates."
                )
            dataset.notes.append(text)
    return aligned_panel


def without_test_part(dataset: Dataset, share: float) -> Dataset:
    """Models are compared on what is left, so that the test figures of a later `train` are still blind."""
    return replace(
        dataset, series=[series.between(0, max(1, series.start_of_last(share))) for series in dataset.series]
    )
