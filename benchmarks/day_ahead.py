"""A day ahead on the ten hourly series of the learning benchmark, with no covariates and no learning.

python benchmarks/day_ahead.py [--deep NAME] [--against CHECKOUT]

Each trains on its first 16 weeks, and is then forecast from every hour of up to two years. --against runs another
checkout of Sparecast in the same way.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import sparecast
from common import figure, heading, show
from learning import SERIES, TRAINING, hourly, streamed, truth_for

HORIZON = 24


def errors(name: str, deep: str) -> dict[str, float]:
    values = hourly(*SERIES[name])
    frame = values.iloc[:TRAINING].rename("y").rename_axis("ds").reset_index()
    model = sparecast.train(frame, horizon=HORIZON, deep=deep, jobs=1, progress=False).model
    truth, forecast = truth_for(values, HORIZON), streamed(model, values, learn=False)[0]
    naive = np.where(np.isnan(forecast), np.nan, truth_for(values.ffill().shift(HORIZON), HORIZON))
    return {"Sparecast": np.nanmean(np.abs(forecast - truth)), "The day before": np.nanmean(np.abs(naive - truth))}


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--deep", default="auto")
    parser.add_argument("--against", type=Path)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    table = pd.DataFrame(Parallel(-1)(delayed(errors)(name, arguments.deep) for name in SERIES), list(SERIES))
    if arguments.json:
        print(table["Sparecast"].to_json())
        return
    heading("Mean absolute error, and that over the error of repeating the day before")
    ratios = table["Sparecast"] / table["The day before"]
    show(table.assign(Ratio=ratios), "Series")
    print(f"- Geometric mean of the ratios: {np.exp(np.log(ratios).mean()):.4g}")
    if arguments.against:
        command, environment = (
            [sys.executable, __file__, "--json", "--deep", arguments.deep],
            {"PYTHONPATH": str(arguments.against)},
        )
        other = subprocess.run(command, env=os.environ | environment, check=True, stdout=subprocess.PIPE).stdout
        ratios = table["Sparecast"] / pd.Series(json.loads(other))
        print(ratios.round(3).to_dict(), file=sys.stderr)
        figure("error over the other checkout's", np.exp(np.log(ratios).mean()), most=0.97)


if __name__ == "__main__":
    main()
