"""The seconds that one forecast of LightGBM takes: through mlforecast, and compiled, on features that are ready."""

import json
import sys
import tempfile
import timeit
import warnings
from collections.abc import Callable
from pathlib import Path

import lightgbm
import lleaves
import numpy as np
import pandas as pd
import tl2cgen
import treelite
from mlforecast import MLForecast


def seconds(job: Callable[[], object], forecasts: int = 1) -> float:
    return min(timeit.repeat(job, number=1, repeat=60)) / forecasts


def compiled(booster: lightgbm.Booster, rows: np.ndarray, folder: Path) -> dict[str, float]:
    booster.save_model(folder / "model.txt")
    by_lleaves = lleaves.Model(str(folder / "model.txt"))
    by_lleaves.compile()
    tl2cgen.export_lib(treelite.frontend.from_lightgbm(booster), "gcc", folder / "model.so")
    by_tl2cgen = tl2cgen.Predictor(folder / "model.so", nthread=1)
    ways = {
        "lleaves": lambda batch: by_lleaves.predict(batch, n_jobs=1),
        "tl2cgen": lambda batch: by_tl2cgen.predict(tl2cgen.DMatrix(batch)),
    }
    single_rows, times = [row[None] for row in rows], {}
    for name, predict in ways.items():
        np.testing.assert_allclose(predict(rows).ravel(), booster.predict(rows), rtol=1e-5)
        times[f"{name}, one row"] = seconds(lambda predict=predict: [predict(row) for row in single_rows], len(rows))
        times[f"{name}, a row of a batch"] = seconds(lambda predict=predict: predict(rows), len(rows))
    return times


def main(path: str, lags: int) -> None:
    warnings.simplefilter("ignore")
    frame = pd.read_csv(path, parse_dates=["ds"])
    one = frame[frame["unique_id"] == frame["unique_id"].iloc[-1]]
    trees = lightgbm.LGBMRegressor(n_jobs=1, verbosity=-1)
    model = MLForecast([trees], freq="h", lags=range(1, lags + 1), date_features=["hour", "dayofweek"]).fit(one)
    times = {
        "mlforecast, given a history": seconds(lambda: model.predict(1, new_df=one[-lags:])),  # what `forecast` does
        "mlforecast, on its stored history": seconds(lambda: model.predict(1)),
    }
    features = model.preprocess(one)[model.ts.features_order_].sample(1000, random_state=0)
    with tempfile.TemporaryDirectory() as folder:
        rows = np.ascontiguousarray(features, dtype=np.float64)
        times |= compiled(model.models_["LGBMRegressor"].booster_, rows, Path(folder))
    print(json.dumps(times))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
