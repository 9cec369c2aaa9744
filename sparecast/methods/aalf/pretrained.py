"""Learns how a pretrained model's forecasts are blended and carried, and a gate for them, from one sample of calls."""

from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.contract import Policy
from sparecast.core.formulas.carry import OLDEST, Carry, Moved, moved_on
from sparecast.data.plans import Plan
from sparecast.edge.deep.pretrained import PretrainedModel
from sparecast.edge.intervals import at_other_probabilities, interval_ends
from sparecast.edge.pipeline import Pipeline
from sparecast.export.draft import draft_bundle
from sparecast.methods.aalf.cascade import Cascade
from sparecast.methods.aalf.gate import OpenGate
from sparecast.methods.aalf.sample import Sample, aged, take_sample, validation_plans
from sparecast.training.deep.carry import COVERAGE, Cases, fit_carry
from sparecast.training.deep.pretrained import remembering
from sparecast.training.model import Fit
from sparecast.training.panel import Windows
from sparecast.training.task import Task

_AGES = (0, 1, 2, 4, 7, 12, 20, OLDEST + 1)  # each call is carried to one age from each of these ranges
_CHEAP = Policy(budget=0.0)


def with_pretrained(task: Task, cheap: Cascade) -> Pipeline:
    """The `cheap` model with the task's pretrained one behind it, before there is a graph."""
    model = replace(cheap, deep=task.pretrained, gate=OpenGate(np.ones(len(task.panel) + 1, bool)))
    return Pipeline(draft_bundle(task, Fit(model)), 1.0, engine=model.answer, deep_model=remembering(task))


def blended(task: Task, cheap: Cascade) -> PretrainedModel:
    """With the weights that validation gives. The widths must wait until the cheap route's quantiles are calibrated."""
    assert task.pretrained
    return replace(
        task.pretrained, carry=learn_carry(task, with_pretrained(task, cheap), validation_plans(task), False)
    )


def sampled_forecasts(task: Task, cheap: Cascade, deep: PretrainedModel) -> tuple[Windows, Floats]:
    """Validation's sample, with the forecasts of the deep route. If validation is empty, they are the cheap ones."""
    pipeline = with_pretrained(task, cheap)
    if not (sample := take_sample(task, pipeline, validation_plans(task))):
        return (windows := task.sample_windows()), pipeline.answer(windows, policy=_CHEAP).forecast
    windows, zeros = sample.windows, np.zeros(len(sample.windows), np.int64)
    forecast = pipeline.answer(windows, policy=_CHEAP).forecast
    values = deep.carry.parts(moved_on(sample.calls, zeros, forecast, windows.history), zeros, zeros).sum(axis=2)
    return windows, np.where(np.isfinite(values), values, forecast)


def with_learnt_carry(task: Task, bundle: Bundle, calibrated: Bundle, plans: list[Plan]) -> Bundle:
    """The `bundle`, with what the errors of the `calibrated` one teach. That was not fitted on the `plans`' targets."""
    pipeline = Pipeline(calibrated, 0.0, engine="onnx", deep_model=remembering(task))
    return bundle.changed(arrays={**bundle.arrays, **learn_carry(task, pipeline, plans, True).arrays()})


def learn_carry(task: Task, pipeline: Pipeline, plans: list[Plan], with_widths: bool) -> Carry:
    assert task.pretrained
    if not (sample := take_sample(task, pipeline, plans)):
        return task.pretrained.carry
    rng, count = np.random.default_rng(task.options.seed), len(sample.calls)
    ages = rng.integers(_AGES[:-1], _AGES[1:], (count, len(_AGES) - 1)).T
    by_range = [(*aged(task, pipeline, sample, of_calls), of_calls) for of_calls in ages]
    has_future = any(covariate.ahead for covariate in task.design.in_context)
    fitted = []
    for as_unseen in (False, True):
        parts = [
            _cases(
                pipeline,
                sample,
                _as_unseen(windows, task) if as_unseen else windows,
                calls,
                of_calls[calls],
                with_widths,
            )
            for windows, calls, of_calls in by_range
            if len(calls)
        ]
        fitted.append(fit_carry(_joined(parts), has_future))
    return Carry(*map(np.array, zip(*fitted, strict=True)))


def _cases(pipeline: Pipeline, sample: Sample, windows: Windows, calls: Ints, ages: Ints, with_widths: bool) -> Cases:
    deep, ends = pipeline.bundle.manifest.deep, interval_ends(100 * COVERAGE)
    assert deep
    cheap = pipeline.answer(windows, policy=_CHEAP)
    moved = moved_on(sample.calls[calls], ages, cheap.forecast, windows.history)
    own_ends = at_other_probabilities(moved.distances, deep.probabilities, ends)
    cheap_ends = (
        pipeline.intervals.quantiles(ends, windows, cheap) - cheap.forecast[:, :, None] if with_widths else None
    )
    low, high = pipeline.bundle.range(windows)  # a step that can only be 0 says nothing of the others' errors
    truth = np.where(low < high, windows.target, np.nan)
    return Cases(
        moved._replace(distances=own_ends), ages, truth, own_ends, cheap_ends, sample.separate_calls(truth.shape[1])
    )


def _joined(parts: list[Cases]) -> Cases:
    moved = Moved(*map(np.concatenate, zip(*(part.moved for part in parts), strict=True)))
    ages, truth, own_ends = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("ages", "truth", "own_ends")
    )
    cheap_ends = [part.cheap_ends for part in parts if part.cheap_ends is not None]
    return Cases(moved, ages, truth, own_ends, np.concatenate(cheap_ends) if cheap_ends else None, parts[0].calls)


def _as_unseen(windows: Windows, task: Task) -> Windows:
    return replace(windows, series=np.full(len(windows), len(task.panel)))
