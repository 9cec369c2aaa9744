"""What /series says of the series that /observe has seen."""

from collections.abc import Callable
from copy import deepcopy
from datetime import UTC, datetime
from math import isfinite
from time import time
from typing import Any, Protocol
from urllib.parse import parse_qsl

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Ints
from sparecast.core.errors import InputError, listed, quoted
from sparecast.edge.alarms.alarms import REASONS
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.streaming.newest import explain_newest
from sparecast.edge.streaming.state import SeriesState, Store
from sparecast.edge.streaming.summary import SUMMARY, summary_of
from sparecast.serving.observing import observer_for
from sparecast.serving.schemas import STATUSES

MOST_LISTED = 500
# Each way to sort, and whether the largest come first unless the query says otherwise.
SORTS = {"trouble": True, "id": False, "time": True, "error": True, "coverage": False, "alarms": True}
_NUMBERS = ("value", "forecast", "lower", "upper", "level", "recent_error", "naive_error", "coverage", "anomaly_score")


class ListingStore(Store, Protocol):
    def summaries(self, only: str | None = None) -> tuple[list[str], bytes]:
        """The ids of all series, or of `only` one, and their summaries end to end."""


class Live:
    """Only one thread may use it at a time, and not while another uses the store."""

    def __init__(self, pipeline: Pipeline, store: Callable[[], Any]) -> None:
        self._pipeline, self._bundle = pipeline, pipeline.bundle
        self._store: Callable[[], ListingStore] = store

    def page(self, query: bytes) -> dict[str, Any]:
        sort, descends, offset, limit, search = _parse(query)
        ids, content = self._store().summaries()
        table = np.frombuffer(content, SUMMARY)
        statuses = self._statuses(table)
        counts = dict(zip(STATUSES, np.bincount(statuses, minlength=len(STATUSES)).tolist(), strict=True))
        kept = [at for at, series in enumerate(ids) if search in series.casefold()] if search else range(len(ids))
        order = np.array(sorted(kept, key=ids.__getitem__, reverse=descends and sort == "id"), np.int64)
        if sort != "id":
            keys = [key[order] * (-1 if descends else 1) for key in _keys(sort, table, statuses)]
            order = order[np.lexsort(keys[::-1])]  # what is not known comes last, and equals stay in the order of ids
        shown = order[offset : offset + limit]
        rows = self._rows([ids[at] for at in shown], table[shown], statuses[shown])
        return {"total": len(order), "offset": offset, "limit": limit, "counts": counts, "series": rows}

    def one(self, series: str) -> dict[str, Any] | None:
        store, series = self._store(), self._bundle.known_id(series)
        if (state := store.update([series], lambda states, _: deepcopy(states.get(series)))) is None:
            return None
        observer = observer_for(self._pipeline, None if np.isnan(state.health.level) else state.health.level)
        observer.fit(series, state)
        table = np.frombuffer(store.summaries(series)[1] or summary_of(state, is_fresh=False), SUMMARY)
        (row,) = self._rows([series], table, self._statuses(table))
        segment = state.current
        first = int(np.isnan(segment.window).argmin())
        history = [value if value == value else None for value in segment.window[first:].tolist()]
        alarm_times = self._times(state, [alarm.position for alarm in state.health.recent])
        row |= {
            "history": {
                "times": self._times(state, segment.position - np.arange(len(history))[::-1]),
                "values": history,
            },
            "recent_alarms": [
                {"time": moment, "value": alarm.value, "reason": REASONS[alarm.kind]}
                for moment, alarm in zip(alarm_times, state.health.recent, strict=True)
            ],
        }
        try:
            explanation, forecasted = explain_newest(observer.answerer, series, state)
        except InputError:
            return row | {"ahead": None, "components": None, "reason": None}
        lower, upper = (end[0].tolist() for end in forecasted.intervals[0])
        ahead = {"times": self._times(state, segment.position + 1 + np.arange(self._bundle.horizon))}
        ahead |= {"values": explanation["values"], "lower": lower, "upper": upper, "route": explanation["route"]}
        return row | {"ahead": ahead, "components": explanation.get("components"), "reason": explanation["reason"]}

    def _statuses(self, table: NDArray[Any]) -> Ints:
        """As indices of `STATUSES`."""
        troubles = [table["is_alarmed"], self._are_quiet(table), table["has_drifted"], _are_inaccurate(table)]
        troubles.append(np.isnan(table["forecast"]))
        return np.select(troubles, range(len(troubles)), len(troubles))

    def _are_quiet(self, table: NDArray[Any]) -> NDArray[Any]:
        """With --absent, a series is meant to skip steps. It may then be silent for as many windows as others steps."""
        silence = table["quiet_after"] - table["received"]
        is_sparse = self._bundle.read_plan.absent in ("zero", "previous")
        return time() > table["received"] + silence * (self._bundle.lags if is_sparse else 1)

    def _rows(self, ids: list[str], table: NDArray[Any], statuses: Ints) -> list[dict[str, Any]]:
        columns = {name: [number if isfinite(number) else None for number in table[name].tolist()] for name in _NUMBERS}
        received = [
            datetime.fromtimestamp(moment, UTC).isoformat(timespec="seconds") if moment == moment else None
            for moment in table["received"].tolist()
        ]
        others = {
            "id": ids,
            "status": [STATUSES[status] for status in statuses],
            "pooled": (~table["is_known"]).tolist(),
            "time": self._formatted(table["tick"]),
            "received": received,
            "drift": table["has_drifted"].tolist(),
            "alarms": table["alarms"].tolist(),
            "quiet": self._are_quiet(table).tolist(),
        }
        named = others | columns
        return [dict(zip(named, cells, strict=True)) for cells in zip(*named.values(), strict=True)]

    def _times(self, state: SeriesState, positions: Any) -> list[Any]:
        return self._formatted(state.grid.ticks(np.asarray(positions, np.int64)))

    def _formatted(self, ticks: Ints) -> list[Any]:
        clock = self._bundle.clock
        return ticks.tolist() if clock.counts_steps or not len(ticks) else clock.format(np.ascontiguousarray(ticks))


