"""mlforecast with LightGBM on a tidy CSV: its one-step test RMSE as Sparecast scores it, and its time a forecast.

It gets the same lags, split and scaling, calendar features and the series id, and stops early on validation.
"""

import json
import sys
import timeit
import warnings

import lightgbm
import numpy as np
import pandas as pd
from mlforecast import MLForecast
from pandas.tseries.frequencies import to_offset


def main(path: str, lags: int) -> None:
    warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
    frame = pd.read_csv(path, dtype={"unique_id": str})
    local = pd.to_datetime(frame["ds"].str[:19])
    frame = frame.assign(hour=local.dt.hour + local.dt.minute / 60, weekday=local.dt.day_of_week, day=local.dt.day)
    series = frame.groupby("unique_id")
    frame["ds"], frame["code"] = series.cumcount(), series.ngroup()
    known = frame["y"].notna()
    rank, count = known.groupby(frame["unique_id"]).cumsum(), series["y"].transform("count")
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

    # For the timing it holds one series only, with LightGBM's default size.
    one = frame.loc[frame["code"] == 0, ["unique_id", "ds", "y"]]
    dated = one.assign(ds=local[one.index])
    calendar = {"freq": to_offset(dated["ds"].diff().mode()[0]).freqstr, "date_features": ["dayofweek", "day"]}
    seconds = {
        "given a history": predict_seconds(dated, lags, dated[-lags:], **calendar),  # the job that `forecast` does
        "on its stored history": predict_seconds(dated, lags, None, **calendar),
        "stored, with no dates": predict_seconds(one, lags, None, freq=1),
    }
    print(json.dumps({"rmse": rmse, "seconds": seconds}))


def predict_seconds(frame: pd.DataFrame, lags: int, history: pd.DataFrame | None, **options: object) -> float:
    model = MLForecast([lightgbm.LGBMRegressor(n_jobs=1, verbosity=-1)], lags=range(1, lags + 1), **options)
    model.fit(frame, validate_data=False)
    return min(timeit.repeat(lambda: model.predict(1, new_df=history), number=1, repeat=100))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
