"""The times of a forecast's steps, as answers give them: ISO 8601 text, or integer steps."""

from functools import lru_cache
from typing import Any

import numpy as np
from pydantic_core import to_json

from sparecast.core.arrays import Ints
from sparecast.core.bundle import Bundle
from sparecast.core.clock import Clock, Grid, OpeningHours
from sparecast.edge.arguments import series_index, series_indices

Times = list[str] | list[int]
_MOST_REMEMBERED_STEPS = 1000


def shown(clock: Clock, ticks: Ints) -> Times:
    return ticks.tolist() if clock.counts_steps else clock.format(ticks)


def of_one(bundle: Bundle, series: str | None, time: Any, steps: range) -> dict[str, Times]:
    """The field `times` for these `steps` after `time`, or nothing if that is not known."""
    if time is None or bundle.lacks_frequency:
        return {}
    hours = bundle.hours(series_index(bundle, series)) if bundle.read_plan.has_hours else None
    return {"times": _after(bundle.clock, hours, time, steps)}


def of_many(bundle: Bundle, series: Any, time: Any, count: int, steps: range) -> dict[str, list[Times]]:
    """As `of_one`, with a row for each history. Rows that share their time share the work."""
    if time is None or bundle.lacks_frequency:
        return {}
    clock, times = bundle.clock, time if isinstance(time, list) else [time] * count
    if bundle.read_plan.has_hours:
        hours = map(bundle.hours, series_indices(bundle, series, count).tolist())
        return {"times": [_after(clock, own, newest, steps) for own, newest in zip(hours, times, strict=True)]}
    rows = {newest: row for row, newest in enumerate(dict.fromkeys(times))}
    newest = np.array([clock.tick_and_wall(one)[0] for one in rows], np.int64)
    if clock.frequency.unit in ("microsecond", "step"):
        ticks = newest[:, None] + np.array(steps) * int(clock.frequency.length)
    else:
        ticks = np.array([Grid.through(clock.frequency, tick).ticks(np.array(steps)) for tick in newest.tolist()])
    distinct, places = np.unique(ticks.astype(np.int64), return_inverse=True)
    table = np.array(shown(clock, distinct), object)[places].reshape(len(rows), len(steps)).tolist()
    return {"times": [table[rows[one]] for one in times]}


def added(answer: bytes, rows: list[Times]) -> bytes:
    """The JSON `answer` with the field `times`. Writing a row once, however many share it, keeps a batch quick."""
    written = {key: to_json(row) for key, row in {id(row): row for row in rows}.items()}
    return b"".join([memoryview(answer)[:-1], b',"times":[', b",".join([written[id(row)] for row in rows]), b"]}"])


def _after(clock: Clock, hours: OpeningHours | None, time: Any, steps: range) -> Times:
    work = _remembered if len(steps) <= _MOST_REMEMBERED_STEPS else _following
    return work(clock, hours, clock.tick_and_wall(time)[0], steps)


def _following(clock: Clock, hours: OpeningHours | None, tick: int, steps: range) -> Times:
    return shown(clock, Grid.through(clock.frequency, tick, hours).ticks(np.arange(steps.start, steps.stop)))


_remembered = lru_cache(128)(_following)  # writing the times takes longer than a forecast, and many series share them
