"""Turns a broker's messages into observations, and publishes the forecasts."""

import hashlib
import json
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

from paho.mqtt.client import MQTTMessage

from sparecast.core.errors import InputError
from sparecast.edge.mqtt.connection import Connection
from sparecast.edge.mqtt.home_assistant import announcements
from sparecast.edge.mqtt.ledger import Ledger
from sparecast.edge.mqtt.messages import MessageReader, Reading
from sparecast.edge.mqtt.topics import Topics
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.results import Forecast
from sparecast.edge.streaming.observations import Observation
from sparecast.edge.streaming.observer import Observer
from sparecast.edge.streaming.runner import answer_fields
from sparecast.edge.streaming.sqlite import SqliteStore
from sparecast.edge.streaming.state import Store
from sparecast.edge.streaming.stream import observe, open_store
from sparecast.edge.streaming.watcher import Watcher


def run(
    watcher: Watcher,
    make_observer: Callable[[Pipeline], Observer],
    state: str | None,
    url: str,
    topics: Topics,
    output: BinaryIO,
    for_home_assistant: bool = False,
) -> NoReturn:
    """A message is acknowledged only once it is stored, so after a crash the broker sends it again."""
    status_topic = topics.prefix if for_home_assistant else None
    connection = Connection(url, topics.filters, _session(state, topics), watcher.note, status_topic)
    observer, announced = make_observer(watcher.pipeline), set[str]()
    with closing(open_store(state, observer)) as store:
        ledger = Ledger(store, json.dumps(sorted(topics.filters))) if isinstance(store, SqliteStore) else None
        if ledger:
            topics.stored_owner = ledger.owner
        reader = MessageReader(observer, ledger, topics)

        def connected(has_session: bool) -> None:
            announced.clear()  # the broker may have lost what it retained
            if ledger and not has_session:
                ledger.forget_deliveries()

        connection.on_connected = connected
        while True:
            messages = connection.receive(observer.remembered)
            if watcher.poll():
                reader.use(observer := make_observer(watcher.pipeline))
            answers = _answers(messages, reader, observer, store)
            if ledger:
                ledger.pending.clear()
            output.write("".join(json.dumps(answer) + "\n" for answer, _ in answers).encode())
            output.flush()
            if for_home_assistant:
                new = {answer["series"] for answer, _ in answers if "series" in answer} - announced
                connection.publish([pair for series in sorted(new) for pair in announcements(series, topics)])
                announced |= new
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
    messages: list[MQTTMessage], reader: MessageReader, observer: Observer, store: Store
) -> list[tuple[dict[str, Any], bool]]:
    """Each with whether it is a forecast that should replace the retained one."""
    parsed = [(message, reading) for message in messages if (reading := reader.read(message))]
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
