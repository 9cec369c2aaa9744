"""The nine properties in their three groups, and the weights that a user gives the groups."""

from collections.abc import Mapping
from math import inf
from typing import Any

from sparecast.core.errors import InputError, quoted

GROUPS = {
    "performance": ("mase", "rmse", "mape"),
    "complexity": ("parameters", "size_bytes"),
    "resources": ("train_joules", "train_seconds", "forecast_uj", "forecast_us"),
}
PROPERTIES = tuple(name for names in GROUPS.values() for name in names)

Weights = Mapping[str, float]
DEFAULT_WEIGHTS: Weights = {"performance": 0.5, "complexity": 0.25, "resources": 0.25}


def check_weights(given: Any) -> Weights:
    """Shares that add up to 1, from a mapping or from text. A group that is left out counts for nothing."""
    try:
        pairs = [*given.items()] if isinstance(given, Mapping) else [part.split("=") for part in given.split(",")]
        weights = {name.strip().lower(): float(weight) for name, weight in pairs}
    except (AttributeError, TypeError, ValueError):
        pass
    else:
        total = sum(weights.values())
        named = len(weights) == len(pairs) and weights.keys() <= GROUPS.keys()
        if named and 0 < total < inf and min(weights.values()) >= 0:
            return {group: weights.get(group, 0.0) / total for group in GROUPS}
    raise InputError(
        "--weights gives performance, complexity and resources each a number, none negative and not all 0, as in "
        f"performance=2,complexity=1,resources=1, but got {quoted(given)}."
    )
