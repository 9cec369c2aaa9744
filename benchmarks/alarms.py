"""Alarms on the Numenta Anomaly Benchmark, and on made-up series with and without an event.

python benchmarks/alarms.py

The detector's settings were tuned on these files and on series of these kinds, so other data will score less.
"""

import logging
from collections.abc import Callable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter

import sparecast
from common import DATA, heading, show, target

NAB = DATA / "nab"
THRESHOLDS = (0.4, 0.5, 0.6, 0.7)
STEPS, TRAINING, SEEDS = 6000, 1000, 5
FALSE_ALARM = 0.11  # its cost in the benchmark's standard profile, where a missed window costs 1

Make = Callable[[np.random.Generator, np.ndarray], np.ndarray]
WELL_BEHAVED: dict[str, Make] = {
    "Noise": lambda rng, hours: rng.normal(10, 1, STEPS),
    "A daily cycle": lambda rng, hours: rng.normal(10 + 3 * _day(hours), 1),
    "A weekly cycle": lambda rng, hours: rng.normal((3 + 2 * _day(hours)) * np.where(hours // 24 % 7 < 5, 1, 0.5), 0.2),
    "A trend": lambda rng, hours: rng.normal(hours / 100 + 3 * _day(hours), 1),
    "Autoregression": lambda rng, hours: lfilter([1], [1, -0.9], rng.normal(size=STEPS)),
    "A random walk": lambda rng, hours: rng.normal(size=STEPS).cumsum(),
    "Counts": lambda rng, hours: rng.poisson(4 + 3 * _day(hours)).astype(float),
    "Rare demand": lambda rng, hours: rng.poisson(0.2, STEPS).astype(float),
    "Solar power": lambda rng, hours: _day(hours).clip(0) * rng.uniform(0.3, 1, STEPS),
    "A cumulative meter": lambda rng, hours: rng.gamma(5, 1 + _day(hours) / 2).cumsum(),
}


def _day(hours: np.ndarray) -> np.ndarray:
    return np.sin(2 * np.pi * hours / 24)


def _sigmoid(place: float) -> float:
    return 2 / (1 + np.exp(min(5 * place, 50))) - 1


def standard_profile(alarms: np.ndarray, windows: list[tuple[int, int]]) -> dict[str, float]:
    """`alarms` are rows, and each of the `windows` its first and last row."""
    points, found, outside = 0.0, 0, np.ones(len(alarms), bool)
    for first, last in windows:
        inside = (first <= alarms) & (alarms <= last)
        outside, found = outside & ~inside, found + inside.any()
        points += _sigmoid((alarms[inside][0] - last - 1) / (last - first + 1)) / _sigmoid(-1) if inside.any() else -1
    for row in alarms[outside]:
        before = [(first, last) for first, last in windows if last < row]
        points += FALSE_ALARM * (_sigmoid((row - before[-1][1]) / (before[-1][1] - before[-1][0])) if before else -1)
    return {"points": points, "Windows": len(windows), "Found": found, "False alarms": outside.sum()}


def one_file(rows: pd.DataFrame, windows: pd.DataFrame) -> list[dict[str, object]]:
    logging.getLogger("sparecast").setLevel(logging.ERROR)
    frame, unscored = (
        rows.rename(columns={"timestamp": "ds", "value": "y"})[["ds", "y"]],
        min(len(rows) * 15 // 100, 750),
    )
    model, times = sparecast.train(frame[:unscored], jobs=1, progress=False).model, frame["ds"].to_numpy()
    spans = list(
        zip(np.searchsorted(times, windows["first"]), np.searchsorted(times, windows["last"], "right") - 1, strict=True)
    )
    results = []
    for name, threshold, start in [*((f"{one:g}", one, 0) for one in THRESHOLDS), ("0.5, started cold", 0.5, unscored)]:
        stream = model.stream(learn=True, anomaly_threshold=threshold)
        answers = (stream.push("y", value, time) for time, value in frame[start:].itertuples(index=False))
        alarms = start + np.flatnonzero([bool(answer and answer.anomaly) for answer in answers])
        results.append({"threshold": name} | standard_profile(alarms[alarms >= unscored], spans))
    return results


def false_alarms(name: str, seed: int) -> int:
    logging.getLogger("sparecast").setLevel(logging.ERROR)
    values = WELL_BEHAVED[name](np.random.default_rng(100 + seed), np.arange(STEPS))
    frame = pd.DataFrame({"ds": pd.date_range("2024-01-01", periods=STEPS, freq="h"), "y": values})
    model = sparecast.train(frame[:TRAINING], deep="none", jobs=1, progress=False).model
    return int(model.anomalies(frame)["anomaly"].sum())


def main() -> None:
    series = pd.read_csv(NAB / "series.csv.gz", parse_dates=["timestamp"])
    windows = pd.read_csv(NAB / "windows.csv", parse_dates=["first", "last"])
    jobs = (delayed(one_file)(rows, windows[windows["file"] == name]) for name, rows in series.groupby("file"))
    table = pd.DataFrame([row for rows in Parallel(-1)(jobs) for row in rows]).groupby("threshold").sum()
    table.insert(0, "Score", 100 * (table.pop("points") + table["Windows"]) / (2 * table["Windows"]))
    heading(f"{series['file'].nunique()} files of the Numenta Anomaly Benchmark")
    show(table, "Threshold")
    published = pd.read_csv(NAB / "published.csv").itertuples(index=False)
    print("- Published, on the same files: " + ", ".join(f"{name} {score}" for name, score in published))
    target("the score with the default threshold", table["Score"]["0.5"], least=68)
    counts = Parallel(-1)(delayed(false_alarms)(name, seed) for name in WELL_BEHAVED for seed in range(SEEDS))
    rates = pd.Series(np.reshape(counts, (-1, SEEDS)).mean(axis=1) * 2000 / STEPS, list(WELL_BEHAVED))
    heading("False alarms in 2,000 steps, on made-up series with no event")
    show(rates.to_frame("False alarms"), "Series")
    target("the most of any kind", rates.max(), most=1)


if __name__ == "__main__":
    main()
