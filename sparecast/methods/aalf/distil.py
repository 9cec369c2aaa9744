"""Model compression for forecasting (Cerqueira, Torgo, Soares and Bifet): a student learns a teacher's forecasts."""

from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.contract import DEEP, STUDENT, Policy
from sparecast.core.deep import DeepModel
from sparecast.core.errors import counted
from sparecast.core.formulas.features import CONSTANT, LEVEL, Features
from sparecast.core.formulas.rule_text import RuleText
from sparecast.methods.aalf.cascade import Cascade, Student
from sparecast.methods.aalf.options import StudentOptions
from sparecast.methods.aalf.teachers import teach
from sparecast.training import losses
from sparecast.training.deep.corrector import Corrector, deep_values
from sparecast.training.deep.selection import NetworkSelection, select_network
from sparecast.training.features import choose_features
from sparecast.training.losses import LARGEST_CORRECTION
from sparecast.training.model import Fit
from sparecast.training.progress import Stage
from sparecast.training.student.model_tree import TreeShape, fit_model_tree
from sparecast.training.task import Task

_SHOWN_RULES = 24


def fit_student(task: Task) -> Fit:
    """`--method student`: the student alone."""
    selection = (
        select_network(task) if StudentOptions.of(task.options).teacher == DEEP else NetworkSelection(None, {}, None)
    )
    fit = distil(task, linear_fit(task, selection), selection.winner)
    fit = with_rules(task, fit)
    if STUDENT in fit.model.routes and not selection.reason_not_to_ship:
        return fit
    verdict = "The teacher is weak" if STUDENT in fit.model.routes else "The bundle is linear only"
    cause = selection.reason_not_to_ship or "too few windows have all their targets known to teach a student"
    return replace(fit, notes=[f"{verdict}: {cause}."])


def linear_fit(task: Task, selection: NetworkSelection) -> Fit:
    """The linear model alone. The best network, if there is one, is scored next to it for comparison."""
    deep = selection.winner
    embedding, serves_unseen = (
        deep.embedding if isinstance(deep, Corrector) else None,
        bool(deep and deep.spec.serves_unseen),
    )
    features = choose_features(
        task.panel, task.linear, task.calendar, task.scaler, task.spread, embedding, serves_unseen
    )
    details = {"deep": None, "selector": None, "student": None, "validation_rmse": selection.errors}
    unshipped = (
        {DEEP: lambda windows: deep_values(deep, windows, task.linear)} if deep and not deep.spec.is_costly else {}
    )
    return Fit(Cascade(task.linear, task.panel.floor, features), [], details, unshipped, network=deep)


def distil(task: Task, fit: Fit, deep: DeepModel | None) -> Fit:
    """`fit` with a student in front, or as it is if there is nothing to learn from."""
    options = StudentOptions.of(task.options)
    model = fit.model
    start = task.workers.cpu_seconds()
    assert isinstance(model, Cascade)
    if (targets := teach(task, model, deep)) is None:
        return fit
    task.progress(f"Teaching the student on {counted(len(targets.rows), 'window')}", stage=Stage.STUDENT)
    linear = task.linear.predict(targets.rows)
    correction = (targets.forecast - linear) / model.features.unit[targets.rows.series, None]
    features = np.clip(model.features_of(targets.rows, linear), -1e3, 1e3)
    if task.panel.clock.frequency.unit == "month":
        for wave in features.T[model.features.columns.calendar]:
            _merge_near_values(wave)
    tree = fit_model_tree(
        features,
        np.clip(correction, -LARGEST_CORRECTION, LARGEST_CORRECTION),
        student_shape(model.features, options),
        options.seed,
    )
    task.seconds[STUDENT] = task.workers.cpu_seconds() - start
    details = {
        "kind": options.student,
        "teacher": options.teacher,
        "rules": len(tree.formulas),
        "series": int(task.fitted.sum()),
    }
    unshipped = fit.unshipped if options.teacher == DEEP else fit.unshipped | {"teacher": targets.predict}
    model = replace(model, student=Student(tree, task.fitted, task.fitted))
    return replace(fit, model=model, details=fit.details | {"student": details}, unshipped=unshipped)


