"""Trains the deep model."""

import copy
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from time import thread_time

import numpy as np
import torch
from torch import Tensor, nn

from sparecast.core.arrays import Floats, Ints
from sparecast.training import losses
from sparecast.training.deep.corrector import Corrector
from sparecast.training.deep.corrector_module import CorrectorModule, normalise
from sparecast.training.deep.networks import NETWORKS, Network, Shape
from sparecast.training.deep.networks.custom import TorchNetwork
from sparecast.training.features import pick_covariates
from sparecast.training.linear.rows import HUBER, NewestWindows, error_units, recent_span, window_scale
from sparecast.training.losses import LARGEST_CORRECTION
from sparecast.training.options import CUSTOM, NetworkOptions
from sparecast.training.panel import places
from sparecast.training.task import Task

_EMBEDDING = 4
_BATCH = 256
_EPOCHS, _FEWEST_STEPS, _MOST_STEPS = 40, 300, 6000
_MOST_WORK = 3e11  # multiply-adds in the forward passes; a bound on time that does not depend on the machine
_CHECKS, _PATIENCE = 20, 6
_CHECKED_ROWS = 5000
_PEAK_RATE = 3e-3
_SHORT_SERIES, _MOST_STEPS_IF_SHORT = 500, 700
_STRENGTHS = (0.25, 0.5, 0.75, 1.0)  # only a part of a network's correction may hold on validation
_MOST_UNIT_RATIO = 100
_OLDER_ROWS = 0.3  # how often they are drawn, against the recent ones
_FINE_TUNING_SHARE, _FINE_TUNING_RATE = 0.2, 1e-3
_seeding = threading.RLock()  # torch seeds layers from one global generator


def new_network(name: str, task: Task) -> Network:
    shape = Shape(
        task.lags, 2 + task.horizon + len(task.calendar) + len(pick_covariates(task.panel)) + _EMBEDDING, task.horizon
    )
    with _seeded(task.options.seed):
        return TorchNetwork(shape, NetworkOptions.of(task.options).deep) if name == CUSTOM else NETWORKS[name](shape)


def fit_deep(name: str, task: Task) -> Corrector:
    """Train on the training part, and keep the averaged weights that did best on validation."""
    torch.optim.AdamW([torch.zeros(1)])  # the first optimiser spends a second on imports, which is no network's cost
    start = thread_time()
    with _seeded(task.options.seed) if name == CUSTOM else nullcontext():  # a custom one may have dropout
        return replace(_fit(name, new_network(name, task), task), seconds=thread_time() - start)


def fine_tune(model: Corrector, task: Task) -> Corrector:
    """Go on training on all the data. Nothing is left to validate on, so it takes a set share of the first steps."""
    with _seeded(task.options.seed):
        trainer = _Trainer(model.name, copy.deepcopy(model.module.network).train(), task, model.embedding)
        steps = int(_FINE_TUNING_SHARE * model.rows / trainer.batch) + 1
        trainer.run(steps, steps, _FINE_TUNING_RATE)
    trainer.model.module.strength = model.module.strength
    return replace(trainer.model, rows=model.rows + steps * trainer.batch, seconds=model.seconds)


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    with _seeding, torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        yield


