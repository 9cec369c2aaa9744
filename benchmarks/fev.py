"""The default settings on seven tasks of fev-bench that have covariates, beside published models.

python benchmarks/fev.py [--tuning] [--deep NAME] [TASK ...]

A model is trained once, on the rows up to the first cutoff. With --tuning, only those rows are used, and as many
windows are held out at their end: develop against that, so that the published windows stay a test.
"""

import argparse
import logging
import sys
import tempfile
from collections.abc import Callable
from itertools import pairwise
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

import sparecast
from common import DATA, figure, heading, run_peer, show, target

PROBABILITIES = np.arange(1, 10) / 10
TASKS = pd.read_csv(
    DATA / "fev/tasks.csv", index_col="task", parse_dates=["first_cutoff"], date_format="ISO8601"
).fillna("")
PUBLISHED = pd.read_csv(DATA / "fev/published.csv", index_col=["task", "model"])
OURS, CHEAP, BEST, NAIVE = "Sparecast", "Sparecast, linear route", "Chronos-2", "Seasonal Naive"
LOAD = "proenfo_gfc14"

Forecaster = Callable[[pd.DataFrame, pd.Timestamp], np.ndarray]  # gives [series, horizon, probabilities]


class Task:
    def __init__(self, name: str, tuning: bool = False) -> None:
        row = TASKS.loc[name]
        self.name, self.horizon, self.season = name, int(row["horizon"]), int(row["season"])
        self.roles = {role: row[role].split() for role in ("future", "past", "static")}
        self.frame = pd.read_csv(DATA / f"fev/{name}.csv.gz", parse_dates=["ds"])
        times = np.sort(self.frame["ds"].unique())
        first, windows = int(np.searchsorted(times, row["first_cutoff"])), int(row["windows"])
        if tuning:
            windows = min(windows, first // 4 // self.horizon)
            first -= windows * self.horizon
        edges = pd.DatetimeIndex(times[first :: self.horizon][: windows + 1])
        self.windows = list(pairwise(edges))

    def train(self, **options: Any) -> sparecast.Trained:
        past = self.frame[self.frame["ds"] <= self.windows[0][0]]
        return sparecast.train(past, horizon=self.horizon, progress=False, **self.roles, **options)

    def scores(self, forecaster: Forecaster) -> dict[str, float]:
        """The forecaster is shown only the future covariates after a cutoff."""
        spans, by_window = self.frame.groupby("unique_id")["ds"].agg(["min", "max"]), []
        for cutoff, end in self.windows:
            ids = spans.index[(spans["min"] <= cutoff) & (spans["max"] >= end)]
            rows = self.frame[self.frame["unique_id"].isin(ids) & (self.frame["ds"] <= end)].sort_values(
                ["unique_id", "ds"]
            )
            is_later = rows["ds"] > cutoff
            truth = rows["y"][is_later].to_numpy().reshape(len(ids), self.horizon, 1)
            scale = rows[~is_later].groupby("unique_id")["y"].agg(lambda y: y.diff(self.season).abs().mean()).to_numpy()
            seen = rows.assign(**{name: rows[name].mask(is_later) for name in ("y", *self.roles["past"])})
            quantiles = forecaster(seen, cutoff)
            error = (truth - quantiles) / np.where(scale > 0, scale, np.nan)[:, None, None]
            error = error[~np.isnan(truth[:, :, 0]) & (scale > 0)[:, None]]
            pinball = np.maximum(PROBABILITIES * error, (PROBABILITIES - 1) * error)
            inside = (error[:, 0] >= 0) & (error[:, -1] <= 0)
            by_window.append({"sql": 2 * pinball.mean(), "mase": np.abs(error[:, 4]).mean(), "coverage": inside.mean()})
        return pd.DataFrame(by_window).mean(skipna=False).to_dict()

    def seasonal_naive(self, rows: pd.DataFrame, cutoff: pd.Timestamp) -> np.ndarray:
        by_series = rows[rows["ds"] <= cutoff].groupby("unique_id")["y"]
        seasons = [np.resize(y.ffill().bfill().to_numpy()[-self.season :], self.horizon) for _, y in by_series]
        return np.array(seasons)[:, :, None].repeat(len(PROBABILITIES), axis=2)


def with_model(model: sparecast.Forecaster) -> Forecaster:
    def forecast(rows: pd.DataFrame, cutoff: pd.Timestamp) -> np.ndarray:
        table = model.predict(rows, cutoff=cutoff, quantiles=PROBABILITIES).sort_values(["unique_id", "ds"])
        return table.filter(like="q-").to_numpy().reshape(-1, model.horizon, len(PROBABILITIES))

    return forecast


def measure(task: Task, tuning: bool, **options: Any) -> dict[str, dict[str, float]]:
    scores = {NAIVE: task.scores(task.seasonal_naive)}
    if not tuning:  # the protocol is the published one only if this holds
        np.testing.assert_allclose(scores[NAIVE]["mase"], PUBLISHED.loc[(task.name, NAIVE), "mase"], rtol=1e-4)
        scores = PUBLISHED.loc[task.name].to_dict("index")
    start = perf_counter()
    trained = task.train(**options)
    seconds = perf_counter() - start
    scores[OURS] = task.scores(with_model(trained.model)) | {"seconds": seconds}
    with tempfile.TemporaryDirectory() as folder:
        scores[CHEAP] = task.scores(with_model(sparecast.load(trained.export(folder), route="linear")))
    print(
        task.name,
        {name: {key: round(value, 4) for key, value in scores[name].items()} for name in (OURS, CHEAP)},
        file=sys.stderr,
        flush=True,
    )
    return scores


def against_lightgbm(task: Task) -> None:
    cutoffs = [cutoff for cutoff, _ in task.windows]
    data, future = DATA / f"fev/{task.name}.csv.gz", " ".join(task.roles["future"])
    trees = dict(zip(cutoffs, run_peer("lightgbm_covariates.py", data, task.horizon, future, *cutoffs), strict=True))
    theirs = task.scores(lambda _, cutoff: np.array(trees[cutoff])[None, :, None].repeat(len(PROBABILITIES), axis=2))
    ours = task.scores(with_model(task.train(deep="none").model))
    name = f"MASE on {task.name} with `--deep none`, over that of LightGBM with the same inputs ({theirs['mase']:.3f})"
    figure(name, ours["mase"] / theirs["mase"], most=1)


def report(scores: pd.DataFrame, reference: str) -> None:
    """`scores` has a row for each task and model."""
    sql, mase = (table.div(table[reference], axis=0) for table in (scores["sql"].unstack(), scores["mase"].unstack()))
    means = pd.DataFrame({"SQL": np.exp(np.log(sql).mean()), "MASE": np.exp(np.log(mase).mean())})
    heading(f"Relative to {reference}, as geometric means over the tasks")
    show(means.sort_values("SQL"), "Model")
    ours = scores.xs(OURS, level=1)
    heading(f"Sparecast on each task, relative to {reference}")
    columns = {"SQL": sql[OURS], "MASE": mase[OURS], "80% coverage": ours["coverage"].map("{:.1%}".format)}
    show(pd.DataFrame(columns | {"Training, s": ours["seconds"]}), "Task")
    if reference == BEST:
        for name in means:
            target(f"relative {name}", means.loc[OURS, name], most=1)
        figure("relative SQL on the worst task", sql[OURS].max(), most=1.25)
        target("least coverage", ours["coverage"].min(), least=0.72)
        target("greatest coverage", ours["coverage"].max(), most=0.88)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("tasks", nargs="*", default=list(TASKS.index))
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--deep", default="auto")
    arguments = parser.parse_args()
    logging.getLogger("sparecast").setLevel(logging.ERROR)
    rows = {}
    for name in arguments.tasks:
        scores = measure(Task(name, arguments.tuning), arguments.tuning, deep=arguments.deep)
        rows |= {(name, model): figures for model, figures in scores.items()}
    report(pd.DataFrame(rows).T, NAIVE if arguments.tuning else BEST)
    if LOAD in arguments.tasks and not arguments.tuning:
        against_lightgbm(Task(LOAD))


if __name__ == "__main__":
    main()
