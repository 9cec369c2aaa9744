"""A connection to a broker that comes back by itself. It has no thread, so a message is never acknowledged on a later
connection than the one that brought it."""

import os
import ssl
import time
from collections import Counter
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

from paho.mqtt.client import MQTT_LOG_ERR, Client, MQTTMessage, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from sparecast.core.errors import InputError, quoted
from sparecast.edge.mqtt import tls

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEPALIVE_SECONDS, _IDLE_SECONDS, _FIRST_PAUSE, _LONGEST_PAUSE = 60, 5.0, 0.25, 8.0
_MOST_STRIKES, _MUTED_SECONDS, _FOR_EVER, _MOST_NUMBERS = 2, 600, 2**32 - 1, 2**16 - 1
_CREDENTIALS = "SPARECAST_MQTT_USERNAME and SPARECAST_MQTT_PASSWORD"


class Connection:
    """With a `session` name, the broker keeps what arrives while this is away. A wrong setting is an error at the
    start. Later it may be the broker's passing fault, so it is only noted.

    It speaks MQTT 5, where a broker says what it refuses, or else 3.1.1. A `status_topic` holds "online" or "offline".
    `on_connected` is told each time whether the broker still had the session.
    """

    def __init__(
        self, url: str, filters: list[str], session: str | None, note: Callable[[str], None], status_topic: str | None
    ) -> None:
        scheme, self._host, self._port = _address(url)
        self._filters, self._session, self._note = filters, session, note
        self._tls = tls.context() if scheme == "mqtts" else None
        self._status_topic, self._protocol, self._socket_error = status_topic, MQTTv5, ""
        self.on_connected: Callable[[bool], None] = lambda has_session: None
        self._client: Client | None = None
        self._received: list[MQTTMessage] = []
        self._unacknowledged: list[MQTTMessage] = []  # received on a connection that ended before their turn
        self._unconfirmed, self._most_unconfirmed = dict[int, str](), _MOST_NUMBERS
        self._has_worked = self._is_wary = self._was_answered = self._is_changing_protocol = False
        self._pause, self._last_fault = 0.0, ""
        self._strikes, self._muted_until = Counter[str](), dict[str, float]()

    def receive(self, most: int) -> list[MQTTMessage]:
        """Wait for a message, and take with it those that have arrived too."""
        while not self._received:
            self._turn(_IDLE_SECONDS) if self._client else self._open()
            count = 0
            while self._client and count < len(self._received) < most:
                count = len(self._received)
                self._turn(0)
        messages, self._received = self._received[:most], self._received[most:]
        return messages

    def publish(self, forecasts: list[tuple[str, str]]) -> None:
        """Publish each payload on its topic, and wait until the broker has them all or the connection ends.

        A broker may refuse a message by ending the connection, and then send its reading again. So after such an end
        they go one at a time, and a topic that keeps ending it is left out for a while.
        """
        allowed = [pair for pair in forecasts if self._muted_until.get(pair[0], 0) <= time.monotonic()]
        size = 1 if self._is_wary else self._most_unconfirmed
        for group in (allowed[start : start + size] for start in range(0, len(allowed), size)):
            if not self._client:
                return
            for topic, payload in group:
                self._unconfirmed[self._client.publish(topic, payload, 1, retain=True).mid] = topic
            while self._client and self._unconfirmed:
                self._turn(_IDLE_SECONDS)
            if self._unconfirmed:
                self._blame(group[0][0] if self._is_wary else None)
                return
            self._strikes.pop(group[0][0], None)
        self._is_wary = self._is_wary and not allowed

    def acknowledge(self, message: MQTTMessage) -> None:
        if self._client:
            self._client.ack(message.mid, message.qos)

    def _blame(self, topic: str | None) -> None:
        self._is_wary = True
        if topic is not None:
            self._strikes[topic] += 1
            if self._strikes[topic] >= _MOST_STRIKES:
                remedy = "Check that it takes retained messages of that size there."
                self._mute(topic, "The broker ends the connection at each message", remedy)

    def _mute(self, topic: str, cause: str, remedy: str) -> None:
        if self._muted_until.get(topic, 0) <= time.monotonic():
            self._note(
                f"{cause} on {quoted(topic)}, so those are only printed for {_MUTED_SECONDS // 60} minutes. {remedy}"
            )
        self._muted_until[topic] = time.monotonic() + _MUTED_SECONDS

    def _turn(self, seconds: float) -> None:
        if not self._client or self._client.loop(seconds) == MQTTErrorCode.MQTT_ERR_SUCCESS:
            return
        self._client = None
        self._unacknowledged += [message for message in self._received if message.qos]
        self._received = [message for message in self._received if not message.qos]
        if remedy := tls.remedy_for_alert(self._socket_error):
            self._fail("it ended the TLS handshake", remedy)
        elif not self._has_worked and not self._was_answered and self._protocol == MQTTv5:
            self._protocol = MQTTv311  # some brokers hang up on a version that they do not know
        elif not self._is_changing_protocol:
            guess = tls.SILENT_REFUSAL if self._tls else "its port needs mqtts://"
            self._fail("the connection ended" + ("" if self._has_worked else f", perhaps as {guess}"))
            self._protocol = self._protocol if self._has_worked else MQTTv5

    def _open(self) -> None:
        """With a new client, as the old one would send its refused messages again."""
        time.sleep(self._pause)
        self._pause = min(max(2 * self._pause, _FIRST_PAUSE), _LONGEST_PAUSE)
        self._unconfirmed.clear()
        self._socket_error, self._was_answered, self._is_changing_protocol = "", False, False
        is_clean, is_version_5 = self._session is None, self._protocol == MQTTv5
        client = Client(
            CallbackAPIVersion.VERSION2,
            self._session or "",
            None if is_version_5 else is_clean,
            protocol=self._protocol,
            manual_ack=True,
        )
        if username := os.environ.get("SPARECAST_MQTT_USERNAME"):
            client.username_pw_set(username, os.environ.get("SPARECAST_MQTT_PASSWORD"))
        if self._tls:
            client.tls_set_context(self._tls)
        if self._status_topic:
            client.will_set(self._status_topic, "offline", 1, retain=True)
        client.on_connect, client.on_subscribe, client.on_publish = self._connected, self._subscribed, self._published
        client.on_message = lambda _client, _data, message: self._received.append(message)
        client.on_log = self._logged
        options: dict[str, Any] = {}
        if is_version_5:
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval = 0 if is_clean else _FOR_EVER
            options = {"clean_start": is_clean, "properties": properties}
        try:
            client.connect(self._host, self._port, _KEEPALIVE_SECONDS, **options)
            self._client = client
        except ssl.SSLCertVerificationError as error:
            self._fail(f"its certificate is not trusted ({error.verify_message})", tls.remedy_for_certificate(error))
        except OSError as error:
            self._fail(error.strerror or str(error), tls.remedy_for_alert(str(error)))

    def _logged(self, client: Client, data: Any, level: int, text: str) -> None:
        """The client tells in no other way why the broker ended a handshake."""
        if level == MQTT_LOG_ERR:
            self._socket_error += text

    def _connected(self, client: Client, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        client.on_log, self._was_answered = None, True
        if str(reason) == "Unsupported protocol version" and self._protocol == MQTTv5:
            self._protocol, self._is_changing_protocol = MQTTv311, True
        elif reason.is_failure:
            is_about_login = str(reason) in ("Not authorized", "Bad user name or password")
            self._fail(f"it refused the connection ({reason})", f"Check {_CREDENTIALS}." if is_about_login else "")
        else:
            # The broker sends again all that was not acknowledged, unless it has lost the session.
            unacknowledged, self._unacknowledged = self._unacknowledged, []
            for message in unacknowledged if not flags.session_present else ():
                message.qos, message.dup = 0, False
                self._received.append(message)
            self._most_unconfirmed = getattr(properties, "ReceiveMaximum", _MOST_NUMBERS)
            self.on_connected(flags.session_present)
            if self._status_topic:
                self._unconfirmed[client.publish(self._status_topic, "online", 1, retain=True).mid] = self._status_topic
            client.subscribe([(wanted, 1) for wanted in self._filters])

    def _published(self, client: Client, data: Any, number: int, reason: Any, properties: Any) -> None:
        if (topic := self._unconfirmed.pop(number, None)) and reason.is_failure:
            self._mute(topic, f"The broker refuses ({reason}) each message", "Check what this user may write.")

    def _subscribed(self, client: Client, data: Any, number: int, reasons: list[Any], properties: Any) -> None:
        for wanted in (wanted for wanted, reason in zip(self._filters, reasons, strict=False) if reason.is_failure):
            raise InputError(f"--topic: the broker refuses {quoted(wanted)}. Check what this user may read.")
        self._has_worked, self._pause, self._last_fault = True, _FIRST_PAUSE, ""
        self._note(f"Subscribed at {self._host}:{self._port}.")

    def _fail(self, cause: str, remedy: str = "") -> None:
        fault = f"No link to the broker at {self._host}:{self._port}: {cause}."
        if remedy and not self._has_worked:
            raise InputError(f"{fault} {remedy}")
        if not self._last_fault or (remedy and fault != self._last_fault):
            self._note(f"{fault} Trying again.")
            self._last_fault = fault


def _address(url: str) -> tuple[str, str, int]:
    """The URL may hold a password, so no message repeats it."""
    if "@" in url:
        raise InputError(f"--mqtt must hold no user or password, as others can see a command line. Set {_CREDENTIALS}.")
    try:
        parts = urlsplit(url)
        if parts.scheme in _PORTS and parts.hostname and not (parts.path.strip("/") or parts.query or parts.fragment):
            return parts.scheme, parts.hostname.encode("idna").decode(), parts.port or _PORTS[parts.scheme]
    except ValueError:
        pass
    raise InputError("--mqtt must be mqtt://HOST, or mqtts://HOST for TLS, with :PORT if it is not the usual one.")
