"""A day ahead on the ten hourly series of the learning benchmark, with Chronos-2 called for one forecast in ten.

python benchmarks/carried.py [--tuning] [SERIES ...]

Each trains on its first 16 weeks, and then streams 40 days. With --tuning, the last four of those weeks are streamed
instead. Errors are of every fifth forecast, which keeps down the cost of always going deep.
"""

import argparse
import logging
import sys
import tempfile
from collections.abc import Callable
from time import perf_counter

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

import sparecast
from common import figure, heading, show
from learning import SERIES, TRAINING, WEEK, hourly

NAME, HORIZON, BUDGET, STRIDE, TIMED = "pretrained:chronos-2", 24, 0.1, 5, 20
CHEAP, CARRIED, DEEP = "Cheap", "Budget 0.1", "Always deep"


def streamed(
    bundle: str, budget: float, values: pd.Series, start: int, steps: int, timer: Callable[[], float] = perf_counter
) -> tuple[list[sparecast.Forecast], np.ndarray]:
    """The forecasts from `start` on, and the seconds of each. The history before it goes in with no deep call."""
    results, seconds, cheap = [], [], sparecast.load(bundle, 0).stream()
    for time, value in values[:start].items():
        cheap.push(values.name, value, time)
    with sparecast.load(bundle, budget).stream(level=80) as stream:
        stream._in_memory.update(cheap._in_memory)  # as a state file would hand it on, with no time on the disk
        for time, value in values[start : start + steps].items():
            begin = timer()
            results.append(stream.push(values.name, value, time))
            seconds.append(timer() - begin)
    return results, np.array(seconds)


def measure(name: str, start: int, steps: int, folder: str) -> dict[str, float]:
    values = hourly(*SERIES[name]).rename("y").rename_axis("ds")
    bundle = sparecast.train(values[:start].reset_index(), horizon=HORIZON, deep=NAME, progress=False).export(folder)
    results, seconds = streamed(folder, BUDGET, values, start, steps)
    always = streamed(folder, 1, values, start, TIMED)[1].mean()
    ends = [start + at for at in range(0, steps, STRIDE) if results[at]]
    truth, scored = (
        sliding_window_view(values.to_numpy(), HORIZON)[np.add(ends, 1)],
        [results[end - start] for end in ends],
    )
    call = [values.to_numpy()[: end + 1] for end in ends], "y", values.index[ends].to_numpy()
    forecasts = {
        key: sparecast.load(bundle, budget).forecast_many(*call).values for key, budget in ((CHEAP, 0), (DEEP, 1))
    }
    forecasts[CARRIED] = np.array([result.values for result in scored])
    errors = {key: np.nanmean(np.abs(forecast - truth)) for key, forecast in forecasts.items()}
    inside = (np.array([one.lower for one in scored]) <= truth) & (truth <= np.array([one.upper for one in scored]))
    routes = np.array([result and result.route for result in results])
    return {
        CARRIED: errors[CARRIED] / errors[CHEAP],
        DEEP: errors[DEEP] / errors[CHEAP],
        "Deep share": (routes == "deep").mean(),
        "Times quicker": always / seconds.mean(),
        "80% coverage": inside[~np.isnan(truth)].mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("series", nargs="*", default=list(SERIES))
    parser.add_argument("--tuning", action="store_true")
    arguments = parser.parse_args()
    logging.getLogger("sparecast").setLevel(logging.ERROR)
    start, steps = (TRAINING - 4 * WEEK, 4 * WEEK - HORIZON) if arguments.tuning else (TRAINING, 40 * 24)
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.series:
            rows[name] = measure(name, start, steps, folder)
            print(name, rows[name], file=sys.stderr, flush=True)
    table = pd.DataFrame(rows).T
    table.loc["Mean"] = means = table.mean()
    heading("Absolute error over that of the cheap route, and the stream at a budget of 0.1")
    show(table, "Series")
    figure("share of the gain of always going deep that it keeps", (1 - means[CARRIED]) / (1 - means[DEEP]), least=0.6)
    figure("times quicker than always going deep", means["Times quicker"], least=9)
    figure("coverage of its 80% interval", means["80% coverage"], least=0.76, most=0.84)


if __name__ == "__main__":
    main()
