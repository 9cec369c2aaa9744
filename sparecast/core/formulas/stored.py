"""Features and a student's tree as the named arrays of a bundle."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparecast.core.formulas.calendar import Calendar
from sparecast.core.formulas.features import Features
from sparecast.core.formulas.holidays import Holidays
from sparecast.core.formulas.scaler import CovariateScaler
from sparecast.core.formulas.tree import ModelTree

Arrays = dict[str, NDArray[Any]]


def feature_arrays(features: Features) -> Arrays:
    names = ("names", "positions", "projection", "picks")
    return (
        {f"features.{name}": np.asarray(getattr(features, name)) for name in names}
        | {"series.traits": features.series_terms, "series.unit": features.unit}
        | calendar_arrays(features.calendar)
    )


def student_arrays(tree: ModelTree) -> Arrays:
    return {f"student.{field.name}": getattr(tree, field.name) for field in fields(tree)}


def student_from(arrays: Mapping[str, NDArray[Any]]) -> tuple[Features, ModelTree]:
    names = tuple(arrays["features.names"].tolist())
    picks = arrays.get("features.picks", np.empty(0, dtype=np.int64))
    tables = (arrays[name] for name in ("features.positions", "features.projection", "series.traits", "series.unit"))
    positions, projection, series_terms, unit = tables
    tree = ModelTree(**{field.name: arrays[f"student.{field.name}"] for field in fields(ModelTree)})
    return Features(
        names, positions, projection, series_terms, unit, calendar_from(arrays), scaler_from(arrays), picks
    ), tree


def calendar_arrays(calendar: Calendar) -> Arrays:
    cycles = np.array(calendar.cycles, dtype=str)
    return {"calendar.cycles": cycles, "calendar.speed": calendar.speed, "calendar.phase": calendar.phase}


def calendar_from(arrays: Mapping[str, NDArray[Any]]) -> Calendar:
    cycles = tuple(arrays["calendar.cycles"].tolist())
    return Calendar(cycles, arrays["calendar.speed"], arrays["calendar.phase"], Holidays.stored(arrays))


def scaler_arrays(scaler: CovariateScaler) -> Arrays:
    return {"series.covariates.center": scaler.center, "series.covariates.scale": scaler.scale} if scaler.width else {}


def scaler_from(arrays: Mapping[str, NDArray[Any]]) -> CovariateScaler:
    none = np.empty((len(arrays["series.floor"]), 0))
    return CovariateScaler(arrays.get("series.covariates.center", none), arrays.get("series.covariates.scale", none))
