"""The cost of a forecast through the public interface, on the demo's data.

python benchmarks/latency.py [--bundles FOLDER] [--cheap-only]

Training takes most of the time. With --bundles they are kept in that folder, and a later run uses them again.
"""

import argparse
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import spox
import spox.opset.ai.onnx.v18 as op

import sparecast
from common import best_seconds, figure, heading, run_peer, show, target
from sparecast.workflows import demo

ROWS, ROUNDS, GRAPH_ROUNDS = 1000, 60, 10
BATCHES = 5  # in a round. One alone would mostly time a cold cache, which the 1,000 single calls of a round do not.
EMPTY, CARRIED = "An empty onnxruntime call", "A carried push"
HORIZONS, DECILES, WEATHER = (1, 24), [tenth / 10 for tenth in range(1, 10)], ["temperature", "humidity"]
PRETRAINED, CARRIED_HISTORY, CARRIED_ROUNDS, CARRIED_STEPS = "pretrained:chronos-2", 500, 12, 40
# In empty calls, one step ahead. A day ahead may take `FURTHER` times that.
TARGETS = {
    "A forecast": 0.35,
    "With an interval": 0.8,
    "With nine quantiles": 0.7,
    "With two covariates": 1.2,
    "With a repair": 2,
    "A row of a batch": 0.08,
    "A push, with alarms": 0.9,
    CARRIED: 1.5,
}
FURTHER = 1.6

Job = Callable[[], object]
Trainer = Callable[..., Path]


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


def with_quantiles(model: sparecast.Forecaster, calls: list[Call]) -> Job:
    def job() -> None:
        for history, series, time in calls:
            model.forecast(history, series, time, quantiles=DECILES)

    return job


def with_covariates(model: sparecast.Forecaster, frame: pd.DataFrame) -> Job:
    """Each is an array of the values that the forecast needs, with no hole. The calls are those that stay cheap."""
    given, frame = [], frame.interpolate()
    for call in sample_calls(frame[: -model.horizon], model.lags, 2 * ROWS):
        end = frame.index.get_loc(call.time) + 1
        last = {entry["name"]: (end + entry["ahead"], entry["values"]) for entry in model.covariates}
        covariates = {name: frame[name].to_numpy()[stop - size : stop].copy() for name, (stop, size) in last.items()}
        if model.forecast(*call, covariates=covariates).route != "deep":
            given.append((*call, covariates))
    given = (2 * given)[:ROWS]

    def job() -> None:
        for history, series, time, covariates in given:
            model.forecast(history, series, time, covariates=covariates)

    return job


