"""The pool that X-PCR chooses from, and the shortlist of networks for `--deep auto`."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.contract import DEEP, LINEAR, STUDENT
from sparecast.training.property_weights import GROUPS, PROPERTIES, Weights
from sparecast.training.xpcr.database import SHIPPED, Runs, feature_row, read_records
from sparecast.training.xpcr.estimator import Estimator
from sparecast.training.xpcr.scoring import compound_scores, index_values

GATED = "gated-"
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


def load_estimator(databases: Sequence[str]) -> Estimator:
    """Fitted to the shipped runs and the user's."""
    return _fit(databases) if databases else _shipped()


@cache
def _shipped() -> Estimator:
    return _fit(())


def _fit(databases: Sequence[str]) -> Estimator:
    records = read_records(SHIPPED)
    candidates = list(dict.fromkeys(record["model"] for record in records))
    return Estimator.fit(Runs.of(records + [record for path in databases for record in read_records(path)], candidates))


def rank_networks(
    estimator: Estimator, features: dict[str, float], sizes: dict[str, int], weights: Weights | None
) -> list[str]:
    """Best first by their estimated score among themselves, given their exact `sizes`.

    A network that the database lacks comes first, so that it is always tried.
    """
    known = [name for name in sizes if name in estimator.runs.candidates]
    index = estimator.index(feature_row(features)[None])[0, [estimator.runs.candidates.index(name) for name in known]]
    values = 1 / np.maximum(index, 1e-6)
    for key in GROUPS["complexity"]:
        values[:, PROPERTIES.index(key)] = [sizes[name] for name in known]
    scores = network_scores(values, weights) if known else np.empty(0)
    return [name for name in sizes if name not in known] + [known[at] for at in np.argsort(-scores, kind="stable")]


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
