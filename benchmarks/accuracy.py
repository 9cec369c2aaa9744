"""One-step test error on four real data sets with a deep budget of 0.1, beside mlforecast with LightGBM.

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
        targets = [at for at in known[int(0.9 * len(known)) :] if not np.isnan(values[at - model.lags : at]).all()]
        times = rows["ds"].iloc[np.array(targets) - 1].tolist()
        many = model.forecast_many([values[:at] for at in targets], name, times, level=90)
        inside += ((many.lower[:, 0] <= values[targets]) & (values[targets] <= many.upper[:, 0])).tolist()
    return float(np.mean(inside))


def measure(data: Path, lags: int, first: str | None) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as folder:
        trained = sparecast.train(data, lags=lags, first=first, progress=False)
        bundle = trained.export(Path(folder, "bundle"))
        tidy, test = write_tidy(data, Path(folder, "tidy.csv")), trained.report["test"]
        return {name: scores["rmse"] for name, scores in test.items()} | {
            "deep share": test["model"]["deep_share"],
            "90% coverage": coverage(bundle, tidy),
            "network": trained.report["models"]["deep"],
        }


def main() -> None:
    table, plain = (pd.DataFrame({name: measure(*SETS[name], first) for name in SETS}).T for first in (None, "linear"))
    columns = {"linear": "Linear", "deep": "Deep", "student": "Student", "model": "Default"}
    shown = table[list(columns)].rename(columns=columns).assign(**{"`--first linear`": plain["model"]})
    shown["mlforecast"] = [run_mlforecast(*SETS[name]) for name in SETS]
    shown["Network"] = table["network"]
    for name in ("deep share", "90% coverage"):
        shown[name.capitalize()] = table[name].map("{:.1%}".format)
    show(shown.rename({name: f"{name} ({lags})" for name, (_, lags) in SETS.items()}), "Data (lags)")
    nn5, elecdemand, pedestrians, m4 = (row for _, row in table.iterrows())
    target("NN5, linear", nn5["linear"], least=0.712, most=0.722)
    target("NN5, deep", nn5["deep"], most=0.675)
    target("NN5, default", nn5["model"], most=0.672)
    target("NN5, `--first linear`", plain["model"].iloc[0], most=0.705)
    target("NN5, 90% coverage", nn5["90% coverage"], least=0.86, most=0.94)
    target("elecdemand, deep", elecdemand["deep"], most=0.050)
    target("elecdemand, default", elecdemand["model"], most=0.046)
    target("elecdemand, `--first linear`", plain["model"].iloc[1], most=0.056)
    target(
        "M4 hourly, the worse of the two over linear",
        max(m4["model"], plain["model"].iloc[3]) / m4["linear"],
        most=1.01,
    )
    closed = (pedestrians["linear"] - pedestrians["model"]) / (pedestrians["linear"] - pedestrians["deep"])
    target("pedestrians, share of the gap from linear to deep that is closed", closed, least=0.8)
    target("data sets on which the default beats mlforecast", (shown["Default"] < shown["mlforecast"]).sum(), least=4)


def run_mlforecast(data: Path, lags: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return run_peer("lightgbm_peer.py", write_tidy(data, Path(folder, "tidy.csv")), lags)["rmse"]


if __name__ == "__main__":
    main()
