"""`sparecast measure`: adds the whole pool's runs on some data sets to a property database."""

import hashlib
import os
import platform
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from sparecast.core.checks import whole_number
from sparecast.core.errors import DataError, InputError
from sparecast.data.dataset import Dataset
from sparecast.evaluation.trials import try_candidates
from sparecast.training.deep.networks import NETWORKS
from sparecast.training.preparation import prepare, without_test_part
from sparecast.training.progress import Progress
from sparecast.training.workers import open_workers
from sparecast.training.xpcr.candidates import pool
from sparecast.training.xpcr.database import append_records, read_records
from sparecast.training.xpcr.meta_features import meta_features
from sparecast.workflows.keywords import check_keywords
from sparecast.workflows.reading import read_series

_TEST_SHARE = 0.1


def measure(
    files: list[str], output: Path, subsamples: int, horizons: list[int], keywords: dict[str, Any], progress: Progress
) -> int:
    """Returns how many data sets were added. Those that `output` already has for this machine are skipped."""
    checked = check_keywords(keywords)
    reading, base = checked.reading, checked.options
    settings = [replace(base, horizon=horizon) for horizon in horizons]
    subsamples = whole_number("--subsamples", subsamples, 0, 20)
    if not os.access(output.absolute().parent, os.W_OK):
        raise InputError(f"Cannot write {output}, as its folder is absent or not writable. Choose another path.")
    for file in files:
        if file != "-" and not Path(file).expanduser().exists():
            raise DataError(f"Cannot read {file}: there is no such file. Check the path.")
    names, hardware, added = pool(list(NETWORKS)), this_machine(), 0
    rows = {
        (row["checksum"], row["model"])
        for row in (read_records(output) if output.exists() else ())
        if row["hardware"] == hardware
    }
    with open_workers(base.jobs, base.cluster) as workers:
        for file in files:
            whole = without_test_part(read_series(file, reading, progress, _TEST_SHARE), _TEST_SHARE)
            for variant, (dataset, options) in enumerate(zip(_variants(whole, subsamples, base.seed), cycle(settings))):
                label = f"{whole.name}, " + (f"subsample {variant}" if variant else "whole")
                checksum = _checksum(dataset, (options.horizon, options.lags, options.seed, options.deep_share))
                if all((checksum, name) in rows for name in names):
                    progress(f"Already measured: {label}")
                    continue
                task = prepare(dataset, options, workers, progress)
                if shortage := task.too_little_data():
                    progress(f"Skipped {label}: {shortage}")
                    continue
                measured = try_candidates(task, names)
                shared_columns: dict[str, Any] = {
                    "group": Path(whole.name).stem,
                    "variant": variant,
                    "checksum": checksum,
                }
                shared_columns |= {"hardware": hardware, "forecast_energy": measured.energy["forecast"]["kind"]}
                shared_columns |= meta_features(task.panel, task.lags, task.horizon)
                append_records(
                    output,
                    [shared_columns | {"model": name} | properties for name, properties in measured.values.items()],
                )
                rows |= {(checksum, name) for name in names}
                added += 1
                progress(f"Measured {label}")
    return added


def this_machine() -> str:
    name = platform.processor()
    with suppress(OSError):
        if match := re.search(r"^(?:model name|Model)\s*:\s*(.+)", Path("/proc/cpuinfo").read_text(), re.M):
            name = match[1]
    return f"{name or 'unknown CPU'} ({platform.machine()}, {os.cpu_count()} cores)"


def _variants(dataset: Dataset, subsamples: int, seed: int) -> Iterator[Dataset]:
    """The whole data set, then ever smaller subsamples: some series at random, or with few series the end of each."""
    yield dataset
    rng, count = np.random.default_rng(seed), len(dataset.series)
    for number in range(1, subsamples + 1):
        share = 1 / (1 + number) ** 1.5
        if count * share >= 2:
            kept = np.sort(rng.choice(count, round(count * share), replace=False))
            yield replace(dataset, series=[dataset.series[at] for at in kept])
        else:
            yield replace(dataset, series=[series.between(series.start_of_last(share)) for series in dataset.series])


def _checksum(dataset: Dataset, settings: tuple[Any, ...]) -> str:
    digest = hashlib.sha256(repr(settings).encode())
    for series in dataset.series:
        digest.update(np.nan_to_num(series.values, nan=np.inf).tobytes())
    return "x" + digest.hexdigest()[:11]  # a spreadsheet would take bare digits for a number
