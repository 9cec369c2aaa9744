"""Bundles that were trained on 16 weeks and then left running, with and without learning.

python benchmarks/learning.py

The learner's settings were tuned on other columns of these files and on COMED's load, which are not scored here. Those
that guard against bad stretches were chosen with faults planted in these series.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.lib.stride_tricks import sliding_window_view

import sparecast
from common import DATA, HERE, figure, heading, show, target
from sparecast.data.read import read

WEEK, MONTH = 168, 720
TRAINING, LONGEST, RIDGE_LAGS = 16 * WEEK, 2 * 8772, 2 * WEEK
PENALTIES = (0.1, 1, 10, 100, 1000)
SMARD = DATA / "exports/smard_generation_forecast_2023_2024_hourly.csv"
# name: (file, the start of the series' id)
SERIES = {
    "Polish load": (DATA / "energy_weather/load_hourly.csv", "load"),
    "Finnish load": (DATA / "exports/entsoe_load_2021.csv", "Actual"),
    "German generation": (SMARD, "Gesamt"),
    "German onshore wind": (SMARD, "Wind Onshore"),
    "German solar": (SMARD, "Photovoltaik [MWh]"),
    "Munich temperature": (DATA / "exports/open_meteo_munich.csv", "temperature"),
    "Melbourne market": (DATA / "sensors/melbourne_pedestrians.csv", "QV Market"),
    "Melbourne station": (DATA / "sensors/melbourne_pedestrians.csv", "Southern Cross"),
    "Valencia NO2": (DATA / "sensors/air_quality_valencia.csv", "no2"),
    "Bike rentals": (HERE.parent / "sparecast/workflows/demo_data/bikeshare.csv.gz", "registered"),
}

# name: (how many steps it lasts, what becomes of the values)
BAD_STRETCHES = {
    "1,000 times too large": (200, lambda values, rng: 1000 * values),
    "The same for 900 steps": (900, lambda values, rng: 1000 * values),
    "10 times too large": (200, lambda values, rng: 10 * values),
    "1,000 times too small": (200, lambda values, rng: values / 1000),
    "Junk of any size": (200, lambda values, rng: 10 ** rng.uniform(0, 9, len(values))),
    "Junk within the range": (200, lambda values, rng: rng.uniform(0, np.nanmax(values), len(values))),
    "The wrong sign": (100, lambda values, rng: -values),
}


def hourly(path: Path, start_of_id: str) -> pd.Series:
    """Up to two years, with a row for each hour of the local clock."""
    dataset = read(path)
    series = next(series for series in dataset.series if series.id.startswith(start_of_id))
    values = pd.Series(series.values, pd.to_datetime(dataset.clock.walls(series.ticks()), unit="us"))
    return values.groupby(level=0).first().asfreq("h")[:LONGEST]


def truth_for(values: pd.Series, horizon: int) -> np.ndarray:
    """[origins, horizon], from the last value of training on."""
    return sliding_window_view(np.append(values.to_numpy()[TRAINING:], [np.nan] * horizon), horizon)


def monthly_ridge(values: pd.Series, horizon: int) -> float:
    """The RMSE of a direct ridge autoregression, refitted on all the past each month, with the best penalty in
    hindsight."""
    center = values.iloc[:TRAINING].mean()
    scale = values.iloc[:TRAINING].std()
    scaled = (values - center) / scale
    windows = sliding_window_view(scaled.ffill().bfill().to_numpy(), RIDGE_LAGS)
    design = np.column_stack([windows, np.ones(len(windows))])
    targets = sliding_window_view(np.append(scaled.to_numpy()[RIDGE_LAGS:], [np.nan] * horizon), horizon)
    forecasts = []
    for start in range(TRAINING - RIDGE_LAGS, len(design), MONTH):
        finished = np.flatnonzero(~np.isnan(targets[: start - horizon + 1]).any(axis=1))
        gram, moments = design[finished].T @ design[finished], design[finished].T @ targets[finished]
        solutions = [np.linalg.solve(gram + penalty * np.eye(len(gram)), moments) for penalty in PENALTIES]
        forecasts.append(design[start : start + MONTH] @ np.array(solutions))
    errors = np.concatenate(forecasts, axis=1) * scale + center - truth_for(values, horizon)
    return float(np.sqrt(np.nanmean(errors**2, axis=(1, 2))).min())


def streamed(model: sparecast.Forecaster, values: pd.Series, learn: bool) -> np.ndarray:
    """The forecast and its 90% interval [3, origins, horizon]. The stream starts one window before training ends."""
    stream, answers = model.stream(level=90, learn=learn), []
    for time, value in values.iloc[TRAINING - model.lags :].items():
        answer = stream.push(model.series[0], value, time)
        answers.append([answer.values, answer.lower, answer.upper] if answer else np.full((3, model.horizon), np.nan))
    return np.array(answers[model.lags - 1 :]).transpose(1, 0, 2)


def scores(model: sparecast.Forecaster, values: pd.Series, learn: bool, start: int = 0) -> dict[str, float]:
    (forecast, lower, upper) = streamed(model, values, learn)[:, start:]
    truth = truth_for(values, model.horizon)[start:]
    inside = np.where(np.isnan(truth + forecast), np.nan, (lower <= truth) & (truth <= upper))
    by_month = pd.DataFrame(inside).groupby(values.index[TRAINING - 1 + start :].to_period("M"))
    months = [month.to_numpy() for _, month in by_month if month[0].count() > MONTH / 2]
    rmse = np.sqrt(np.nanmean((forecast - truth) ** 2))
    return {"rmse": rmse, "coverage": np.nanmean(inside), "worst month": min(map(np.nanmean, months), default=np.nan)}


def measure(name: str, horizon: int) -> tuple[dict[str, float], dict[str, dict[str, float]], dict[str, float]]:
    values = hourly(*SERIES[name])
    frame = values.iloc[:TRAINING].rename("y").rename_axis("ds").reset_index()
    with tempfile.TemporaryDirectory() as folder:
        model = sparecast.load(sparecast.train(frame, horizon=horizon, jobs=1, progress=False).export(folder))
    ridge = monthly_ridge(values, horizon)
    plain, learning = (scores(model, values, learn) for learn in (False, True))
    row = {"RMSE: plain": plain["rmse"] / ridge, "RMSE: learning": learning["rmse"] / ridge}
    for key in ("coverage", "worst month"):
        row |= {f"{key.capitalize()}: plain": plain[key], f"{key.capitalize()}: learning": learning[key]}
    return row, planted(model, values) if name == "Polish load" else {}, after_bad_stretches(model, values)


def after_bad_stretches(model: sparecast.Forecaster, values: pd.Series) -> dict[str, float]:
    """The RMSE with learning over the plain one, in the 500 steps after each has left the window."""
    ratios, start = {}, TRAINING + 9 * WEEK
    for name, (steps, spoil) in BAD_STRETCHES.items():
        clean_from = start + steps + model.lags
        spoilt = values.iloc[: clean_from + 500].copy()
        spoilt.iloc[start : start + steps] = spoil(spoilt.to_numpy()[start : start + steps], np.random.default_rng(0))
        plain, learning = (scores(model, spoilt, learn, clean_from - TRAINING)["rmse"] for learn in (False, True))
        ratios[name] = learning / plain
    return ratios


def planted(model: sparecast.Forecaster, values: pd.Series) -> dict[str, dict[str, float]]:
    """The 12 weeks after a change that comes 20 weeks into the stream."""
    change = TRAINING + 20 * WEEK
    values = values.iloc[: change + 12 * WEEK]
    later = np.arange(change + 12 * WEEK) >= change
    evening = values.index.hour.isin([21, 22, 23]) * values.std()
    changed = {
        "None": values,
        "Level up by half": values + later * values.mean() / 2,
        "A new evening peak": values + later * evening,
    }
    rows = {}
    for name, series in changed.items():
        plain, learning = (scores(model, series, learn, change - TRAINING) for learn in (False, True))
        rows[f"{name}, {model.horizon}"] = {
            "RMSE: plain": plain["rmse"],
            "RMSE: learning": learning["rmse"],
            "Coverage: plain": plain["coverage"],
            "Coverage: learning": learning["coverage"],
        }
    return rows


def main() -> None:
    cases = [(name, horizon) for horizon in (1, 24) for name in SERIES]
    rows, changes, recoveries = zip(*Parallel(-1)(delayed(measure)(*case) for case in cases), strict=True)
    table = pd.DataFrame(rows, [f"{name}, {horizon}" for name, horizon in cases])
    heading("RMSE over that of the ridge, and coverage of the 90% interval")
    show(table, "Series, horizon")
    for horizon, part in table.groupby([horizon for _, horizon in cases]):
        print(f"- Mean RMSE over the ridge's at horizon {horizon}, plain: {part['RMSE: plain'].mean():.4g}")
        figure("the same with learning", part["RMSE: learning"].mean(), most=1.01)
    figure(
        "learning over plain, on the worst series", (table["RMSE: learning"] / table["RMSE: plain"]).max(), most=1.01
    )
    target("least coverage", table["Coverage: learning"].min(), least=0.88)
    target("greatest coverage", table["Coverage: learning"].max(), most=0.92)
    target("the worst month's coverage", table["Worst month: learning"].min(), least=0.84)
    heading("The 12 weeks after a change that is planted in the Polish load")
    show(pd.DataFrame({name: row for change in changes for name, row in change.items()}).T, "Change, horizon")
    heading("RMSE with learning over the plain one, in the 500 steps after a bad stretch has left the window")
    ratios = pd.DataFrame(recoveries, table.index)
    summary = {"Mean of the 20 runs": ratios.mean(), "Worst": ratios.max(), "Its series and horizon": ratios.idxmax()}
    show(pd.DataFrame(summary), "Bad stretch")
    target("the worst of all", ratios.max(axis=None), most=1.2)


if __name__ == "__main__":
    main()
