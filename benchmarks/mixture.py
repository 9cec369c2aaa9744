"""The mixture paper's toy problem and its Table 1, and what covariates gain on the demo's data.

python benchmarks/mixture.py [toy] [table] [demo] [rolling]
"""

import sys
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import sparecast
from common import DATA, best_seconds, heading, headline, show, target
from sparecast.methods.mixture.em import EM
from sparecast.methods.mixture.experts import EXPERTS, fit_linear
from sparecast.training.progress import silent
from sparecast.workflows import demo
from sparecast.workflows.assess import validate

SLOPES = np.array([2, -1.5, 0.5, -2.5])
LOAD, WEATHER = DATA / "energy_weather/load_hourly.csv", DATA / "energy_weather/weather_daily.csv"
DEMO_WEATHER = ["weather", "temperature", "humidity", "wind"]
LAGS, HORIZON, SPLIT = 144, 24, (0.72, 0.08, 0.2)
PAPER = {
    "regression": 0.053,
    "boosting": 0.055,
    "forest": 0.055,
    "svr": 0.204,
    "Mixture, all": 0.054,
    "Mixture, pruned": 0.052,
}


def toy_fit(seed: int) -> dict[str, bool]:
    """Four joined segments of random widths. Each of five experts starts on a fifth of the points, in order."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 4, 400)
    knots = np.concatenate([[0], np.arange(1, 4) + rng.uniform(-0.2, 0.2, 3), [4]])
    y = np.interp(x, knots, np.cumsum([0, *SLOPES * np.diff(knots)])) + rng.normal(0, 0.1, len(x))
    em = EM(dict.fromkeys("abcde", fit_linear), (x[:, None] - 2) / x.std(), y[:, None], np.arange(len(x)) % 2, seed)
    state = em.prune(em.run(em.start(np.eye(5)[x.argsort().argsort() * 5 // len(x)]), 30), 10)
    slopes = np.array([expert.weights.item() / x.std() for expert in em.experts(state).values()])
    recovered = (np.abs(slopes - SLOPES[:, None]).min(axis=1) < 0.25).all()
    return {
        "Recovers the four slopes": recovered,
        "Keeps four experts": len(slopes) == 4,
        "Both": recovered and len(slopes) == 4,
    }


def toy() -> None:
    with threadpool_limits(1):
        table = pd.DataFrame(map(toy_fit, range(100, 150)))
    heading("The toy problem")
    show(table.sum().to_frame(f"Of {len(table)} seeds"), "")
    target("share of seeds", table["Both"].mean(), least=0.5)


def table() -> None:
    load = pd.read_csv(LOAD, parse_dates=["timestamp"])
    weather = pd.read_csv(WEATHER, index_col="Date", parse_dates=True, dayfirst=True)
    values, count = load["load"].to_numpy(float), len(load)
    days = np.arange(LAGS + 24, count - HORIZON + 1, 24)
    parts = {"train": days[days + HORIZON <= SPLIT[0] * count], "test": days[days >= (1 - SPLIT[2]) * count]}
    mixture = {"method": "mixture", "covariates": WEATHER}
    settings = {name: mixture | {"experts": name} for name in EXPERTS}
    settings |= {
        "Mixture, all": mixture | {"prune": False},
        "Mixture, pruned": mixture,
        "AALF": {"covariates": WEATHER},
    }
    settings |= {"AALF, no weather": {}, "Linear model": {"covariates": WEATHER, "deep": "none"}}
    rows, jobs = {}, {}
    with tempfile.TemporaryDirectory() as folder:
        for name, options in settings.items():
            start = perf_counter()
            trained = sparecast.train(LOAD, lags=LAGS, horizon=HORIZON, split=SPLIT, progress=False, **options)
            seconds = perf_counter() - start
            model = sparecast.load(path := trained.export(Path(folder, "bundle")))
            row = rows[name] = {}
            for part, starts in parts.items():
                histories, truth = (
                    values[starts[:, None] + steps] for steps in (np.arange(-LAGS, 0), np.arange(HORIZON))
                )
                times = load["timestamp"][starts - 1].tolist()
                call = {"series": "load", "time": times, "covariates": weather if model.covariates else None}
                error = np.abs(model.forecast_many(histories, **call).values - truth)
                row |= {f"MAE, {part}": error.mean(), f"MAPE, {part}": (error / truth).mean()}
            row |= {
                "Paper's test MAPE": PAPER.get(name, np.nan),
                "Training, s": seconds,
                "Graph, kB": (path / "model.onnx").stat().st_size / 1e3,
            }
            jobs[name] = partial(forecast_each, model, histories, times, weather)
            if name == "Mixture, pruned":
                details = trained.report["models"]
    result = pd.DataFrame(rows).T
    result["A forecast, us"] = (
        pd.Series(best_seconds({name: job() for name, job in jobs.items()}, 5)) * 1e6 / len(times)
    )
    result["Likelihood"] = pd.Series(details["before_pruning"])
    heading(f"The next day's load on {len(times)} test days. Pruning keeps {' and '.join(details['experts'])}")
    show(result, "Model")
    pruned, full = result.loc["Mixture, pruned"], result.loc["Mixture, all"]
    target("pruned mixture's MAPE", pruned["MAPE, test"], most=0.052)
    target(
        "that over the best single expert's",
        pruned["MAPE, test"] / result["MAPE, test"][list(EXPERTS)].min(),
        most=1.02,
    )
    headline("Mixture", "The pruned mixture's test MAPE", "0.052", f"{pruned['MAPE, test']:.3f}")
    for column in ("A forecast, us", "Graph, kB"):
        target(f"pruned over full: {column}", pruned[column] / full[column], most=1)


def forecast_each(model: sparecast.Forecaster, histories: np.ndarray, times: list, weather: pd.DataFrame) -> object:
    """A job with its covariates cut beforehand, so that only the forecasts are timed."""
    calls = []
    for history, time in zip(histories, times, strict=True):
        known = weather[weather.index + pd.Timedelta("1D") <= time].tail(6)
        calls.append(
            (
                history,
                time,
                {covariate["name"]: known[covariate["name"]].to_numpy() for covariate in model.covariates} or None,
            )
        )
    return lambda: [model.forecast(history, "load", time, covariates=covariates) for history, time, covariates in calls]


def demo_gain() -> None:
    settings = {
        "None": {},
        "`--future working_day`": {"future": "working_day"},
        "And the weather as `--past`": {"future": "working_day", "past": DEMO_WEATHER},
        "And the weather as `--future`": {"future": ["working_day", *DEMO_WEATHER]},
    }
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        data = demo.write_data(Path(folder))
        for name, options in settings.items():
            rows[name] = {}
            for horizon in (1, 24):
                test = sparecast.train(data, value=demo.SERIES, horizon=horizon, progress=False, **options).report[
                    "test"
                ]
                rows[name] |= {
                    f"{label}, {horizon} h": test[key]["rmse"]
                    for label, key in (("Linear", "linear"), ("Default", "model"))
                }
    heading("Scaled test RMSE on the demo's bike rentals")
    show(pd.DataFrame(rows).T, "Covariates")


def demo_rolling() -> None:
    settings = {"None": {}, "The working day and the weather as `--future`": {"future": ["working_day", *DEMO_WEATHER]}}
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        data = demo.write_data(Path(folder))
        for name, options in settings.items():
            validation = validate(data, 4, 0.4, {"value": demo.SERIES, "horizon": 24} | options, silent)
            rows[name] = {f"Fold {fold['fold']}": fold["model"]["mae"] for fold in validation["folds"]} | {
                "Mean": validation["mean"]["model"]["mae"]
            }
    heading("The default's MAE in rides, a day ahead, by rolling validation over the last 40% of the year")
    show(pd.DataFrame(rows).T, "Covariates")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("toy", "table", "demo", "rolling"):
        {"toy": toy, "table": table, "demo": demo_gain, "rolling": demo_rolling}[part]()
