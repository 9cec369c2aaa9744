"""Forecasts as a frame of the kind that the user gave, with ids and times of the types that it had."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sparecast.core.arrays import Ints
from sparecast.core.clock import DAY, Clock
from sparecast.core.clock.zones import offsets_at_wall, zone
from sparecast.core.read_plan import ReadPlan
from sparecast.core.typed_json import dump, parse
from sparecast.data.dataset import Dataset
from sparecast.data.formats.frames import columns_of, is_polars
from sparecast.workflows.columns import TIMES, ForecastColumns

_READ_PLAN = "sparecast"
_INTERVAL_END = re.compile(r"(lo|hi)-[\d.]+")
_PLAN_KEYS = ("time", "id", "value", "constant", "freq", "agg", "absent", "na", "marks", "keep", "given", "dayfirst")


def as_frame(parts: Iterable[ForecastColumns], dataset: Dataset, data: Any) -> Any:
    """`dataset` was read from `data`. A path gives a pandas frame."""
    id_type, time_type = (_given_type(data, dataset.columns.get(role, [])) for role in ("id", "time"))
    all_parts = list(parts)
    ids = [series for part in all_parts for series in part.ids]
    counts = np.concatenate([part.counts for part in all_parts])
    rows, words = np.arange(len(ids)).repeat(counts), all_parts[0].words
    id_type = _given_type(data, list(words)) if words else id_type
    arrays = {"unique_id": _ids(ids, id_type).take(rows)}
    arrays |= {name: _ids(column, _given_type(data, [name])).take(rows) for name, column in words.items()}
    for name in all_parts[0].others:
        if name == "route":
            arrays[name] = pa.concat_arrays([pa.array(part.routes).take(part.others[name]) for part in all_parts])
        else:
            column = np.concatenate([part.others[name] for part in all_parts])
            arrays[name] = _times(column, dataset.clock, time_type) if name in TIMES else pa.array(column)
    # utilsforecast knows an interval by the name of the forecast's column before its own.
    arrays |= {f"forecast-{name}": arrays[name] for name in all_parts[0].others if _INTERVAL_END.fullmatch(name)}
    if is_polars(data):
        return import_module("polars").from_arrow(
            pa.table({name: _for_polars(array) for name, array in arrays.items()})
        )
    if isinstance(data, pa.Table):
        return pa.table(arrays)
    frame = pa.table(arrays).to_pandas(date_as_object=False)
    if period := _given_period(data, dataset.columns.get("time", [])):
        frame = frame.assign(**{name: frame[name].dt.to_period(period) for name in TIMES if name in frame})
    return frame


def note_read_plan(frame: Any, plan: ReadPlan) -> None:
    """Keep with a frame of forecasts how its data were read, so that `plot` reads them alike."""
    notes = frame.attrs if isinstance(frame, pd.DataFrame) else getattr(frame, "__dict__", {})
    notes[_READ_PLAN] = json.dumps({key: entry for key, entry in dump(plan).items() if key in _PLAN_KEYS and entry})


def noted_read_plan(frame: Any) -> ReadPlan:
    notes = frame.attrs if isinstance(frame, pd.DataFrame) else getattr(frame, "__dict__", {})
    return parse(ReadPlan, json.loads(notes.get(_READ_PLAN, "{}")))


def _given_type(data: Any, names: list[str]) -> Any:
    if len(names) != 1 or not hasattr(data, "head"):
        return None
    titles, arrays = columns_of(data.head(1))
    kind = arrays[titles.index(names[0])].type if names[0] in titles else None
    return kind.value_type if kind is not None and pa.types.is_dictionary(kind) else kind


def _given_period(data: Any, names: list[str]) -> Any:
    """The frequency of pandas times that are periods, or None."""
    if not isinstance(data, pd.DataFrame | pd.Series) or len(names) != 1:
        return None
    table = data.head(1).reset_index(allow_duplicates=True)
    return next(
        (kind.freq for name, kind in table.dtypes.items() if name == names[0] and isinstance(kind, pd.PeriodDtype)),
        None,
    )


def _ids(ids: list[str], given: Any) -> Any:
    texts = pa.array(ids, pa.large_string())
    with suppress(pa.ArrowInvalid):  # with several value columns, an id such as 7/sales is no number
        if given is not None and (
            pa.types.is_integer(given) or pa.types.is_floating(given) or pa.types.is_boolean(given)
        ):
            return texts.cast(given)
    return texts


def _for_polars(array: Any) -> Any:
    """Polars has no fixed offset but whole hours, so times with another go as UTC."""
    is_odd = re.fullmatch(r"[+-]\d\d:(?!00)\d\d", getattr(array.type, "tz", None) or "")
    return array.cast(pa.timestamp(array.type.unit, "UTC")) if is_odd else array


def _times(ticks: Ints, clock: Clock, given: Any) -> Any:
    if clock.counts_steps:
        return pa.array(ticks)
    if clock.timezone and not clock.ticks_in_utc:
        ticks = ticks - offsets_at_wall(ticks, zone(clock.timezone))
    times = pa.array(ticks, pa.timestamp("us", clock.timezone and (getattr(given, "tz", None) or clock.timezone)))
    with suppress(pa.ArrowInvalid):  # the unit is too coarse or too fine for these times
        if given is not None and pa.types.is_timestamp(given):
            return times.cast(pa.timestamp(given.unit, times.type.tz))
    is_date = given is not None and pa.types.is_date(given) and not clock.timezone and not (ticks % DAY).any()
    return times.cast(pa.date32()) if is_date else times
