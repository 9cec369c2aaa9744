"""From a data set to a Task: what training, recommending and comparing all begin with."""

from dataclasses import replace

import numpy as np

from sparecast.core.covariates import Covariate, Design
from sparecast.core.errors import DataError, InputError, counted, listed
from sparecast.core.limits import MOST_REGRESSORS, MOST_WIDTH
from sparecast.data.dataset import Dataset
from sparecast.data.plans import Plan, align, describe_first_missing, peers
from sparecast.training.bounds import find_schedule
from sparecast.training.deep.pretrained import open_pretrained
from sparecast.training.linear.blend import Blend
from sparecast.training.linear.effects.candidates import Candidates, find_candidates, older_values
from sparecast.training.linear.effects.fit import at_each_step, fit_effects, in_design
from sparecast.training.linear.effects.holidays import look_up
from sparecast.training.linear.effects.selection import select_effects
from sparecast.training.linear.lags import MOST_WEIGHTS, choose_lags
from sparecast.training.options import TrainOptions, given_deep_model, named_pretrained
from sparecast.training.outliers import outlier_limits, without_one_off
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
    lags, lag_errors = choose_lags(panel, options, progress, workers)
    covariates, pretrained = _covariates(dataset, lags, options), None
    if name := named_pretrained(options):
        progress("Opening the pretrained model")
        pretrained = open_pretrained(name, dataset, covariates, options.horizon)
        covariates = pretrained.design.covariates
    holidays = look_up(options.holiday_region, panel) if options.holiday_region else None
    schedule = find_schedule(dataset, panel)
    candidates = find_candidates(dataset, panel, covariates, options.horizon, holidays, schedule, not options.blends)
    if options.blends:
        progress("Trying the effects of the calendar and the covariates", passing=True)
        candidates = select_effects(candidates, panel, lags, options.horizon, options.seed, workers)
    covariates = tuple(replace(one, older=older_values(candidates, one, panel, lags)) for one in covariates)
    design = Design(covariates, dataset.clock, options.horizon, static=candidates.groups)
    if design.width:
        panel = _with_covariates(panel, dataset, design, lags)
    panel = replace(panel, gives_contexts=given_deep_model(options) is not None)
    progress(f"Fitting the linear model on {counted(lags, 'lag')}", stage=Stage.LINEAR)
    panel = _with_limits(_with_effects(panel, candidates, design, workers), dataset, lags, options)
    task = replace(Task.of(dataset, panel, lags, options, progress, workers, candidates), lag_errors=lag_errors)
    task.seconds["linear"] = workers.cpu_seconds() - start
    return replace(task, pretrained=pretrained and replace(pretrained, design=task.design))


def split_panel(dataset: Dataset, options: TrainOptions, tests: list[int] | None = None) -> Panel:
    """The blend pads short windows. It waits for full ones only if the user fixed the lags, as least squares does."""
    panel = Panel.of(dataset, options.shares, tests, _finds_launches(dataset, options))
    if not options.blends:
        return panel
    panel = replace(panel, cycles=main_cycles(panel), warm_up=options.lags is not None)
    typical_length = int(np.median(panel.training_ends - panel.boundaries[:, 0]))
    return replace(panel, fewest_known=max(1, min(max(panel.cycle, 3), typical_length // 3)))


def whole_panel(task: Task) -> Panel:
    """The task's panel with all the data as its training part."""
    options, (_, validation_share, _) = task.options, task.options.shares
    whole = Panel.of(
        task.dataset, (1 - validation_share, validation_share, 0), None, _finds_launches(task.dataset, options)
    )
    tables = {name: getattr(whole, name) for name in ("values", "boundaries", "center", "scale", "floor", "naive")}
    panel = replace(task.panel, **tables, special=whole.special, trains_on_all=True)
    panel = _with_effects(panel, task.candidates, task.design, task.workers)
    return _with_limits(panel, task.dataset, task.lags, options)


def unfitted_windows(task: Task, whole: Panel) -> Windows:
    """The windows whose targets `task` was not fitted on.

    Those cover its validation and test parts, and so give the blend's shares and the quantiles more to go by.
    """
    before = task.panel
    values = np.where(before.in_training(), before.values, whole.values)
    unseen = replace(before, values=values, boundaries=before.boundaries[:, [0, 1, 3, 3]])
    return unseen.sample("validation", task.lags, task.horizon, VALIDATION_ROWS, task.options.seed)


def prepare_refit(task: Task, whole: Panel, blend: Blend | None) -> Task:
    """The same task on the `whole` panel, which keeps the choices of this `blend`."""
    refit = Task.of(task.dataset, whole, task.lags, task.options, task.progress, task.workers, task.candidates, blend)
    return replace(
        refit, calendar=task.calendar, pretrained=task.pretrained, pretrained_answers=task.pretrained_answers
    )


def _finds_launches(dataset: Dataset, options: TrainOptions) -> bool:
    return options.blends and "zeros" not in dataset.read_plan.keep


def _with_limits(panel: Panel, dataset: Dataset, lags: int, options: TrainOptions) -> Panel:
    """The papers' models take outliers as they are."""
    is_robust = options.blends and "spikes" not in dataset.read_plan.keep
    if not is_robust:
        return panel
    return without_one_off(
        replace(
            panel,
            outlier_limits=outlier_limits(panel, lags, options.seed, _finds_launches(dataset, options) and lags >= 12),
        ),
        lags,
    )


def _with_effects(panel: Panel, candidates: Candidates, design: Design, workers: Workers) -> Panel:
    if (effects := fit_effects(candidates, panel, workers)) is None:
        return replace(panel, effects=None, effect=None)
    return replace(panel, effects=in_design(effects, design), effect=at_each_step(effects, candidates, panel))


def _covariates(dataset: Dataset, lags: int, options: TrainOptions) -> tuple[Covariate, ...]:
    if not options.blends and (worded := [column.name for column in dataset.covariates if column.words]):
        raise InputError(
            f"{listed(worded)} holds words, which only the default linear model takes. Leave --method and --first to "
            "their defaults, or give each word a column of 0 and 1."
        )
    sizes = (dataset.clock.frequency, lags, options.horizon, options.covariate_lags)
    return tuple(
        replace(
            Covariate.covering(column.name, column.known, column.periods, *sizes),
            shared=column.shared,
            sentinels=column.sentinels,
            words=column.words,
        )
        for column in dataset.covariates
    )


def _with_covariates(panel: Panel, dataset: Dataset, design: Design, lags: int) -> Panel:
    """Windows that lack a covariate are left out, and the data set's notes say so."""
    count, horizon = len(design.regressors), design.horizon
    if (
        count > MOST_REGRESSORS
        or design.width > MOST_WIDTH
        or (len(panel) + 1) * (lags + count) * horizon > MOST_WEIGHTS
    ):
        raise InputError(
            f"The covariates give each forecast {count:,} values to weigh and {design.width:,} in all, but the limits "
            f"are {MOST_REGRESSORS:,} and {MOST_WIDTH:,}, and {MOST_WEIGHTS:,} linear weights in a bundle. Use "
            "fewer or coarser covariates, or fewer --lags or --covariate-lags."
        )
    plans: list[Plan] = [(series, np.arange(series.known_length)) for series in dataset.series]
    groups = peers(design, dataset, [(series, np.zeros(1, np.int64)) for series in dataset.series])
    aligned_panel = replace(panel, covariates=tuple(align(design, dataset, plans)), peers=groups)
    for part in ("train", "validation", "test"):
        before, after = (version.cutoffs(part, lags, horizon) for version in (panel, aligned_panel))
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
