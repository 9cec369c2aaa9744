"""A series' state as the bytes that a state file or Redis holds.

A record is a head, the health, one or two segments, the trail and the receipts, the latest alarms, any covariates, what
was learnt and the latest deep call, and the log of answers. The head's first byte says which parts follow.

Version 1 had no covariates, and version 2 neither what was learnt nor rings. Version 3 had no health, trail, receipts,
alarms or deep call. It had also learnt fewer things, and the others start at 0.
"""

import struct
from collections.abc import Callable
from dataclasses import fields
from operator import attrgetter
from typing import Any

import numpy as np

from sparecast.core.clock import Clock, Frequency, Grid
from sparecast.core.errors import StateError
from sparecast.edge.alarms.detector import SIZE
from sparecast.edge.learning.layout import upgraded
from sparecast.edge.streaming.drift import Drift
from sparecast.edge.streaming.health import MOST_ALARMS, Alarm, Health
from sparecast.edge.streaming.receipts import TRAIL_BLOCKS, Receipts, Trail
from sparecast.edge.streaming.state import Segment, SeriesState, StoredCovariate
from sparecast.edge.turns import DeepCall

STATE_VERSION = 4

# The bits of the first byte.
_SEGMENTS, _HAS_COVARIATES, _HAS_LEARNER_STATE, _IN_RINGS, _HAS_DEEP_CALL, _HAS_RECEIPTS = 3, 4, 8, 16, 32, 64
_HAS_HEALTH = 128
_HEAD = struct.Struct("<Bqq?qqqddI5dq")
_SEGMENT = struct.Struct("<Iqqqq?dd")
_COVARIATE = struct.Struct("<IIq")
_COUNT = struct.Struct("<I")
_DEEP_CALL = struct.Struct("<qII")  # its position, and the shape of its table
_RING = struct.Struct("<qII")  # the bytes that the log has dropped, its length, and the room for the covariates
_RECEIPTS = struct.Struct("<qqqqI")  # `behind`, each segment's `seen_until`, the receipts written, and their bytes
_HEALTH = struct.Struct(f"<dqqdqdqddd{8 * SIZE}s")  # all of `Health` but its latest alarms, and the detector
_ALARM = struct.Struct("<qdb")
_ROOM_STEP = 512
_drift_numbers = attrgetter(*(field.name for field in fields(Drift)))
_health_numbers = attrgetter(*(field.name for field in fields(Health)[:-1]))


def to_bytes(state: SeriesState, in_rings: bool = False, padding: Callable[[int], int] = lambda size: 0) -> bytes:
    """`in_rings`, the windows and the log wrap around, and the parts that vary in size get room to spare. The record
    then keeps its size and nearly all its bytes from one observation to the next, and little has to be written.
    `padding` gives the bytes to add to such a record, by its size. The state notes that layout."""
    segments = [_segment_bytes(segment, in_rings) for segment in (state.current, state.other) if segment]
    parts = (
        len(segments)
        + _HAS_RECEIPTS
        + _HAS_HEALTH
        + _HAS_COVARIATES * bool(state.covariates)
        + _HAS_LEARNER_STATE * (state.learner_state is not None)
        + _HAS_DEEP_CALL * (state.deep_call is not None)
    )
    scalars = (state.known, state.start, state.furthest, state.wall, state.credit, state.credit_used, state.model)
    head = _HEAD.pack(
        parts + _IN_RINGS * in_rings, state.grid.origin, state.grid.day, *scalars, *_drift_numbers(state.drift)
    )
    learner_state = (
        b"" if state.learner_state is None else _COUNT.pack(len(state.learner_state)) + state.learner_state.tobytes()
    )
    covariates, call = _covariate_bytes(state.covariates), state.deep_call
    deep_call = _DEEP_CALL.pack(call.position, *call.table.shape) + call.table.tobytes() if call else b""
    health = _HEALTH.pack(*_health_numbers(state.health), state.detector.tobytes())  # beside the head, as both change
    alarms = b"".join(_ALARM.pack(*alarm) for alarm in state.health.recent)
    windows = b"".join([health, *segments, _receipt_bytes(state), alarms.ljust(MOST_ALARMS * _ALARM.size, b"\0")])
    if not in_rings:
        return b"".join([head, windows, covariates, learner_state, deep_call, state.answers])
    covariate_room = _room(len(covariates), state.covariate_room)
    ring = _RING.pack(state.dropped, len(state.answers), covariate_room)
    front = b"".join([head, ring, windows, covariates.ljust(covariate_room, b"\0"), learner_state, deep_call])
    room = _room(len(state.answers), len(state.log_ring))
    state.log_ring, state.covariate_room = _log_ring(state, room + padding(len(front) + room)), covariate_room
    return front + state.log_ring


