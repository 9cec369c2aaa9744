"""Sparecast's AALF beside AALF as published and its baselines, through `sparecast compare`.

python benchmarks/published.py [baselines] [budgets]
"""

import json
import subprocess
import sys
from typing import Any

import pandas as pd

from common import SETS, heading, headline, show, target

OTHERS = ["ade", "dets", "knn-roc", "oms-roc"]
BUDGETS = (0.5, 0.3, 0.1)  # 1 - p
CLAIMED = "published-aalf@0.5"
BUDGET_SERIES = 30  # the published selector fits 1,152 trees for each series at each budget


def compare(name: str, methods: list[str], series: int, *more: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    data, lags = SETS[name]
    flags = f"--lags {lags} --first linear --methods {','.join(methods)} --max-series {series} --json".split()
    command = [sys.executable, "-m", "sparecast", "compare", data, *flags, *more]
    comparison = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    return pd.DataFrame(comparison["methods"]).set_index("method").loc[methods], comparison


def baselines() -> None:
    columns = {}
    for name in ("NN5 daily", "Melbourne pedestrians"):
        table, comparison = compare(
            name,
            ["linear", "deep", "aalf", "published-aalf", *OTHERS],
            200,
            "--f1" if name == "NN5 daily" else "--no-f1",
        )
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


def budgets() -> None:
    """The paper's Figure 5 is the ranks and the tests, and its Figure 6 the error against the share that is linear."""
    budgeted = [f"{method}@{budget}" for method in ("aalf", "published-aalf") for budget in BUDGETS]
    methods = ["linear", "deep", *budgeted, *OTHERS, "last-value", "window-mean"]
    table = compare("NN5 daily", methods, BUDGET_SERIES, "--no-f1", "--deep=fcnn")[0].sort_values("rank")
    p_values = pd.Series(table.loc[CLAIMED, "wilcoxon_p"])
    heading(f"Several budgets, on {BUDGET_SERIES} NN5 series with `fcnn`. The Wilcoxon tests have Holm's correction")
    shown = {
        "Average rank": table["rank"],
        "RMSE": table["rmse"],
        "Linear share": (1 - table["deep_share"]).map("{:.0%}".format).drop(["last-value", "window-mean"]),
        f"Wilcoxon p against {CLAIMED}": p_values.drop(CLAIMED),
    }
    show(pd.DataFrame(shown).loc[table.index], "Method")
    differ = table.loc[OTHERS, "rank"][p_values[OTHERS] < 0.05] - table.loc[CLAIMED, "rank"]
    beaten, beating = (", ".join(differ.index[mask]) or "none" for mask in (differ > 0, differ < 0))
    figure = "At p = 0.5, the selectors that it beats; and those that beat it"
    headline("AALF", figure, "ade, dets; oms-roc", f"{beaten}; {beating}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("baselines", "budgets"):
        {"baselines": baselines, "budgets": budgets}[part]()
