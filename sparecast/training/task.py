"""What every method is given to fit."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from sparecast.core import gaps
from sparecast.core.arrays import Bools, Floats
from sparecast.core.bounds import Bounds
from sparecast.core.covariates import Design
from sparecast.core.deep import DeepModel
from sparecast.core.errors import counted, listed
from sparecast.core.formulas.calendar import Calendar
from sparecast.core.formulas.scaler import CovariateScaler
from sparecast.core.windows import WindowRule
from sparecast.data.dataset import Dataset
from sparecast.edge.deep.calls import Answers
from sparecast.edge.deep.pretrained import PretrainedModel
from sparecast.training.bounds import bounds_notes, find_bounds
from sparecast.training.features import choose_calendar, fit_scaler, window_spread
from sparecast.training.linear.blend import Blend, fit_blend
from sparecast.training.linear.effects.candidates import Candidates
from sparecast.training.linear.effects.holidays import notes_on
from sparecast.training.linear.least_squares import Autoregression, fit_autoregression
from sparecast.training.linear.rows import NewestWindows, in_current_regime, newest_windows
from sparecast.training.options import TrainOptions, given_deep_model
from sparecast.training.panel import Panel, Windows
from sparecast.training.progress import Progress, silent
from sparecast.training.screening import KINDS
from sparecast.training.workers import Workers

_TRAIN_ROWS, VALIDATION_ROWS = 400_000, 100_000
_SEEN_VALIDATION_ROWS = 20_000  # in a refit they choose nothing, and only stand for the newest data
_FEWEST_TRAIN, _FEWEST_VALIDATION = 200, 20  # for a network


def too_little_data(train: int, validation: int) -> str | None:
    """Why these numbers of windows are too few for a network, or None if they are enough."""
    if train >= _FEWEST_TRAIN and validation >= _FEWEST_VALIDATION:
        return None
    return (
        f"there is too little data for a network, with {counted(train, 'window')} to train on and "
        f"{validation:,} to validate on, where {_FEWEST_TRAIN} and {_FEWEST_VALIDATION} are needed"
    )


@dataclass(frozen=True)
class Task:
    """Samples of the training and validation windows, and the linear model that all methods start from.

    `blend` and `newest` are None if the linear model is least squares.
    `networks` keeps those trained so far, so that none is trained twice, and `seconds` the CPU time of some stages.
    `pretrained_answers` are those that a `pretrained` model has given so far.
    """

    dataset: Dataset
    panel: Panel
    options: TrainOptions
    train: Windows
    validation: Windows
    linear: Autoregression
    calendar: Calendar
    scaler: CovariateScaler
    spread: Floats
    progress: Progress
    workers: Workers
    bounds: Bounds
    candidates: Candidates
    blend: Blend | None = None
    newest: NewestWindows | None = None
    lag_errors: dict[int, float] = field(default_factory=dict)
    networks: dict[str, DeepModel] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    pretrained: PretrainedModel | None = None
    pretrained_answers: Answers = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        panel: Panel,
        lags: int,
        options: TrainOptions,
        progress: Progress,
        workers: Workers,
        candidates: Candidates,
        earlier: Blend | None = None,
    ) -> Self:
        """A refit gives the `earlier` blend, whose choices it keeps."""
        validation_rows = _SEEN_VALIDATION_ROWS if panel.trains_on_all else VALIDATION_ROWS
        train, validation = workers.together(
            partial(panel.sample, "train", lags, options.horizon, _TRAIN_ROWS, options.seed),
            partial(panel.sample, "validation", lags, options.horizon, validation_rows, options.seed),
        )
        bounds = find_bounds(dataset, panel, options)
        blend = None
        newest = None
        if options.blends:
            train = train.where(in_current_regime(train))
            newest = newest_windows(panel, lags)
            blend = fit_blend(panel, validation, options.seed, workers, earlier)
            linear = blend.formula()
        else:
            linear = fit_autoregression(panel, lags, options.horizon, options.seed, workers)
        calendar = choose_calendar(panel, candidates.holidays)
        scaler, spread = fit_scaler(panel, train), window_spread(panel, train)
        return cls(
            dataset,
            panel,
            options,
            train,
            validation,
            linear,
            calendar,
            scaler,
            spread,
            progress,
            workers,
            bounds,
            candidates,
            blend,
            newest,
        )

    def for_worker(self) -> Self:
        """The task for one piece of work. It holds the sampled windows, and not the whole series."""
        empty_covariates = tuple(
            replace(aligned, values=aligned.values[:0], ends=aligned.ends[:0]) for aligned in self.panel.covariates
        )
        panel = replace(self.panel, values=np.empty(0), time=np.empty(0), covariates=empty_covariates, effect=None)
        progress = silent if self.workers.on_cluster else self.progress
        dataset = replace(self.dataset, series=[], covariates=[])
        return replace(
            self,
            dataset=dataset,
            panel=panel,
            progress=progress,
            workers=Workers(),
            candidates=replace(self.candidates, values={}),
            blend=None,
            networks={},
            seconds=dict(self.seconds),
        )

    def sample_windows(self) -> Windows:
        """Windows to try the graph on: from validation, or failing that each series' first values, padded."""
        for windows in (self.validation, self.train):
            if len(windows):
                return windows.subset(1000, self.options.seed)
        panel = self.panel
        history = np.array([np.resize(panel.training_values(series), self.lags) for series in range(len(panel))])
        return Windows(
            gaps.fill(history),
            np.arange(len(panel)),
            panel.time[panel.boundaries[:, 0]],
            self.scaler.center[:-1],
            np.zeros(len(panel), dtype=np.int64),
            np.full((len(panel), self.horizon), np.nan),
        )

    def too_little_data(self) -> str | None:
        return too_little_data(len(self.train), len(self.validation))

    @property
    def lags(self) -> int:
        return self.train.history.shape[1]

    @property
    def rule(self) -> WindowRule:
        return self.panel.rule(self.lags)

    @property
    def design(self) -> Design:
        return Design(
            tuple(aligned.covariate for aligned in self.panel.covariates),
            self.panel.clock,
            self.horizon,
            static=self.candidates.groups,
        )

    @property
    def fitted(self) -> Bools:
        """Which series [series + 1] are non-constant and have training windows. The others keep to the linear route."""
        return np.append(self.linear.windows > 0, False) & (self.spread > 2e-9 * self.panel.scale)

    def served_by(self, deep: DeepModel) -> Bools:
        """Which series [series + 1] may go deep."""
        if deep.spec.is_costly:  # it was fitted to none of them
            return np.ones(len(self.panel) + 1, bool)
        return self.fitted | (np.append(self.linear.windows == 0, True) & deep.spec.serves_unseen)

    @property
    def context(self) -> int:
        """The most values that a forecast reads."""
        given = self.pretrained or given_deep_model(self.options)
        return max(self.lags, given.spec.context if given else 0)

    def non_constant(self, windows: Windows) -> Windows:
        """The rows of the fitted series, or all if there are none. Constant series would swamp any pooled statistic."""
        kept = self.fitted[windows.series]
        return windows.where(kept) if kept.any() else windows

    def notes(self) -> list[str]:
        notes = [f"{KINDS[kind]}: {listed(ids, 20)}." for kind, ids in self.special().items()]
        if self.blend:
            notes += self._notes_on_effects()
        if self.candidates.holidays:
            notes += notes_on(self.candidates.holidays, str(self.options.holidays), self.panel)
        return notes + bounds_notes(self.bounds, self.dataset)

    def _notes_on_effects(self) -> list[str]:
        effects, notes = self.linear.effects, []
        names = list(dict.fromkeys(term.name for term in effects.terms.all)) if effects else []
        if names:
            form = "in proportion to the level" if self.candidates.is_proportional else "as amounts"
            notes.append(f"Learnt the effects of {listed(names, 20)}, {form}.")
        unused = [
            one.name
            for one in self.design.covariates
            if one.name not in names and (one.words or not self.linear.on_covariates.size)
        ]
        return notes + [f"The linear model found no help in {listed(unused, 20)}."] * bool(unused)

    def special(self) -> dict[str, list[str]]:
        """The ids of each kind of series that was treated specially."""
        short = [self.panel.ids[series] for series in np.flatnonzero(self.linear.windows == 0)]
        return {kind: ids for kind, ids in (self.panel.special | {"short": short}).items() if ids}

    @property
    def horizon(self) -> int:
        return self.options.horizon
