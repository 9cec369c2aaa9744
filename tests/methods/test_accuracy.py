"""Accuracy on real data, one step ahead with a budget of 0.1. The smallest network keeps these quick."""

import pytest

import sparecast
from support import cli, export_model, real_data

pytestmark = pytest.mark.slow


def trained_on(pattern, lags, **options):
    return sparecast.train(real_data(pattern), lags=lags, deep="fcnn", refit=False, progress=False, **options)


def rmse(trained):
    return {name: scores["rmse"] for name, scores in trained.report["test"].items()}


def test_nn5(tmp_path):
    pattern = "monash/nn5_daily_dataset_without*"
    trained = trained_on(pattern, 14, first="linear")
    assert rmse(trained)["linear"] == pytest.approx(0.717, abs=0.005)
    assert rmse(trained)["deep"] <= 0.675 and rmse(trained)["model"] <= 0.705

    model = sparecast.load(export_model(trained, tmp_path / "b"))
    inside = []
    for name, rows in cli("inspect", real_data(pattern), "--tidy").table().groupby("unique_id"):
        values, cutoffs = rows["y"].to_numpy(), range(711, 790)
        many = model.forecast_many([values[: at + 1] for at in cutoffs], name, rows["ds"][711:790], level=90)
        inside += ((many.lower[:, 0] <= values[712:]) & (values[712:] <= many.upper[:, 0])).tolist()
    assert 0.86 <= sum(inside) / len(inside) <= 0.94


def test_elecdemand():
    errors = rmse(trained_on("monash/elecdemand*", 48, first="linear"))
    assert errors["deep"] <= 0.050 and errors["model"] <= 0.056


def test_with_a_student_in_front():
    assert rmse(trained_on("monash/nn5_daily_dataset_without*", 14))["model"] <= 0.672
    assert rmse(trained_on("monash/elecdemand*", 48))["model"] <= 0.046
    errors = rmse(trained_on("sensors/melbourne*", 24))  # over half of its squared error is two days in one park
    assert errors["deep"] < errors["model"] < min(0.25, 0.95 * errors["linear"])


def test_m4_hourly():
    errors = rmse(trained_on("monash/m4_hourly*", 24))
    assert errors["model"] <= 1.01 * errors["linear"]
