"""The service on loopback with one worker, beside an empty BentoML endpoint and mlforecast behind BentoML.

python benchmarks/service.py
"""

import json
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from http.client import HTTPConnection
from pathlib import Path
from time import perf_counter, sleep

import numpy as np
import pandas as pd
import pyarrow as pa

import sparecast
from common import HERE, SETS, best_seconds, figure, peer_python, target, write_tidy
from latency import Call, sample_calls
from sparecast.serving import limits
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


def longest_probe(port: int, path: str, body: bytes) -> tuple[float, float]:
    """The seconds that a request takes, and the longest that a probe waits meanwhile."""
    send = requests(port, path, [body])
    probes = HTTPConnection("127.0.0.1", port)
    waits = []
    send()  # so that the start of a helper process does not count toward the request
    with ThreadPoolExecutor(1) as pool:
        request = pool.submit(best_seconds, {"request": send}, 1)
        while not request.done():
            start = perf_counter()
            probes.request("GET", "/livez")
            probes.getresponse().read()
            waits.append(perf_counter() - start)
            sleep(0.002)
    return request.result()["request"], max(waits)


def largest_requests(call: Call) -> dict[str, bytes]:
    """Each is at a limit: of the body's size, or of the rows."""
    time = call.time.isoformat()
    history = np.resize(call.history.round(1), 10 * len(call.history))
    many = {"series": [call.series] * limits.SERIES, "time": time, "level": 90}
    length = limits.BODY_BYTES // limits.SERIES // 6
    column = pa.FixedSizeListArray.from_arrays(np.tile(history[:80], limits.SERIES), 80)
    table = pa.table({"history": column, "series": many["series"], "time": np.full(limits.SERIES, time, "M8[s]")})
    days = pd.date_range(time, periods=limits.OBSERVATIONS, unit="s").astype(str)
    observations = [{"series": call.series, "time": day, "value": 1.5 + at % 7} for at, day in enumerate(days)]
    histories = [history[:length].tolist()] * limits.SERIES
    return {
        "/forecast_many": json.dumps(many | {"histories": histories}, separators=(",", ":")).encode(),
        "/forecast_arrow": as_arrow(table),
        "/observe": json.dumps({"observations": observations}).encode(),
    }


def as_arrow(table: pa.Table) -> bytes:
    with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def main() -> None:
    data, lags = SETS["NN5 daily"]
    with tempfile.TemporaryDirectory() as folder, ExitStack() as servers:
        bundle = sparecast.train(data, lags=lags, deep="cnn", progress=False).export(Path(folder, "b"))
        tidy = write_tidy(data, Path(folder, "tidy.csv"))
        frame = pd.read_csv(tidy, parse_dates=["ds"]).pivot(index="ds", columns="unique_id", values="y")
        calls = sample_calls(frame, lags, series=list(frame))
        model = sparecast.load(bundle)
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
        over_http = requests(ports["sparecast"], "/forecast_arrow", [as_arrow(table)])
        bulk = best_seconds({"over HTTP": over_http, "in process": lambda: model.forecast_many(*batch)})
        largest = largest_requests(calls[0])
        probed = {path: longest_probe(ports["sparecast"], path, body) for path, body in largest.items()}

    print("- Requests a second:", ", ".join(f"{name} {rate:,.0f}" for name, rate in rates.items()))
    print(f"- {BULK:,} series:", ", ".join(f"{name} {1e3 * time:.1f} ms" for name, time in bulk.items()))
    figure("rate over that of the empty endpoint", rates["sparecast"] / rates["empty"], least=0.8)
    figure("rate over that of mlforecast", rates["sparecast"] / rates["mlforecast"], least=5)
    for path, (request, probe) in probed.items():
        size = len(largest[path]) / 1e6
        print(
            f"- The largest {path} ({size:.1f} MB) takes {request:.2f} s, and no probe waits over {1e3 * probe:.0f} ms"
        )
        target(f"a probe's wait over the time of the largest {path}", probe / request, most=0.25)
    target("bulk milliseconds", 1e3 * bulk["over HTTP"], most=2e3 * bulk["in process"] + 10)


if __name__ == "__main__":
    main()
