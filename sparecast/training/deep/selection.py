"""Trains the recommended networks and picks one on validation."""

from dataclasses import dataclass, replace

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.deep import DeepModel
from sparecast.core.errors import counted
from sparecast.core.pretrained import names_pretrained
from sparecast.edge.deep.onnx_network import OnnxNetwork
from sparecast.training import losses
from sparecast.training.deep.corrector import deep_values, work_of
from sparecast.training.deep.custom import is_custom_network
from sparecast.training.deep.probe import likely_gain
from sparecast.training.options import CUSTOM, NetworkOptions, given_deep_model
from sparecast.training.progress import Stage
from sparecast.training.task import Task
from sparecast.training.xpcr.candidates import load_runs, network_scores, shortlist
from sparecast.training.xpcr.database import feature_row, read_records
from sparecast.training.xpcr.meta_features import meta_features

_LEAST_GAIN = 0.01


@dataclass(frozen=True)
class NetworkSelection:
    """`reason_not_to_ship` says why the winner, if there is one, should not ship. `errors` are validation RMSEs.

    `helpful` are the networks that clearly beat the linear model.
    """

    winner: DeepModel | None
    errors: dict[str, float]
    reason_not_to_ship: str | None
    helpful: tuple[DeepModel, ...] = ()


def select_network(task: Task, may_skip: bool = False) -> NetworkSelection:
    """If it `may_skip` them, `--deep auto` trains no network unless a quick trial finds something to gain."""
    options, validation = NetworkOptions.of(task.options), task.validation
    if options.deep == "none":
        return NetworkSelection(None, {}, "--deep none was given")
    if task.pretrained and names_pretrained(options.deep):  # blended with the cheap forecast, it can do no harm
        return NetworkSelection(task.pretrained, {}, None, (task.pretrained,))
    if reason_not_to_ship := task.too_little_data():
        return NetworkSelection(None, {}, reason_not_to_ship)
    if may_skip and options.deep == "auto":
        for path in options.database:  # a fault in one is reported even if the trial makes it needless
            read_records(path)
        task.progress("Trying whether a network has anything to gain", passing=True)
        if (gain := likely_gain(task)) < _LEAST_GAIN:
            reason_not_to_ship = (
                "no network was trained, as a quick trial found too little that the linear model misses. It gained "
                f"{max(gain, 0):.1%}, where {_LEAST_GAIN:.0%} is needed. Name a network with --deep to train one anyway"
            )
            return NetworkSelection(None, {}, reason_not_to_ship)
    already_trained = len(task.networks)
    models = _train(task, _shortlist(task) if options.deep == "auto" else [options.deep_name])

    linear = task.linear.predict(validation)
    forecasts = {"linear": linear} | {model.name: deep_values(model, validation, task.linear) for model in models}
    row_losses = {name: losses.row_loss(task.panel, validation, forecast) for name, forecast in forecasts.items()}
    errors = {name: losses.rmse(loss, validation.series) for name, loss in row_losses.items()}
    if len(task.networks) > already_trained:
        task.progress(
            "Scaled RMSE on validation: " + ", ".join(f"{name} {error:.4f}" for name, error in errors.items())
        )
    helpful = [
        model
        for model in models
        if errors[model.name] < (1 - _LEAST_GAIN) * errors["linear"] - 1e-6
        and losses.gain_stands_out(row_losses["linear"], row_losses[model.name], validation.series, task.horizon)
    ]
    if helpful:
        return NetworkSelection(_best_by_weights(task, helpful, forecasts), errors, None, tuple(helpful))
    best = min(models, key=lambda model: errors[model.name])
    reason_not_to_ship = (
        f"no network helped on validation. The best, {best.name}, had a scaled RMSE of {errors[best.name]:.4f} "
        f"against the linear model's {errors['linear']:.4f}, and a network must gain {_LEAST_GAIN:.0%} and more than "
        "noise"
    )
    return NetworkSelection(best, errors, reason_not_to_ship if options.deep == "auto" else None)


def _shortlist(task: Task) -> list[str]:
    from sparecast.training.deep.fitting import new_network
    from sparecast.training.deep.networks import NETWORKS

    options = NetworkOptions.of(task.options)
    features = meta_features(task.panel, task.lags, task.horizon)
    sizes = {name: sum(table.nbytes for table in new_network(name, task).parameters()) for name in NETWORKS}
    sizes = {name: size for name, size in sizes.items() if size < (options.max_size or np.inf)} or sizes
    return shortlist(load_runs(options.database), feature_row(features), sizes, options.weights)


def _train(task: Task, names: list[str]) -> list[DeepModel]:
    given = NetworkOptions.of(task.options).deep
    if ready := given_deep_model(task.options):
        task.networks[ready.name] = replace(ready, season=task.rule.season) if isinstance(ready, OnnxNetwork) else ready
    if untrained := [name for name in names if name not in task.networks]:
        from sparecast.training.deep.fitting import fit_deep

        task.workers.hold_torch_to_one_thread()
        task.progress(f"Training {', '.join(untrained)} on {counted(len(task.train), 'window')}", stage=Stage.MODELS)
        # The user's class may not exist on a cluster's machines.
        models = (
            [fit_deep(CUSTOM, task)]
            if is_custom_network(given)
            else task.workers.map(fit_deep, ((name, task.for_worker()) for name in untrained))
        )
        task.networks.update(zip(untrained, models, strict=True))
    return [task.networks[name] for name in names]


def _best_by_weights(task: Task, models: list[DeepModel], forecasts: dict[str, Floats]) -> DeepModel:
    """Counted work stands in for time and energy, so that the same seed makes the same choice."""
    values = []
    for model in models:
        scored = (task.panel, task.validation, forecasts[model.name])
        size = model.parameters()
        errors = (
            losses.mase(*scored),
            losses.rmse(losses.row_loss(*scored), task.validation.series),
            losses.mape(*scored),
        )
        training, forecast = work_of(model)
        values.append([*errors, size, size, training, training, forecast, forecast])
    return models[network_scores(np.array(values, dtype=np.float64), task.options.weights).argmax()]
