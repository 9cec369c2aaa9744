"""The default settings on twelve sets of Chronos Benchmark II, beside published models, and on M4 hourly.

python benchmarks/short_series.py [--tuning] [--against CHECKOUT]

The last horizon of every series is held out and forecast once. With --tuning it is dropped, and the horizon before it
is held out instead: develop against that, so that the published window stays a test. --against also times the training
of another checkout of Sparecast on the same files.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd

import sparecast
from common import DATA, figure, heading, show, target
from sparecast.data.read import read

PROBABILITIES = np.arange(1, 10) / 10
PUBLISHED = {"auto_ets": "AutoETS", "auto_arima": "AutoARIMA", "auto_theta": "AutoTheta"}
PUBLISHED |= {"chronos_bolt_base": "Chronos-Bolt base", "timesfm-2.0": "TimesFM 2.0", "tirex": "TiRex"}
NAIVE, DEFAULT, NO_NETWORK = "Seasonal naive", "Sparecast", "Sparecast, `--deep none`"


def without_last(source: Path, count: int, path: Path) -> Path:
    """A .tsf file without the last `count` values of each series. One that would be left nearly empty is dropped."""
    head, _, body = source.read_bytes().partition(b"@data")
    lines = [line.rsplit(b",", count)[0] for line in body.strip().splitlines() if line.count(b",") > count + 1]
    path.write_bytes(head + b"@data\n" + b"\n".join(lines) + b"\n")
    return path


class Case:
    """The `past` of each series, which is also in the file `data`, and the `truth` [series, horizon] that follows."""

    def __init__(self, name: str, horizon: int, season: int, skipped: int, folder: Path) -> None:
        self.horizon, self.season = horizon, season
        self.data = without_last(DATA / "monash" / name, horizon + skipped, folder / name)
        whole = {series.id: series for series in read(DATA / "monash" / name).series}
        dataset = read(self.data)
        ends = [len(whole[series.id].values) - horizon - skipped for series in dataset.series]
        series = [whole[series.id] for series in dataset.series]
        self.ids = [one.id for one in series]
        self.past = [one.values[:end] for one, end in zip(series, ends, strict=True)]
        self.truth = np.array([one.values[end : end + horizon] for one, end in zip(series, ends, strict=True)])
        ticks = np.concatenate([one.grid.ticks(np.array([end - 1])) for one, end in zip(series, ends, strict=True)])
        self.times = dataset.clock.format(ticks)

    def seasonal_naive(self) -> np.ndarray:
        seasons = (past[-self._lag(past) :] for past in (pd.Series(past).ffill().to_numpy() for past in self.past))
        return np.array([np.resize(season, self.horizon) for season in seasons])[:, :, None].repeat(9, axis=2)

    def train(self, bundle: Path, *flags: str, checkout: Path | None = None) -> float:
        """The seconds that the command took."""
        command = [sys.executable, "-m", "sparecast", "train", self.data, "-o", bundle, "--horizon", str(self.horizon)]
        start = perf_counter()
        subprocess.run([*command, *flags], check=True, capture_output=True, cwd=checkout)
        return perf_counter() - start

    def forecast(self, model: sparecast.Forecaster) -> np.ndarray:
        """[series, horizon, probabilities]. A series that stopped long ago has no truth, and is not forecast."""
        scored = np.flatnonzero(~np.isnan(self.truth).all(axis=1))
        columns = ([column[at] for at in scored] for column in (self.past, self.ids, self.times))
        quantiles = np.full((*self.truth.shape, len(PROBABILITIES)), np.nan)
        quantiles[scored] = model.forecast_many(*columns, quantiles=PROBABILITIES).quantiles
        return quantiles

    def scores(self, quantiles: np.ndarray) -> dict[str, float]:
        scale = np.array([pd.Series(past).diff(self._lag(past)).abs().mean() for past in self.past])
        error = self.truth[:, :, None] - quantiles
        known = ~np.isnan(self.truth)
        pinball = np.maximum(PROBABILITIES * error, (PROBABILITIES - 1) * error)
        inside = (quantiles[:, :, 0] <= self.truth) & (self.truth <= quantiles[:, :, -1])
        return {
            "mase": np.nanmean(np.abs(error[scale > 0, :, 4]) / scale[scale > 0, None]),
            "wql": 2 * pinball[known].mean() / np.abs(self.truth[known]).mean(),
            "coverage": inside[known].mean(),
        }

    def _lag(self, past: np.ndarray) -> int:
        return self.season if len(past) > self.season else 1


def measure(case: Case, bundle: Path, against: Path | None) -> dict[str, dict[str, float]]:
    scores = {NAIVE: case.scores(case.seasonal_naive())}
    for name, flags in ((DEFAULT, ()), (NO_NETWORK, ("--deep", "none"))):
        seconds = case.train(bundle, *flags)
        scores[name] = case.scores(case.forecast(sparecast.load(bundle))) | {"seconds": seconds}
    if against:
        scores[DEFAULT]["other seconds"] = case.train(bundle, checkout=against)
    print(case.data.name, scores, file=sys.stderr, flush=True)
    return scores


def report(scores: pd.DataFrame, tuning: bool) -> None:
    """`scores` has a row for each data set and model."""
    mase, wql = (scores[key].unstack().dropna(axis=1) for key in ("mase", "wql"))
    relative = pd.DataFrame(
        {key: np.exp(np.log(table.div(table[NAIVE], axis=0)).mean()) for key, table in (("MASE", mase), ("WQL", wql))}
    )
    heading("Relative to seasonal naive, as geometric means over the twelve sets")
    show(relative.sort_values("MASE"), "Model")
    ours = scores.xs(DEFAULT, level=1)
    rivals = [] if tuning else ["AutoETS", "TiRex"]
    by_set = {f"MASE: {name}": mase[name] for name in (DEFAULT, *rivals, NAIVE)}
    by_set |= {f"WQL: {name}": wql[name] for name in (DEFAULT, *rivals[1:])}
    heading("Each set")
    table = pd.DataFrame(by_set).assign(**{"80% coverage": ours["coverage"].map("{:.1%}".format)})
    show(
        table.rename(lambda name: name.partition("_dataset")[0].removesuffix("_rebuilt.tsf").replace("_", " ")), "Data"
    )
    target("relative MASE", relative.loc[DEFAULT, "MASE"], most=0.74)
    target("relative WQL", relative.loc[DEFAULT, "WQL"], most=0.64)
    target("relative MASE with --deep none", relative.loc[NO_NETWORK, "MASE"], most=0.76)
    if not tuning:
        figure("MASE over AutoETS's, on the worst set", (mase[DEFAULT] / mase["AutoETS"]).max(), most=1.1)
    figure("mean coverage of the 80% interval", ours["coverage"].mean(), least=0.77, most=0.83)
    target("least coverage of the 80% interval", ours["coverage"].min(), least=0.7)
    print(f"- Seconds to train on all twelve: {ours['seconds'].sum():.0f}")
    if "other seconds" in ours:
        target("training time over the other checkout's", ours["seconds"].sum() / ours["other seconds"].sum(), most=1)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--against", type=Path)
    arguments = parser.parse_args()
    published = pd.read_csv(DATA / "published/chronos_benchmark_2.csv")
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for (name, horizon, season), models in published.groupby(["dataset", "horizon", "season"]):
            case = Case(name, horizon, season, horizon * arguments.tuning, Path(folder))
            scores = measure(case, Path(folder, "bundle"), arguments.against)
            models = models.set_index("model")
            if not arguments.tuning:
                for key in ("mase", "wql"):  # the protocol is the published one only if this holds
                    np.testing.assert_allclose(scores[NAIVE][key], models.loc["seasonal_naive", key], rtol=1e-4)
                scores |= {label: models.loc[model, ["mase", "wql"]].to_dict() for model, label in PUBLISHED.items()}
            rows |= {(name, model): figures for model, figures in scores.items()}
        report(pd.DataFrame(rows).T, arguments.tuning)
        case = Case("m4_hourly_dataset.tsf", 48, 24, 48 * arguments.tuning, Path(folder))
        case.train(Path(folder, "bundle"))
        figure(
            "MASE on M4 hourly, 48 steps ahead",
            case.scores(case.forecast(sparecast.load(Path(folder, "bundle"))))["mase"],
            most=0.9,
        )


if __name__ == "__main__":
    main()
