"""Keeps the effects that help on validation, and chooses whether they are amounts or in proportion to the level."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.effects import Effects
from sparecast.core.effects.terms import TIME_OF_WEEK
from sparecast.training.linear.blend import quick_formula
from sparecast.training.linear.effects.candidates import Candidates
from sparecast.training.linear.effects.fit import at_each_step, fit_effects
from sparecast.training.linear.least_squares import Autoregression
from sparecast.training.panel import Panel, Windows, bounded, subsample
from sparecast.training.workers import Workers

_SAMPLED_STEPS, _ROWS = 150_000, 5000
_HARM = 0.002  # a term that validation hardly meets, such as Christmas, stays unless it does harm
_GAIN = 0.005
_NEGATIVE_SHARE = 0.01


class _Tried(NamedTuple):
    errors: Floats
    form: Candidates
    sample: Candidates
    effects: Effects
    linear: Autoregression


class _Trials:
    """Scores the linear model with one set of effects or another, on the same windows of validation."""

    def __init__(self, panel: Panel, lags: int, horizon: int, seed: int) -> None:
        self.panel, self.lags, self.horizon, self.seed = panel, lags, horizon, seed
        self.cutoffs = subsample(panel.cutoffs("validation", lags, horizon), _ROWS, 2 * (lags + horizon), seed)

    def of_form(self, form: Candidates, sample: Candidates) -> _Tried | None:
        """With all the terms of the `form` that matter. `sample` is the same for this panel's series."""
        if (effects := fit_effects(sample, self.panel, Workers())) is None:
            return None
        whole = self.with_effects(sample, effects, form.names)
        linear = self.fitted(whole)
        return _Tried(self.errors(linear, whole), form, sample, effects, linear)

    def with_effects(self, candidates: Candidates, effects: Effects | None, names: list[str]) -> Panel:
        if effects is None:
            return self.panel
        effect = at_each_step(effects, candidates, self.panel, names)
        # This panel has no rows of covariates. Padding is all that would need them, and its effect is taken out again.
        return replace(self.panel, effects=replace(effects, terms=replace(effects.terms, covariates=())), effect=effect)

    def fitted(self, panel: Panel) -> Autoregression:
        return quick_formula(panel, self.lags, self.horizon, self.seed)

    def errors(self, linear: Autoregression, panel: Panel) -> Floats:
        """Each window's mean absolute error, in its series' scale."""
        windows = self._windows(panel)
        errors = np.nanmean(np.abs(bounded(panel.floor, windows, linear.predict(windows)) - windows.target), axis=1)
        return errors / panel.scale[windows.series]

    def gain(self, errors: Floats, others: Floats) -> tuple[float, float]:
        """The share by which `errors` are less than the `others`, and its standard error. Windows that overlap count
        as one."""
        ratio = errors.sum() / (others.sum() + 1e-300)
        blocks = np.unique(self.cutoffs // max(self.horizon, 2), return_inverse=True)[1]
        return 1 - ratio, float(np.linalg.norm(np.bincount(blocks, errors - ratio * others)) / (others.sum() + 1e-300))

    def _windows(self, panel: Panel) -> Windows:
        return panel.windows("validation", self.cutoffs, self.lags, self.horizon)


def _closes(effects: Effects) -> bool:
    """Whether a flag or a word makes most series 0."""
    tables = (effects.table[: effects.unknown, term.start :][:, : term.points] for term in effects.terms.covariates)
    return any((table.min(axis=1) == -1).mean() > 0.5 for table in tables)


def select_effects(
    candidates: Candidates, panel: Panel, lags: int, horizon: int, seed: int, workers: Workers
) -> Candidates:
    """At a steady level the two forms fit alike. Shares then win, as they are likelier to hold at another level."""
    negative = np.add.reduceat(panel.in_training() & (panel.values < 0), panel.boundaries[:, 0])
    is_positive = (negative <= _NEGATIVE_SHARE * (panel.training_ends - panel.boundaries[:, 0])).all()
    forms = [replace(candidates, is_proportional=form) for form in ((True, False) if is_positive else (False,))]
    if not candidates.terms:
        return forms[0]
    kept = np.arange(0, len(panel), 1 + len(panel.values) // _SAMPLED_STEPS)
    trials = _Trials(panel.take(kept), lags, horizon, seed)
    if not len(trials.cutoffs):
        return forms[0]
    tried = list(filter(None, workers.here(trials.of_form, ((form, form.take(panel, kept)) for form in forms))))
    if not tried:
        return forms[0]
    if tried[0].form.is_proportional and _closes(tried[0].effects):  # no amount can say that
        del tried[1:]
    gain, noise = trials.gain(tried[-1].errors, tried[0].errors)
    errors, best, sample, effects, linear = tried[-1 if gain > _GAIN + 2 * noise else 0]
    for name in reversed(dict.fromkeys(term.name for term in effects.terms.all)):
        fewer = trials.with_effects(sample, effects, best.without(name).names)
        # The other effects leave a window's own cycle as it is, so the formula stays much the same without them.
        formula = trials.fitted(fewer) if name == TIME_OF_WEEK else linear
        gain, noise = trials.gain(without := trials.errors(formula, fewer), errors)
        is_past = any(term.name == name and not term.known_ahead for term in effects.terms.covariates)
        if gain > (-_GAIN if is_past else max(_HARM, noise)):
            errors, best = without, best.without(name)
    return best
