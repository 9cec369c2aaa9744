"""The cost of a forecast through the public interface, on NN5 with DeepAR as the deep model.

python benchmarks/latency.py
"""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import spox
import spox.opset.ai.onnx.v18 as op

import sparecast
from common import SETS, best_seconds, figure, run_peer, show, write_tidy

ROWS = 1000


def empty_call(lags: int) -> Callable[[], None]:
    """ROWS calls of a graph that only passes its input on, with Sparecast's session settings."""
    from sparecast.edge.runtime import ort, session_options

    history = spox.argument(spox.Tensor(np.float64, ("n", lags)))
    proto = spox.build({"history": history}, {"same": op.identity(history)})
    proto.ir_version = 8
    session = ort.InferenceSession(proto.SerializeToString(), session_options())
    inputs = {"history": np.ones((1, lags))}

    def job() -> None:
        for _ in range(ROWS):
            session.run(None, inputs)

    return job


def sample_calls(tidy: Path, lags: int) -> list[tuple[Any, ...]]:
    """Windows at random from the last tenth of every series."""
    frame = pd.read_csv(tidy, parse_dates=["ds"])
    series = frame.groupby("unique_id")
    late = frame.index[series.cumcount() >= 0.9 * series["y"].transform("size")]
    ends = np.random.default_rng(0).choice(late, ROWS, replace=False)
    values = frame["y"].to_numpy()
    return [
        (values[end - lags + 1 : end + 1], frame["unique_id"][end], frame["ds"][end].to_pydatetime()) for end in ends
    ]


def one_by_one(model: sparecast.Forecaster, calls: list[tuple[Any, ...]]) -> Callable[[], None]:
    def job() -> None:
        for history, series, time in calls:
            model.forecast(history, series=series, time=time)

    return job


def measure(first: str | None) -> dict[str, float]:
    """Microseconds a forecast."""
    data, lags = SETS["NN5 daily"]
    with tempfile.TemporaryDirectory() as folder:
        bundle = sparecast.train(data, lags=lags, deep="deepar", first=first, progress=False).export(Path(folder, "b"))
        tidy = write_tidy(data, Path(folder, "tidy.csv"))
        calls, model, deep = sample_calls(tidy, lags), sparecast.load(bundle), sparecast.load(bundle, route="deep")
        peer = run_peer("lightgbm_peer.py", tidy, lags)["seconds"]
    histories, ids, times = zip(*calls, strict=True)
    batch = np.array(histories), list(ids), np.array(times, dtype="M8[s]")
    routes = model.forecast_many(*batch).routes
    cheap = [call for call, route in zip(calls, routes, strict=True) if route != "deep"]
    seconds = best_seconds(
        {
            "empty onnxruntime call": empty_call(lags),
            "cheap route": one_by_one(model, (2 * cheap)[:ROWS]),
            "gated": one_by_one(model, calls),
            "deep": one_by_one(deep, calls),
            "gated, in a batch": lambda: model.forecast_many(*batch),
            "deep, in a batch": lambda: deep.forecast_many(*batch),
        },
        rounds=40,
    )
    return {name: time / ROWS * 1e6 for name, time in seconds.items()} | {
        f"mlforecast, {name}": time * 1e6 for name, time in peer.items()
    }


def main() -> None:
    table = pd.DataFrame({"With a student": measure(None), "`--first linear`": measure("linear")})
    show(table, "Microseconds a forecast")
    for setting, microseconds in table.items():
        figure(
            f"{setting}: the cheap route, in empty calls",
            microseconds["cheap route"] / microseconds["empty onnxruntime call"],
            most=7,
        )
        figure(f"{setting}: speed-up over deep", microseconds["deep"] / microseconds["gated"], least=2)
        figure(
            f"{setting}: the same at 1,000 rows",
            microseconds["deep, in a batch"] / microseconds["gated, in a batch"],
            least=6,
        )
        for name, time in microseconds.filter(like="mlforecast").items():
            figure(f"{setting}: speed-up over {name}", time / microseconds["gated"], least=100)


if __name__ == "__main__":
    main()
