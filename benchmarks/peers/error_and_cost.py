"""mlforecast and statsforecast as `rivals.py` sets them up. Prints their forecasts, and the CPU seconds of one."""

import json
import sys
import timeit
import warnings
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

from rivals import HISTORY, by_mlforecast, fit_mlforecast, fit_statsforecast, scaled

TIMED = 30


def with_mlforecast(frame: pd.DataFrame, origins: list, season: int, horizon: int) -> tuple[np.ndarray, float]:
    """Its work is the same at every origin, so one call is timed."""
    forecasts, call = by_mlforecast(frame, origins, season, horizon, fit_mlforecast(frame, season))
    return forecasts, timeit.timeit(call, timer=process_time, number=TIMED) / TIMED


def with_statsforecast(frame: pd.DataFrame, origins: list, season: int, horizon: int) -> tuple[np.ndarray, float]:
    series = dict(list(frame.groupby("unique_id")))
    models = {name: fit_statsforecast(rows, season, horizon) for name, rows in series.items()}
    calls = [(models[name], series[name]["y"].to_numpy()[:at][-HISTORY:].copy()) for name, at in origins]
    begin = process_time()
    forecasts = [model.forward(history, horizon)["mean"] for model, history in calls]
    return np.array(forecasts), (process_time() - begin) / len(calls)


def main(folder: Path, season: int, horizon: int) -> None:
    warnings.simplefilter("ignore")
    frame, origins = scaled(folder / "tidy.csv"), json.loads((folder / "origins.json").read_text())
    training = pd.read_csv(folder / "tidy.csv")["y"].where(frame["part"] == 0).groupby(frame["unique_id"])
    names = [name for name, _ in origins]
    center, scale = (moment[names].to_numpy()[:, None] for moment in (training.mean(), training.std(ddof=0)))
    frame["y"] = frame.groupby("unique_id")["y"].ffill()
    measured = {}
    for name, peer in (("mlforecast", with_mlforecast), ("statsforecast", with_statsforecast)):
        forecasts, seconds = peer(frame, origins, season, horizon)
        measured[name] = (center + scale * forecasts).tolist(), seconds
    print(json.dumps(measured))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