def from_bytes(content: bytes, frequency: Frequency) -> SeriesState:
    parts, origin, day, *scalars = _HEAD.unpack_from(content)
    in_rings, offset, segments = bool(parts & _IN_RINGS), _HEAD.size, []
    dropped, log_length, covariate_room = _RING.unpack_from(content, offset) if in_rings else (0, 0, 0)
    offset += _RING.size * in_rings
    health = _HEALTH.unpack_from(content, offset) if parts & _HAS_HEALTH else None
    offset += _HEALTH.size * bool(health)
    for _ in range(parts & _SEGMENTS):
        lags, *steps = _SEGMENT.unpack_from(content, offset)
        segment = Segment(np.frombuffer(content, "<f8", lags, offset + _SEGMENT.size), *steps)
        turn = segment.position % lags * in_rings
        segment.window = np.concatenate([segment.window[turn:], segment.window[:turn]])
        segments.append(segment)
        offset += _SEGMENT.size + 8 * lags
    current, other = (*segments, None)[:2]
    if current is None:
        raise struct.error("a record has no window")
    newer: dict[str, Any] = {}  # the parts that earlier versions lack
    if parts & _HAS_RECEIPTS:
        newer, offset = _read_receipts(current, other, content, offset)
    if health:
        alarms = content[offset : (offset := offset + MOST_ALARMS * _ALARM.size)]
        newer["health"], newer["detector"] = Health(*health[:-1]), np.frombuffer(bytearray(health[-1]), "<f8")
        if newer["health"].alarms:
            newer["health"].recent = [Alarm(*alarm) for alarm in _ALARM.iter_unpack(alarms) if alarm[-1]]
    state, end = SeriesState(Grid(frequency, origin, day), current, other, *scalars[:7], **newer), offset
    state.drift = Drift(*scalars[7:])
    if other and not newer:
        state.furthest = max(state.furthest, other.position)
    if parts & _HAS_COVARIATES:
        state.covariates, end = _read_covariates(content, offset)
    offset = max(end, offset + covariate_room)
    if parts & _HAS_LEARNER_STATE:
        (count,) = _COUNT.unpack_from(content, offset)
        state.learner_state = np.frombuffer(content, "<f8", count, offset + _COUNT.size).copy()
        offset += _COUNT.size + 8 * count
        if not parts & _HAS_RECEIPTS:
            state.learner_state = upgraded(state.learner_state)
    if parts & _HAS_DEEP_CALL:
        position, steps_ahead, columns = _DEEP_CALL.unpack_from(content, offset)
        table = np.frombuffer(content, "<f8", steps_ahead * columns, offset + _DEEP_CALL.size)
        state.deep_call = DeepCall(position, table.reshape(steps_ahead, columns))
        offset += _DEEP_CALL.size + table.nbytes
    state.answers = log = bytearray(content[offset:])
    if in_rings:
        turn = dropped % max(len(log), 1)
        state.answers, state.dropped = log[turn:] + log[:turn], dropped
        state.log_ring, state.covariate_room = content[offset:], covariate_room
        del state.answers[log_length:]
    return state


