"""The service on loopback with one worker, beside an empty BentoML endpoint and mlforecast behind BentoML.

python benchmarks/service.py
"""

import json
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pyarrow as pa

import sparecast
from common import HERE, SETS, best_seconds, figure, peer_python, target, write_tidy
from latency import sample_calls
from sparecast.serving.service import SETTINGS

sys.path.append(str(HERE.parent / "tests"))
from servers import serving

CONNECTIONS, BULK = 8, 10_000


def requests(port: int, path: str, bodies: list[bytes]) -> Callable[[], None]:
    """Keeps several requests in flight, so that the server is never waiting for the client."""

    def job() -> None:
        connections = [HTTPConnection("127.0.0.1", port) for _ in bodies[:CONNECTIONS]]
        for at in range(len(bodies) + len(connections)):
            connection = connections[at % len(connections)]
            if at >= len(connections):
                answer = connection.getresponse()
                content = answer.read()
                assert answer.status == 200, content
            if at < len(bodies):
                connection.request("POST", path, bodies[at], {"Content-Type": "application/json"})
        for connection in connections:
            connection.close()

    return job


def main() -> None:
    data, lags = SETS["NN5 daily"]
    with tempfile.TemporaryDirectory() as folder, ExitStack() as servers:
        bundle = sparecast.train(data, lags=lags, deep="cnn", progress=False).export(Path(folder, "b"))
        tidy = write_tidy(data, Path(folder, "tidy.csv"))
        calls, model = sample_calls(tidy, lags), sparecast.load(bundle)
        variables = {"SETTINGS": json.dumps(SETTINGS), "TIDY": str(tidy)}
        commands = {
            "sparecast": [sys.executable, "-m", "sparecast", "serve", bundle],
            "empty": [sys.executable, "-m", "bentoml", "serve", "services:Empty"],
            "mlforecast": [peer_python(), "-m", "bentoml", "serve", "services:Peer"],
        }
        ports = {
            name: servers.enter_context(serving(command, Path(folder, name), HERE / "peers", **variables)).port
            for name, command in commands.items()
        }
        bodies = [
            json.dumps({"series": name, "history": history.tolist(), "time": time.isoformat()}).encode()
            for history, name, time in calls
        ]
        sent = {"sparecast": bodies, "empty": [b"{}"] * len(bodies), "mlforecast": bodies[:100]}
        seconds = best_seconds({name: requests(ports[name], "/forecast", sent[name]) for name in ports})
        rates = {name: len(sent[name]) / seconds[name] for name in ports}

        histories, ids, times = zip(*calls * (BULK // len(calls)), strict=True)
        batch = np.array(histories), list(ids), np.array(times, dtype="M8[s]")
        table = pa.table(
            {"history": pa.FixedSizeListArray.from_arrays(batch[0].ravel(), lags), "series": batch[1], "time": batch[2]}
        )
        with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
            writer.write_table(table)
        over_http = requests(ports["sparecast"], "/forecast_arrow", [sink.getvalue().to_pybytes()])
        bulk = best_seconds({"over HTTP": over_http, "in process": lambda: model.forecast_many(*batch)})

    print("- Requests a second:", ", ".join(f"{name} {rate:,.0f}" for name, rate in rates.items()))
    print(f"- {BULK:,} series:", ", ".join(f"{name} {1e3 * time:.1f} ms" for name, time in bulk.items()))
    figure("rate over that of the empty endpoint", rates["sparecast"] / rates["empty"], least=0.8)
    figure("rate over that of mlforecast", rates["sparecast"] / rates["mlforecast"], least=5)
    target("bulk milliseconds", 1e3 * bulk["over HTTP"], most=2e3 * bulk["in process"] + 10)


if __name__ == "__main__":
    main()
