"""Features and a student's tree as the named arrays of a bundle."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparecast.formulas.calendar import Calendar
from sparecast.formulas.features import Features
from sparecast.formulas.tree import ModelTree

Arrays = dict[str, NDArray[Any]]


def student_arrays(features: Features, tree: ModelTree) -> Arrays:
    calendar = features.calendar
    return {f"student.{field.name}": getattr(tree, field.name) for field in fields(tree)} | {
        "features.names": np.array(features.names),
        "features.positions": features.positions,
        "features.projection": features.projection,
        "series.traits": features.traits,
        "series.unit": features.unit,
        "calendar.cycles": np.array(calendar.cycles, dtype=str),
        "calendar.speed": calendar.speed,
        "calendar.phase": calendar.phase,
    }


def student_from(arrays: Mapping[str, NDArray[Any]]) -> tuple[Features, ModelTree]:
    calendar = Calendar(tuple(arrays["calendar.cycles"].tolist()), arrays["calendar.speed"], arrays["calendar.phase"])
    names = tuple(arrays["features.names"].tolist())
    tables = (arrays[name] for name in ("features.positions", "features.projection", "series.traits", "series.unit"))
    positions, projection, traits, unit = tables
    tree = ModelTree(**{field.name: arrays[f"student.{field.name}"] for field in fields(ModelTree)})
    return Features(names, positions, projection, traits, unit, calendar), tree
