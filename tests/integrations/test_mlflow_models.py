import json
import os

import numpy as np
import pandas as pd
import pytest

import sparecast
from servers import serving
from support import BIN, fit

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def flavor():
    import sparecast.integrations.mlflow

    return sparecast.integrations.mlflow


@pytest.fixture(scope="module")
def saved(flavor, frame, tmp_path_factory):
    """With a time zone, whose offset must not get lost on the way."""
    rows = frame.assign(ds=frame["ds"].dt.tz_localize("Asia/Tokyo"), kind=frame["unique_id"] == "a")
    model, example = fit(rows.drop(columns="kind"), horizon=3, lags=24, deep="none"), rows.groupby("unique_id").tail(30)
    flavor.save_model(model, path := tmp_path_factory.mktemp("mlflow") / "model", example)
    return path, model, example


def test_a_saved_model_loads_both_ways_and_holds_no_pickle(flavor, saved):
    import mlflow

    path, model, example = saved
    loaded = mlflow.pyfunc.load_model(path)
    pd.testing.assert_frame_equal(loaded.predict(example), model.predict(example))
    asked = {"level": [80.0], "over": "sum", "by": ["kind"], "horizon": 5}
    pd.testing.assert_frame_equal(loaded.predict(example, asked), model.predict(example, **asked))
    np.testing.assert_allclose(loaded.predict(loaded.input_example)["forecast"], model.predict(example)["forecast"])
    assert isinstance(flavor.load_model(path), sparecast.Forecaster) and not list(path.rglob("*.pkl"))


def test_a_logged_model_keeps_its_report_and_its_route(flavor, trained, bundle, frame, tmp_path, monkeypatch):
    import mlflow

    monkeypatch.setenv("MLFLOW_ALLOW_FILE_STORE", "true")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", tmp_path.joinpath("runs").as_uri())
    with mlflow.start_run():
        flavor.log_model(trained, "whole", frame.tail(30))
        logged = flavor.log_model(sparecast.load(bundle, route="deep"), "deep", frame.tail(30))
    assert set(flavor.load_model(logged.model_uri).predict(frame)["route"]) == {"deep"}
    assert len(list(tmp_path.rglob("report.html"))) == 1


def test_mlflow_serves_it_with_its_input_example(saved, tmp_path):
    path, model, example = saved
    command = [BIN / "mlflow", "models", "serve", "-m", path, "--env-manager", "local", "--host", "127.0.0.1"]
    body = json.loads((path / "serving_input_example.json").read_text()) | {"params": {"level": [80]}}
    with serving(command, tmp_path, tmp_path, probe="/ping", PATH=f"{BIN}{os.pathsep}{os.environ['PATH']}") as client:
        answer = client.post("/invocations", json=body).json()
    found, expected = pd.DataFrame(answer["predictions"]), model.predict(example, level=80)
    np.testing.assert_allclose(found["hi-80"], expected["hi-80"])
    assert (pd.to_datetime(found["ds"]) == expected["ds"]).all()
