"""The test part has no say in any file that forecasts use."""

import json

import numpy as np
import pytest

import sparecast
from sparecast.methods.table import METHODS
from support import covariate_data, export_model, one_series

pytestmark = pytest.mark.slow

LOAD, DAILY = covariate_data(days=20)
LOAD = LOAD.assign(mean_temp=np.tile(np.repeat(DAILY["temp"].to_numpy()[:20], 24) / 2, 2))
COVARIATES = {"past": ["temp", "price", "mean_temp"], "future": "holiday", "covariate_lags": 2}
QUICK = {"deep": "fcnn", "experts": "regression,svr", "horizon": 2, "split": (0.8, 0.1, 0.1), "progress": False}


def files_that_forecasts_use(data, path, **options):
    """The manifest also holds the test figures, and so its checksum differs."""
    path = export_model(sparecast.train(data, **QUICK, **options), path)
    manifest = json.loads((path / "manifest.json").read_text())
    test_figures = manifest.pop("metrics"), manifest["checksums"].pop("manifest.json")
    return [manifest, (path / "model.onnx").read_bytes(), (path / "arrays.npz").read_bytes()], test_figures


@pytest.mark.parametrize("method", METHODS)
def test_changing_the_test_part_changes_only_the_test_figures(method, tmp_path):
    load, daily, rng = LOAD.copy(), DAILY.copy(), np.random.default_rng(1)
    in_test = load["ds"] >= "2024-01-19"
    for column in ("y", "price", "mean_temp"):
        load.loc[in_test, column] = rng.normal(-1e3, 1e3, in_test.sum())
    daily.loc[daily["date"] >= "2024-01-19", "temp"] = 99.0
    daily.loc[daily["date"] >= "2024-01-20", "holiday"] = 7  # the last validation windows look a day ahead

    def trained_on(load, daily):
        covariates = {"value": "y"} if method == "tsms" else COVARIATES | {"covariates": daily}
        return files_that_forecasts_use(load, tmp_path / "b", method=method, **covariates)

    (files, figures), (changed_files, changed_figures) = trained_on(LOAD, DAILY), trained_on(load, daily)
    assert files == changed_files
    assert figures != changed_figures


def test_a_gap_in_the_test_part_does_not_change_which_lags_are_tried():
    frame = one_series(np.sin(np.arange(1400) / 3.8) + np.random.default_rng(0).normal(0, 0.1, 1400))
    tried = [
        sparecast.train(data, deep="none", progress=False).report["validation_rmse_by_lags"]
        for data in (frame[:1000], frame.drop(range(950, 1350)))
    ]
    assert tried[0] == tried[1]
