"""Stream state in Redis, for replicas on several machines."""

import random
import re
import struct
import time
from collections.abc import Callable, Collection
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from sparecast.core.clock import Clock
from sparecast.core.errors import StateError, StateUnavailableError
from sparecast.edge.streaming.record import STATE_VERSION, check_compatible, from_bytes, timeline, to_bytes
from sparecast.edge.streaming.state import Result, SeriesState
from sparecast.edge.streaming.summary import SUMMARY, summary_of

SCHEMES = ("redis://", "rediss://", "unix://")
_ABOUT, _UNKNOWN, _SERIES = "sparecast:about", "sparecast:unknown", "sparecast:series:"
_SUMMARIES = "sparecast:summaries"  # each ends with its id, as reading the values alone takes half the time
_TIMEOUT_SECONDS, _BACKOFF_SECONDS, _CONFLICT_SECONDS = 2.0, 0.5, 10.0

Command = tuple[str | bytes, ...]


class RedisStore:
    """An update reads its series, and writes them only if nobody else has meanwhile; otherwise it starts again.

    It speaks over one connection, so only one thread may use it at a time. redis-py's pipeline would report a timeout
    as a conflict, and then wait once more to clear up.
    """

    def __init__(self, url: str, clock: Clock) -> None:
        self._clock, self._backoff_until = clock, 0.0
        timeouts = {"socket_timeout": _TIMEOUT_SECONDS, "socket_connect_timeout": _TIMEOUT_SECONDS}
        try:
            pool = redis.ConnectionPool.from_url(url, retry=Retry(NoBackoff(), 0), **timeouts)
            pool.connection_kwargs["decode_responses"] = False  # a URL may ask for text, but records are bytes
            self._connection: Any = pool.make_connection()
        except (TypeError, ValueError):  # the URL may hold a password, so it is not repeated
            raise StateError("--state is not a valid Redis URL. Write it as redis://HOST:6379/0.") from None

    def check_server(self, note: Callable[[str], None]) -> None:
        """Refuse a cluster, and warn of eviction. A server that is down, or hides its settings, passes."""
        try:
            about = b"".join(map(_as_bytes, self._ask_afresh(("INFO", "cluster"), ("INFO", "memory")))).decode()
        except redis.RedisError as error:
            about = "cluster_enabled:1" if "cluster mode" in str(error) else ""  # a cluster has no database numbers
        if "cluster_enabled:1" in about:
            raise StateError(
                "--state is a Redis Cluster, which cannot change several series in one transaction. Use a Redis with "
                "cluster mode off."
            )
        if policy := re.search(r"maxmemory_policy:(allkeys[\w-]*)", about):
            note(
                f"Warning: Redis has the maxmemory-policy {policy[1]}, so when it is full it may evict a series, which "
                "then warms up again. Set the policy to noeviction."
            )

    def update(
        self, ids: Collection[str], change: Callable[[dict[str, SeriesState], Callable[[], int]], Result]
    ) -> Result:
        if time.monotonic() < self._backoff_until:  # so that waiting requests do not each sit out a timeout
            raise StateUnavailableError("Redis did not answer a moment ago.")
        deadline, pause = time.monotonic() + _CONFLICT_SECONDS, 0.001
        while True:
            try:
                return self._attempt(list(ids), change)
            except redis.WatchError:
                if time.monotonic() > deadline:
                    raise StateUnavailableError("Other replicas kept changing the same series in Redis.") from None
                time.sleep(random.uniform(0, pause := min(2 * pause, 0.1)))
            except redis.RedisError as error:
                self._backoff_until = time.monotonic() + _BACKOFF_SECONDS
                raise StateUnavailableError(f"Redis failed: {error}") from None

    def summaries(self, only: str | None = None) -> tuple[list[str], bytes]:
        """The ids of all series, or of `only` one, and their summaries end to end."""
        try:
            (found,) = self._ask_afresh(("HVALS", _SUMMARIES) if only is None else ("HMGET", _SUMMARIES, only))
        except redis.RedisError as error:
            raise StateUnavailableError(f"Redis failed: {error}") from None
        size, found = SUMMARY.itemsize, list(filter(None, found))
        return [entry[size:].decode() for entry in found], b"".join([entry[:size] for entry in found])

    def _ask(self, *commands: Command) -> list[Any]:
        try:
            self._connection.send_packed_command(self._connection.pack_commands(commands))
            return [self._connection.read_response() for _ in commands]
        except BaseException:
            self._connection.disconnect()  # replies may still be on their way
            raise

    def _ask_afresh(self, *commands: Command) -> list[Any]:
        """For commands that change nothing. Redis may have closed the connection while it was idle."""
        try:
            return self._ask(*commands)
        except redis.ConnectionError:
            return self._ask(*commands)

    def _attempt(self, ids: list[str], change: Callable[[dict[str, SeriesState], Callable[[], int]], Result]) -> Result:
        keys = [_ABOUT, *(_SERIES + series for series in ids)]
        *_, (about, *contents) = self._ask_afresh(("UNWATCH",), ("WATCH", *keys), ("MGET", *keys))
        stored = {series: content for series, content in zip(ids, contents, strict=True) if content is not None}
        try:
            version, _, stored_timeline = (about or b"").decode().partition(" ")
            version, stored_timeline = (
                (int(version), stored_timeline) if about else (STATE_VERSION, timeline(self._clock))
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

        result = change(states, lambda: self._ask(("WATCH", _UNKNOWN), ("SCARD", _UNKNOWN))[-1])
        is_outdated = not about or (version < STATE_VERSION and states)
        writes: list[Command] = [("SET", _ABOUT, f"{STATE_VERSION} {stored_timeline}")] if is_outdated else []
        for series, state in states.items():
            if (content := to_bytes(state)) != stored.get(series):
                writes.append(("SET", _SERIES + series, content))
                writes.append(("HSET", _SUMMARIES, series, summary_of(state) + series.encode()))
            if series not in stored and not state.known:
                writes.append(("SADD", _UNKNOWN, series))
        if (replies := self._ask(("MULTI",), *writes, ("EXEC",))[-1]) is None:
            raise redis.WatchError
        for failure in (reply for reply in replies if isinstance(reply, redis.RedisError)):
            raise failure
        return result

    def close(self) -> None:
        self._connection.disconnect()


def _as_bytes(reply: bytes | str) -> bytes:
    return reply.encode() if isinstance(reply, str) else reply
