"""Trains the deep model."""

import copy
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from time import thread_time

import numpy as np
import torch
from torch import nn

from sparecast.training import losses
from sparecast.training.deep_model import Corrector, DeepModel, normalise
from sparecast.training.features import pick_covariates
from sparecast.training.networks import NETWORKS, Network, Shape
from sparecast.training.networks.custom import TorchNetwork
from sparecast.training.options import CUSTOM, NetworkOptions
from sparecast.training.task import Task

_EMBEDDING = 4
_BATCH = 256
_EPOCHS, _FEWEST_STEPS, _MOST_STEPS = 40, 300, 6000
_MOST_WORK = 3e11  # multiply-adds in the forward passes; a bound on time that does not depend on the machine
_CHECKS, _PATIENCE = 20, 6
_seeding = threading.RLock()  # torch seeds layers from one global generator


def new_network(name: str, task: Task) -> Network:
    shape = Shape(
        task.lags, 2 + task.horizon + len(task.calendar) + len(pick_covariates(task.panel)) + _EMBEDDING, task.horizon
    )
    with _seeded(task.options.seed):
        return TorchNetwork(shape, NetworkOptions.of(task.options).deep) if name == CUSTOM else NETWORKS[name](shape)


def fit_deep(name: str, task: Task) -> DeepModel:
    """Train on the training part, and keep the averaged weights that did best on validation."""
    torch.optim.AdamW([torch.zeros(1)])  # the first optimiser spends a second on imports, which is no network's cost
    start = thread_time()
    with _seeded(task.options.seed) if name == CUSTOM else nullcontext():  # a custom one may have dropout
        return replace(_fit(name, new_network(name, task), task), seconds=thread_time() - start)


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    with _seeding, torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        yield


def _fit(name: str, network: Network, task: Task) -> DeepModel:
    panel, train = task.panel, task.train
    traits = np.zeros((len(panel) + 1, 3 + _EMBEDDING))
    traits[:-1, :3] = np.column_stack([panel.center, 1 / panel.scale, task.spread])[:-1]
    embedding = nn.Parameter(torch.zeros(len(panel), _EMBEDDING))
    parameters = [*network.parameters(), embedding]
    model = DeepModel(
        name, Corrector(copy.deepcopy(network)).eval(), traits, task.calendar, task.scaler, pick_covariates(panel)
    )
    averaged = [*model.module.parameters(), torch.from_numpy(traits[:-1, 3:])]

    linear = task.linear.predict(train)
    window, context, unit = normalise(*model.inputs(train, linear))
    known = torch.from_numpy(~np.isnan(train.target))
    target = (torch.from_numpy(train.target - linear) / unit).nan_to_num(0.0).clamp(-30, 30).float()
    series = torch.from_numpy(train.series)

    batch = int(np.clip(len(train) // 16, 32, _BATCH))
    steps = min(_EPOCHS * len(train) / batch, _MOST_STEPS, _MOST_WORK / (batch * network.multiply_adds()))
    between_checks = int(max(steps, _FEWEST_STEPS)) // _CHECKS
    optimiser = torch.optim.AdamW(parameters, weight_decay=0.1, fused=True)
    rng = np.random.default_rng(task.options.seed)
    validation = task.validation.subset(10_000, task.options.seed)
    validation_linear = task.linear.predict(validation)
    best, best_error, best_check = copy.deepcopy(model), np.inf, 0
    for check in range(_CHECKS):
        for step in range(check * between_checks, (check + 1) * between_checks):
            optimiser.param_groups[0]["lr"] = _learning_rate((step + 0.5) / (_CHECKS * between_checks))
            rows = torch.from_numpy(rng.integers(len(train), size=batch))
            full_context = torch.cat([context[rows], embedding[series[rows]]], dim=1)
            optimiser.zero_grad()
            (network.loss(window[rows], full_context, target[rows]) * known[rows]).mean().backward()
            nn.utils.clip_grad_norm_(parameters, 1.0, foreach=True)
            optimiser.step()
            with torch.no_grad():
                for mean, parameter in zip(averaged, parameters, strict=True):
                    mean.lerp_(parameter.to(mean.dtype), max(0.01, 5 / (step + 5)))
        for kept, buffer in zip(model.module.buffers(), network.buffers(), strict=True):
            kept.copy_(buffer)
        loss = losses.row_loss(panel, validation, model.predict(validation, validation_linear))
        error = losses.rmse(loss, validation.series)
        task.progress(f"{name}: round {check + 1} of at most {_CHECKS}, validation RMSE {error:.4f}", passing=True)
        if error < best_error:
            best, best_error, best_check = copy.deepcopy(model), error, check
        elif check - best_check >= _PATIENCE:
            break
    return replace(best, rows=(check + 1) * between_checks * batch)


def _learning_rate(progress: float) -> float:
    """A short warm-up, then half a cosine."""
    return 3e-3 * min(progress / 0.05, 0.51 + 0.49 * float(np.cos(np.pi * progress)))
