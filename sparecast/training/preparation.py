"""From a data set to a Task: what training, recommending and comparing all begin with."""

from dataclasses import replace

import numpy as np

from sparecast.core.covariates import Covariate, Design
from sparecast.core.errors import DataError, InputError, counted
from sparecast.core.limits import MOST_WIDTH
from sparecast.data.dataset import Dataset
from sparecast.data.plans import Plan, align, describe_first_missing
from sparecast.training.linear.blend import learn_shares
from sparecast.training.linear.lags import MOST_WEIGHTS, choose_lags
from sparecast.training.options import TrainOptions, given_deep_model
from sparecast.training.panel import Panel, Windows
from sparecast.training.progress import Progress, Stage
from sparecast.training.seasons import main_cycles
from sparecast.training.task import VALIDATION_ROWS, Task
from sparecast.training.workers import Workers

_LEAST_COVERED = (0.2, 0.8)  # the share of windows below which training is refused, and below which there is a note


def prepare(
    dataset: Dataset, options: TrainOptions, workers: Workers, progress: Progress, tests: list[int] | None = None
) -> Task:
    start = workers.cpu_seconds()
    panel = split_panel(dataset, options, tests)
    lags, lag_errors = choose_lags(panel, options, progress)
    if dataset.covariates:
        panel = _with_covariates(panel, dataset, lags, options)
    panel = replace(panel, gives_contexts=given_deep_model(options) is not None)
    progress(f"Fitting the linear model on {counted(lags, 'lag')}", stage=Stage.LINEAR)
    task = replace(Task.of(dataset, panel, lags, options, progress, workers), lag_errors=lag_errors)
    task.seconds["linear"] = workers.cpu_seconds() - start
    return task


def split_panel(dataset: Dataset, options: TrainOptions, tests: list[int] | None = None) -> Panel:
    """The blend pads short windows. It waits for full ones only if the user fixed the lags, as least squares does."""
    panel = Panel.of(dataset, options.shares, tests)
    if not options.blends:
        return panel
    panel = replace(panel, cycles=main_cycles(panel), warm_up=options.lags is not None)
    typical_length = int(np.median(panel.training_ends - panel.boundaries[:, 0]))
    return replace(panel, fewest_known=max(1, min(max(panel.cycle, 3), typical_length // 3)))


def prepare_refit(task: Task) -> tuple[Task, Windows]:
    """The same task with all the data as its training part, and the windows whose targets `task` was not fitted on.

    Those cover its validation and test parts, and so give the blend's shares and the quantiles more to go by.
    """
    before, options, (_, validation_share, _) = task.panel, task.options, task.options.shares
    whole = Panel.of(task.dataset, (1 - validation_share, validation_share, 0))
    tables = {name: getattr(whole, name) for name in ("values", "boundaries", "center", "scale", "floor", "naive")}
    panel = replace(before, **tables, special=whole.special, trains_on_all=True)
    unseen = replace(before, values=whole.values, boundaries=before.boundaries[:, [0, 1, 3, 3]])
    held_out = unseen.sample("validation", task.lags, task.horizon, VALIDATION_ROWS, options.seed)
    shares = learn_shares(task.blend.components, before, held_out) if task.blend else None
    task.progress("Fitting the linear model again, on all the data", stage=Stage.REFIT)
    refit = Task.of(task.dataset, panel, task.lags, options, task.progress, task.workers, shares)
    return replace(refit, calendar=task.calendar), held_out


def _with_covariates(panel: Panel, dataset: Dataset, lags: int, options: TrainOptions) -> Panel:
    """Windows that lack a covariate are left out, and the data set's notes say so."""
    sizes = (dataset.clock.frequency, lags, options.horizon, options.covariate_lags)
    covariates = tuple(
        replace(
            Covariate.covering(covariate.name, covariate.known, covariate.periods, *sizes),
            shared=covariate.shared,
            sentinels=covariate.sentinels,
        )
        for covariate in dataset.covariates
    )
    design = Design(covariates, dataset.clock, options.horizon)
    if design.width > MOST_WIDTH or (len(panel) + 1) * (lags + design.width) * options.horizon > MOST_WEIGHTS:
        raise InputError(
            f"The covariates give each forecast {design.width:,} values, but the limits are {MOST_WIDTH:,}, and "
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