def with_faults(call: Call, rng: np.random.Generator) -> Call:
    """A hole of three steps, and a spike of fifty times the window's greatest value."""
    history, (hole, spike) = call.history.copy(), rng.permutation(len(call.history) // 4 - 1)[:2] * 4
    history[hole : hole + 3], history[spike] = np.nan, 50 * history.max()
    return call._replace(history=history)


def staying_cheap(model: sparecast.Forecaster, calls: list[Call]) -> list[Call]:
    routes = model.forecast_many(*as_batch(calls)).routes
    return [call for call, route in zip(calls, routes, strict=True) if route != "deep"][:ROWS]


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


def carried_microseconds(bundle: Path, frame: pd.DataFrame) -> float:
    """Deep calls come between the carried pushes, so each is timed alone. This is the least median of a round."""
    model, values = sparecast.load(bundle), frame[demo.SERIES[1]][-CARRIED_HISTORY - CARRIED_ROUNDS * CARRIED_STEPS :]
    start, seconds = max(CARRIED_HISTORY - model.lags, 0), []
    with model.stream() as stream:
        for value, time in zip(values.tolist()[start:], values.index.to_pydatetime()[start:], strict=True):
            begin = perf_counter()
            forecast = stream.push(demo.SERIES[1], value, time)
            elapsed = perf_counter() - begin
            seconds.append(elapsed if forecast and forecast.route == "carried" and not forecast.filled else np.nan)
    return 1e6 * np.nanmin(
        np.nanmedian(np.reshape(seconds[-CARRIED_ROUNDS * CARRIED_STEPS :], (CARRIED_ROUNDS, -1)), axis=1)
    )


def microseconds(jobs: dict[str, Job], rows: int = ROWS) -> pd.Series:
    """For each row. A job with "batch" in its name runs `BATCHES` of them."""
    return (
        pd.Series(best_seconds(jobs, ROUNDS)) / [rows * (BATCHES if "batch" in str(name) else 1) for name in jobs] * 1e6
    )


def cheap_route(trained: Trainer, horizon: int, frame: pd.DataFrame) -> pd.Series:
    """The gate runs on the stateless rows, which are those that it leaves cheap. Streams get a budget of 0."""
    bundle = trained(f"default-{horizon}", horizon=horizon)
    weather = sparecast.load(trained(f"weather-{horizon}", horizon=horizon, future=WEATHER))
    history = frame[demo.SERIES[1]][: -CARRIED_ROUNDS * CARRIED_STEPS][-CARRIED_HISTORY:]
    pretrained = trained(f"pretrained-{horizon}", history, horizon=horizon, deep=PRETRAINED)
    model = sparecast.load(bundle)
    graph = sparecast.load(bundle, engine="onnx")
    cheap = sparecast.load(bundle, 0)
    sample, rng = sample_calls(frame, model.lags, 2 * ROWS), np.random.default_rng(0)
    calls, faulty = staying_cheap(model, sample), staying_cheap(model, [with_faults(call, rng) for call in sample])
    weights = np.ones((model.lags, model.horizon))
    times = microseconds(
        {
            EMPTY: empty_call(model.lags),
            "One numpy dot product": lambda: [history.dot(weights) for history, _, _ in calls],
            "A forecast": one_by_one(model, calls),
            "With an interval": one_by_one(model, calls, 90),
            "With nine quantiles": with_quantiles(model, calls),
            "With two covariates": with_covariates(weather, frame),
            "With a repair": one_by_one(model, faulty),
            "A row of a batch": in_a_batch(model, calls),
            "A push, with alarms": pushes(cheap, frame),
            "A push that learns": pushes(cheap, frame, learn=True),
        }
    )
    times[CARRIED] = carried_microseconds(pretrained, frame)
    times["A forecast on the graph"] = 1e6 * best_seconds({"": one_by_one(graph, calls)}, GRAPH_ROUNDS)[""] / ROWS
    return times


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


def report_cheap_route(trained: Trainer, frame: pd.DataFrame) -> float:
    """Returns the microseconds of a cheap forecast one step ahead."""
    times = {horizon: cheap_route(trained, horizon, frame) for horizon in HORIZONS}
    columns = {}
    for horizon, column in times.items():
        columns |= {f"Horizon {horizon}: us": column, f"Horizon {horizon}: empty calls": column / column[EMPTY]}
    heading("The cheap route")
    show(pd.DataFrame(columns), "")
    for horizon, column in times.items():
        for name, most in TARGETS.items():
            allowed = most if horizon == 1 else most * FURTHER
            target(f"{name}, in empty calls, at horizon {horizon}", column[name] / column[EMPTY], most=allowed)
        learning = column["A push that learns"] / column["A push, with alarms"]
        target(f"learning over a plain push, at horizon {horizon}", learning, most=2)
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
    parser = argparse.ArgumentParser()
    parser.add_argument("--bundles", type=Path)
    parser.add_argument("--cheap-only", action="store_true", help="leave out the peers and the gate's speed-up")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        columns = [*demo.SERIES, *WEATHER]
        frame = pd.read_csv(demo.write_data(folder), index_col=0, parse_dates=True)[columns].astype(float)

        def trained(label: str, series: pd.Series | None = None, **options: Any) -> Path:
            """On both of the demo's series, unless it is given one."""
            if not (path := (arguments.bundles or folder) / label).exists():
                data, value = (frame, demo.SERIES) if series is None else (series, series.name)
                sparecast.train(data.reset_index(), value=value, progress=False, **options).export(path)
            return path

        ours = report_cheap_route(trained, frame)
        if not arguments.cheap_only:
            report_peers(frame, sparecast.load(trained("default-1")).lags, ours, folder)
            report_gate(trained("deepar", deep="deepar"), frame)


if __name__ == "__main__":
    main()
