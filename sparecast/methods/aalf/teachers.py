"""The forecasts that a student learns from."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.contract import DEEP
from sparecast.core.deep import DeepModel
from sparecast.core.formulas.features import Features
from sparecast.core.rows import Contexts
from sparecast.methods.aalf.cascade import Cascade
from sparecast.methods.aalf.options import StudentOptions
from sparecast.methods.aalf.pretrained import blended, sampled_forecasts
from sparecast.training.deep.corrector import deep_values
from sparecast.training.losses import LARGEST_CORRECTION
from sparecast.training.panel import MOST_CELLS, Windows
from sparecast.training.student.ensemble import COMBINERS
from sparecast.training.student.ensemble.combiner import MemberForecasts, combine
from sparecast.training.student.ensemble.portfolio import Portfolio, out_of_sample, prequential_blocks
from sparecast.training.task import Task

_DEEP_ROWS, _ENSEMBLE_ROWS, _FEWEST_ROWS = 100_000, 20_000, 100
_JITTER = 0.15  # the standard deviation of the logarithm of the factor


@dataclass(frozen=True)
class TeacherTargets:
    """The teacher's `forecast` [n, horizon] for training `rows`. `predict` gives it for other rows, in time order."""

    rows: Windows
    forecast: Floats
    predict: Callable[[Windows], Floats]


def teach(task: Task, cheap: Cascade, deep: DeepModel | None) -> TeacherTargets | None:
    """None if there is no teacher, or too few rows to teach on."""
    rows = task.train[task.fitted[task.train.series]]
    if StudentOptions.of(task.options).teacher == DEEP and deep and deep.spec.is_costly:
        rows, forecast = sampled_forecasts(task, cheap, blended(task, cheap))
        return TeacherTargets(rows, forecast, task.linear.predict) if len(rows) >= _FEWEST_ROWS else None
    if StudentOptions.of(task.options).teacher == DEEP:
        return _by_network(task, rows, deep) if deep and len(rows) >= _FEWEST_ROWS else None
    rows = rows[~np.isnan(rows.target.sum(axis=1))].subset(_ENSEMBLE_ROWS, task.options.seed)
    return _by_ensemble(task, rows, cheap.features) if len(rows) >= _FEWEST_ROWS else None


def _by_network(task: Task, rows: Windows, deep: DeepModel) -> TeacherTargets:
    def predict(windows: Windows, model: DeepModel = deep) -> Floats:
        return deep_values(model, windows, task.linear)

    rows = rows.subset(min(_DEEP_ROWS, MOST_CELLS // task.context), task.options.seed)
    if StudentOptions.of(task.options).teaching == "in-sample":
        rows = _jittered(rows, task.context, task.options.seed) if task.horizon > 1 else rows
        return TeacherTargets(rows, predict(rows), predict)
    from sparecast.training.deep.fitting import fit_deep

    blocks = prequential_blocks(rows.series)
    forecast = np.empty_like(rows.target)
    for block in np.unique(blocks)[1:]:
        task.progress(f"Training {deep.name} again for prequential block {block}")
        earlier = fit_deep(deep.name, replace(task, train=rows[blocks < block]))
        forecast[blocks == block] = predict(rows[blocks == block], earlier)
    return TeacherTargets(rows[blocks > blocks.min()], forecast[blocks > blocks.min()], predict)


def _jittered(rows: Windows, context: int, seed: int) -> Windows:
    """Each window with its swings made a little larger or smaller. The teacher can answer any window.

    The extremes of a window of several cycles stay the same for days, so a tree would use them to recognise one week of
    training. It would then apply that week's rule, such as Christmas's, to ordinary weeks of a series that has grown.
    One step ahead, neighbouring rows differ enough to prevent that, and jitter only costs accuracy.
    """
    factor = np.exp(np.random.default_rng(seed).normal(0, _JITTER, (len(rows), 1)))
    least = rows.history.min(axis=1, keepdims=True)
    contexts = None if rows.contexts is None else Contexts.of(least + factor * (rows.context(context) - least))
    return replace(rows, history=least + factor * (rows.history - least), contexts=contexts)


def member_inputs(task: Task, features: Features, windows: Windows) -> MemberForecasts:
    """The members' features and targets, with no forecasts yet.

    Like the student, the members forecast the linear model's residual, in units of each series' spread.
    """
    linear = task.linear.predict(windows)
    truth = np.clip(
        (windows.target - linear) / features.unit[windows.series, None], -LARGEST_CORRECTION, LARGEST_CORRECTION
    )
    clipped_features = np.clip(
        features(windows.history, windows.series, windows.time, linear, windows.covariates), -1e3, 1e3
    )
    return MemberForecasts(clipped_features, np.empty((len(windows), 0, task.horizon)), truth, windows.series)


def _by_ensemble(task: Task, rows: Windows, features: Features) -> TeacherTargets:
    options = StudentOptions.of(task.options)

    def combined(windows: Windows, member_forecasts: MemberForecasts) -> Floats:
        return task.linear.predict(windows) + features.unit[windows.series, None] * combine(combiner, member_forecasts)

    def predict(windows: Windows) -> Floats:
        return combined(windows, portfolio.forecast(member_inputs(task, features, windows)))

    task.progress(f"Fitting the ensemble on {len(rows):,} windows")
    inputs = member_inputs(task, features, rows)
    portfolio = Portfolio.fit(inputs, options.seed, task.workers)
    combiner = COMBINERS[options.teacher](len(portfolio.members))
    if combiner.needs_offline_fit or options.teaching == "prequential":
        kept, held_out = out_of_sample(inputs, options.seed, task.workers, task.progress)
        combiner.fit_offline(held_out, options.seed)
        if options.teaching == "prequential":
            return TeacherTargets(rows[kept], combined(rows[kept], held_out), predict)
    return TeacherTargets(rows, predict(rows), predict)
