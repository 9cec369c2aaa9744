"""The time and memory of default training, as the series grow in number and in length.

python benchmarks/scale.py [--against CHECKOUT]

--against also trains another checkout of Sparecast on NN5 and on the 10,000 series.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.ensemble import HistGradientBoostingRegressor

import sparecast
from common import SETS, best_seconds, figure, show, target
from learning import SERIES, hourly

CALLS = 500
TEN_LENGTH, TREE_LAGS, HORIZON = 4000, 336, 24
FEW, MANY, LONG, NN5 = "1,000 of 1,000 hours", "10,000 of 1,000 hours", "1,000 of 10,000 hours", "NN5"
SIZES = {FEW: (1000, 1000), MANY: (10_000, 1000), LONG: (1000, 10_000)}
SECONDS, MEMORY, FORECAST = "Training, s", "Peak memory, GB", "A cheap forecast, us"


def write_series(count: int, length: int, path: Path) -> pd.DataFrame:
    """Daily cycles with a weekday rush, each at its own level and size. Returns the first series."""
    rng, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=length, freq="h")
    shape = np.sin(2 * np.pi * times.hour.to_numpy() / 24) + 2 * ((times.hour == 8) & (times.day_of_week < 5))
    size = rng.lognormal(0, 1, (count, 1))
    values = size * (5 + shape + rng.normal(0, 0.3, (count, length)))
    ids = pd.Categorical(np.repeat([f"S{at}" for at in range(count)], length))
    frame = pd.DataFrame({"unique_id": ids, "ds": np.tile(times, count), "y": values.ravel()})
    frame.to_parquet(path)
    return frame[:length].copy()


def train(data: Path, bundle: Path, checkout: Path | None = None) -> dict[str, float]:
    """The whole command, with its imports and its report."""
    command = [sys.executable, "-m", "sparecast", "train", data, "-o", bundle]
    start = perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=checkout).pid, 0)
    assert status == 0
    sizes = {file.name: file.stat().st_size for file in bundle.iterdir()}
    return {
        SECONDS: perf_counter() - start,
        MEMORY: usage.ru_maxrss * 1024 / 1e9,
        "model.onnx, MB": sizes["model.onnx"] / 1e6,
        "report.html, kB": sizes["report.html"] / 1e3,
    }


def repeat(model: sparecast.Forecaster, series: pd.DataFrame) -> None:
    history, now = series["y"].to_numpy(), series["ds"].iloc[-1].to_pydatetime()
    for _ in range(CALLS):
        model.forecast(history, "S0", now)


def beside_boosted_trees() -> None:
    series = {name: hourly(*source)[:TEN_LENGTH] for name, source in SERIES.items()}
    frame = pd.concat(series, names=["unique_id", "ds"]).rename("y").reset_index()
    filled = (values.interpolate().bfill().to_numpy() for values in series.values())
    windows = np.vstack([sliding_window_view(values, TREE_LAGS + HORIZON) for values in filled])
    trees = HistGradientBoostingRegressor(max_iter=300, early_stopping=False)
    jobs = {
        "ours": partial(sparecast.train, frame, horizon=HORIZON, progress=False),
        "trees": partial(trees.fit, windows[:, :TREE_LAGS], windows[:, -1]),
    }
    seconds = best_seconds(jobs, 2)
    figure("seconds to train ten real hourly series of 4,000 steps, a day ahead", seconds["ours"])
    figure("that over the time of 300 boosted trees", seconds["ours"] / seconds["trees"], most=2.5)


def at_scale(folder: Path, against: Path | None) -> None:
    files = {name: folder / f"{at}.parquet" for at, name in enumerate(SIZES)} | {NN5: SETS["NN5 daily"][0]}
    rows, jobs = {NN5: train(files[NN5], folder / "bundle")}, {}
    for name, size in SIZES.items():
        first = write_series(*size, files[name])
        rows[name] = train(files[name], folder / "bundle")
        jobs[name] = partial(repeat, sparecast.load(folder / "bundle", deep_budget=0), first)
    table = pd.DataFrame(rows).T
    table[FORECAST] = pd.Series(best_seconds(jobs, 50)) * 1e6 / CALLS
    show(table, "Series")
    more, longer = (table.loc[name] / table.loc[FEW] for name in (MANY, LONG))
    target("time, ten times the series", more[SECONDS], most=10)
    target("time, ten times the length", longer[SECONDS], most=10)
    target("peak memory in GB", table[MEMORY].max(), most=4)
    target("a forecast, the larger bundle over the smaller", more[FORECAST], most=1.05)
    for name in (NN5, MANY) if against else ():
        other = train(files[name], folder / "other", against)
        print(f"The other checkout, {name}: {other}", file=sys.stderr)
        target(f"{name}, time over the other checkout's", rows[name][SECONDS] / other[SECONDS], most=1 / 3)
        target(f"{name}, memory over the other checkout's", rows[name][MEMORY] / other[MEMORY], most=1)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--against", type=Path)
    against = parser.parse_args().against
    # Linux counts the memory that this process has used toward the peak of each command, so those come first.
    with tempfile.TemporaryDirectory() as folder:
        at_scale(Path(folder), against)
    beside_boosted_trees()


if __name__ == "__main__":
    main()
