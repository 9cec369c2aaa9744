"""The cost of a forecast through the public interface, on the demo's data.

python benchmarks/latency.py
"""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import spox
import spox.opset.ai.onnx.v18 as op

import sparecast
from common import best_seconds, figure, heading, run_peer, show, target
from sparecast.workflows import demo

ROWS, ROUNDS = 1000, 60
BATCHES = 5  # in a round. One alone would mostly time a cold cache, which the 1,000 single calls of a round do not.
EMPTY = "An empty onnxruntime call"

Job = Callable[[], object]


class Call(NamedTuple):
    history: np.ndarray
    series: str
    time: Any


def empty_call(lags: int) -> Job:
    """ROWS calls of a graph that only passes its input on, with Sparecast's session settings."""
    from sparecast.edge.sessions import ort, session_options

    history = spox.argument(spox.Tensor(np.float64, ("n", lags)))
    proto = spox.build({"history": history}, {"same": op.identity(history)})
    proto.ir_version = 8
    session = ort.InferenceSession(proto.SerializeToString(), session_options())
    inputs = {"history": np.ones((1, lags))}

    def job() -> None:
        for _ in range(ROWS):
            session.run(None, inputs)

    return job


def sample_calls(frame: pd.DataFrame, lags: int, count: int = ROWS, series: Sequence[str] = demo.SERIES) -> list[Call]:
    """Windows at random from the last tenth of each series."""
    rng, times = np.random.default_rng(0), frame.index.to_pydatetime()
    picks = zip(rng.choice(series, count).tolist(), rng.integers(0.9 * len(frame), len(frame), count), strict=True)
    return [Call(frame[name].to_numpy()[end - lags : end].copy(), name, times[end - 1]) for name, end in picks]


def every_call(frame: pd.DataFrame, lags: int) -> list[Call]:
    """All the windows of the last tenth of each series, shuffled. The deep share of a sample would vary by a tenth."""
    times = frame.index.to_pydatetime()
    ends = range(int(0.9 * len(frame)), len(frame))
    calls = [
        Call(frame[name].to_numpy()[end - lags : end].copy(), name, times[end - 1])
        for name in demo.SERIES
        for end in ends
    ]
    return [calls[at] for at in np.random.default_rng(0).permutation(len(calls))]


def one_by_one(model: sparecast.Forecaster, calls: list[Call], level: float | None = None) -> Job:
    def job() -> None:
        for history, series, time in calls:
            model.forecast(history, series, time, level)

    return job


def as_batch(calls: list[Call]) -> tuple[np.ndarray, list[str], np.ndarray]:
    histories, ids, times = zip(*calls, strict=True)
    return np.array(histories), list(ids), np.array(times, dtype="M8[s]")


def in_a_batch(model: sparecast.Forecaster, calls: list[Call]) -> Job:
    batch = as_batch(calls)
    return lambda: [model.forecast_many(*batch) for _ in range(BATCHES)]


def pushes(model: sparecast.Forecaster, frame: pd.DataFrame, **options: Any) -> Job:
    """Each round goes on where the last one stopped, with the year's values over again."""
    stream, name = model.stream(**options), demo.SERIES[1]
    times = pd.date_range(frame.index[0], periods=ROWS * (ROUNDS + 1), freq="h").to_pydatetime()
    observations = list(zip(np.resize(frame[name].to_numpy(), len(times)).tolist(), times, strict=True))
    rounds = (observations[start : start + ROWS] for start in range(0, len(times), ROWS))

    def job() -> None:
        for value, time in next(rounds):
            stream.push(name, value, time)

    job()
    return job


def microseconds(jobs: dict[str, Job], rows: int = ROWS) -> pd.Series:
    """For each row. A job with "batch" in its name runs `BATCHES` of them."""
    return (
        pd.Series(best_seconds(jobs, ROUNDS)) / [rows * (BATCHES if "batch" in str(name) else 1) for name in jobs] * 1e6
    )


