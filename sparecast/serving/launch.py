"""Starts the service from the command line."""

import ipaddress
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path
from typing import Any, NoReturn

from sparecast.core.errors import InputError, quoted
from sparecast.core.pretrained import names_pretrained
from sparecast.pretrained.source import with_absolute_path
from sparecast.serving import settings


def launch(
    bundle: str, host: str, port: int, workers: int, state: str | None, learn: bool, setting: dict[str, Any]
) -> None:
    """Check what BentoML would fail on obscurely, then become `bentoml serve`, so that signals reach it directly."""
    host = "127.0.0.1" if host == "localhost" else host
    try:
        family = socket.AF_INET6 if ipaddress.ip_address(host).version == 6 else socket.AF_INET
    except ValueError:
        raise InputError(f"--host must be an IP address, such as 127.0.0.1, but got {quoted(host)}.") from None
    os.environ["SPARECAST_BUNDLE"] = (
        with_absolute_path(bundle) if names_pretrained(bundle) else str(Path(bundle).expanduser().absolute())
    )
    for name, given in setting.items():
        if given not in (None, ()):
            os.environ[f"SPARECAST_{name.upper()}"] = "\n".join(given) if isinstance(given, tuple) else str(given)
    if cache := os.environ.get("SPARECAST_CACHE"):
        os.environ["SPARECAST_CACHE"] = str(Path(cache).expanduser().absolute())
    os.environ["SPARECAST_WORKERS"] = str(workers)
    if learn:
        os.environ["SPARECAST_LEARN"] = "true"
    if state:
        os.environ["SPARECAST_STATE"] = state if "://" in state else str(Path(state).expanduser().absolute())
    if home := os.environ.get("BENTOML_HOME"):
        os.environ["BENTOML_HOME"] = str(Path(home).expanduser().absolute())
    settings.check(None, note=lambda _: None)
    try:
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise InputError(f"Cannot listen on {host}:{port}: {reason}. Choose another --port or --host.") from None
    os.chdir(Path(__file__).parents[2])  # BentoML imports from the working folder, so it must hold no stray modules
    command = ["bentoml", "serve", "sparecast.serving.service:Sparecast", "--host", host, "--port", str(port)]
    become([sys.executable, "-m", *command], can_exec=sys.platform != "win32")


def become(command: list[str], can_exec: bool) -> NoReturn:
    """On Windows `exec` starts a new process and ends this one at once, so there this one waits for it instead."""
    if can_exec:
        os.execv(command[0], command)
    with subprocess.Popen(command) as process:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C reaches every process of the console
        signal.signal(signal.SIGTERM, lambda *_: process.terminate())
        sys.exit(process.wait())
