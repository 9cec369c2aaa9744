"""mlforecast with LightGBM, and statsforecast, on the origins that the benchmark chose.

Each is fitted on the training part, makes its choices on validation, and is not fitted again. It saves its forecasts,
and a call that makes one forecast from a history.
"""

import json
import sys
import warnings
from functools import partial
from pathlib import Path

import cloudpickle
import lightgbm
import numpy as np
import pandas as pd
from mlforecast import MLForecast
from mlforecast.target_transforms import Differences
from statsforecast.models import MSTL, AutoETS

HISTORY = 1400  # the most values that statsforecast is given: a little over four weeks of half-hours
CALENDAR = ["hour", "weekday", "day", "month"]


def scaled(tidy: Path) -> pd.DataFrame:
    frame = pd.read_csv(tidy, dtype={"unique_id": str})
    local = pd.to_datetime(frame["ds"].str[:19]).dt
    series = frame.groupby("unique_id")
    frame = frame.assign(
        hour=local.hour + local.minute / 60, weekday=local.day_of_week, day=local.day, month=local.month
    )
    frame = frame.assign(ds=series.cumcount(), code=series.ngroup(), known=frame["y"].notna())
    rank = frame.groupby("unique_id")["known"].cumsum()
    count = series["y"].transform("count")
    frame["part"] = (rank > np.floor(0.8 * count + 1e-9)).astype(int) + (rank > np.floor(0.9 * count + 1e-9))
    training = frame["y"].where(frame["part"] == 0).groupby(frame["unique_id"])
    frame["y"] = (frame["y"] - training.transform("mean")) / training.transform("std", ddof=0)
    return frame


def fit_mlforecast(frame: pd.DataFrame, season: int) -> tuple[MLForecast, int]:
    """Two seasons of lags and, for steps under a day, the same time on each day of a week.

    Validation chooses whether to take seasonal differences, and when to stop.
    """
    week = [lag for day in range(3, 8) for lag in (day * season, day * season + 1)] if season >= 24 else []
    lags, fits = [*range(1, 2 * season + 2), *week], []
    for transforms in ([], [Differences([season])]):
        model = MLForecast([], freq=1, lags=lags, target_transforms=transforms)
        rows = model.preprocess(frame[["unique_id", "ds", "y", "code", *CALENDAR]], static_features=["code"])
        kept, columns = frame.loc[rows.index], model.ts.features_order_
        train, validation = (rows[kept["known"] & (kept["part"] == part)] for part in (0, 1))
        trees = lightgbm.LGBMRegressor(n_estimators=1000, learning_rate=0.05, verbosity=-1, n_jobs=1)
        stop = [lightgbm.early_stopping(50, verbose=False)]
        trees.fit(train[columns], train["y"], eval_X=validation[columns], eval_y=validation["y"], callbacks=stop)
        model.models_ = {"forecast": trees}
        fits.append((trees.best_score_["valid_0"]["l2"], len(fits), model))
    return min(fits)[2], max(lags) + season + 1


def by_mlforecast(
    frame: pd.DataFrame, origins: list, season: int, horizon: int, fitted: tuple
) -> tuple[np.ndarray, object]:
    model, history_length = fitted
    series = dict(list(frame[["unique_id", "ds", "y", "code", *CALENDAR]].groupby("unique_id")))
    spans = [
        series[name].iloc[max(0, start - history_length) : start + horizon].assign(unique_id=at)
        for at, (name, start) in enumerate(origins)
    ]
    past = [span[:-horizon] for span in spans]
    ahead = [span[-horizon:].drop(columns=["y", "code"]) for span in spans]
    forecast = model.predict(horizon, new_df=pd.concat(past), X_df=pd.concat(ahead))["forecast"]
    return forecast.to_numpy().reshape(-1, horizon), partial(model.predict, horizon, new_df=past[0], X_df=ahead[0])


def fit_statsforecast(rows: pd.DataFrame, season: int, horizon: int) -> object:
    """AutoETS, or MSTL with ETS on the seasonally adjusted series, whichever does better on validation."""
    values = rows["y"].to_numpy()
    train, seen = ((rows["part"] <= part).sum() for part in (0, 1))
    history = values[:train][-HISTORY:]
    seasons = [period for period in ([season, 7 * season] if season >= 24 else [season]) if 3 * period < len(history)]
    models = [AutoETS(season_length=season if season <= 24 else 1), *([MSTL(seasons)] if seasons else [])]
    starts = np.unique(np.linspace(train, max(train, seen - horizon), 12).astype(int))

    def error(model: object) -> float:
        errors = (
            model.forward(values[:at][-HISTORY:], horizon)["mean"][: seen - at] - values[at:seen][:horizon]
            for at in starts
        )
        return sum(np.square(residuals).sum() for residuals in errors)

    return min((model.fit(history) for model in models), key=error)


def by_statsforecast(frame: pd.DataFrame, origins: list, season: int, horizon: int) -> tuple[np.ndarray, object]:
    series = dict(list(frame.groupby("unique_id")))
    models = {name: fit_statsforecast(series[name], season, horizon) for name in dict(origins)}
    calls = [
        partial(models[name].forward, series[name]["y"].to_numpy()[:start][-HISTORY:].copy(), horizon)
        for name, start in origins
    ]
    return np.array([call()["mean"] for call in calls]), calls[0]


def main(folder: Path, season: int) -> None:
    warnings.simplefilter("ignore")
    frame = scaled(folder / "tidy.csv")
    frame["y"] = frame.groupby("unique_id")["y"].ffill()
    fitted = fit_mlforecast(frame, season)
    for horizon in (1, season):
        case = (frame, json.loads((folder / f"origins-{horizon}.json").read_text()), season, horizon)
        for name, (forecast, call) in (
            ("mlforecast", by_mlforecast(*case, fitted)),
            ("statsforecast", by_statsforecast(*case)),
        ):
            np.save(folder / f"{name}-{horizon}.npy", forecast)
            (folder / f"{name}-{horizon}.call").write_bytes(cloudpickle.dumps(call))
    print("null")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
