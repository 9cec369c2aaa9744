"""Totals, peaks and a rolled horizon with the default settings, on data that training did not see.

python benchmarks/planning.py [--tuning] [--deep NAME] [CASE ...]

With --tuning, the test part is dropped and as much again is held out: develop against that.
"""

import argparse
import logging
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import sparecast
from common import DATA, heading, show, target
from sparecast.data.read import read

PROBABILITIES = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
LOW, HIGH, SERVICE = 1, -2, -1  # places among those
HISTORY, YEAR = 1000, 24 * 365
OURS, SUMMED, INDEPENDENT = "Sparecast", "summed quantiles", "independent steps"


def tidy(name: str, start_of_id: str = "") -> pd.DataFrame:
    dataset = read(DATA / name)
    parts = (
        pd.DataFrame({"unique_id": one.id, "ds": dataset.clock.walls(one.ticks()).astype("M8[us]"), "y": one.values})
        for one in dataset.series
        if one.id.startswith(start_of_id)
    )
    return pd.concat(parts).drop_duplicates(["unique_id", "ds"])


def fev(name: str) -> pd.DataFrame:
    return pd.read_csv(DATA / f"fev/{name}.csv.gz", parse_dates=["ds"]).drop(columns="oil_price", errors="ignore")


@dataclass(frozen=True)
class Case:
    """The last `test` steps are forecast from every `stride`-th, by a model that trained on up to `training` before."""

    load: Callable[[], pd.DataFrame]
    horizon: int
    test: int
    stride: int
    training: int = 2 * YEAR
    groups: tuple[str | None, ...] = (None,)
    roles: dict[str, Any] = field(default_factory=dict)
    is_rolled: bool = False


