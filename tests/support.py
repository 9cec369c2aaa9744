"""Data and runners that the tests share."""

import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import onnx
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from onnx import TensorProto, helper, numpy_helper

import sparecast
from sparecast.cli import main
from sparecast.core.bundle.files import sealed
from sparecast.edge.pipeline import Pipeline
from sparecast.export.folder import write_folder
from sparecast.kernel.interface import compiled
from sparecast.workflows.fitting import fit_bundle
from sparecast.workflows.keywords import naming_keywords

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests/cases"
BIN = Path(sys.executable).parent


def unavailable(reason):
    """CI must run everything, so there a missing piece is a failure."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def real_data(pattern):
    folder = Path(os.environ.get("SPARECAST_DATA", ROOT.parent / "shared" / "data"))
    return next(iter(sorted(folder.glob(pattern))), None) or unavailable(f"{pattern} is not in {folder}")


def program(name):
    return shutil.which(name) or unavailable(f"{name} is not installed")


def copy_sources(folder):
    """setuptools builds in place, so a test builds from a copy."""
    source = folder / "source"
    shutil.copytree(ROOT / "sparecast", source / "sparecast", ignore=shutil.ignore_patterns("__pycache__", "*.so"))
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md", "LICENSE", "bentofile.yaml", "Makefile"):
        shutil.copy(ROOT / name, source)
    return source


def build_wheel(folder, **variables):
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, copy_sources(folder)]
    subprocess.run(command, check=True, env=os.environ | variables)
    return next(folder.glob("*.whl"))


def needs_kernel():
    if compiled() is None:
        unavailable("the kernel is not compiled")


def hourly_frame(hours=900, seed=0):
    """Three noisy daily cycles with a weekday rush."""
    rng = np.random.default_rng(seed)
    times = pd.date_range("2024-01-01", periods=hours, freq="h")
    shape = np.sin(2 * np.pi * times.hour.to_numpy() / 24) + 3 * ((times.hour == 8) & (times.day_of_week < 5))
    parts = [
        pd.DataFrame({"unique_id": name, "ds": times, "y": level + size * (shape + rng.normal(0, 0.15, hours))})
        for name, level, size in (("a", 10, 1), ("b", 500, 40), ("c", -3, 2))
    ]
    return pd.concat(parts, ignore_index=True)


def switching_frame(hours=900):
    """Three daily cycles whose departures last by day and change sign by night, which no linear model can follow."""
    rng, frame = np.random.default_rng(0), hourly_frame(hours)
    signs, departures = np.where(frame["ds"].dt.hour.between(6, 17), 1, -1), np.zeros(len(frame))
    for at, shock in enumerate(rng.normal(0, 1, len(frame))):
        departures[at] = 0.95 * signs[at] * departures[at - 1] + shock
    return frame.assign(y=frame["y"] + frame["unique_id"].map({"a": 1, "b": 40, "c": 2}) * departures)


def covariate_data(days=60):
    """Two hourly loads that follow their own price an hour ago, yesterday's temperature and today's holiday; and the
    daily table, which goes on for two more days."""
    rng = np.random.default_rng(0)
    daily = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=days + 2), "temp": rng.normal(5, 3, days + 2)})
    daily["holiday"] = (rng.random(days + 2) < 0.25).astype(int)
    times, parts = pd.date_range("2024-01-01", periods=24 * days, freq="h"), []
    effect = np.repeat(0.3 * np.roll(daily["temp"], 1) - 3 * daily["holiday"], 24).to_numpy()[: len(times)]
    for name, size in (("a", 1), ("b", 30)):
        price = rng.normal(1, 0.5, len(times))
        load = (
            20
            + np.sin(2 * np.pi * times.hour.to_numpy() / 24)
            + effect
            - 2 * np.roll(price, 1)
            + rng.normal(0, 0.1, len(times))
        )
        parts.append(pd.DataFrame({"unique_id": name, "ds": times, "y": size * load, "price": size * price}))
    return pd.concat(parts, ignore_index=True), daily


def promoted_sales(items=12, days=500, promotion=0.5):
    """Daily sales. A promotion adds its share, a corner costs a fifth, and the window adds 40% to drinks alone."""
    rng, times, parts = np.random.default_rng(0), pd.date_range("2023-01-02", periods=days), []
    week = np.array([0.9, 0.85, 0.9, 1.0, 1.2, 1.4, 0.75])[times.day_of_week]
    for item in range(items):
        is_promoted, kind = (rng.random(days) < 0.1).astype(int), ("drink", "soap")[item % 2]
        display = rng.choice(["shelf", "window", "corner"], days, p=[0.8, 0.1, 0.1] if items > 1 else [1, 0, 0])
        factor = (1 + promotion * is_promoted) * np.where(display == "corner", 0.8, 1)
        factor *= np.where((display == "window") & (kind == "drink"), 1.4, 1)
        y = 50 * (1 + item) * week * factor * rng.normal(1, 0.05, days)
        columns = {"ds": times, "y": y, "promotion": is_promoted, "display": display, "kind": kind}
        parts.append(pd.DataFrame({"unique_id": f"item {item}"} | columns))
    return pd.concat(parts, ignore_index=True)


def weather_load(days=400, start="2023-01-01", tz=None):
    """An hourly load that gains 20 for each degree under 16, and 30 for each over 20."""
    rng, times = np.random.default_rng(0), pd.date_range(start, periods=24 * days, freq="h", tz=tz)
    day = np.sin(2 * np.pi * (times.hour.to_numpy() - 9) / 24)
    weather = np.interp(np.arange(len(times)) / 48, np.arange(days), rng.normal(0, 3, days))
    temperature = 14 - 12 * np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 20) / 365) + 4 * day + weather
    y = 1000 + 150 * day - 120 * (times.day_of_week > 4) + rng.normal(0, 10, len(times))
    y += 20 * np.maximum(16 - temperature, 0) + 30 * np.maximum(temperature - 20, 0)
    return pd.DataFrame({"ds": times, "y": y, "temperature": temperature})


def shops_with_effects(in_proportion, days=100):
    """Four hourly shops across the autumn's change of the clocks and the year's end, and the options to train them.

    They follow the hour's temperature, the day's event, which is a word, and the public holidays.
    """
    rng, times = np.random.default_rng(0), pd.date_range("2024-10-01", periods=24 * days, freq="h", tz="Europe/Berlin")
    dates = pd.date_range("2024-10-01", periods=days + 3)
    daily = pd.DataFrame(
        {"date": dates, "event": rng.choice(["none", "match", "strike"], len(dates), p=[0.7, 0.2, 0.1])}
    )
    day = (times.tz_localize(None) - dates[0]).days
    temperature = 10 + np.interp(np.arange(len(times)) / 9, np.arange(len(times)), rng.normal(0, 5, len(times)))
    effect = (
        0.3 * np.sin(times.hour.to_numpy() / 4) + 0.03 * np.abs(temperature - 10) - 0.3 * np.isin(day, [2, 85, 86, 92])
    )
    effect += daily["event"].map({"none": 0, "match": 0.4, "strike": -0.5}).to_numpy()[day]
    parts = []
    for number, kind in enumerate(["town", "town", "road", "road"]):
        level, noise = (1 + number) * np.linspace(50, 150, len(times)), rng.normal(0, 0.03, len(times))
        y = level * np.exp(effect + noise) if in_proportion else level + 80 * (effect + noise) - 100
        columns = {"ds": times, "y": y, "temperature": temperature, "kind": kind}
        parts.append(pd.DataFrame({"unique_id": f"shop {number}"} | columns))
    options = {"covariates": daily, "future": ["temperature", "event"], "static": "kind", "holidays": "DE", "lags": 30}
    return pd.concat(parts, ignore_index=True), options


def one_series(values, freq="h", name="a"):
    return pd.DataFrame(
        {"unique_id": name, "ds": pd.date_range("2024-01-01", periods=len(values), freq=freq), "y": values}
    )


def windows(frame, lags, last=100):
    """The histories, ids and times of the last windows of each series."""
    histories, ids, times = [], [], []
    for name, rows in frame.groupby("unique_id"):
        histories.append(sliding_window_view(rows["y"].to_numpy(), lags)[-last:])
        ids += [name] * len(histories[-1])
        times += rows["ds"].tolist()[-len(histories[-1]) :]
    return np.concatenate(histories), ids, times


def with_arrays(bundle, arrays, path):
    """A copy of `bundle` that holds other arrays, and passes its checksums."""
    manifest = json.loads((bundle / "manifest.json").read_text())
    return write_folder(path, sealed(manifest, (bundle / "model.onnx").read_bytes(), arrays))


@dataclass
class Ran:
    status: int
    out: str
    err: str

    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out), dtype={"unique_id": str})


def export_model(trained, path):
    """The bundle without its report, whose plots take about as long to draw as a small model takes to train."""
    return write_folder(path, trained._files)


def fit(data, path=None, **options):
    """Training without its scores, timings and report. Gives the bundle's folder, or with no `path` the model."""
    with naming_keywords():
        bundle = fit_bundle(data, options)
    return write_folder(path, bundle.files()) if path else sparecast.Forecaster(Pipeline(bundle))


def picking_network(path, context=24, horizon=2, rows="n", opset=13, kind=TensorProto.FLOAT):
    """An ONNX file that forecasts the oldest values of its context: a seasonal naive model."""
    pick = numpy_helper.from_array(np.eye(context, horizon, dtype=helper.tensor_dtype_to_np_dtype(kind)), "pick")
    node = helper.make_node("MatMul", ["x", "pick"], ["y"], doc_string="/home/someone/model.py")
    ends = (
        [helper.make_tensor_value_info(name, kind, [rows, width])] for name, width in (("x", context), ("y", horizon))
    )
    graph = helper.make_graph([node], "naive", *ends, [pick])
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=8), path)
    return path


def cli(*arguments, stdin=b""):
    """Run the command line in this process."""
    out, err = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["sparecast", *map(str, arguments)]),
        mock.patch.object(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin))),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stop,
    ):
        main()
    return Ran(stop.value.code, out.buffer.getvalue().decode(), err.getvalue())
