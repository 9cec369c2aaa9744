"""Chronos-2 with no training, and as a bundle's deep model at a budget of 1, on the tasks of two other benchmarks.

python benchmarks/pretrained_accuracy.py [--tuning] [fev] [short]

The protocols are those of fev.py and short_series.py.
"""

import argparse
import logging
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd

import fev
import short_series
import sparecast
from common import DATA, heading, show, target

NAME = "pretrained:chronos-2"
UNTRAINED, BLEND, CHEAP = "No training", "Bundle", "Its cheap route"


def geometric_mean(table: pd.DataFrame) -> pd.Series:
    return np.exp(np.log(table).mean())


def with_no_training(task: fev.Task) -> fev.Forecaster:
    model = sparecast.load(NAME, horizon=task.horizon)
    roles = {role: task.roles[role] for role in ("future", "past")}

    def forecast(rows: pd.DataFrame, cutoff: pd.Timestamp) -> np.ndarray:
        table = model.predict(
            rows.drop(columns=task.roles["static"]), cutoff=cutoff, quantiles=fev.PROBABILITIES, **roles
        )
        return table.sort_values(["unique_id", "ds"]).filter(like="q-").to_numpy().reshape(-1, task.horizon, 9)

    return forecast


def on_fev(tuning: bool, folder: Path) -> None:
    rows = {}
    for name in fev.TASKS.index:
        task, start = fev.Task(name, tuning), perf_counter()
        bundle = task.train(deep=NAME, deep_budget=1).export(folder / "bundle")
        seconds = perf_counter() - start
        models = {UNTRAINED: with_no_training(task), CHEAP: fev.with_model(sparecast.load(bundle, 0))}
        scores = {
            key: task.scores(one) for key, one in (models | {BLEND: fev.with_model(sparecast.load(bundle))}).items()
        }
        reference = scores[UNTRAINED]["sql"] if tuning else fev.PUBLISHED.loc[(name, fev.BEST), "sql"]
        rows[name] = {key: figures["sql"] / reference for key, figures in scores.items()}
        rows[name] |= {"Bundle's 80% coverage": scores[BLEND]["coverage"], "Training, s": seconds}
        print(name, rows[name], file=sys.stderr, flush=True)
    table = pd.DataFrame(rows).T
    table.loc["Geometric mean"] = means = geometric_mean(table[[UNTRAINED, CHEAP, BLEND]])
    heading("SQL on the seven tasks of fev-bench, over the published SQL of Chronos-2")
    show(table, "Task")
    target("relative SQL with no training", means[UNTRAINED], most=1.03)
    target("relative SQL of the bundle", means[BLEND], most=0.92)
    target("seconds of the longest training", table["Training, s"].max(), most=300)


def on_short_series(tuning: bool, folder: Path) -> None:
    published, rows = pd.read_csv(DATA / "published/chronos_benchmark_2.csv"), {}
    for (name, horizon, season), _ in published.groupby(["dataset", "horizon", "season"]):
        case = short_series.Case(name, horizon, season, horizon * tuning, folder)
        case.train(folder / "bundle", "--deep", NAME, "--deep-budget", "1")
        models = {UNTRAINED: sparecast.load(NAME, horizon=horizon), CHEAP: sparecast.load(folder / "bundle", 0)}
        naive = case.scores(case.seasonal_naive())
        for key, model in (models | {BLEND: sparecast.load(folder / "bundle")}).items():
            scores = case.scores(case.forecast(model))
            rows[key, name] = {figure.upper(): scores[figure] / naive[figure] for figure in ("mase", "wql")}
            print(name, key, rows[key, name], scores["coverage"], file=sys.stderr, flush=True)
    heading("The twelve sets of short series, relative to seasonal naive, as geometric means")
    show(pd.DataFrame(rows).T.groupby(level=0, sort=False).apply(geometric_mean), "Model")


def main() -> None:
    parts = {"fev": on_fev, "short": on_short_series}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--tuning", action="store_true")
    arguments = parser.parse_args()
    logging.getLogger("sparecast").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.parts:
            parts[name](arguments.tuning, Path(folder))


if __name__ == "__main__":
    main()
