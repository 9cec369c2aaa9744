"""`sparecast recommend`: ranks the pool for a data set, by estimate and, if asked, by trial."""

from typing import Any

import numpy as np

from sparecast.core.checks import whole_number
from sparecast.core.contract import LINEAR
from sparecast.core.errors import InputError, counted
from sparecast.core.pretrained import CHRONOS_2, PREFIX
from sparecast.data.dataset import Dataset
from sparecast.training.linear.lags import choose_lags
from sparecast.training.options import NetworkOptions, TrainOptions, named_pretrained
from sparecast.training.preparation import prepare, split_panel, without_test_part
from sparecast.training.progress import Progress
from sparecast.training.property_weights import DEFAULT_WEIGHTS, PROPERTIES
from sparecast.training.task import too_little_data
from sparecast.training.workers import open_workers
from sparecast.training.xpcr.candidates import GATED, candidate_options, load_estimator
from sparecast.training.xpcr.database import feature_row
from sparecast.training.xpcr.estimator import Estimator
from sparecast.training.xpcr.meta_features import META_FEATURES, meta_features
from sparecast.training.xpcr.scoring import measured_standings, standings
from sparecast.workflows.keywords import check_keywords
from sparecast.workflows.reading import read_series

_SHOWN_EFFECTS, _MIN_EFFECT = 3, 5e-4


def recommend(data: Any, tries: int, keywords: dict[str, Any], progress: Progress) -> dict[str, Any]:
    settings = check_keywords(keywords)
    reading = settings.reading
    options = NetworkOptions.of(settings.options)
    tries = whole_number("--try", tries, 0, 1000)
    weights = options.weights or DEFAULT_WEIGHTS
    estimator = load_estimator(options.database)
    dataset = read_series(data, reading, progress, options.shares[2])
    with open_workers(options.jobs, None) as workers:
        panel = split_panel(dataset, options)
        lags = choose_lags(panel, options, progress, workers)[0]
        features = meta_features(panel, lags, options.horizon)

    runs, notes = estimator.runs, list(dataset.notes)
    ranking = standings(runs.candidates, estimator.index(feature_row(features)[None])[0], weights)
    _add_reasons(ranking, estimator, features)
    if shortage := too_little_data(
        *(len(panel.cutoffs(part, lags, options.horizon)) for part in ("train", "validation"))
    ):
        ranking = [standing for standing in ranking if standing["model"] == LINEAR]
        notes.insert(0, f"Only the linear model can be trained, as {shortage}.")
    if runs.left_out:
        notes.insert(0, f"Left out {counted(runs.left_out, 'data set')} whose runs lack some candidates.")
    row = feature_row(features)
    span = 0.1 * np.ptp(runs.features, axis=0)
    out_of_range = (row < runs.features.min(axis=0) - span) | (row > runs.features.max(axis=0) + span)
    if unusual_features := [name for name, far in zip(META_FEATURES, out_of_range, strict=True) if far]:
        notes.insert(
            0, f"No data set in the database is like this one in {', '.join(unusual_features)}, so check with --try."
        )
    to_try, pretrained = [standing["model"] for standing in ranking[:tries]], named_pretrained(options)
    if pretrained:  # the database has no runs of it, so it is measured
        to_try = [*dict.fromkeys([LINEAR, *to_try]), pretrained, GATED + pretrained]
    elif options.deep != "auto":
        raise InputError(
            f"--deep names a pretrained model to try, such as {CHRONOS_2}. The networks are always ranked."
        )
    else:
        notes.append(
            f"Chronos-2 is a candidate too: often the most accurate, and by far the costliest. --deep {CHRONOS_2} "
            "downloads it and measures it on these data."
        )
    return {
        "data": {"name": dataset.name, "frequency": str(dataset.clock.frequency)},
        "weights": weights,
        "meta_features": features,
        "database": {"data_sets": len(runs.groups), "groups": len(set(runs.groups))},
        "regressors": {
            name: {"kind": kind, "error": error}
            for name, kind, error in zip(PROPERTIES, estimator.regressors, estimator.errors, strict=True)
        },
        "ranking": ranking,
        "tried": _run_trials(dataset, options, to_try, progress, notes) if to_try else None,
        "notes": notes,
    }


def _add_reasons(ranking: list[dict[str, Any]], estimator: Estimator, features: dict[str, float]) -> None:
    effects = estimator.effects(feature_row(features))
    for standing in ranking:
        standing["options"] = candidate_options(standing["model"])
        for name, feature_effects in zip(
            PROPERTIES, effects[:, estimator.runs.candidates.index(standing["model"])].T, strict=True
        ):
            standing["properties"][name]["because"] = [
                {
                    "feature": META_FEATURES[at],
                    "value": features[META_FEATURES[at]],
                    "effect": float(feature_effects[at]),
                }
                for at in np.argsort(-np.abs(feature_effects))[:_SHOWN_EFFECTS]
                if abs(feature_effects[at]) >= _MIN_EFFECT
            ]


def _run_trials(
    dataset: Dataset, options: TrainOptions, names: list[str], progress: Progress, notes: list[str]
) -> dict[str, Any]:
    from sparecast.evaluation.trials import try_candidates

    with open_workers(options.jobs, options.cluster) as workers:
        task = prepare(without_test_part(dataset, options.shares[2]), options, workers, progress)
        untrained = [LINEAR, *(name for name in names if PREFIX in name)]
        if set(names) - set(untrained) and (shortage := task.too_little_data()):
            also = " and the pretrained one" * (len(untrained) > 1)
            notes.insert(0, f"Tried only the linear model{also}: without the test part, {shortage}.")
            names = untrained
        measured = try_candidates(task, names)
    ranking = measured_standings(measured.values, options.weights or DEFAULT_WEIGHTS)
    for standing in ranking:
        standing |= {"mae": measured.mae[standing["model"]], "options": candidate_options(standing["model"])}
    return measured.about() | {"ranking": ranking}
