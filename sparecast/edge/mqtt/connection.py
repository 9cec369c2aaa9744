"""A connection to a broker that comes back by itself. It has no thread, so a message is never acknowledged on a later
connection than the one that brought it."""

import os
import ssl
import time
from collections import Counter
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from sparecast.core.errors import InputError, quoted

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEPALIVE_SECONDS, _IDLE_SECONDS, _FIRST_PAUSE, _LONGEST_PAUSE = 60, 5.0, 0.25, 8.0
_MOST_STRIKES, _MUTED_SECONDS = 2, 600
_CREDENTIALS = "SPARECAST_MQTT_USERNAME and SPARECAST_MQTT_PASSWORD"


class Connection:
    """With a `session` name, the broker keeps what arrives while this is away. A wrong setting is an error at the
    start. Later it may be the broker's passing fault, so it is only noted."""

    def __init__(self, url: str, filters: list[str], session: str | None, note: Callable[[str], None]) -> None:
        scheme, self._host, self._port = _address(url)
        self._filters, self._session, self._note = filters, session, note
        self._tls = _tls_context() if scheme == "mqtts" else None
        self._client: Client | None = None
        self._received: list[MQTTMessage] = []
        self._unconfirmed: set[int] = set()
        self._has_worked = self._is_wary = False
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

        A broker refuses a message by ending the connection, and then sends its reading again. So after such an end they
        go one at a time, and a topic that keeps ending it is left out for a while.
        """
        allowed = [pair for pair in forecasts if self._muted_until.get(pair[0], 0) <= time.monotonic()]
        for group in [[pair] for pair in allowed] if self._is_wary else [allowed]:
            if not self._client or not group:
                return
            self._unconfirmed = {self._client.publish(topic, payload, 1, retain=True).mid for topic, payload in group}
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
                self._muted_until[topic] = time.monotonic() + _MUTED_SECONDS
                self._note(
                    f"The broker ends the connection at each forecast on {quoted(topic)}, so those are only printed "
                    f"for {_MUTED_SECONDS // 60} minutes. Check that it takes retained messages of that size there."
                )

    def _turn(self, seconds: float) -> None:
        if self._client and self._client.loop(seconds) != MQTTErrorCode.MQTT_ERR_SUCCESS:
            self._client = None
            may_need_tls = not (self._has_worked or self._tls)
            self._fail("the connection ended" + (", perhaps as its port needs mqtts://" if may_need_tls else ""))

    def _open(self) -> None:
        """With a new client, as the old one would send its refused messages again."""
        time.sleep(self._pause)
        self._pause = min(max(2 * self._pause, _FIRST_PAUSE), _LONGEST_PAUSE)
        client = Client(CallbackAPIVersion.VERSION2, self._session or "", self._session is None, manual_ack=True)
        if username := os.environ.get("SPARECAST_MQTT_USERNAME"):
            client.username_pw_set(username, os.environ.get("SPARECAST_MQTT_PASSWORD"))
        if self._tls:
            client.tls_set_context(self._tls)
        client.on_connect, client.on_subscribe = self._connected, self._subscribed
        client.on_message = lambda _client, _data, message: self._received.append(message)
        client.on_publish = lambda _client, _data, number, *_: self._unconfirmed.discard(number)
        try:
            client.connect(self._host, self._port, _KEEPALIVE_SECONDS)
            self._client = client
        except ssl.SSLCertVerificationError as error:
            remedy = "Set SPARECAST_MQTT_CA to the file of its authority, and use the host name in the certificate."
            self._fail(f"its certificate is not trusted ({error.verify_message})", remedy)
        except OSError as error:
            self._fail(error.strerror or str(error))

    def _connected(self, client: Client, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            is_about_login = str(reason) in ("Not authorized", "Bad user name or password")
            self._fail(f"it refused the connection ({reason})", f"Check {_CREDENTIALS}." if is_about_login else "")
        else:
            client.subscribe([(wanted, 1) for wanted in self._filters])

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


def _tls_context() -> ssl.SSLContext:
    authority, certificate, key = (os.environ.get(f"SPARECAST_MQTT_{name}") or None for name in ("CA", "CERT", "KEY"))
    try:
        context = ssl.create_default_context(cafile=authority)
        if certificate:
            context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(
            f"Cannot read a file for TLS: {error.strerror}. SPARECAST_MQTT_CA, SPARECAST_MQTT_CERT and "
            "SPARECAST_MQTT_KEY must name PEM files, and the key must have no passphrase."
        ) from None
    return context
