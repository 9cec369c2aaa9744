"""Quantiles and intervals of new bundles."""

import numpy as np
import pandas as pd
import pytest

import sparecast
from support import ROOT, cli, fit, one_series

GRID = np.linspace(0.001, 0.999, 101)


def trained_on(rows, path, freq="D", **options):
    frame = pd.concat(one_series(row, freq, f"s{at}") for at, row in enumerate(rows))
    return sparecast.load(fit(frame, path / "b", deep="none", **options))


def names(rows):
    return [f"s{at}" for at in range(len(rows))]


@pytest.mark.slow
def test_skewed_errors_give_skewed_quantiles_that_cover_and_never_cross(tmp_path):
    rows = 100 + np.random.default_rng(0).lognormal(0, 0.8, (200, 207))
    many = trained_on(rows[:, :200], tmp_path, horizon=7).forecast_many(rows[:, :200], names(rows), quantiles=GRID)
    assert many.quantiles.shape == (200, 7, 101) and (np.diff(many.quantiles) >= 0).all()
    below = (rows[:, 200:, None] <= many.quantiles).mean(axis=(0, 1))
    assert below[[10, 50, 90]] == pytest.approx([0.1, 0.5, 0.9], abs=0.07)
    low, median, high = many.quantiles[:, :, [5, 50, 95]].mean(axis=(0, 1))
    assert high - median > 1.8 * (median - low)


def test_rare_demand_has_a_rate_and_a_median_of_zero(tmp_path):
    rng = np.random.default_rng(0)
    rows = (rng.random((150, 60)) < 0.15) * rng.integers(1, 4, (150, 60)).astype(float)
    many = trained_on(rows, tmp_path, "MS", horizon=6).forecast_many(rows, names(rows), level=20, quantiles=[0.5, 0.97])
    assert many.values.mean() == pytest.approx(0.3, rel=0.15)
    assert (many.quantiles[:, :, 0] == 0).mean() > 0.95 and many.quantiles[:, :, 1].mean() > 1.5
    assert (many.lower <= many.values).all() and (many.values <= many.upper).all()


def test_far_steps_are_calibrated_when_validation_is_shorter_than_the_horizon(tmp_path):
    rows = np.cumsum(np.random.default_rng(0).normal(size=(400, 52)), axis=1)
    many = trained_on(rows[:, :40], tmp_path, "MS", horizon=12).forecast_many(rows[:, :40], names(rows), level=80)
    inside = (many.lower <= rows[:, 40:]) & (rows[:, 40:] <= many.upper)
    assert [inside[:, :3].mean(), inside[:, -3:].mean()] == pytest.approx([0.8, 0.8], abs=0.07)


def test_python_and_the_command_line_agree(model, bundle, frame, csv_file):
    rows = frame[frame["unique_id"] == "b"]
    call = rows["y"], "b", rows["ds"].iloc[-1]
    one = model.forecast(*call, level=80, quantiles=[0.9, 0.1, 0.5])
    assert one.quantiles[:, 0] == pytest.approx(one.upper) and one.quantiles[:, 1] == pytest.approx(one.lower)
    assert model.forecast(*call).quantiles is None
    table = cli("forecast", bundle, csv_file, "--level", 80, "--quantiles", "0.9,0.1,0.5").table()
    assert list(table)[4:] == ["lo-80", "hi-80", "q-0.9", "q-0.1", "q-0.5"]
    assert table[table["unique_id"] == "b"].iloc[:, 6:].to_numpy() == pytest.approx(one.quantiles, rel=1e-5)


@pytest.mark.parametrize("quantiles", [[], [0], [1], [10, 90], [np.nan], "0.5", [[0.5]], [0.5] * 102, [True]])
def test_bad_quantiles_are_refused(model, quantiles):
    with pytest.raises(sparecast.SparecastError, match=r"quantiles .*probabilities"):
        model.forecast([1.0] * 12, "a", "2024-03-01", quantiles=quantiles)


def test_a_bad_flag_names_itself(bundle, csv_file):
    for text in ("50", "half", ""):
        ran = cli("forecast", bundle, csv_file, "--quantiles", text)
        assert ran.status != 0 and "--quantiles" in ran.err and not ran.out


def test_a_released_bundle_gives_quantiles_from_its_intervals():
    model = sparecast.load(ROOT / "tests/fixtures/bundle-1-state-1/bundle")
    history = np.sin(np.arange(model.lags)) + 10
    one = model.forecast(history, model.series[0], "2024-03-01", level=90, quantiles=[0.05, 0.5, 0.95])
    assert pytest.approx(np.array([one.lower, one.values, one.upper])) == one.quantiles.T
    with pytest.raises(sparecast.SparecastError, match=str(model.lags)):
        model.forecast(history[1:], model.series[0], "2024-03-01")
