"""Reads the data that a command will train on."""

from typing import Any

from sparecast.core.errors import counted
from sparecast.data.dataset import Dataset
from sparecast.data.options import ReadOptions
from sparecast.data.read import read
from sparecast.training.progress import Progress, Stage


def read_series(data: Any, reading: ReadOptions, progress: Progress, test_share: float = 0.0) -> Dataset:
    dataset = read(data, reading, test_share=test_share)
    values = sum(len(series.values) for series in dataset.series)
    progress(
        f"Read {counted(len(dataset.series), 'series')}, {counted(values, 'step')} of {dataset.clock.frequency}",
        stage=Stage.LAGS,
    )
    return dataset
