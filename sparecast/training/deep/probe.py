"""Finds out in a second or two whether the linear model's errors hold anything that a network could learn.

A few boosted trees and one small hidden layer learn those errors on the earlier windows, and their mean is scored in
nine later periods. The third best period counts. A gain in only one or two, such as at Christmas, would not recur in
the next months. But these learners are weaker than a network, and it is worse to miss a gain than to train in vain.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.neural_network import MLPRegressor
from threadpoolctl import threadpool_limits

from sparecast.core.arrays import Floats
from sparecast.core.formulas.features import Features
from sparecast.training import losses
from sparecast.training.features import choose_features
from sparecast.training.panel import Windows, blocks
from sparecast.training.task import Task

_TRAIN_ROWS, _VALIDATION_ROWS = 40_000, 5000
_LATE_PERIODS, _VALIDATION_PERIODS = 6, 3  # each about a thirtieth of a series, with the usual split
_SHAPES = 2  # the main directions of the errors over the horizon, each with its own trees
_LARGEST_ERROR = 5  # in mean absolute ones
_STRENGTHS = (0.5, 1.0)  # as for a network, only a part of the correction may hold
_COUNTED_QUANTILE = 0.75  # of the periods' gains
_LAYER_ROWS, _MOST_PASSES = 200_000, 40  # the hidden layer sees so many rows, over all its passes

Learnt = Callable[[Floats], Floats]


def likely_gain(task: Task) -> float:
    """The share by which the trial cuts the linear model's RMSE."""
    seed, features = (
        task.options.seed,
        choose_features(task.panel, task.linear, task.calendar, task.scaler, task.spread, None),
    )
    train = task.non_constant(task.train).subset(_TRAIN_ROWS, seed)
    is_late = blocks(train.series, 4) == 3
    early, validation = train[~is_late], task.non_constant(task.validation).subset(_VALIDATION_ROWS, seed)
    linear = task.linear.predict(early)
    errors = np.nan_to_num((early.target - linear) / features.unit[early.series, None])
    limit = _LARGEST_ERROR * np.abs(errors).mean()
    errors = errors.clip(-limit, limit)
    shapes = np.linalg.eigh(errors.T @ errors)[1][:, -_SHAPES:].T
    inputs = _inputs(features, early, linear)
    trees, layers = np.reshape(
        task.workers.together(
            *(partial(fit, inputs, errors @ shape, seed) for fit in (_fit_trees, _fit_layer) for shape in shapes)
        ),
        (2, -1),
    )
    gains = list[list[float]]()
    for rows, periods in ((train[is_late], _LATE_PERIODS), (validation, _VALIDATION_PERIODS)):
        if len(rows):
            linear = task.linear.predict(rows)
            inputs = _inputs(features, rows, linear)
            means = [(one(inputs) + other(inputs)) / 2 for one, other in zip(trees, layers, strict=True)]
            change = np.column_stack(means) @ shapes
            gains += _gains(task, rows, periods, linear, change * features.unit[rows.series, None])
    return float(np.quantile(gains, _COUNTED_QUANTILE, axis=0).max())


def _inputs(features: Features, rows: Windows, linear: Floats) -> Floats:
    return np.clip(features(rows.history, rows.series, rows.time, linear, rows.covariates), -1e3, 1e3)


def _fit_trees(inputs: Floats, target: Floats, seed: int) -> Learnt:
    trees = HistGradientBoostingRegressor(
        max_iter=50, learning_rate=0.15, max_bins=63, max_features=0.5, early_stopping=False, random_state=seed
    )
    with threadpool_limits(1, "openmp"):  # each thread has its own setting
        return trees.fit(inputs, target).predict


def _fit_layer(inputs: Floats, target: Floats, seed: int) -> Learnt:
    """Trees are slow to learn a lag's weight that changes through the day, and this is not."""
    center, scale, unit = inputs.mean(axis=0), inputs.std(axis=0) + 1e-9, target.std() + 1e-9
    layer = MLPRegressor(
        hidden_layer_sizes=64,
        alpha=1.0,
        batch_size=min(256, len(inputs)),
        learning_rate_init=3e-3,
        random_state=np.random.RandomState(seed),  # a number would shuffle each pass alike
    )

    def scaled(rows: Floats) -> Floats:
        return ((rows - center) / scale).clip(-5, 5).astype(np.float32)

    examples = scaled(inputs), (target / unit).astype(np.float32)
    for done in range(min(_LAYER_ROWS // len(inputs), _MOST_PASSES)):
        if len(layer.partial_fit(*examples).loss_curve_) == done:  # scikit-learn turns Ctrl-C into a warning
            raise KeyboardInterrupt
    return lambda rows: layer.predict(scaled(rows)) * unit


def _gains(task: Task, rows: Windows, periods: int, linear: Floats, change: Floats) -> Iterator[list[float]]:
    """For each period that has rows, the gain at each of the `_STRENGTHS`."""
    row_losses = [losses.row_loss(task.panel, rows, linear + strength * change) for strength in (0, *_STRENGTHS)]
    period = blocks(rows.series, periods)
    for mask in np.unique(period)[:, None] == period:
        before, *after = (losses.rmse(loss[mask], rows.series[mask]) for loss in row_losses)
        yield [(before - error) / (before + 1e-6) for error in after]
