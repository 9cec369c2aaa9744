"""ETS and ARIMA as `sparecast compare` runs them, one step ahead on the last quarter of each saved series."""

import json
import sys
from pathlib import Path
from time import process_time

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2]))
from sparecast.evaluation.baselines.statistical import STATISTICAL, statistical_forecasts


def score(name: str, values: np.ndarray) -> tuple[float, float]:
    """The RMSE in standard deviations of the first half, and the CPU seconds."""
    test, start = 3 * len(values) // 4, process_time()
    forecast, _ = statistical_forecasts(name, values, np.arange(test - 1, len(values) - 1), 1, season=1)
    rmse = np.sqrt(np.mean((forecast[:, 0] - values[test:]) ** 2)) / values[: len(values) // 2].std()
    return float(rmse), process_time() - start


if __name__ == "__main__":
    series = list(np.load(sys.argv[1]).values())
    print(json.dumps({name.upper(): [score(name, values) for values in series] for name in STATISTICAL}))
