"""How reading grows with the rows, and its time beside pandas. Each read is a process of its own. Linux only.

python benchmarks/reading.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from common import figure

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


if __name__ == "__main__":
    main()
