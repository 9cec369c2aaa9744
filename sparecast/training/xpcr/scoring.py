"""The index values, compound score, Pareto front and ratings that follow from candidates' properties."""

from math import inf
from typing import Any

import numpy as np

from sparecast.core.arrays import Bools, Floats
from sparecast.training.property_weights import GROUPS, PROPERTIES, Weights

_RATINGS = {"A": 0.8, "B": 0.6, "C": 0.4, "D": 0.2, "E": -inf}  # the least index of each


def property_weights(weights: Weights) -> Floats:
    """A group's weight is shared evenly among its properties."""
    return np.array([weights[group] / len(names) for group, names in GROUPS.items() for _ in names])


def index_values(values: Floats) -> Floats:
    """The best value divided by each [candidates, properties]: 1 is the best, and 0.25 is four times the best.

    A value that is infinite or NaN has index 0. Where the best is 0, those that reach it have 1 and the others 0.
    """
    values = np.where(np.isnan(values), inf, values)
    best = values.min(axis=0)
    return np.divide(best, values, out=(values == 0).astype(np.float64), where=(values > 0) & (values < inf))


def compound_scores(index: Floats, weights: Weights) -> Floats:
    return index @ property_weights(weights)


def pareto_front(index: Floats) -> Bools:
    """The candidates that no other equals in every property and beats in one."""
    return np.array(
        [not ((index >= candidate).all(axis=1) & (index > candidate).any(axis=1)).any() for candidate in index]
    )


def rating(index: float) -> str:
    return next(letter for letter, least in _RATINGS.items() if index >= least - 1e-12)


def standings(names: list[str], index: Floats, weights: Weights) -> list[dict[str, Any]]:
    """Each candidate's score and how it is made up, best first, ready for JSON."""
    shares, front = index * property_weights(weights), pareto_front(index)
    ranking = [
        {
            "model": name,
            "score": float(shares[row].sum()),
            "rating": rating(shares[row].sum()),
            "pareto": bool(front[row]),
            "properties": {
                key: {"index": float(property_index), "share": float(share), "rating": rating(property_index)}
                for key, property_index, share in zip(PROPERTIES, index[row], shares[row], strict=True)
            },
        }
        for row, name in enumerate(names)
    ]
    return [ranking[row] for row in np.argsort(-shares.sum(axis=1), kind="stable")]


def measured_standings(profiles: dict[str, dict[str, float | None]], weights: Weights) -> list[dict[str, Any]]:
    """As `standings`, from each candidate's measured values, which are given too."""
    values = np.array([[profile[key] for key in PROPERTIES] for profile in profiles.values()], dtype=np.float64)
    ranking = standings(list(profiles), index_values(values), weights)
    for standing in ranking:
        for key, property_scores in standing["properties"].items():
            property_scores["value"] = profiles[standing["model"]][key]
    return ranking
