"""How reading grows with the rows, its time beside pandas, and what an untidy frame adds to `predict`. Linux only.

python benchmarks/reading.py
"""

import logging
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import sparecast
from common import best_seconds, figure, heading
from frames import DAYS, sales

_TRAINED_ROWS = 300 * DAYS
READ = """
import re, sys, time
import pandas
from sparecast.data.sniff import search
from sparecast.data.read import read

def megabytes(field):
    return int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6

before, start = megabytes("VmRSS"), time.perf_counter()
read(sys.argv[2]) if sys.argv[1] == "sparecast" else pandas.read_csv(sys.argv[2], parse_dates=["ds"])
print(time.perf_counter() - start, megabytes("VmHWM") - before)
"""


def write(path: Path, rows: int, series: int) -> None:
    steps = rows // series
    frame = {
        "unique_id": np.repeat([f"meter-{number}" for number in range(series)], steps),
        "ds": np.tile(pd.date_range("2020-01-01", periods=steps, freq="min"), series),
        "y": np.random.default_rng(0).gamma(2, 50, rows).round(2),
    }
    pd.DataFrame(frame).to_csv(path, index=False)


def measure(reader: str, path: Path) -> list[float]:
    """The least seconds, and megabytes beyond those of the imports, in three runs."""
    command = [sys.executable, "-c", READ, reader, path]
    runs = [subprocess.run(command, check=True, capture_output=True).stdout.split() for _ in range(3)]
    return np.array(runs, dtype=float).min(axis=0).tolist()


def untidy_frames() -> None:
    frame = sales()
    priced = frame.assign(price=np.random.default_rng(0).normal(5, 1, len(frame)))
    options = {"horizon": 7, "lags": 28, "deep": "none", "progress": False}
    model = sparecast.train(frame[:_TRAINED_ROWS], **options).model
    with_price = sparecast.train(priced[:_TRAINED_ROWS], future="price", **options).model
    ahead = priced.assign(y=priced["y"].mask(priced.index % DAYS >= DAYS - 7))
    one, each = (pd.concat([frame, frame.iloc[rows]]) for rows in ([DAYS // 2], slice(DAYS // 2, None, DAYS)))
    calls = {
        "tidy": lambda: model.predict(frame),
        "with a repeated row": lambda: model.predict(one),
        "with a repeated row in each series": lambda: model.predict(each),
        "with a future covariate": lambda: with_price.predict(ahead),
    }
    seconds = best_seconds(calls)
    heading(f"`predict` on 10,000 series of {DAYS} days takes {1e3 * seconds['tidy']:.0f} ms if tidy. Over that")
    for name in list(calls)[1:]:
        figure(name, seconds[name] / seconds["tidy"], most=2)


def main() -> None:
    for series in (1, 1000):
        costs = {}
        with tempfile.TemporaryDirectory() as folder:
            for rows in (10**6, 10**7):
                write(path := Path(folder, "clean.csv"), rows, series)
                costs[rows] = seconds, megabytes = measure("sparecast", path)
                baseline, _ = measure("pandas", path)
                print(
                    f"- {series:,} series, {rows:,} rows: {seconds:.2f} s, {megabytes:,.0f} MB; pandas {baseline:.2f} s"
                )
                figure("time over that of pandas.read_csv", seconds / baseline, most=3)
        for at, name in enumerate(("time", "memory")):
            figure(f"{name} for ten times the rows", costs[10**7][at] / costs[10**6][at], most=12)
    logging.disable()
    untidy_frames()


if __name__ == "__main__":
    main()
