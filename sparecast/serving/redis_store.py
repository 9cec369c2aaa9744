"""Stream state in Redis, for replicas on several machines."""

import random
import struct
import time
from collections.abc import Callable, Collection
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from sparecast.core.clock import Clock
from sparecast.core.errors import StateError, StateUnavailableError
from sparecast.edge.streaming.record import check_compatible, from_bytes, timeline, to_bytes, version_needed
from sparecast.edge.streaming.state import Result, SeriesState

SCHEMES = ("redis://", "rediss://", "unix://")
_ABOUT, _UNKNOWN, _SERIES = "sparecast:about", "sparecast:unknown", "sparecast:series:"
_FIRST_VERSION = 2
_TIMEOUT_SECONDS, _BACKOFF_SECONDS, _CONFLICT_SECONDS = 2.0, 0.5, 10.0


class RedisStore:
    """An update reads its series, and writes them only if nobody else has meanwhile; otherwise it starts again."""

    def __init__(self, url: str, clock: Clock) -> None:
        self._clock, self._backoff_until = clock, 0.0
        timeouts = {"socket_timeout": _TIMEOUT_SECONDS, "socket_connect_timeout": _TIMEOUT_SECONDS}
        try:
            self._redis = redis.Redis.from_url(url, retry=Retry(NoBackoff(), 0), **timeouts)
        except ValueError:  # the URL may hold a password, so it is not repeated
            raise StateError("--state is not a valid Redis URL. Write it as redis://HOST:6379/0.") from None

    def update(
        self, ids: Collection[str], change: Callable[[dict[str, SeriesState], Callable[[], int]], Result]
    ) -> Result:
        if time.monotonic() < self._backoff_until:  # so that waiting requests do not each sit out a timeout
            raise StateUnavailableError("Redis did not answer a moment ago.")
        deadline, pause = time.monotonic() + _CONFLICT_SECONDS, 0.001
        while True:
            try:
                with self._redis.pipeline() as pipe:
                    return self._attempt(pipe, list(ids), change)
            except redis.WatchError:
                if time.monotonic() > deadline:
                    raise StateUnavailableError("Other replicas kept changing the same series in Redis.") from None
                time.sleep(random.uniform(0, pause := min(2 * pause, 0.1)))
            except redis.RedisError as error:
                self._backoff_until = time.monotonic() + _BACKOFF_SECONDS
                raise StateUnavailableError(f"Redis failed: {error}") from None

    def _attempt(
        self, pipe: Any, ids: list[str], change: Callable[[dict[str, SeriesState], Callable[[], int]], Result]
    ) -> Result:
        keys = [_ABOUT, *(_SERIES + series for series in ids)]
        pipe.watch(*keys)
        about, *contents = pipe.mget(keys)
        stored = {series: content for series, content in zip(ids, contents, strict=True) if content is not None}
        try:
            version, _, stored_timeline = (about or b"").decode().partition(" ")
            version, stored_timeline = (
                (int(version), stored_timeline) if about else (_FIRST_VERSION, timeline(self._clock))
            )
        except ValueError:
            raise StateError(f"The key {_ABOUT} in Redis is not Sparecast's. Use another database number.") from None
        check_compatible("Redis", version, stored_timeline, self._clock)
        try:
            states = {series: from_bytes(content, self._clock.frequency) for series, content in stored.items()}
        except (ValueError, struct.error):
            raise StateError(
                f"A key under {_SERIES} in Redis is damaged. Delete it to start that series afresh."
            ) from None

        def count_unknown() -> int:
            pipe.watch(_UNKNOWN)
            return pipe.scard(_UNKNOWN)

        result = change(states, count_unknown)
        pipe.multi()
        # The version rises only once a record needs it. Until then, replicas of an earlier release can share the state.
        needed = max([version, *map(version_needed, states.values())])
        if not about or needed > version:
            pipe.set(_ABOUT, f"{needed} {stored_timeline}")
        for series, state in states.items():
            if (content := to_bytes(state)) != stored.get(series):
                pipe.set(_SERIES + series, content)
            if series not in stored and not state.known:
                pipe.sadd(_UNKNOWN, series)
        pipe.execute()
        return result

    def close(self) -> None:
        self._redis.close()
