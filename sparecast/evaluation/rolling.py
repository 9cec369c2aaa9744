"""Rolling validation with refitting, as in the mixture paper. It works for every method."""

from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from sparecast.core.contract import LINEAR
from sparecast.core.errors import DataError, counted, listed
from sparecast.data.dataset import Dataset, Series
from sparecast.data.plans import Plan
from sparecast.edge.pipeline import Pipeline
from sparecast.evaluation import metrics
from sparecast.evaluation.held_out import held_out_plans
from sparecast.evaluation.replay import replay
from sparecast.export.draft import draft_bundle
from sparecast.methods.running import fit_method
from sparecast.training.deep.pretrained import remembering
from sparecast.training.options import TrainOptions
from sparecast.training.preparation import prepare
from sparecast.training.progress import Progress
from sparecast.training.task import Task
from sparecast.training.workers import open_workers

_KEYS = ("mae", "mape", "rmse", "deep_share")
_MIN_TRAINING_VALUES = 10  # before the first fold


def rolling_validation(
    dataset: Dataset, options: TrainOptions, folds: int, last: float, progress: Progress
) -> dict[str, Any]:
    """Cuts the `last` share of each series into `folds`, each a whole number of horizons long.

    For each fold the model is fitted again on a sliding window of fixed length that ends just before the fold. It then
    forecasts the fold in horizons that do not overlap.
    """
    sizes = {}
    for series in dataset.series:
        count = int((~np.isnan(series.values)).sum())
        size = max(1, int(count * last / folds) // options.horizon) * options.horizon
        if count - folds * size >= _MIN_TRAINING_VALUES:
            sizes[series.id] = size
    if not sizes:
        raise DataError(
            f"{dataset.name} is too short for {counted(folds, 'fold')} of at least {counted(options.horizon, 'step')}, "
            "with values to train on before them. Use fewer --folds, or a smaller --last."
        )
    if short := [series.id for series in dataset.series if series.id not in sizes]:
        dataset.notes.append(f"Left out, as too short for the folds: {listed(short)}.")
    fold_scores: list[dict[str, Any]] = []
    with open_workers(options.jobs, options.cluster) as workers:
        for fold in range(folds):
            progress(f"Fold {fold + 1} of {folds}")
            task = prepare(_fold(dataset, sizes, fold, folds), options, workers, progress, list(sizes.values()))
            fold_scores.append({"fold": fold + 1} | _scores(task, dataset.notes))
    means = {
        name: {key: _mean([scores[name][key] for scores in fold_scores]) for key in _KEYS} for name in ("model", LINEAR)
    }
    return {"method": options.method, "folds": fold_scores, "mean": means, "notes": list(dict.fromkeys(dataset.notes))}


def _fold(dataset: Dataset, sizes: dict[str, int], fold: int, folds: int) -> Dataset:
    def part(series: Series) -> Series:
        known = np.flatnonzero(~np.isnan(series.values))
        size = sizes[series.id]
        return series.between(known[fold * size], known[-1 - (folds - 1 - fold) * size] + 1)

    return replace(dataset, series=[part(series) for series in dataset.series if series.id in sizes])


def _scores(task: Task, notes: list[str]) -> dict[str, Any]:
    """One forecast is made for each horizon, so only those earn and spend the deep budget."""
    fit = fit_method(task)
    bundle = draft_bundle(task, fit)  # a fold's model is never kept, so it needs no graph and no quantiles
    plans = held_out_plans(task, stride=task.horizon)
    scores: dict[str, Any] = {"forecasts": 0, "routes": list(bundle.routes)}
    if not plans:
        return scores | {name: dict.fromkeys(_KEYS) for name in ("model", LINEAR)}
    if bundle.manifest.selector and not task.pretrained and (note := _credit_note(plans, task.options.deep_share)):
        notes.append(note)
    for name, route in (("model", None), (LINEAR, LINEAR)):
        replayed = replay(
            Pipeline(bundle, route=route, engine=fit.model.answer, deep_model=remembering(task)), task.dataset, plans
        )
        errors = metrics.scores(task.panel, replayed.windows, replayed.answer.forecast) | {
            "deep_share": replayed.deep_share
        }
        scores |= {"forecasts": len(replayed.windows), name: {key: errors[key] for key in _KEYS}}
    return scores


def _credit_note(plans: list[Plan], budget: float) -> str | None:
    """Names the series whose fold ends before they have earned the one credit that a deep forecast costs."""
    if not budget:
        return None
    to_earn = ceil(1 / budget)
    if not (short := [series.id for series, cutoffs in plans if len(cutoffs) <= to_earn]):
        return None
    which = "" if len(short) == len(plans) else f" for {listed(short)}"
    return (
        f"A fold is too short to use the network{which}, so its errors are those of the cheap model. Each series "
        f"starts a fold with no credit, and at a deep budget of {budget:g} it earns one deep forecast after "
        f"{counted(to_earn, 'forecast')}. Use fewer --folds, or a larger --last."
    )


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None
