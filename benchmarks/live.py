"""The service with 10,000 live series, on loopback with one worker, beside an empty BentoML endpoint.

python benchmarks/live.py
"""

import json
import sys
import tempfile
from contextlib import ExitStack
from http.client import HTTPConnection
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

import sparecast
from common import HERE, best_seconds, heading, show, target
from sparecast.serving.service import SETTINGS

sys.path.append(str(HERE.parent / "tests"))
from servers import free_port, redis_server, serving

SERIES, WINDOW, BATCH, CALLS = 10_000, 48, 100, 30
TIMES = pd.date_range("2024-01-01", periods=20_000, freq="h").strftime("%Y-%m-%dT%H:%M").tolist()
VALUES = (
    50 + 5 * np.sin(np.arange(len(TIMES)) * np.pi / 12) + np.random.default_rng(0).normal(size=len(TIMES))
).tolist()


def ask(connection: HTTPConnection, path: str, body: object = None) -> None:
    content = None if body is None else json.dumps(body)
    connection.request("GET" if body is None else "POST", path, content, {"Content-Type": "application/json"})
    answer = connection.getresponse()
    content = answer.read()
    assert answer.status == 200, content


def observations(names: range, step: int) -> dict[str, object]:
    return {"observations": [{"series": f"s{name}", "time": TIMES[step], "value": VALUES[step]} for name in names]}


def seconds_of(port: int, empty_port: int) -> dict[str, float]:
    """Of one request at a time."""
    service, empty = HTTPConnection("127.0.0.1", port), HTTPConnection("127.0.0.1", empty_port)
    for step in range(WINDOW):
        ask(service, "/observe", observations(range(SERIES if step < 3 else 1 + BATCH), step))
    alone, together = count(WINDOW), count(WINDOW)
    calls = {
        "Empty endpoint": lambda: ask(empty, "/forecast", {}),
        "/series": lambda: ask(service, "/series"),
        "/series/{id}": lambda: ask(service, "/series/s0"),
        "/observe, 1 observation": lambda: ask(service, "/observe", observations(range(1), next(alone))),
        f"/observe, {BATCH}": lambda: ask(service, "/observe", observations(range(1, 1 + BATCH), next(together))),
    }
    jobs = {name: lambda call=call: [call() for _ in range(CALLS)] for name, call in calls.items()}
    return {name: seconds / CALLS for name, seconds in best_seconds(jobs).items()}


def main() -> None:
    frame = pd.DataFrame({"ds": pd.to_datetime(TIMES[:2000]), "y": VALUES[:2000]})
    with tempfile.TemporaryDirectory() as folder, ExitStack() as servers:
        bundle = sparecast.train(frame, lags=WINDOW, deep="none", progress=False).export(Path(folder, "b"))
        servers.enter_context(redis_server(redis_port := free_port(), folder))
        empty = [sys.executable, "-m", "bentoml", "serve", "services:Empty"]
        empty_port = servers.enter_context(
            serving(empty, Path(folder, "empty"), HERE / "peers", SETTINGS=json.dumps(SETTINGS))
        ).port
        seconds = {}
        for store, state in {"SQLite": Path(folder, "state.db"), "Redis": f"redis://127.0.0.1:{redis_port}"}.items():
            with serving(
                [sys.executable, "-m", "sparecast", "serve", bundle, "--state", state], Path(folder)
            ) as client:
                seconds[store] = seconds_of(client.port, empty_port)
    table = 1e3 * pd.DataFrame(seconds)
    heading("Milliseconds for a request")
    show(table, "Request")
    for store, column in table.items():
        target(
            f"the list's time over the empty endpoint's, with {store}",
            column["/series"] / column["Empty endpoint"],
            most=100,
        )


if __name__ == "__main__":
    main()
