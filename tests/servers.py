"""Real servers on loopback."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from functools import partial

import httpx
import psutil

from support import program


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def serving(command, home, cwd=None, host="127.0.0.1", probe="/readyz", **variables):
    """Yields a client, with the server's `process`, `port` and `log` as attributes."""
    port = free_port()
    environment = os.environ | {"BENTOML_HOME": str(home)} | variables
    with (
        tempfile.TemporaryFile("a+") as log,
        httpx.Client(base_url=f"http://{host}:{port}", trust_env=False, timeout=30) as client,
    ):
        process = subprocess.Popen(
            [*map(str, command), "--port", str(port)],
            env=environment,
            cwd=cwd,
            stdout=log,
            stderr=log,
        )
        try:
            deadline = time.monotonic() + 90
            while not _ready(client, probe):
                if process.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    raise AssertionError(f"The server did not start:\n{log.read()}")
                time.sleep(0.1)
            client.process, client.port, client.log = process, port, log
            yield client
        finally:
            with suppress(psutil.NoSuchProcess):  # workers have sessions of their own, and would outlive it
                server = psutil.Process(process.pid)
                for member in [server, *server.children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
            process.wait()


@contextmanager
def redis_server(port, folder, *options):
    command = [
        program("redis-server"),
        "--bind",
        "127.0.0.1",
        "--port",
        str(port),
        "--dir",
        folder,
        "--appendonly",
        "yes",
        *options,
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            while b"Ready to accept" not in (line := process.stdout.readline()):
                assert line, "redis-server did not start"
            yield process
        finally:
            process.kill()


def _ready(client, probe):
    try:
        return client.get(probe).status_code == 200
    except httpx.TransportError:
        return False


# Dask finds a machine's own address by asking for the route to a public one. These stay on loopback.
_DASK = (
    "import sys, distributed.utils as u; u._get_ip = lambda *a, **k: '127.0.0.1'; "
    "import importlib; importlib.import_module('distributed.cli.dask_' + sys.argv.pop(1)).main()"
)


@contextmanager
def dask_cluster(folder, workers):
    """Yields the scheduler's address and the workers' processes."""
    address, quiet = f"tcp://127.0.0.1:{free_port()}", ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--host", address]]
    commands += [["worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"]] * workers
    with (folder / "dask.log").open("w") as log:
        start = partial(subprocess.Popen, cwd=folder, stdout=log, stderr=log)
        processes = [start([sys.executable, "-c", _DASK, *command, *quiet]) for command in commands]
    try:
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@contextmanager
def mosquitto(port, folder, settings="allow_anonymous true"):
    """It keeps its sessions in `folder`, so that it can be restarted."""
    lines = [f"listener {port} 127.0.0.1", f"user {getpass.getuser()}", "persistence true"]
    lines += [f"persistence_location {folder}/", "max_queued_messages 0", settings]
    (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
    broker = shutil.which("mosquitto", path="/usr/sbin") or program("mosquitto")
    with subprocess.Popen([broker, "-c", folder / "mosquitto.conf"], stderr=subprocess.PIPE) as process:
        try:
            while not (line := process.stderr.readline()).endswith(b"running\n"):
                assert line, "mosquitto did not start"
            yield process
        finally:
            process.terminate()
