"""Brings a bundle of a released format up to the current one. No other code looks at a format's version."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparecast.core.contract import DEEP
from sparecast.core.deep import CORRECTOR
from sparecast.core.effects import DayTerm, Effects, Terms, Timeline
from sparecast.core.effects.effects import closed_slots
from sparecast.core.effects.terms import HOLIDAY
from sparecast.core.effects.timeline import NO_CHANGES
from sparecast.core.formulas.holidays import Holidays
from sparecast.core.schedule import Schedule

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


def holiday_effects(arrays: Mapping[str, NDArray[Any]]) -> Effects | None:
    """Format 3 had no effects but those of holidays: a strength for each, times a profile over the week."""
    holidays, schedule = Holidays.stored(arrays), Schedule.stored(arrays)
    if not (holidays and schedule and "series.holiday_profile" in arrays):
        return None
    strength, profile = arrays["series.holiday_strength"], arrays["series.holiday_profile"]
    days = {"first_day": holidays.first_day, "days": len(holidays.by_day), "profile": schedule.slots}
    term = DayTerm(name=HOLIDAY, points=strength.shape[1], repeats=False, start=1, **days)
    timeline = Timeline(schedule.slot_seconds, closed_slots(schedule), NO_CHANGES)
    table = np.column_stack([np.zeros(len(strength)), strength, profile])
    return Effects(Terms(step=timeline.step, days=(term,)), table, len(table) - 1, holidays.by_day, timeline)
