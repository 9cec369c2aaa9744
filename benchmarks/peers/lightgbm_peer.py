"""mlforecast with LightGBM on a tidy CSV: its one-step test RMSE as Sparecast scores it.

It gets the same lags, split and scaling, calendar features and the series id, and stops early on validation.
"""

import json
import sys
import warnings

import lightgbm
import numpy as np
import pandas as pd
from mlforecast import MLForecast


def main(path: str, lags: int) -> None:
    warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
    frame = pd.read_csv(path, dtype={"unique_id": str})
    local = pd.to_datetime(frame["ds"].str[:19])
    frame = frame.assign(hour=local.dt.hour + local.dt.minute / 60, weekday=local.dt.day_of_week, day=local.dt.day)
    series = frame.groupby("unique_id")
    frame["ds"], frame["code"] = series.cumcount(), series.ngroup()
    known = frame["y"].notna()
    rank = known.groupby(frame["unique_id"]).cumsum()
    count = series["y"].transform("count")
    frame["part"] = (rank > np.floor(0.8 * count + 1e-9)).astype(int) + (rank > np.floor(0.9 * count + 1e-9))
    training = frame["y"].where(frame["part"] == 0).groupby(frame["unique_id"])
    frame["y"] = (frame["y"] - training.transform("mean")) / training.transform("std", ddof=0)
    holes = (~known).groupby(frame["unique_id"]).transform(lambda gap: gap.rolling(lags).sum().shift())
    frame["usable"] = known & (holes <= lags // 3)
    frame["y"] = frame.groupby("unique_id")["y"].ffill()

    model = lightgbm.LGBMRegressor(n_estimators=2000, learning_rate=0.05, n_jobs=1, verbosity=-1)
    rows = MLForecast([model], freq=1, lags=range(1, lags + 1)).preprocess(frame, static_features=[])
    columns = ["code", "hour", "weekday", "day", *(f"lag{lag}" for lag in range(1, lags + 1))]
    train, validation, test = (rows[rows["usable"] & (rows["part"] == part)] for part in range(3))
    model.fit(
        train[columns],
        train["y"],
        eval_X=validation[columns],
        eval_y=validation["y"],
        callbacks=[lightgbm.early_stopping(50, verbose=False)],
    )
    rmse = np.sqrt(((model.predict(test[columns]) - test["y"]) ** 2).groupby(test["unique_id"]).mean()).mean()
    print(json.dumps({"rmse": rmse}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
