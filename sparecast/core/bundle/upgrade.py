"""Brings the manifest of a released format up to the current one. No other code looks at a format's version."""

from collections.abc import Callable
from typing import Any

from sparecast.core.contract import DEEP
from sparecast.core.deep import CORRECTOR

FORMAT_VERSION = 4

Json = dict[str, Any]


def _added_by_2(manifest: Json) -> Json:
    return {"covariates": []}


def _added_by_3(manifest: Json) -> Json:
    """Earlier graphs take no padded history, and give no quantiles."""
    window = {"season": 1, "warm_up": True, "shortest_history": manifest.get("lags"), "forecasts_missing_ends": False}
    return {"window": window, "quantiles": [], "holidays": None, "refitted": False, "kernel": None}


def _added_by_4(manifest: Json) -> Json:
    """Every earlier network read the window, and was run by the engine."""
    has_deep = isinstance(routes := manifest.get("routes"), list) and DEEP in routes
    return {"deep": {"kind": CORRECTOR, "context": manifest.get("lags")} if has_deep else None}


_ADDED_BY: dict[int, Callable[[Json], Json]] = {2: _added_by_2, 3: _added_by_3, 4: _added_by_4}


def upgraded(manifest: Json, version: int) -> Json:
    for later in range(version + 1, FORMAT_VERSION + 1):
        manifest = _ADDED_BY[later](manifest) | manifest
    return manifest
