"""Sparecast's AALF beside AALF as published and its baselines, through `sparecast compare`.

python benchmarks/published.py
"""

import json
import subprocess
import sys

import pandas as pd

from common import SETS, heading, headline, show, target

METHODS = "linear,deep,aalf,published-aalf,ade,dets,knn-roc,oms-roc"


def main() -> None:
    columns = {}
    for name in ("NN5 daily", "Melbourne pedestrians"):
        data, lags = SETS[name]
        flags = [
            "--lags",
            str(lags),
            "--first",
            "linear",
            "--methods",
            METHODS,
            "--max-series",
            "200",
            "--json",
            "--f1" if name == "NN5 daily" else "--no-f1",
        ]
        comparison = json.loads(
            subprocess.run(
                [sys.executable, "-m", "sparecast", "compare", data, *flags], check=True, capture_output=True
            ).stdout
        )
        table = pd.DataFrame(comparison["methods"]).set_index("method").loc[METHODS.split(",")]
        columns |= {f"{name}: RMSE": table["rmse"], f"{name}: deep share": table["deep_share"].map("{:.1%}".format)}
        if comparison["selector_f1"]:
            f1, smape = comparison["selector_f1"], table["centred_smape"]
    show(table := pd.DataFrame(columns).rename({"aalf": "aalf, with Sparecast's gate"}), "Method")
    errors = table.filter(like="RMSE")
    for name, rmse in errors.items():
        target(f"{name}, ours over the published method's", rmse.iloc[2] / rmse["published-aalf"], most=1)
    heading(f"F1 of the published selectors on {f1['series']} NN5 series")
    show(pd.DataFrame(f1["scores"], [f"p = {share}" for share in f1["linear_shares"]]).T, "Selector")
    headline(
        "AALF",
        "NN5: RMSE of the linear model, and of the best network",
        "0.735, 0.685",
        "{:.3f}, {:.3f}".format(*errors.iloc[:2, 0]),
    )
    headline("AALF", "NN5: the linear model's SMAPE on centred values", "0.836", f"{smape['linear']:.3f}")


if __name__ == "__main__":
    main()
