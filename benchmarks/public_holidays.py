"""What `--holidays` gains on the Polish load, with otherwise default settings.

python benchmarks/public_holidays.py
"""

import pandas as pd

import sparecast
from common import DATA, show, target

LOAD = DATA / "energy_weather/load_hourly.csv"
COLUMNS = {"linear": "Linear", "deep": "Network alone", "model": "Default"}


def main() -> None:
    rows = {}
    for horizon in (1, 24):
        without, with_them = (
            sparecast.train(LOAD, horizon=horizon, holidays=region, refit=False, progress=False).report["test"]
            for region in (None, "PL")
        )
        for label, test in (("none", without), ("`--holidays PL`", with_them)):
            rows[f"{horizon}, {label}"] = {title: test[name]["rmse"] for name, title in COLUMNS.items()}
        ratio = with_them["model"]["rmse"] / without["model"]["rmse"]
        rows[f"{horizon}, change"] = {
            title: f"{with_them[name]['rmse'] / without[name]['rmse'] - 1:+.1%}" for name, title in COLUMNS.items()
        }
        target(f"RMSE with holidays over that without, at horizon {horizon}", ratio, most=1)
    show(pd.DataFrame(rows).T, "Horizon, holidays")


if __name__ == "__main__":
    main()
