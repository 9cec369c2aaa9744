"""One-step test error on four real data sets with a deep budget of 0.1, beside mlforecast with LightGBM.

python benchmarks/accuracy.py [--first linear]
"""

import argparse
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd

import sparecast
from common import SETS, machine, run_peer, target, write_tidy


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
        start = perf_counter()
        trained = sparecast.train(data, lags=lags, first=first, progress=False)
        bundle = trained.export(Path(folder, "bundle"))
        seconds = perf_counter() - start
        tidy, test = write_tidy(data, Path(folder, "tidy.csv")), trained.report["test"]
        return {name: scores["rmse"] for name, scores in test.items()} | {
            "mlforecast": run_peer("lightgbm_peer.py", tidy, lags)["rmse"],
            "deep share": test["model"]["deep_share"],
            "90% coverage": coverage(bundle, tidy),
            "network": trained.report["models"]["deep"],
            "training s": seconds,
        }


def main(first: str | None) -> None:
    table = pd.DataFrame.from_dict({name: measure(*SETS[name], first) for name in SETS}, orient="index")
    print(machine(), table.to_string(float_format="{:.4f}".format), sep="\n")
    nn5, elecdemand, pedestrians, m4 = (row for _, row in table.iterrows())
    target("NN5, linear", nn5["linear"], least=0.712, most=0.722)
    target("NN5, deep", nn5["deep"], most=0.675)
    target("NN5, shipped", nn5["model"], most=0.705 if first == "linear" else 0.672)
    target("NN5, 90% coverage", nn5["90% coverage"], least=0.86, most=0.94)
    target("elecdemand, deep", elecdemand["deep"], most=0.050)
    target("elecdemand, shipped", elecdemand["model"], most=0.056 if first == "linear" else 0.046)
    target("M4 hourly, shipped over linear", m4["model"] / m4["linear"], most=1.01)
    if first != "linear":
        closed = (pedestrians["linear"] - pedestrians["model"]) / (pedestrians["linear"] - pedestrians["deep"])
        target("pedestrians, share of the gap from linear to deep that is closed", closed, least=0.8)
        target("data sets on which it beats mlforecast", (table["model"] < table["mlforecast"]).sum(), least=4)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first")
    main(parser.parse_args().first)
