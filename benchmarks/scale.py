"""Default training on 1,000 and on 10,000 synthetic series of 1,000 hours, and one forecast from each bundle.

python benchmarks/scale.py
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd

import sparecast
from common import best_seconds, show, target

LENGTH, CALLS = 1000, 500
TIMES = pd.date_range("2024-01-01", periods=LENGTH, freq="h")


def write_series(count: int, path: Path) -> np.ndarray:
    """Daily cycles with a weekday rush, each at its own level and size. Returns the first series."""
    rng = np.random.default_rng(0)
    shape = np.sin(2 * np.pi * TIMES.hour.to_numpy() / 24) + 2 * ((TIMES.hour == 8) & (TIMES.day_of_week < 5))
    size = rng.lognormal(0, 1, (count, 1))
    values = size * (5 + shape + rng.normal(0, 0.3, (count, LENGTH)))
    ids = pd.Categorical(np.repeat([f"S{at}" for at in range(count)], LENGTH))
    pd.DataFrame({"unique_id": ids, "ds": np.tile(TIMES, count), "y": values.ravel()}).to_parquet(path)
    return values[0]


def train(data: Path, bundle: Path) -> dict[str, float]:
    start = perf_counter()
    command = [sys.executable, "-m", "sparecast", "train", data, "-o", bundle]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    sizes = {file.name: file.stat().st_size for file in bundle.iterdir()}
    return {
        "Training, s": perf_counter() - start,
        "Peak memory, GB": usage.ru_maxrss * 1024 / 1e9,
        "model.onnx, MB": sizes["model.onnx"] / 1e6,
        "report.html, kB": sizes["report.html"] / 1e3,
    }


def repeat(model: sparecast.Forecaster, history: np.ndarray) -> None:
    now = TIMES[-1].to_pydatetime()
    for _ in range(CALLS):
        model.forecast(history, "S0", now)


def main() -> None:
    rows, jobs = {}, {}
    with tempfile.TemporaryDirectory() as folder:
        for count in (1000, 10_000):
            data = Path(folder, f"{count}.parquet")
            bundle = Path(folder, str(count))
            history = write_series(count, data)
            rows[f"{count:,}"] = train(data, bundle)
            jobs[f"{count:,}"] = partial(repeat, sparecast.load(bundle, deep_budget=0), history)
    table = pd.DataFrame(rows).T
    table["A cheap forecast, us"] = pd.Series(best_seconds(jobs, 50)) * 1e6 / CALLS
    show(table, "Series")
    ratio = table.iloc[1] / table.iloc[0]
    target("time, 10,000 series over 1,000", ratio["Training, s"], most=12)
    target("peak memory in GB", table["Peak memory, GB"].max(), most=4)
    target("a forecast, the larger bundle over the smaller", ratio["A cheap forecast, us"], most=1.05)


if __name__ == "__main__":
    main()
