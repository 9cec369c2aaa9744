"""A connection to a broker that comes back by itself. It has no thread, so a message is never acknowledged on a later
connection than the one that brought it."""

import os
import ssl
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from sparecast.core.errors import InputError, quoted

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEPALIVE_SECONDS, _IDLE_SECONDS, _FIRST_PAUSE, _LONGEST_PAUSE = 60, 5.0, 0.25, 8.0
_CREDENTIALS = "SPARECAST_MQTT_USERNAME and SPARECAST_MQTT_PASSWORD"


class Connection:
    """With a `session` name, the broker keeps what arrives while this is away. A wrong setting is an error at the
    start. Later it may be the broker's passing fault, so it is only noted."""

    def __init__(self, url: str, filters: list[str], session: str | None, note: Callable[[str], None]) -> None:
        scheme, self._host, self._port = _address(url)
        self._filters, self._note = filters, note
        self._client = client = Client(CallbackAPIVersion.VERSION2, session or "", session is None, manual_ack=True)
        client.max_inflight_messages_set(0)  # so that a forecast always leaves before its reading's acknowledgement
        if username := os.environ.get("SPARECAST_MQTT_USERNAME"):
            client.username_pw_set(username, os.environ.get("SPARECAST_MQTT_PASSWORD"))
        if scheme == "mqtts":
            client.tls_set_context(_tls_context())
        client.on_connect, client.on_subscribe = self._connected, self._subscribed
        client.on_message = lambda _client, _data, message: self._received.append(message)
        self._received: list[MQTTMessage] = []
        self._is_open = self._has_worked = False
        self._pause, self._last_fault = 0.0, ""

    def receive(self, most: int) -> list[MQTTMessage]:
        """Wait for a message, and take with it those that have arrived too."""
        self._received = []
        while not self._received:
            self._turn(_IDLE_SECONDS) if self._is_open else self._open()
        count = 0
        while self._is_open and count < len(self._received) < most:
            count = len(self._received)
            self._turn(0)
        return self._received

    def publish(self, topic: str, payload: str) -> None:
        self._client.publish(topic, payload, qos=1, retain=True)

    def acknowledge(self, message: MQTTMessage) -> None:
        self._client.ack(message.mid, message.qos)

    def _turn(self, seconds: float) -> None:
        if self._client.loop(seconds) != MQTTErrorCode.MQTT_ERR_SUCCESS:
            self._is_open = False
            self._fail("the connection ended" + ("" if self._has_worked else ", perhaps as its port needs mqtts://"))

    def _open(self) -> None:
        time.sleep(self._pause)
        self._pause = min(max(2 * self._pause, _FIRST_PAUSE), _LONGEST_PAUSE)
        try:
            self._client.connect(self._host, self._port, _KEEPALIVE_SECONDS)
            self._is_open = True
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
