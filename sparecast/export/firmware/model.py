"""The kernel's `sc_model` for a few series, in float32 and without the parts that those series never use."""

from typing import Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.contract import Policy
from sparecast.core.errors import InputError
from sparecast.export.firmware.literals import Structs
from sparecast.kernel.checked import Fields
from sparecast.kernel.tables import NO_GATE, NO_NETWORK, NO_STUDENT, model_fields

# They hold a level or a time, or decide on the budget, so float32 is too coarse.
_DOUBLES = {
    "intercept",
    "on_origin",
    "frequency",
    "usual_level",
    "quantile_scale",
    "series_inputs",
    "ceiling",
    "change",
}
_STRUCTS = {"nodes": "sc_node", "day_term": "sc_day_term", "covariate_term": "sc_covariate_term"}
_SMALLEST, _LARGEST = 1e-12, 1e15  # of a series' spread and level, so that float32 holds their squares


def single_precision_model(bundle: Bundle, policy: Policy, rows: Ints) -> tuple[Fields, Floats]:
    """Also gives the centers [series, covariates] from which the model wants its covariates measured."""
    model = model_fields(bundle, rows)
    _check_range(bundle, rows)
    model["linear"]["on_origin"] = model["linear"]["weights"].sum(axis=1) - 1
    centers = _center_covariates(bundle, model)
    if not model["student"]["first"].any():
        model["student"] = dict(NO_STUDENT)
    model["student"] |= _without_zeros(model["student"]["formulas"])
    if not np.isfinite(model["bounds"]["ceiling"]).any():
        model["bounds"]["ceiling"] = np.empty(0)
    if policy.budget and model["gate"]["quantile_scale"].any():
        _keep_reachable_thresholds(policy, model["gate"])
    else:
        model["gate"], model["network"] = dict(NO_GATE), dict(NO_NETWORK)
    if singles(model["intervals"]["units"][:, 0]).all():  # the second row is for pooled series
        model["intervals"]["widening"] = model["intervals"]["widening"][:1]
    model["holidays"]["by_day"] = _as_bytes(model["holidays"]["by_day"])
    return _in_single_precision(model), centers


def singles(table: Any) -> Any:
    with np.errstate(over="ignore", under="ignore"):
        rounded = np.asarray(table).astype(np.float32)
    return np.where(np.abs(rounded) < np.finfo(np.float32).tiny, np.float32(0), rounded)


def _check_range(bundle: Bundle, rows: Ints) -> None:
    level, spread = np.abs(bundle.usual[rows]).T
    if (np.maximum(level, spread) > _LARGEST).any() or ((spread > 0) & (spread < _SMALLEST)).any():
        raise InputError(
            f"--c computes in float32, so values must stay below {_LARGEST:g} and vary by more than {_SMALLEST:g}. "
            "Train on the data in another unit, or choose other series with --series."
        )


def _center_covariates(bundle: Bundle, model: Fields) -> Floats:
    """A covariate with a high level, such as air pressure, would otherwise lose its last digits to float32."""
    linear, features, design = model["linear"], model["features"], bundle.design
    if not design.covariates:
        return np.empty(0)
    centers = features["covariate_center"][:, [span.start for span in design.spans]]
    by_column = centers.repeat([covariate.size for covariate in design.covariates], axis=1)
    by_column = np.pad(by_column, ((0, 0), (0, design.width - by_column.shape[1])))
    if linear["regressors"]:
        on_centers = by_column[:, None, linear["regressor"]] @ linear["on_covariates"]
        linear["intercept"] = linear["intercept"] + on_centers[:, 0]
    for term in bundle.effects.terms.covariates if bundle.effects else ():
        model["effects"]["table"][:, term.start + term.size - 2] -= by_column[:, term.last]
    features["covariate_center"] = features["covariate_center"] - by_column
    return centers


def _without_zeros(formulas: Floats) -> Fields:
    """The student's `formulas` [leaves, features, horizon] with only the features that have a weight, if that takes
    less flash. Nothing is rounded away."""
    if formulas.size:
        leaves, features = np.nonzero(formulas.any(axis=2))
        first = np.searchsorted(leaves, np.arange(len(formulas) + 1))
        sparse = {
            "formulas": singles(formulas[leaves, features]),
            "first_kept": first.astype(np.int32),
            "kept": features.astype(np.int16),
        }
        if len(leaves) > 0 and sum(table.nbytes for table in sparse.values()) < singles(formulas).nbytes:
            return sparse
    return dict.fromkeys(("first_kept", "kept"), np.empty(0))


def _keep_reachable_thresholds(policy: Policy, gate: Fields) -> None:
    """The budget is fixed, so one threshold for each whole credit is enough."""
    scale = gate["quantile_scale"]
    budget = policy.budget
    burst = int(policy.burst)
    if np.isin(scale, (0, scale.max())).all() and burst < gate["shares"]:
        shares = np.minimum(np.arange(burst + 1) * budget * scale.max(), gate["shares"]).astype(np.int64)
        gate |= {"shares": burst, "thresholds": gate["thresholds"][shares]}
        gate["quantile_scale"] = (scale > 0) * (1 + 1e-9) / budget


def _as_bytes(by_day: Any) -> Any:
    if by_day.max(initial=0) > np.iinfo(np.uint8).max:
        raise InputError("--c tells at most 255 holidays apart. Train with a narrower --holidays, or without it.")
    return by_day.astype(np.uint8)


def _in_single_precision(field: Any, name: str = "") -> Any:
    if isinstance(field, dict):
        return {key: _in_single_precision(part, key) for key, part in field.items()}
    if name in _STRUCTS:
        return Structs(_STRUCTS[name], field)
    is_real = isinstance(field, np.ndarray) and field.dtype.kind == "f"
    return singles(field) if is_real and name not in _DOUBLES else field