def with_rules(task: Task, fit: Fit) -> Fit:
    """`fit` with its student's first rules in words, for the report."""
    model, panel = fit.model, task.panel
    assert isinstance(model, Cascade)
    if model.student is None:
        return fit
    rules = RuleText(model.features, model.student.tree, panel.clock.frequency, panel.ids, model.student.first)
    series = 0 if len(panel) == 1 else None
    leaves = rules.reachable(series)
    shown = [rules.rule(leaf, series, float(task.train.time[0])) for leaf in leaves[:_SHOWN_RULES]]
    return replace(fit, evidence={"rules": {"shown": shown, "more": len(leaves) - len(shown)}})


def _merge_near_values(wave: Floats) -> None:
    """A month's place in the year shifts by a day or two between years, and a rule must not split on that."""
    distinct, which = np.unique(wave, return_inverse=True)
    group = np.cumsum(np.diff(distinct, prepend=distinct[0]) > 0.05)[which]
    wave[:] = (np.bincount(group, wave) / np.bincount(group))[group]


def student_shape(features: Features, options: StudentOptions) -> TreeShape:
    """The level may split but not enter a formula, which would then run away with a trend."""
    names = np.array([*features.names, *features.calendar.names])
    terms = names == CONSTANT if options.student == "tree" else names != LEVEL
    return TreeShape(
        names != CONSTANT, terms, 1 if options.student == "linear" else options.max_leaves, options.committees
    )


def keep_where_it_wins(task: Task, fit: Fit) -> Fit:
    """Let the student answer only the series on which validation says that it beats the linear model."""
    model, rows = fit.model, task.validation
    assert isinstance(model, Cascade)
    if model.student is None:
        return fit
    student_forecast = model.answer(rows, np.zeros(len(rows)), Policy(0.0)).forecast
    before, after = (
        losses.row_loss(task.panel, rows, forecast) for forecast in (task.linear.predict(rows), student_forecast)
    )
    first = model.student.eligible & likely_winners(before, after, rows.series, len(task.panel) + 1, task.horizon)
    if not first.any():
        note = "No student ships, as it beat the linear model on no series by more than noise."
        unshipped = fit.unshipped | {
            STUDENT: lambda windows: model.answer(windows, np.zeros(len(windows)), Policy(0.0)).forecast
        }
        details = fit.details | {"student": None}
        return replace(
            fit, model=replace(model, student=None), notes=[*fit.notes, note], details=details, unshipped=unshipped
        )
    details = fit.details | {"student": fit.details["student"] | {"series": int(first.sum())}}
    return replace(fit, model=replace(model, student=replace(model.student, first=first)), details=details)


def likely_winners(before: Floats, after: Floats, series: Ints, count: int, horizon: int) -> Bools:
    """Which of `count` series gain, given each validation row's loss `before` and `after`.

    A few dozen rows say little about one series, so each series' gain is shrunk toward that of all, the more the
    noisier it is (empirical Bayes). If the gain over all series is not clear, a series needs clear evidence of its own.
    """
    rows = np.bincount(series, minlength=count)
    if not (has_rows := rows >= 2).any():
        return np.zeros(count, dtype=bool)

    def mean(values: Floats) -> Floats:
        return np.bincount(series, values, minlength=count) / np.maximum(rows, 1)

    relative = (before - after) / np.maximum(mean(before + after), 1e-24)[series]
    gain = mean(relative)
    # Overlapping horizons have correlated errors, and a variance from few rows is itself uncertain.
    variance = (rows * mean((relative - gain[series]) ** 2) + 5 * relative.var() + 1e-12) / (rows + 4)
    noise = np.where(has_rows, variance * np.sqrt(horizon) / np.maximum(rows, 1), 1e12)
    significant = losses.gain_stands_out(before, after, series, horizon)
    between_variance = max(gain[has_rows].var() - noise[has_rows].mean(), 0.1 * float(np.median(noise[has_rows])))
    reliability = between_variance / (between_variance + noise)
    overall = float(gain[has_rows].mean()) if significant else min(float(gain[has_rows].mean()), 0.0)
    expected = reliability * gain + (1 - reliability) * overall
    return expected > (0 if significant else 2 * np.sqrt(reliability * noise))
