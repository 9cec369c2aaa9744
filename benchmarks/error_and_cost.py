"""Error against cost, a day ahead: Sparecast's routes, Chronos-2, mlforecast and statsforecast. About ten minutes.

python benchmarks/error_and_cost.py

All forecast the same series from the same origins. `docs/build.py` draws the README's picture from the first table.
"""

import os

# Before numpy is imported. The peers inherit these, so every forecast is timed on one thread.
os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "SPARECAST_THREADS"), "1"))

import json
import logging
import tempfile
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

import sparecast
from carried import BUDGET, HORIZON, NAME, streamed
from common import heading, run_peer, show
from learning import SERIES, WEEK, hourly

LENGTH, DAY = 30 * WEEK, 24
STRIDE = 13  # it shares no factor with a day, so the origins fall on every hour
CHEAP_ROUNDS = 200  # one round of cheap forecasts is too short for the CPU clock

Series = dict[str, pd.Series]
Origins = list[tuple[str, int]]  # a series, and the place of the first step that is forecast
Measured = tuple[np.ndarray, float]  # forecasts [origins, horizon], and the mean CPU seconds of one


def origins_of(series: Series) -> Origins:
    """In each test part, wherever the newest value is known."""
    return [
        (name, at)
        for name, values in series.items()
        for at in range(start_of_test(values) + 1, len(values) - HORIZON + 1, STRIDE)
        if not np.isnan(values.iloc[at - 1])
    ]


def start_of_test(values: pd.Series) -> int:
    known = np.flatnonzero(values.notna())
    return int(known[int(0.9 * len(known) + 1e-9)])


def by_calls(model: sparecast.Forecaster, series: Series, origins: Origins, rounds: int = 1) -> Measured:
    calls = [
        (series[name].to_numpy()[:at][-model.context :], name, series[name].index[at - 1].to_pydatetime())
        for name, at in origins
    ]
    model.forecast(*calls[0])  # the first call opens the graph
    begin = process_time()
    for _ in range(rounds):
        forecasts = [model.forecast(*call).values for call in calls]
    return np.array(forecasts), (process_time() - begin) / (rounds * len(calls))


def by_stream(bundle: str, series: Series, origins: Origins) -> Measured:
    """A stream forecasts at every step, so its cost is the mean over all of them, with the deep calls."""
    results, seconds = {}, []
    for name, values in series.items():
        start = start_of_test(values)
        pushed, spent = streamed(bundle, BUDGET, values, start, len(values) - start, process_time)
        results |= {(name, start + step + 1): result for step, result in enumerate(pushed)}
        seconds.extend(spent)
    return np.array([results[origin].values for origin in origins]), float(np.mean(seconds))


def measure(series: Series, origins: Origins, folder: Path) -> dict[str, Measured]:
    tidy = pd.concat(series, names=["unique_id", "ds"]).rename("y").reset_index()
    tidy.to_csv(folder / "tidy.csv", index=False)
    (folder / "origins.json").write_text(json.dumps(origins))
    trained = sparecast.train(tidy, horizon=HORIZON, deep=NAME, refit=False, jobs=1, progress=False)
    bundle = str(trained.export(folder / "bundle"))
    ours = {
        "Cheap route": by_calls(sparecast.load(bundle, 0), series, origins, CHEAP_ROUNDS),
        "Carried route": by_stream(bundle, series, origins),
        "Deep route": by_calls(sparecast.load(bundle, 1), series, origins),
        "Chronos-2": by_calls(sparecast.load(NAME, freq="1h", horizon=HORIZON), series, origins),
    }
    peers = run_peer("error_and_cost.py", folder, DAY, HORIZON)
    return ours | {name: (np.array(forecasts), seconds) for name, (forecasts, seconds) in peers.items()}


def main() -> None:
    logging.getLogger("sparecast").setLevel(logging.ERROR)
    series = {name: hourly(*source)[:LENGTH].rename(name) for name, source in SERIES.items()}
    origins = origins_of(series)
    with tempfile.TemporaryDirectory() as folder:
        measured = measure(series, origins, Path(folder))
    truth = np.array([series[name].to_numpy()[at : at + HORIZON] for name, at in origins])
    day_before = np.array([series[name].ffill().to_numpy()[at - DAY : at] for name, at in origins])
    names = np.repeat([name for name, _ in origins], HORIZON)

    def mae(forecasts: np.ndarray) -> pd.Series:
        return pd.Series(np.abs(forecasts - truth).ravel()).groupby(names, sort=False).mean()

    errors = pd.DataFrame({name: mae(forecasts) / mae(day_before) for name, (forecasts, _) in measured.items()})
    costs = {name: seconds * 1e6 for name, (_, seconds) in measured.items()}
    heading(f"{len(origins)} forecasts. The error is the geometric mean over the series")
    show(pd.DataFrame({"Error": np.exp(np.log(errors).mean()), "CPU time, us": costs}), "Forecaster")
    heading("The error on each series")
    show(errors, "Series")


if __name__ == "__main__":
    main()
