"""`predict` on a frame of 10,000 series, beside mlforecast's.

python benchmarks/frames.py
"""

import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

import sparecast
from common import best_seconds, run_peer, show, target

SERIES, DAYS, HORIZONS = 10_000, 100, (1, 7, 28)


def sales() -> pd.DataFrame:
    """Made-up daily series, each with its own level and week."""
    rng = np.random.default_rng(0)
    weeks = rng.uniform(0.7, 1.3, (SERIES, 7))[:, np.arange(DAYS) % 7]
    values = rng.lognormal(4, 1, (SERIES, 1)) * weeks * rng.normal(1, 0.1, (SERIES, DAYS))
    ids = np.repeat([f"item {number}" for number in range(SERIES)], DAYS)
    days = pd.date_range("2024", periods=DAYS)
    return pd.DataFrame({"unique_id": ids, "ds": np.tile(days, SERIES), "y": values.ravel()})


def seconds(frame: pd.DataFrame, path: Path, horizon: int) -> dict[str, float]:
    model = sparecast.train(frame, horizon=horizon, progress=False).model
    in_polars = pl.from_pandas(frame)
    with_a_gap = frame.drop(DAYS // 2)
    with_a_repeat = pd.concat([frame, frame.iloc[[DAYS // 2]]])
    ours = {
        "Sparecast, pandas": lambda: model.predict(frame),
        "Sparecast, Polars": lambda: model.predict(in_polars),
        "Sparecast, with a row left out": lambda: model.predict(with_a_gap),
    }
    general = best_seconds({"Sparecast, with a row given twice": lambda: model.predict(with_a_repeat)}, 2)
    return best_seconds(ours) | general | run_peer("lightgbm_predict.py", path, horizon, min(model.lags, DAYS // 2))


def main() -> None:
    logging.getLogger("sparecast").setLevel(logging.ERROR)
    frame = sales()
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "sales.csv"), index=False)
        table = 1e3 * pd.DataFrame({f"Horizon {horizon}": seconds(frame, path, horizon) for horizon in HORIZONS})
    show(table, "Milliseconds")
    for horizon, times in table.items():
        for peer in table.index[-2:]:
            target(f"{horizon}: predict over {peer}", times.iloc[:3].max() / times[peer], most=0.5)


if __name__ == "__main__":
    main()
