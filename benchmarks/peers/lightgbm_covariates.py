"""LightGBM on one hourly series with future covariates: its forecasts from each of the cutoffs.

It gets what the effects get: the calendar, each covariate with its means over 4 and 24 hours, and the series' past. One
model serves all steps. It is trained once, up to the first cutoff, and stops early on the last tenth of that.
"""

import json
import sys

import lightgbm
import numpy as np
import pandas as pd

WEEK = 168


def main(path: str, horizon: int, future: list[str], cutoffs: list[str]) -> None:
    frame = pd.read_csv(path, parse_dates=["ds"])
    y, times = frame["y"].to_numpy(), frame["ds"].dt
    calendar = np.column_stack([times.hour, times.day_of_week, times.day, times.day_of_year])
    covariates = np.hstack([frame[future].rolling(hours, 1).mean() for hours in (1, 4, 24)])

    def rows(end: int) -> tuple[np.ndarray, float]:
        """The inputs for each step after `end`, and the level that the target is divided by."""
        steps, level = end + np.arange(1, horizon + 1), y[end + 1 - WEEK : end + 1].mean()
        earlier = steps[:, None] - WEEK * np.arange(1, 4)
        recent = [
            y[end] / level,
            y[end - 23 : end + 1].mean() / level,
            *covariates[end + 1 - WEEK : end + 1].mean(axis=0),
        ]
        columns = steps - end, calendar[steps], covariates[steps], y[earlier] / level, covariates[earlier[:, 0]]
        return np.column_stack([*columns, np.tile([level, *recent], (horizon, 1))]), level

    def examples(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inputs, levels = zip(*map(rows, ends), strict=True)
        return np.vstack(inputs), (y[ends[:, None] + np.arange(1, horizon + 1)] / np.array(levels)[:, None]).ravel()

    ends = np.searchsorted(frame["ds"], pd.to_datetime(cutoffs))
    known, split = np.arange(3 * WEEK, ends[0] - horizon + 1, 11), 0.9 * ends[0]
    model = lightgbm.LGBMRegressor(n_estimators=3000, learning_rate=0.05, n_jobs=1, verbosity=-1)
    inputs, targets = examples(known[known >= split])
    stop = [lightgbm.early_stopping(50, verbose=False)]
    model.fit(*examples(known[known < split - horizon]), eval_X=inputs, eval_y=targets, callbacks=stop)
    model.set_params(n_estimators=model.best_iteration_).fit(*examples(known))
    print(json.dumps([(level * model.predict(inputs)).tolist() for inputs, level in map(rows, ends)]))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3].split(), sys.argv[4:])
