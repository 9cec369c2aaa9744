"""Sparecast's defaults beside mlforecast and statsforecast: error, latency, memory and install size. Linux only.

python benchmarks/rivals.py

The peers take about an hour to fit. Their forecasts are kept in their environment's folder, and are made again only if
the data, the origins, their script or their versions change.
"""

import hashlib
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import sparecast
from common import DATA, HERE, SETS, heading, peer_python, run_peer, show, write_tidy

# name: (file, steps in a season)
CASES = {
    "M4 hourly": (SETS["M4 hourly"][0], 24),
    "Melbourne pedestrians": (SETS["Melbourne pedestrians"][0], 24),
    "elecdemand": (SETS["elecdemand"][0], 48),
    "Polish load": (DATA / "energy_weather/load_hourly.csv", 24),
    "NN5 daily": (SETS["NN5 daily"][0], 7),
    "Tourism monthly": (DATA / "monash/tourism_monthly_dataset.tsf", 12),
}
NAMES = ("Sparecast", "mlforecast", "statsforecast")
SERIES, ORIGINS, CLEAN = 40, 1000, 400
OURS = """
import json, sys, numpy, sparecast
model, (history, series, time) = sparecast.load(sys.argv[1]), json.load(open(sys.argv[1] + ".call"))
history = numpy.array(history)
call, number = lambda: model.forecast(history, series, time), 200
"""
THEIRS = "import cloudpickle, sys; call, number = cloudpickle.load(open(sys.argv[1] + '.call', 'rb')), 1"
COST = """
import re, timeit
seconds = min(timeit.repeat(call, number=number, repeat=15)) / number
print(seconds * 1e6, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6)
"""


def origins(series: dict[str, pd.DataFrame], horizon: int) -> list[tuple[str, int]]:
    """Where forecasts start: at random in the test parts of some series, with no value missing near them."""
    rng, valid_starts = np.random.default_rng(0), {}
    for name, rows in series.items():
        known = np.flatnonzero(rows["y"].notna())
        starts = range(known[int(0.9 * len(known) + 1e-9)], len(rows) - horizon + 1)
        missing = np.append(0, rows["y"].isna().cumsum())
        if len(known) >= 100 and (
            starts := [at for at in starts if missing[at + horizon] == missing[max(0, at - CLEAN)]]
        ):
            valid_starts[name] = starts
    names = rng.permutation(list(valid_starts))[:SERIES].tolist()
    return [
        (name, int(at))
        for name in names
        for at in np.sort(rng.permutation(valid_starts[name])[: ORIGINS // len(names)])
    ]


def run_peers(data: Path, season: int, folder: Path) -> tuple[dict[str, pd.DataFrame], dict[int, list]]:
    """Leaves the peers' forecasts and calls in `folder`. Returns the series, and the origins for each horizon."""
    folder.mkdir()
    series = dict(
        list(pd.read_csv(write_tidy(data, folder / "tidy.csv"), dtype={"unique_id": str}).groupby("unique_id"))
    )
    chosen = {horizon: origins(series, horizon) for horizon in (1, season)}
    for horizon, horizon_origins in chosen.items():
        (folder / f"origins-{horizon}.json").write_text(json.dumps(horizon_origins))
    inputs = [*sorted(folder.iterdir()), HERE / "peers/rivals.py", HERE / "peers/requirements.txt"]
    kept = peer_python().parents[1] / "rivals" / hashlib.sha256(b"".join(map(Path.read_bytes, inputs))).hexdigest()
    if not kept.exists():
        run_peer("rivals.py", folder, season)
        shutil.copytree(folder, kept.with_suffix(".partial"), dirs_exist_ok=True).rename(kept)
    shutil.copytree(kept, folder, dirs_exist_ok=True)
    return series, chosen


def errors(data: Path, season: int, folder: Path) -> dict[int, dict[str, float]]:
    series, chosen = run_peers(data, season, folder)
    rmse = {}
    for horizon, horizon_origins in chosen.items():
        model = sparecast.load(
            sparecast.train(data, horizon=horizon, refit=False, jobs=1, progress=False).export(
                folder / f"Sparecast-{horizon}"
            )
        )
        calls, truth, moments = [], [], []
        for name, at in horizon_origins:
            values = series[name]["y"].to_numpy()
            known = values[~np.isnan(values)]
            calls.append((values[max(0, at - model.lags) : at].tolist(), name, series[name]["ds"].iloc[at - 1]))
            truth.append(values[at : at + horizon])
            moments.append([(train := known[: int(0.8 * len(known) + 1e-9)]).mean(), train.std()])
        center, scale = np.array(moments).T[:, :, None]
        many = model.forecast_many(*zip(*calls, strict=True))
        cheap = next(call for call, route in zip(calls, many.routes, strict=True) if route != "deep")
        (folder / f"Sparecast-{horizon}.call").write_text(json.dumps(cheap))
        forecasts = [(many.values - center) / scale, *(np.load(folder / f"{name}-{horizon}.npy") for name in NAMES[1:])]
        losses = pd.DataFrame(
            {
                name: np.mean((forecast - (truth - center) / scale) ** 2, axis=1)
                for name, forecast in zip(NAMES, forecasts, strict=True)
            }
        )
        rmse[horizon] = np.sqrt(losses.groupby([name for name, _ in horizon_origins]).mean()).mean().to_dict()
    return rmse


def costs(name: str, stem: Path) -> list[float]:
    python, code = (sys.executable, OURS) if name == NAMES[0] else (peer_python(), THEIRS)
    return [
        float(number)
        for number in subprocess.run([python, "-c", code + COST, stem], check=True, capture_output=True).stdout.split()
    ]


def main() -> None:
    peer_python()
    with tempfile.TemporaryDirectory() as folder:
        case_errors = Parallel(-1)(delayed(errors)(*case, Path(folder, name)) for name, case in CASES.items())
        rmse = {
            (name, horizon): by_library
            for name, by_horizon in zip(CASES, case_errors, strict=True)
            for horizon, by_library in by_horizon.items()
        }
        spent = {
            (name, horizon): [costs(library, Path(folder, name, f"{library}-{horizon}")) for library in NAMES]
            for name, horizon in rmse
        }
    table = pd.DataFrame(rmse).T
    table["Sparecast against the better peer"] = (table[NAMES[0]] / table[list(NAMES[1:])].min(axis=1) - 1).map(
        "{:+.1%}".format
    )
    table.index = [f"{name}, {horizon}" for name, horizon in table.index]
    heading("Scaled test RMSE")
    show(table, "Data, horizon")

    sizes = [(sys.executable, "sparecast"), (peer_python(), "mlforecast", "lightgbm"), (peer_python(), "statsforecast")]
    figures = np.array(list(spent.values()))  # [cases, libraries, 2]
    rows = {
        "A forecast at horizon 1, us": np.median(figures[::2, :, 0], axis=0),
        "A forecast at the seasonal horizon, us": np.median(figures[1::2, :, 0], axis=0),
        "Peak memory to load and forecast, MB": np.median(figures[:, :, 1], axis=0),
        "Install size, MB": [
            float(subprocess.check_output([python, HERE / "peers/sizes.py", *names])) for python, *names in sizes
        ],
    }
    heading("Costs, as medians over the data sets")
    show(pd.DataFrame(rows, NAMES).T, "")


if __name__ == "__main__":
    main()