NN5 = partial(tidy, "monash/nn5_daily_dataset_with_missing_values.tsf")
LOAD = partial(Case, horizon=24, test=YEAR, stride=24, is_rolled=True)
CASES = {
    "GEFCom load": LOAD(partial(fev, "proenfo_gfc14"), test=YEAR // 2 // 24 * 24, roles={"future": "temperature"}),
    "Polish load": LOAD(partial(tidy, "energy_weather/load_hourly.csv", "load")),
    "Chicago load": LOAD(partial(tidy, "exports/COMED_hourly.csv")),
    "NN5, 7 days": Case(NN5, 7, 140, 7, is_rolled=True),
    "NN5, 28 days": Case(NN5, 28, 140, 7, is_rolled=True),
    "Favorita, 28 days": Case(
        partial(fev, "favorita_transactions_1D"),
        28,
        280,
        4,
        groups=("city", "all"),
        roles={"future": "holiday", "static": ["city", "kind"]},
    ),
    "Car parts, 6 months": Case(partial(tidy, "monash/car_parts_dataset_without_missing_values.tsf"), 6, 6, 6),
}


class Trial:
    def __init__(self, case: Case, tuning: bool, deep: str) -> None:
        frame = case.load().sort_values(["unique_id", "ds"])
        times = np.sort(frame["ds"].unique())
        self.times = pd.DatetimeIndex(times[: len(times) - case.test * tuning][-(case.training + case.test) :])
        self.case, self.frame, self.first = case, frame[frame["ds"].isin(self.times)], len(self.times) - 1 - case.test
        self.model = cache(partial(self._trained, deep))

    def _trained(self, deep: str, horizon: int) -> sparecast.Forecaster:
        past = self.frame[self.frame["ds"] <= self.times[self.first]]
        return sparecast.train(past, horizon=horizon, deep=deep, jobs=1, progress=False, **self.case.roles).model

    def windows(self) -> Iterator[tuple[pd.DataFrame, pd.Timestamp, pd.DataFrame]]:
        """The rows that a forecast may see, its cutoff, and the truth [series, steps], for series that have it all."""
        frame, horizon = self.frame, self.case.horizon
        for at in range(self.first, len(self.times) - horizon, self.case.stride):
            cutoff, rows = self.times[at], frame[frame["ds"].between(*self.times[[max(at - HISTORY, 0), at + horizon]])]
            truth = rows[rows["ds"] > cutoff].pivot(index="unique_id", columns="ds", values="y").dropna()
            truth = truth[truth.index.isin(rows[rows["ds"].between(self.times[at - 6], cutoff)].dropna()["unique_id"])]
            if truth.shape[1] == horizon and 2 * len(truth) > frame["unique_id"].nunique():
                rows = rows[rows["unique_id"].isin(truth.index)]
                yield rows.assign(y=rows["y"].mask(rows["ds"] > cutoff)), cutoff, truth

    def totals(self) -> dict[tuple[str | None, str], dict[str, float]]:
        model, rng, found = self.model(self.case.horizon), np.random.default_rng(0), {}
        for rows, cutoff, truth in self.windows():
            count, horizon = truth.shape
            steps = quantiles_of(model.predict(rows, cutoff=cutoff, quantiles=PROBABILITIES)).reshape(
                count, horizon, -1
            )
            paths = model.sample(rows, cutoff=cutoff).sort_values("unique_id", kind="stable")
            shuffled = rng.permuted(paths["y"].to_numpy().reshape(count, -1, horizon), axis=1)
            for by in self.case.groups:
                labels = (
                    truth.index
                    if by is None
                    else [by] * count
                    if by == "all"
                    else rows.groupby("unique_id")[by].first()
                )
                members = 1.0 * (np.unique(labels)[:, None] == np.array(labels)) if by else None
                actual, bounds, independent = (
                    table if members is None else np.tensordot(members, table, 1)
                    for table in (truth.to_numpy(), steps, shuffled)
                )
                for over, reduce in (("sum", np.sum), ("max", np.max)):
                    ours = model.predict(rows, cutoff=cutoff, quantiles=PROBABILITIES, over=over, by=by)
                    found.setdefault((by, over), []).append(
                        (
                            reduce(actual, axis=1),
                            quantiles_of(ours),
                            reduce(bounds, axis=1),
                            np.quantile(reduce(independent, axis=2), PROBABILITIES, axis=1, method="inverted_cdf").T,
                        )
                    )
        return {key: scored(*map(np.concatenate, zip(*parts, strict=True))) for key, parts in found.items()}

    def rolled(self) -> dict[str, float]:
        horizon, found = 2 * self.case.horizon, []
        for model in (self.model(self.case.horizon), self.model(horizon)):
            rows = model.backtest(
                self.frame, start=self.times[self.first], stride=self.case.stride, horizon=horizon, level=80
            )
            later = rows[rows["ds"] - rows["cutoff"] > self.case.horizon * (self.times[-1] - self.times[-2])]
            found.append([(part["y"] - part["forecast"]).abs().mean() for part in (rows, later)])
            found[-1] += [part["y"].between(part["lo-80"], part["hi-80"]).mean() for part in (rows, later)]
        ours, direct = found
        return {
            "Error, all steps": ours[0] / direct[0],
            "Error, rolled steps": ours[1] / direct[1],
            "Coverage, all steps": ours[2],
            "Coverage, rolled steps": ours[3],
        }


def quantiles_of(forecasts: pd.DataFrame) -> np.ndarray:
    return forecasts.sort_values(["unique_id", "ds"]).filter(like="q-").to_numpy()


def scored(truth: np.ndarray, ours: np.ndarray, summed: np.ndarray, independent: np.ndarray) -> dict[str, float]:
    def loss(quantiles: np.ndarray) -> float:
        errors = truth[:, None] - quantiles
        return np.maximum(PROBABILITIES * errors, (PROBABILITIES - 1) * errors).mean()

    def coverage(quantiles: np.ndarray) -> float:
        return ((quantiles[:, LOW] <= truth) & (truth <= quantiles[:, HIGH])).mean()

    return {
        "80% coverage": coverage(ours),
        "Service at 0.95": (truth <= ours[:, SERVICE]).mean(),
        f"Loss over {SUMMED}": loss(ours) / loss(summed),
        f"Loss over {INDEPENDENT}": loss(ours) / loss(independent),
        "Their coverage": f"{coverage(summed):.2f} and {coverage(independent):.2f}",
    }


def measure(name: str, tuning: bool, deep: str) -> tuple[dict[str, Any], dict[str, Any]]:
    logging.getLogger("sparecast").setLevel(logging.ERROR)
    trial = Trial(CASES[name], tuning, deep)
    totals = {
        f"{name}{f', by {by}' if by else ''}: {'total' if over == 'sum' else 'peak'}": figures
        for (by, over), figures in trial.totals().items()
        if over == "sum" or "Car parts" not in name
    }
    rolled = {name: trial.rolled()} if trial.case.is_rolled else {}
    print(pd.DataFrame(totals).T.to_string(header=False), rolled, file=sys.stderr, flush=True)
    return totals, rolled


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--deep", default="auto")
    arguments = parser.parse_args()
    results = Parallel(-1)(delayed(measure)(name, arguments.tuning, arguments.deep) for name in arguments.cases)
    totals, rolled = (
        {name: row for part in parts for name, row in part.items()} for parts in zip(*results, strict=True)
    )
    heading("Totals and peaks")
    show(pd.DataFrame(totals).T, "")
    for name, row in totals.items():
        if "Car parts" in name:
            target(f"{name}, service", row["Service at 0.95"], least=0.93, most=0.98)
        else:
            target(f"{name}, coverage", row["80% coverage"], least=0.75, most=0.85)
        target(f"{name}, loss", max(row[f"Loss over {other}"] for other in (SUMMED, INDEPENDENT)), most=1)
    heading("Twice the trained horizon. Absolute error is over that of a model that was trained for it")
    show(pd.DataFrame(rolled).T, "")
    for name, row in rolled.items():
        target(f"{name}, rolled error", row["Error, all steps"], most=1.05)
        target(f"{name}, rolled coverage", row["Coverage, all steps"], least=0.72)


if __name__ == "__main__":
    main()