def timeline(clock: Clock) -> str:
    """The frequency and time base, as text. Two bundles can share a state only if these are equal."""
    return f"steps of {clock.frequency}" + (" in UTC" if clock.ticks_in_utc else "")


def check_compatible(name: str, version: int, stored: str, clock: Clock) -> None:
    if version > STATE_VERSION:
        raise StateError(
            f"The state in {name} has format version {version}, which is newer than this Sparecast reads "
            f"({STATE_VERSION}). Upgrade Sparecast."
        )
    if stored != timeline(clock):
        raise StateError(f"The state in {name} counts {stored}, but the bundle {timeline(clock)}. Use a new state.")


def _room(needed: int, room: int) -> int:
    """It changes seldom, as the whole record is then written."""
    return room if room // 3 - _ROOM_STEP <= needed <= room else -(-needed * 5 // 4 // _ROOM_STEP) * _ROOM_STEP


def _log_ring(state: SeriesState, room: int) -> bytes:
    """The part that the log does not fill keeps the bytes that it had."""
    length = len(state.answers)
    ring = bytearray(state.log_ring if room == len(state.log_ring) else room)
    start = state.dropped % max(room, 1)
    until_end = min(length, room - start)
    ring[start : start + until_end], ring[: length - until_end] = state.answers[:until_end], state.answers[until_end:]
    return bytes(ring)


def _segment_bytes(segment: Segment, in_rings: bool) -> bytes:
    window = segment.window
    turn = -segment.position % len(segment.window) * in_rings
    steps = (segment.since, segment.position, segment.count, segment.tick, segment.closed)
    head = _SEGMENT.pack(len(window), *steps, segment.step_forecast, segment.next_forecast)
    return head + window[turn:].tobytes() + window[:turn].tobytes()


def _receipt_bytes(state: SeriesState) -> bytes:
    seen_until = (state.current.seen_until, (state.other or state.current).seen_until)
    head = _RECEIPTS.pack(state.behind, *seen_until, state.receipts.written, len(state.receipts.ring))
    return head + state.trail.fingerprints + state.receipts.ring


def _read_receipts(current: Segment, other: Segment | None, content: bytes, offset: int) -> tuple[dict[str, Any], int]:
    """Those fields of the state, and where they end."""
    behind, seen_until, other_seen_until, written, length = _RECEIPTS.unpack_from(content, offset)
    (other or current).seen_until, current.seen_until = other_seen_until, seen_until
    start = offset + _RECEIPTS.size + TRAIL_BLOCKS
    if len(content) < start + length:
        raise struct.error("a record ends within its receipts")
    trail, ring = bytearray(content[start - TRAIL_BLOCKS : start]), bytearray(content[start : start + length])
    return {"behind": behind, "trail": Trail(trail), "receipts": Receipts(ring, written)}, start + length


def _covariate_bytes(covariates: dict[str, StoredCovariate]) -> bytes:
    parts = [_COUNT.pack(len(covariates))] if covariates else []
    for key, stored in covariates.items():
        name = key.encode()
        head = _COVARIATE.pack(len(name), len(stored.periods), stored.since)
        parts += [head, name, stored.periods.tobytes(), stored.values.tobytes()]
    return b"".join(parts)


def _read_covariates(content: bytes, offset: int) -> tuple[dict[str, StoredCovariate], int]:
    """The covariates at `offset`, and where they end."""
    (count,), covariates = _COUNT.unpack_from(content, offset), {}
    offset += _COUNT.size
    for _ in range(count):
        name_bytes, length, since = _COVARIATE.unpack_from(content, offset)
        offset += _COVARIATE.size + name_bytes
        periods = np.frombuffer(content, "<i8", length, offset)
        values = np.frombuffer(content, "<f8", length, offset + 8 * length)
        covariates[content[offset - name_bytes : offset].decode()] = StoredCovariate(since, periods, values)
        offset += 16 * length
    return covariates, offset
