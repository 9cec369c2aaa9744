"""The pool that X-PCR chooses from, and the shortlist of networks for `--deep auto`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.contract import DEEP, LINEAR, STUDENT
from sparecast.training.property_weights import GROUPS, PROPERTIES, Weights
from sparecast.training.xpcr.database import SHIPPED, Runs, read_records
from sparecast.training.xpcr.estimator import CONSTANT, Estimator, choose_for_shortlist, constant_shortlist
from sparecast.training.xpcr.scoring import compound_scores, index_values

GATED = "gated-"
SHORTLIST = 2
_TEACHER = "fcnn"


def pool(networks: list[str]) -> list[str]:
    return [LINEAR, STUDENT, *networks, *(GATED + name for name in networks)]


def candidate_options(candidate: str) -> dict[str, str]:
    """The options of `sparecast train` that give a candidate."""
    if candidate == LINEAR:
        return {"method": "aalf", "deep": "none"}
    if candidate == STUDENT:
        return {"method": STUDENT, "deep": _TEACHER}
    return {"method": "aalf" if candidate.startswith(GATED) else DEEP, "deep": candidate.removeprefix(GATED)}


def load_runs(databases: Sequence[str]) -> Runs:
    """The shipped runs and the user's."""
    records = read_records(SHIPPED)
    candidates = list(dict.fromkeys(record["model"] for record in records))
    return Runs.of(records + [record for path in databases for record in read_records(path)], candidates)


def load_estimator(databases: Sequence[str]) -> Estimator:
    return Estimator.fit(load_runs(databases)) if databases else _shipped()


@cache
def _shipped() -> Estimator:
    return Estimator.fit(load_runs(()))


def shortlist(runs: Runs, features: Floats, sizes: dict[str, int], weights: Weights | None) -> list[str]:
    """The networks to train on a data set with these `features` [k], out of those whose exact `sizes` are given.

    They are the best by estimated score among themselves. With no weights from the user, RMSE decides, and the time
    to train only settles a difference that the database cannot tell from noise.
    A network that the database lacks comes first, so that it is always tried.
    """
    known = [name for name in sizes if name in runs.candidates]
    scores: Floats = np.zeros(len(known))
    if len(known) > 1:
        rivals = replace(runs, candidates=known, values=runs.values[:, [runs.candidates.index(name) for name in known]])
        if weights:
            values = 1 / np.maximum(Estimator.fit(rivals).index(features[None])[0], 1e-6)
            for key in GROUPS["complexity"]:
                values[:, PROPERTIES.index(key)] = [sizes[name] for name in known]
            scores = network_scores(values, weights)
        else:
            rmse = rivals.index[..., PROPERTIES.index("rmse")]
            regressor, predict = choose_for_shortlist(rivals.features, rmse, rivals.groups, SHORTLIST)
            (scores,) = predict(features[None])
            if regressor == CONSTANT:
                seconds = rivals.values[..., PROPERTIES.index("train_seconds")]
                scores[constant_shortlist(rmse, seconds, rivals.groups, SHORTLIST)] += 1
    ranked = [known[at] for at in np.argsort(-scores, kind="stable")]
    return [*(name for name in sizes if name not in known), *ranked][:SHORTLIST]


def network_scores(values: Floats, weights: Weights | None) -> Floats:
    """The compound scores of networks with these `values` [networks, properties].

    With no weights from the user, RMSE decides, as the student and the gate are fitted to it. The gate already keeps
    the network to a small share of forecasts, so a cheaper one wins only a tie of about 1%.
    """
    index = index_values(values)
    if weights:
        return compound_scores(index, weights)
    return index[:, PROPERTIES.index("rmse")] + compound_scores(
        index, {"performance": 0, "complexity": 0.01, "resources": 0.01}
    )
