"""A broker's messages to observations."""

import zlib
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from paho.mqtt.client import MQTTMessage

from sparecast.core.errors import InputError, quoted
from sparecast.edge.mqtt.home_assistant import is_announcement
from sparecast.edge.mqtt.ledger import Ledger
from sparecast.edge.mqtt.topics import Topics
from sparecast.edge.streaming.lines import CHANNEL, LineReader
from sparecast.edge.streaming.observations import Observation
from sparecast.edge.streaming.observer import Observer

_TICK, _CLOCK_RESOLUTION = timedelta(microseconds=1), timedelta(seconds=1)


class Reading(NamedTuple):
    """`time` is as it was sent, or that of arrival."""

    observation: Observation
    time: Any


class MessageReader:
    """A reading with a time can safely come twice. One without gets the time of its arrival, which the `ledger` keeps,
    so that it gets the same time if the broker sends it again."""

    def __init__(self, observer: Observer, ledger: Ledger | None, topics: Topics) -> None:
        self._ledger, self._topics = ledger, topics
        self._latest = datetime.now().astimezone()
        self.use(observer)

    def use(self, observer: Observer) -> None:
        self._observer, self._lines = observer, LineReader(observer.bundle, has_channels=True)

    def read(self, message: MQTTMessage) -> Reading | InputError | None:
        """None for a message that is to be ignored. An empty one only clears a retained message."""
        topic, payload = message.topic, bytes(message.payload).strip()
        if self._ledger and message.qos:
            self._ledger.latest_number = message.mid
        if self._topics.is_own(topic) or is_announcement(topic) or not payload:
            return None
        try:
            fields, bundle = self._fields(payload), self._observer.bundle
            if (series := fields.get("series")) is None:
                series = self._topics.series_of(topic, bundle.indices, fields.get(CHANNEL))
            if (time := fields.get("time")) is not None:
                return Reading(self._observer.check(series, fields["value"], time, fields.get("covariates")), time)
            checksum = zlib.crc32(topic.encode() + b"\0" + message.payload)
            earlier = self._ledger.arrival(message.mid, checksum) if self._ledger and message.dup else None
            if message.retain or (earlier and bundle.clock.counts_steps):  # a retained one may be of any age
                return None
            arrival = earlier or self._now()
            time = None if bundle.clock.counts_steps else arrival
            reading = Reading(self._observer.check(series, fields["value"], time, fields.get("covariates")), time)
        except InputError as error:
            return error
        if self._ledger and message.qos and not earlier:
            self._ledger.pending.append((message.mid, checksum, arrival))
        return reading

    def _fields(self, payload: bytes) -> dict[str, Any]:
        is_json = payload.removeprefix(b"\xef\xbb\xbf").startswith(b"{")
        fields = self._lines.fields(payload) if is_json or not set(payload) & set(b",;\t[") else None
        if fields is None:
            raise InputError(
                f"The payload {quoted(payload.decode(errors='replace'))} is neither a number such as 21.5 nor JSON "
                'such as {"time": ..., "value": ...}.'
            )
        return fields

    def _now(self) -> str:
        """Never the same twice, even on a coarse clock, or two equal readings would count as one."""
        now = datetime.now().astimezone()
        self._latest = self._latest + _TICK if self._latest - _CLOCK_RESOLUTION < now <= self._latest else now
        return self._latest.isoformat()
