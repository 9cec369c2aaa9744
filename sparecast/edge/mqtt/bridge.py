"""Turns a broker's messages into observations, and publishes the forecasts."""

import hashlib
import json
import zlib
from collections.abc import Callable
from contextlib import closing
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, NoReturn

from paho.mqtt.client import MQTTMessage

from sparecast.core.errors import InputError, quoted
from sparecast.edge.mqtt.connection import Connection
from sparecast.edge.mqtt.topics import Topics
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.results import Forecast
from sparecast.edge.streaming.lines import LineReader
from sparecast.edge.streaming.observations import Observation
from sparecast.edge.streaming.observer import Observer
from sparecast.edge.streaming.runner import answer_fields
from sparecast.edge.streaming.sqlite import SqliteStore
from sparecast.edge.streaming.state import Store
from sparecast.edge.streaming.stream import observe, open_store
from sparecast.edge.streaming.watcher import Watcher


class Reading(NamedTuple):
    """`time` is as it was sent, or that of arrival."""

    observation: Observation
    time: Any


def run(
    watcher: Watcher,
    make_observer: Callable[[Pipeline], Observer],
    state: str | None,
    url: str,
    topics: Topics,
    output: BinaryIO,
) -> NoReturn:
    """A message is acknowledged only once it is stored, so after a crash the broker sends it again."""
    connection = Connection(url, topics.filters, _session(state, topics), watcher.note)
    observer = make_observer(watcher.pipeline)
    with closing(open_store(state, observer)) as store:
        if isinstance(store, SqliteStore):
            topics.stored_owner = partial(store.owner, json.dumps(sorted(topics.filters)))
        while True:
            messages = connection.receive(observer.remembered)
            if watcher.poll():
                observer = make_observer(watcher.pipeline)
            answers = _answers(messages, observer, store, topics)
            output.write("".join(json.dumps(answer) + "\n" for answer, _ in answers).encode())
            output.flush()
            forecasts = (answer for answer, is_published in answers if is_published)
            connection.publish([(topics.for_forecast(answer["series"]), json.dumps(answer)) for answer in forecasts])
            for message in messages:
                connection.acknowledge(message)


def _session(state: str | None, topics: Topics) -> str | None:
    """Other filters get another session, or the broker would keep the old subscriptions too."""
    if state is None:
        return None
    settings = json.dumps([str(Path(state).expanduser().resolve()), sorted(topics.filters), topics.prefix])
    return f"sparecast{hashlib.sha256(settings.encode()).hexdigest()[:14]}"  # every broker takes 23 characters


def _answers(
    messages: list[MQTTMessage], observer: Observer, store: Store, topics: Topics
) -> list[tuple[dict[str, Any], bool]]:
    """Each with whether it is a forecast that should replace the retained one."""
    reader = _MessageReader(observer, store, topics)
    parsed = [(message, reading) for message in messages if (reading := reader.read(message))]
    reader.note_arrivals()
    observations = [reading.observation for _, reading in parsed if isinstance(reading, Reading)]
    outcomes = iter(observe(observer, store, observations, whole=False) if observations else ())
    answers = []
    for message, reading in parsed:
        outcome = next(outcomes) if isinstance(reading, Reading) else reading
        if isinstance(outcome, InputError) or not isinstance(reading, Reading):
            answers.append(({"topic": message.topic, "error": str(outcome)}, False))
            continue
        answer = {"series": reading.observation.series, "time": reading.time} | answer_fields(outcome)
        is_stale = message.retain and _is_overtaken(reading.observation, store)
        answers.append((answer, isinstance(outcome, Forecast) and not is_stale))
    return answers


def _is_overtaken(observation: Observation, store: Store) -> bool:
    """A retained reading comes again with each subscription. Its old answer must not replace a newer forecast."""
    state = store.update([observation.series], lambda states, _: states[observation.series])
    tick = observation.tick or 0
    return tick < state.current.tick if state.current.count else state.grid.locate(tick)[0] < state.current.position


class _MessageReader:
    """A reading with a time can safely come twice. One without gets the time of its arrival, which is noted in the
    state file first, so that it gets the same time if the broker sends it again."""

    def __init__(self, observer: Observer, store: Store, topics: Topics) -> None:
        self._observer, self._topics = observer, topics
        self._file = store if isinstance(store, SqliteStore) else None
        self._lines = LineReader(observer.bundle)
        self._arrivals: list[tuple[int, int, str]] = []

    def read(self, message: MQTTMessage) -> Reading | InputError | None:
        """None for a message that is to be ignored. An empty one only clears a retained message."""
        if self._topics.is_own(message.topic) or not (payload := bytes(message.payload).strip()):
            return None
        try:
            fields, bundle = self._fields(payload), self._observer.bundle
            if (series := fields.get("series")) is None:
                series = self._topics.series_of(message.topic, bundle.indices)
            if (time := fields.get("time")) is None:
                arrival, is_again = self._arrival(message)
                if message.retain or (is_again and bundle.clock.counts_steps):  # a retained one may be of any age
                    return None
                time = None if bundle.clock.counts_steps else arrival
            return Reading(self._observer.check(series, fields["value"], time, fields.get("covariates")), time)
        except InputError as error:
            return error

    def note_arrivals(self) -> None:
        if self._file and self._arrivals:
            self._file.note_deliveries(self._arrivals)

    def _fields(self, payload: bytes) -> dict[str, Any]:
        is_json = payload.removeprefix(b"\xef\xbb\xbf").startswith(b"{")
        fields = self._lines.fields(payload) if is_json or not set(payload) & set(b",;\t[") else None
        if fields is None:
            raise InputError(
                f"The payload {quoted(payload.decode(errors='replace'))} is neither a number such as 21.5 nor JSON "
                'such as {"time": ..., "value": ...}.'
            )
        return fields

    def _arrival(self, message: MQTTMessage) -> tuple[str, bool]:
        """The time, and whether the message has come before."""
        checksum = zlib.crc32(message.topic.encode() + b"\0" + message.payload)
        if self._file and message.dup and (earlier := self._file.delivery(message.mid, checksum)):
            return earlier, True
        now = datetime.now().astimezone().isoformat()
        if message.qos and not message.retain:
            self._arrivals.append((message.mid, checksum, now))
        return now, False
