"""Bundles and state written by earlier releases must give the answers that they gave then."""

import json
import shutil

import pytest

import sparecast
from sparecast.core.bundle import FORMAT_VERSION
from sparecast.edge.forecaster import ArrayForecaster
from sparecast.edge.streaming.record import STATE_VERSION
from support import ROOT

FIXTURES = sorted((ROOT / "tests/fixtures").glob("bundle-*"))


def test_the_current_formats_have_a_fixture():
    assert f"bundle-{FORMAT_VERSION}-state-{STATE_VERSION}" in [folder.name for folder in FIXTURES]


@pytest.mark.parametrize("folder", FIXTURES, ids=lambda folder: folder.name)
def test_a_released_bundle_and_its_state_open_whole(folder, tmp_path):
    model, expected = sparecast.load(folder / "bundle"), json.loads((folder / "expected.json").read_text())
    share = 1e-3 if (folder / "bundle/pretrained.onnx").exists() else 1e-5  # another processor may round to other bytes
    for recorded in expected["forecasts"]:
        result = model.forecast(**recorded["call"], level=90)
        assert (result.route, [rule["rule"] for rule in model.explain(**recorded["call"])["rules"]]) == (
            recorded["route"],
            recorded["rules"],
        )
        assert [*result.values, *result.upper] == pytest.approx(recorded["values"] + recorded["upper"], rel=share)
        if "quantiles" in recorded:
            quantiles = model.forecast(**recorded["call"], quantiles=[0.1, 0.5, 0.9]).quantiles
            assert quantiles.ravel().tolist() == pytest.approx(recorded["quantiles"], rel=share)
    with model.stream(shutil.copy(folder / "state.db", tmp_path), **expected.get("stream", {})) as stream:
        for recorded in expected["pushes"]:
            result = stream.push(**recorded["call"])
            assert result.route == recorded["route"]
            assert [*result.values, result.recent_error] == pytest.approx(
                [*recorded["values"], recorded["recent_error"]], rel=share
            )
    assert len({recorded["route"] for recorded in expected["forecasts"] + expected["pushes"]}) >= min(
        3, len(model.routes)
    )


def test_a_pretrained_bundle_with_covariates_forecasts_without_its_costly_calls():
    folder = ROOT / "tests/fixtures/bundle-4-state-4-pretrained"
    call = json.loads((folder / "expected.json").read_text())["forecasts"][1]["call"]
    cheap = ArrayForecaster(sparecast.load(folder / "bundle")._pipeline.without_costly_calls())
    expected = pytest.approx(sparecast.load(folder / "bundle", deep_budget=0).forecast(**call).values.tolist())
    covariates = {name: [values] for name, values in call["covariates"].items()}
    many = cheap.forecast_many([call["history"]], [call["series"]], [call["time"]], covariates=covariates)
    assert cheap.forecast(**call).values.tolist() == expected and many.values[0].tolist() == expected


def test_the_public_names_stay():
    names = {"Forecast", "Forecaster", "Forecasts", "SparecastError", "Stream", "Trained", "load", "train"}
    assert names <= set(sparecast.__all__) and all(getattr(sparecast, name) for name in sparecast.__all__)