class _Trainer:
    """Takes steps of AdamW on `network`, and keeps a running average of its weights in `model`."""

    def __init__(self, name: str, network: Network, task: Task, embedding: Floats) -> None:
        panel, train = task.panel, task.train
        series_inputs = np.zeros((len(panel) + 1, 3 + _EMBEDDING))
        series_inputs[:-1] = np.column_stack([panel.center, 1 / panel.scale, task.spread, embedding])[:-1]
        self._knows_series = not _is_short(task)
        series_inputs[:, 1] *= self._knows_series  # which makes the level 0
        module = CorrectorModule(copy.deepcopy(network)).eval()
        self.model = Corrector(
            name, module, task.linear, series_inputs, task.calendar, task.scaler, pick_covariates(panel)
        )
        self.batch, self.steps = int(np.clip(len(train) // 16, 32, _BATCH)), 0
        self._network = network
        self._embedding = nn.Parameter(torch.from_numpy(embedding[:-1]).float())
        self._parameters = [*network.parameters(), self._embedding]
        self._averaged = [*module.parameters(), torch.from_numpy(series_inputs[:-1, 3:])]
        self._optimiser = torch.optim.AdamW(self._parameters, weight_decay=0.1, fused=True)

        linear = task.linear.predict(train)
        self._window, self._context, unit = normalise(*map(torch.from_numpy, self.model.inputs(train, linear)))
        self._series = torch.from_numpy(train.series)
        self._target = (
            (torch.from_numpy(train.target - linear) / unit)
            .nan_to_num(0.0)
            .clamp(-LARGEST_CORRECTION, LARGEST_CORRECTION)
            .float()
        )
        self._rng = np.random.default_rng(task.options.seed)
        # Many short series are learnt as the pooled regression learns them. Long ones have rows enough for the
        # network's own loss, which does better on them.
        self._blend_loss = _BlendLoss(task, task.newest, unit) if task.newest and _is_short(task) else None
        self._chances = np.cumsum(_row_weights(task)) if self._blend_loss else None
        activity = np.ones(len(panel)) if self._blend_loss else _activity(task)
        self._weights = torch.from_numpy(~np.isnan(train.target) * activity[train.series, None]).float()

    def run(self, steps: int, of_steps: int, peak_rate: float) -> None:
        for _ in range(steps):
            self._optimiser.param_groups[0]["lr"] = peak_rate * _schedule((self.steps + 0.5) / of_steps)
            rows = torch.from_numpy(self._draw())
            self._optimiser.zero_grad()
            (self._loss(rows) * self._weights[rows]).mean().backward()
            nn.utils.clip_grad_norm_(self._parameters, 1.0, foreach=True)
            self._optimiser.step()
            with torch.no_grad():
                for mean, parameter in zip(self._averaged, self._parameters, strict=True):
                    mean.lerp_(parameter.to(mean.dtype), max(0.01, 5 / (self.steps + 5)))
            self.steps += 1
        for kept, buffer in zip(self.model.module.buffers(), self._network.buffers(), strict=True):
            kept.copy_(buffer)

    def snapshot(self) -> Corrector:
        """The `model` as it is now."""
        model = self.model
        return replace(model, module=copy.deepcopy(model.module), series_inputs=model.series_inputs.copy())

    def _loss(self, rows: Tensor) -> Tensor:
        embedding = self._embedding[self._series[rows]] * self._knows_series
        window = self._window[rows]
        context = torch.cat([self._context[rows], embedding], dim=1)
        if self._blend_loss is None:
            return self._network.loss(window, context, self._target[rows])
        return self._blend_loss(self._network(window, context) - self._target[rows], rows)

    def _draw(self) -> Ints:
        if self._chances is None:
            return self._rng.integers(len(self._series), size=self.batch)
        return np.searchsorted(self._chances, self._rng.random(self.batch) * self._chances[-1])


class _BlendLoss:
    """The pooled regression's loss: Huber's in units of each window's scale, or squared for intermittent series."""

    def __init__(self, task: Task, newest: NewestWindows, network_unit: Tensor) -> None:
        train = task.train
        unit = error_units(window_scale(train.history, train.n_padded, task.panel.cycle), train.series, newest)
        ratio = (network_unit / torch.from_numpy(unit[:, None])).clamp(max=_MOST_UNIT_RATIO)
        self._ratio = (ratio * torch.from_numpy(unit[:, None] > 0)).float()
        self._bend = torch.from_numpy(np.where(newest.intermittent, np.inf, HUBER)[train.series, None]).float()

    def __call__(self, error: Tensor, rows: Tensor) -> Tensor:
        size = (error * self._ratio[rows]).abs()
        squared_part = torch.minimum(size, self._bend[rows])
        return squared_part * (size - squared_part / 2)


def _is_short(task: Task) -> bool:
    """On short series a network memorises. Its level and its embedding would tell it which series a window is from,
    and so what came next. It therefore gets neither, and takes fewer steps."""
    panel = task.panel
    return task.newest is not None and bool(np.median(panel.boundaries[:, 3] - panel.boundaries[:, 0]) < _SHORT_SERIES)


def _activity(task: Task) -> Floats:
    """The share of each series' targets that are not 0 [series], which is how much it counts. A network would learn the
    windows of rare sales by heart, at the cost of what the other series teach."""
    series, count = task.train.series, len(task.panel)
    return np.bincount(series, (task.train.target != 0).mean(axis=1), count) / np.maximum(
        np.bincount(series, None, count), 1
    )


def _row_weights(task: Task) -> Floats:
    """As the pooled regression draws its rows: evenly over the series, and mostly from their recent past."""
    series = task.train.series
    counts = np.bincount(series)[series]
    recent = places(series) >= counts - recent_span(len(task.panel), task.horizon)
    weights = np.where(recent, 1.0, _OLDER_ROWS)
    return weights / np.bincount(series, weights)[series]


def _fit(name: str, network: Network, task: Task) -> Corrector:
    panel = task.panel
    trainer = _Trainer(name, network, task, np.zeros((len(task.panel) + 1, _EMBEDDING)))
    most_steps = _MOST_STEPS_IF_SHORT if _is_short(task) else _MOST_STEPS
    affordable = _MOST_WORK / (trainer.batch * network.multiply_adds())
    steps = min(_EPOCHS * len(task.train) / trainer.batch, most_steps, affordable)
    between_checks = int(max(steps, _FEWEST_STEPS)) // _CHECKS
    validation = task.validation.subset(_CHECKED_ROWS, task.options.seed)
    linear = task.linear.predict(validation)
    strengths = _STRENGTHS if task.newest else (1.0,)
    best, best_error, best_check = trainer.snapshot(), np.inf, 0
    for check in range(_CHECKS):
        trainer.run(between_checks, _CHECKS * between_checks, _PEAK_RATE)
        change = trainer.model.predict(validation, linear) - linear
        error, strength = min(
            (losses.rmse(losses.row_loss(panel, validation, linear + strength * change), validation.series), strength)
            for strength in strengths
        )
        task.progress(f"{name}: round {check + 1} of at most {_CHECKS}, validation RMSE {error:.4f}", passing=True)
        if error < best_error:
            best = trainer.snapshot()
            best_error = error
            best_check = check
            best.module.strength = strength
        elif check - best_check >= _PATIENCE:
            break
    return replace(best, rows=trainer.steps * trainer.batch)


def _schedule(progress: float) -> float:
    """A short warm-up, then half a cosine."""
    return min(progress / 0.05, 0.51 + 0.49 * float(np.cos(np.pi * progress)))
