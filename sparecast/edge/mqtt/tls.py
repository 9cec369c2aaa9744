"""TLS for the link to a broker, and what to do when it fails."""

import os
import ssl

from sparecast.core.errors import InputError

_WRONG_NAME = (62, 64)  # OpenSSL's codes for a host name and an IP address that are not the certificate's
_OUT_OF_DATE = (9, 10)  # not valid yet, and expired
_CLIENT_FILES = "SPARECAST_MQTT_CERT and SPARECAST_MQTT_KEY"
SILENT_REFUSAL = f"it wants a client certificate, or another one ({_CLIENT_FILES})"


def context() -> ssl.SSLContext:
    authority, certificate, key = (os.environ.get(f"SPARECAST_MQTT_{name}") or None for name in ("CA", "CERT", "KEY"))
    try:
        made = ssl.create_default_context(cafile=authority)
        if certificate:
            made.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(
            f"Cannot read a file for TLS: {error.strerror}. SPARECAST_MQTT_CA, {_CLIENT_FILES} must name PEM files, "
            "and the key must have no passphrase."
        ) from None
    if authority:
        # From Python 3.13 on, an authority must have extensions that mosquitto's own recipe leaves out. The user has
        # named this one, so it need not prove its form. Signatures, dates and the host name are still checked.
        made.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return made


def remedy_for_certificate(error: ssl.SSLCertVerificationError) -> str:
    """For the broker's certificate."""
    if error.verify_code in _WRONG_NAME:
        return "In --mqtt, use the host name that the certificate was made for."
    if error.verify_code in _OUT_OF_DATE:
        return "Check this computer's clock, or renew the certificate."
    return "Set SPARECAST_MQTT_CA to the file of the authority that signed it."


def remedy_for_alert(text: str) -> str:
    """For the text of an error by which the broker ended the handshake. It is empty for any other error."""
    alerts = ("certificate required", "handshake failure", "bad certificate", "unknown ca", "certificate expired")
    if not any(f"alert {alert}" in text.lower() for alert in alerts):
        return ""
    if os.environ.get("SPARECAST_MQTT_CERT"):
        return f"It does not accept the client certificate. Check {_CLIENT_FILES}."
    return f"It wants a client certificate. Set {_CLIENT_FILES}."