def cheap_route(bundle: Path, frame: pd.DataFrame) -> pd.Series:
    """The gate runs on the stateless rows, which are those that it leaves cheap. Streams get a budget of 0."""
    model = sparecast.load(bundle)
    graph = sparecast.load(bundle, engine="onnx")
    cheap = sparecast.load(bundle, 0)
    calls = sample_calls(frame, model.lags, 2 * ROWS)
    routes = model.forecast_many(*as_batch(calls)).routes
    calls = [call for call, route in zip(calls, routes, strict=True) if route != "deep"][:ROWS]
    weights = np.ones((model.lags, model.horizon))
    return microseconds(
        {
            EMPTY: empty_call(model.lags),
            "One numpy dot product": lambda: [history.dot(weights) for history, _, _ in calls],
            "A forecast": one_by_one(model, calls),
            "With an interval": one_by_one(model, calls, 90),
            "A row of a batch": in_a_batch(model, calls),
            "A push": pushes(cheap, frame),
            "A push that learns": pushes(cheap, frame, learn=True),
            "A forecast on the graph": one_by_one(graph, calls),
        }
    )


def gated(bundle: Path, frame: pd.DataFrame) -> pd.DataFrame:
    """The network alone has the kernel for its inputs and outputs too, which is the quickest way to run it."""
    models = {"Gated": sparecast.load(bundle), "The network alone": sparecast.load(bundle, route="deep")}
    calls = every_call(frame, models["Gated"].lags)
    ways = {"One at a time": one_by_one, "In a batch": in_a_batch}
    times = microseconds(
        {(name, way): job(model, calls) for name, model in models.items() for way, job in ways.items()}, len(calls)
    )
    table = times.unstack()[list(ways)]
    share = models["Gated"].forecast_many(*as_batch(calls)).routes.count("deep") / len(calls)
    return table.assign(**{"Deep share": [f"{share:.1%}", "100%"]})


def report_cheap_route(bundles: dict[int, Path], frame: pd.DataFrame) -> float:
    """Returns the microseconds of a cheap forecast one step ahead."""
    times = {horizon: cheap_route(bundle, frame) for horizon, bundle in bundles.items()}
    columns = {}
    for horizon, column in times.items():
        columns |= {f"Horizon {horizon}: us": column, f"Horizon {horizon}: empty calls": column / column[EMPTY]}
    heading("The cheap route")
    show(pd.DataFrame(columns), "")
    for name, most in {"A forecast": 0.5, "With an interval": 0.8, "A row of a batch": 0.15, "A push": 2}.items():
        target(f"{name}, in empty calls", times[1][name] / times[1][EMPTY], most=most)
    for horizon, column in times.items():
        target(
            f"learning over a plain push, at horizon {horizon}", column["A push that learns"] / column["A push"], most=2
        )
    return times[1]["A forecast"]


def report_gate(bundle: Path, frame: pd.DataFrame) -> None:
    table = gated(bundle, frame)
    heading("Microseconds a forecast with DeepAR")
    show(table, "")
    for way, least in (("One at a time", 6), ("In a batch", 8)):
        figure(f"the gate's speed-up, {way.lower()}", table[way].iloc[1] / table[way].iloc[0], least=least)


def report_peers(frame: pd.DataFrame, lags: int, ours: float, folder: Path) -> None:
    tidy = frame[list(demo.SERIES)].rename_axis("ds").melt(var_name="unique_id", value_name="y", ignore_index=False)
    tidy.to_csv(folder / "tidy.csv")
    times = pd.Series(run_peer("lightgbm_latency.py", folder / "tidy.csv", lags)) * 1e6
    heading("LightGBM with its default size and the same lags")
    show(pd.DataFrame({"us": times, "Over a cheap forecast": times / ours}), "")
    target("speed-up over mlforecast, given a history", times["mlforecast, given a history"] / ours, least=1000)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        data = demo.write_data(folder := Path(name))
        frame = pd.read_csv(data, index_col=0, parse_dates=True)[list(demo.SERIES)].astype(float)

        def trained(label: str, **options: Any) -> Path:
            return sparecast.train(data, value=demo.SERIES, progress=False, **options).export(folder / label)

        bundles = {horizon: trained(str(horizon), horizon=horizon) for horizon in (1, 24)}
        with_deepar = trained("deepar", deep="deepar")
        ours = report_cheap_route(bundles, frame)
        report_peers(frame, sparecast.load(bundles[1]).lags, ours, folder)
        report_gate(with_deepar, frame)


if __name__ == "__main__":
    main()