def _are_inaccurate(table: NDArray[Any]) -> NDArray[Any]:
    """Drift is a change, so it misses a series that the model never fitted, and forgets one that stays bad."""
    rounding = 1e-6 * np.abs(table["forecast"])  # seasonal naive has no error at all on a constant series
    is_far = table["recent_error"] > 2 * table["naive_error"] + rounding
    return is_far | (100 * table["coverage"] < table["level"] / 2)


def _keys(sort: str, table: NDArray[Any], statuses: Ints) -> list[NDArray[Any]]:
    """The first counts most. Series differ in their units, so the error is taken over that of seasonal naive."""
    with np.errstate(all="ignore"):
        error = table["recent_error"] / table["naive_error"]
    by_name = {"time": table["tick"], "error": error, "coverage": table["coverage"], "alarms": table["alarms"]}
    return [-statuses, error] if sort == "trouble" else [by_name[sort]]


def _parse(query: bytes) -> tuple[str, bool, int, int, str]:
    given = {"sort": "trouble", "order": "", "offset": "0", "limit": "50", "search": ""}
    for name, text in parse_qsl(query.decode(errors="replace")):
        if name not in given:
            raise InputError(f"{quoted(name)}: there is no such parameter. There are {listed(given)}.")
        given[name] = text
    for name, choices in (("sort", list(SORTS)), ("order", ["asc", "desc"])):
        if given[name] and given[name] not in choices:
            raise InputError(f"{name}: it must be one of {listed(choices)}, but got {quoted(given[name])}.")
    for name, least, most in (("offset", 0, 10**9), ("limit", 1, MOST_LISTED)):
        text = given[name]
        if not (text.isascii() and text.isdecimal() and len(text) < 12 and least <= int(text) <= most):
            raise InputError(f"{name}: it must be a whole number from {least} to {most:,}, but got {quoted(text)}.")
    descends = given["order"] == "desc" if given["order"] else SORTS[given["sort"]]
    return given["sort"], descends, int(given["offset"]), int(given["limit"]), given["search"].casefold()
