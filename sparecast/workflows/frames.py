"""Forecasts as a frame of the kind that the user gave, with ids and times of the types that it had."""

from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np
import pyarrow as pa

from sparecast.core.arrays import Ints
from sparecast.core.clock import DAY, Clock
from sparecast.core.clock.zones import offsets_at_wall, zone
from sparecast.data.dataset import Dataset
from sparecast.data.formats.frames import columns_of, is_polars
from sparecast.workflows.columns import TIMES, Columns


def as_frame(parts: Iterable[Columns], dataset: Dataset, data: Any) -> Any:
    """`dataset` was read from `data`. A path gives a pandas frame."""
    id_type, time_type = (_given_type(data, dataset.columns.get(role, [])) for role in ("id", "time"))
    all_parts = list(parts)
    ids, counts = (
        [series for part in all_parts for series in part.ids],
        np.concatenate([part.counts for part in all_parts]),
    )
    arrays = {"unique_id": _ids(ids, id_type).take(np.arange(len(ids)).repeat(counts))}
    for name in all_parts[0].others:
        column = np.concatenate([part.others[name] for part in all_parts])
        if name in TIMES:
            arrays[name] = _times(column, dataset.clock, time_type)
        else:
            arrays[name] = pa.array(all_parts[0].routes).take(column) if name == "route" else pa.array(column)
    table = pa.table(arrays)
    if is_polars(data):
        return import_module("polars").from_arrow(table)
    return table if isinstance(data, pa.Table) else table.to_pandas(date_as_object=False)


def _given_type(data: Any, names: list[str]) -> Any:
    if len(names) != 1 or not hasattr(data, "head") or hasattr(data, "collect"):
        return None
    titles, arrays = columns_of(data.head(1))
    return arrays[titles.index(names[0])].type if names[0] in titles else None


def _ids(ids: list[str], given: Any) -> Any:
    texts = pa.array(ids, pa.large_string())
    with suppress(pa.ArrowInvalid):  # with several value columns, an id such as 7/sales is no number
        if given is not None and pa.types.is_integer(given):
            return texts.cast(given)
    return texts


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
