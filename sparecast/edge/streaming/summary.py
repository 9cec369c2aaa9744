"""A series' health in a few bytes. A store can keep these apart, so that all series are listed without their states."""

import struct
import time
from functools import lru_cache

import numpy as np

from sparecast.core.clock import Grid
from sparecast.edge.streaming.state import SeriesState

_LATELY = 48  # steps
_FEWEST_SCORED = 20  # steps: a comparison over fewer is mostly chance
_MISSED_STEPS, _SHORTEST_SILENCE = 3, 60.0  # a series is quiet after both, the latter in seconds
_FIELDS = {
    "received": "d",  # in seconds since 1970, as is the next
    "quiet_after": "d",
    "tick": "q",
    "value": "d",
    "forecast": "d",
    "lower": "d",
    "upper": "d",
    "level": "d",
    "recent_error": "d",
    "naive_error": "d",
    "coverage": "d",
    "anomaly_score": "d",
    "alarms": "q",
    "is_alarmed": "?",
    "has_drifted": "?",
    "is_known": "?",
}
SUMMARY = np.dtype([(name, f"<{code}") for name, code in _FIELDS.items()])
_PACKED = struct.Struct("<" + "".join(_FIELDS.values()))


@lru_cache(64)
def _ticks(grid: Grid, position: int) -> list[int]:
    """Of a step, and of the one by which another observation is overdue. Series mostly keep the same time."""
    return grid.ticks(np.array([position, position + _MISSED_STEPS])).tolist()


def summary_of(state: SeriesState, is_fresh: bool = True) -> bytes:
    """Unless it `is_fresh`, the state has not just changed, and nobody knows when it did."""
    segment, health, nan = state.current, state.health, np.nan
    tick, overdue = _ticks(state.grid, segment.position)
    received = time.time() if is_fresh else nan
    silence = np.inf if state.grid.frequency.unit == "step" else max((overdue - tick) / 1e6, _SHORTEST_SILENCE)
    has_forecast = segment.next_forecast == segment.next_forecast
    return _PACKED.pack(
        received,
        received + silence,
        tick,
        segment.window.item(-1),
        segment.next_forecast,
        health.lower if has_forecast else nan,
        health.upper if has_forecast else nan,
        health.level,
        state.drift.recent if state.drift.count else nan,
        health.naive_error if health.naive_count >= _FEWEST_SCORED else nan,
        health.coverage if health.intervals >= _FEWEST_SCORED else nan,
        health.score,
        health.alarms,
        bool(health.recent) and 0 <= segment.position - health.recent[-1].position < _LATELY,
        0 <= segment.position - health.drifted < _LATELY,
        state.known,
    )
