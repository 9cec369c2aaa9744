"""Training leaves out costly work that a cheap trial finds no use for, and keeps the work that gains."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import sparecast
from sparecast.training.linear import blend
from support import fit, hourly_frame, one_series, switching_frame

pytestmark = pytest.mark.slow


def test_no_network_is_trained_where_the_linear_model_misses_nothing():
    report = sparecast.train(hourly_frame(), refit=False, progress=False).report
    assert report["routes"] == ["linear"] and "deep" not in report["test"]
    assert "no network was trained" in report["notes"][0] and "--deep" in report["notes"][0]


def test_torch_is_not_even_imported_then(csv_file):
    program = "import sys, sparecast; sparecast.train(sys.argv[1], progress=False); print('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program, csv_file], capture_output=True).stdout.strip() == b"False"


def test_a_network_is_trained_where_one_gains():
    test = sparecast.train(switching_frame(), lags=12, refit=False, progress=False).report["test"]
    assert test["model"]["rmse"] < 0.9 * test["linear"]["rmse"]


def test_a_gain_in_one_period_alone_is_not_worth_a_network():
    """Departures switch in a stretch of training and in one of validation, as they might around a yearly feast.

    The first is short. Otherwise it would spoil the linear model for ordinary hours, and leave a true gain in those.
    """
    hour = np.tile(np.arange(3000), 3)
    is_feast = ((hour >= 300) & (hour < 600)) | ((hour >= 2500) & (hour < 2600))
    frame = hourly_frame(3000)
    frame["y"] = np.where(is_feast, switching_frame(3000)["y"], frame["y"])
    assert "no network was trained" in sparecast.train(frame, lags=12, refit=False, progress=False).report["notes"][0]


def test_a_student_that_was_asked_for_gets_its_teacher():
    assert "student" in fit(hourly_frame(300), lags=12, first="student", refit=False).routes


@pytest.mark.parametrize("are_alike", [True, False])
def test_costly_formulas_for_each_series_are_fitted_only_if_a_sample_gains(monkeypatch, are_alike):
    """Each series repeats a part of its value at some lag: all at the same one, or each at its own."""
    rng, series = np.random.default_rng(0), []
    for number in range(16):
        values, lag = rng.normal(size=1000), 5 if are_alike else 1 + number
        for at in range(lag, len(values)):
            values[at] += 0.6 * values[at - lag]
        series.append(one_series(values, name=str(number)))
    frame = pd.concat(series)
    errors, fitted, corrections = [], [], blend.fit_per_series

    def recorded(panel, pooled, seed, workers, chosen=None):
        fitted.append(len(panel) if chosen is None else len(chosen))
        return corrections(panel, pooled, seed, workers, chosen)

    monkeypatch.setattr(blend, "fit_per_series", recorded)
    monkeypatch.setattr(blend, "_SAMPLED_SERIES", 4)
    for costly in (np.inf, 0):
        monkeypatch.setattr(blend, "_COSTLY_WORK", costly)
        fitted.clear()
        errors.append(sparecast.train(frame, lags=16, deep="none", progress=False).report["test"]["model"]["rmse"])
    assert fitted == ([4, 0, 0] if are_alike else [4, 16, 16])
    assert errors[1] == pytest.approx(errors[0], rel=0.005)
