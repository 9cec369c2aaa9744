"""One-step test error on four real data sets with the default settings, beside mlforecast with LightGBM.

python benchmarks/accuracy.py
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import sparecast
from common import SETS, run_peer, show, target, write_tidy


def coverage(bundle: Path, tidy: Path) -> float:
    """The share of test values inside their 90% interval."""
    model, inside = sparecast.load(bundle), []
    for name, rows in pd.read_csv(tidy, dtype={"unique_id": str}).groupby("unique_id"):
        values = rows["y"].to_numpy()
        known = np.flatnonzero(~np.isnan(values))
        targets = [
            at for at in known[int(0.9 * len(known)) :] if not np.isnan(values[max(0, at - model.lags) : at]).all()
        ]
        times = rows["ds"].iloc[np.array(targets) - 1].tolist()
        many = model.forecast_many([values[:at] for at in targets], name, times, level=90)
        inside += ((many.lower[:, 0] <= values[targets]) & (values[targets] <= many.upper[:, 0])).tolist()
    return float(np.mean(inside))


def measure(data: Path, **options: object) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as folder:
        trained = sparecast.train(data, refit=False, progress=False, **options)
        bundle = trained.export(Path(folder, "bundle"))
        tidy = write_tidy(data, Path(folder, "tidy.csv"))
        report = trained.report
        test, times = report["test"], report["microseconds"]
        return {name: scores["rmse"] for name, scores in test.items()} | {
            "lags": report["options"]["lags"],
            "deep share": test["model"]["deep_share"],
            "90% coverage": coverage(bundle, tidy),
            "network": report["models"]["deep"] or "none",
            "time over deep": times["model"] / times.get("deep", np.nan),
        }


def with_defaults() -> None:
    table = pd.DataFrame({name: measure(data) for name, (data, _) in SETS.items()}).T
    columns = {"lags": "Lags", "linear": "Linear", "deep": "Network alone", "model": "Default"}
    shown = table[list(columns)].rename(columns=columns)
    shown["mlforecast"] = [run_mlforecast(SETS[name][0], lags) for name, lags in table["lags"].items()]
    shown["Default against linear"] = (table["model"] / table["linear"] - 1).map("{:+.1%}".format)
    shown["Network"], shown["Time over the network's"] = table["network"], table["time over deep"]
    for name in ("deep share", "90% coverage"):
        shown[name.capitalize()] = table[name].map("{:.1%}".format)
    show(shown, "Data")
    target("data sets on which the default beats mlforecast", (shown["Default"] < shown["mlforecast"]).sum(), least=4)


def with_the_papers_lags() -> None:
    """Checks targets, and prints no figures for the page: so few lags flatter every model but the linear one."""
    table, plain = (
        pd.DataFrame({name: measure(data, lags=lags, first=first) for name, (data, lags) in SETS.items()}).T
        for first in ("auto", "linear")
    )
    nn5, elecdemand, pedestrians, m4 = (row for _, row in table.iterrows())
    target("NN5, least squares", plain["linear"].iloc[0], least=0.712, most=0.722)
    target("NN5, deep", nn5["deep"], most=0.675)
    target("NN5, shipped", nn5["model"], most=0.672)
    target("NN5, --first linear", plain["model"].iloc[0], most=0.705)
    target("NN5, 90% coverage", nn5["90% coverage"], least=0.86, most=0.94)
    target("elecdemand, deep", elecdemand["deep"], most=0.050)
    target("elecdemand, shipped", elecdemand["model"], most=0.046)
    target("elecdemand, --first linear", plain["model"].iloc[1], most=0.056)
    worse = max(m4["model"], plain["model"].iloc[3])
    target("M4 hourly, the worse of the two over linear", worse / m4["linear"], most=1.01)
    closed = (pedestrians["linear"] - pedestrians["model"]) / (pedestrians["linear"] - pedestrians["deep"])
    target("pedestrians, share of the gap from linear to deep that is closed", closed, least=0.8)


def run_mlforecast(data: Path, lags: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return run_peer("lightgbm_peer.py", write_tidy(data, Path(folder, "tidy.csv")), lags)["rmse"]


if __name__ == "__main__":
    with_defaults()
    with_the_papers_lags()
