"""Starts the service from the command line."""

import ipaddress
import os
import socket
import sys
from collections.abc import Callable
from pathlib import Path

from sparecast.edge.forecaster import load
from sparecast.errors import InputError, quoted


def launch(bundle: str, host: str, port: int, workers: int, warn: Callable[[str], None]) -> None:
    """Check what BentoML would fail on obscurely, then become `bentoml serve`, so that signals reach it directly."""
    load(bundle)
    host = "127.0.0.1" if host == "localhost" else host
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        raise InputError(f"--host must be an IP address, such as 127.0.0.1, but got {quoted(host)}.") from None
    if not address.is_loopback and not os.environ.get("SPARECAST_TOKEN"):
        warn(
            f"Warning: anyone who can reach {host}:{port} can use this service. Set SPARECAST_TOKEN to require a token."
        )
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if address.version == 6 else socket.AF_INET).close()
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}:{port}: {os.strerror(error.errno or 0)}. Choose another --port or --host."
        ) from None
    os.environ["SPARECAST_BUNDLE"] = str(Path(bundle).expanduser().absolute())
    os.environ["SPARECAST_WORKERS"] = str(workers)
    os.chdir(Path(__file__).parents[2])  # BentoML imports from the working folder, so it must hold no stray modules
    command = ["bentoml", "serve", "sparecast.serving.service:Sparecast", "--host", host, "--port", str(port)]
    os.execv(sys.executable, [sys.executable, "-m", *command])
