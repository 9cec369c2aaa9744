"""Trains the candidate networks and picks one on validation."""

from dataclasses import dataclass

import torch
from joblib import Parallel, delayed

from sparecast.errors import counted
from sparecast.training import metrics
from sparecast.training.deep import DeepModel, fit_deep
from sparecast.training.networks import NETWORKS
from sparecast.training.task import Task

_FEWEST_TRAIN, _FEWEST_VALIDATION = 200, 20
_NEAR_TIE = 1.01
_LEAST_GAIN = 0.01


@dataclass(frozen=True)
class Contest:
    """`objection` says why the winner, if there is one, should not ship. `errors` are validation RMSEs."""

    winner: DeepModel | None
    errors: dict[str, float]
    objection: str | None


def hold_contest(task: Task) -> Contest:
    options, validation = task.options, task.validation
    if options.deep == "none":
        return Contest(None, {}, "--deep none was given")
    if len(task.train) < _FEWEST_TRAIN or len(validation) < _FEWEST_VALIDATION:
        return Contest(
            None,
            {},
            f"there is too little data for a network, with {counted(len(task.train), 'window')} to train on and "
            f"{len(validation):,} to validate on, where {_FEWEST_TRAIN} and {_FEWEST_VALIDATION} are needed",
        )
    names = list(NETWORKS) if options.deep == "auto" else [options.deep]
    task.progress(f"Training {', '.join(names)} on {counted(len(task.train), 'window')}")
    # The costliest networks are listed last and start first, so that the workers finish together.
    models = Parallel(options.jobs or -1, prefer="threads")(delayed(_fit)(name, task) for name in reversed(names))

    linear = task.linear.predict(validation)
    forecasts = {"linear": linear} | {model.name: model.predict(validation, linear) for model in reversed(models)}
    losses = {name: metrics.row_loss(task.panel, validation, forecast) for name, forecast in forecasts.items()}
    errors = {name: metrics.rmse(loss, validation.series) for name, loss in losses.items()}
    task.progress("Validation RMSE: " + ", ".join(f"{name} {error:.4f}" for name, error in errors.items()))
    best = min(models, key=lambda model: errors[model.name])
    helpful = [
        model
        for model in models
        if errors[model.name] < (1 - _LEAST_GAIN) * errors["linear"] - 1e-6
        and metrics.gain_stands_out(losses["linear"], losses[model.name], validation.series, task.horizon)
    ]
    if helpful:
        near = _NEAR_TIE * min(errors[model.name] for model in helpful)
        tied = [model for model in helpful if errors[model.name] <= near]
        return Contest(min(tied, key=lambda model: model.module.network.multiply_adds()), errors, None)
    objection = (
        f"no network helped on validation. The best, {best.name}, had RMSE {errors[best.name]:.4f} against the linear "
        f"model's {errors['linear']:.4f}, and a network must gain {_LEAST_GAIN:.0%} and more than noise"
    )
    return Contest(best, errors, objection if options.deep == "auto" else None)


def _fit(name: str, task: Task) -> DeepModel:
    torch.set_num_threads(1)  # each thread has its own setting
    return fit_deep(name, task)
