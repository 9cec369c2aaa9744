import os
import subprocess

import numpy as np
import pytest

from servers import serving
from support import BIN, ROOT, windows

BODY = {"series": "a", "history": [10.0, 11.0, None] * 4, "time": "2024-02-05T07:00", "level": 90}


@pytest.fixture(scope="module")
def client(bundle, tmp_path_factory):
    with serving(
        [BIN / "sparecast", "serve", bundle], tmp_path_factory.mktemp("home"), SPARECAST_TOKEN="secret"
    ) as client:
        client.headers["Authorization"] = "Bearer secret"
        yield client


def test_forecast_equals_python(client, model):
    one = model.forecast(**BODY)
    numbers = {"values": one.values.tolist(), "lower": one.lower.tolist(), "upper": one.upper.tolist()}
    assert (
        client.post("/forecast", json=BODY).json()
        == {"series": "a", "route": one.route, "pooled": False, "filled": 4} | numbers
    )


def test_forecast_many_equals_python(client, model, frame):
    histories, ids, times = windows(frame, 12)
    body = {"series": ids, "histories": histories.tolist(), "time": [time.isoformat() for time in times]}
    answer, many = client.post("/forecast_many", json=body).json(), model.forecast_many(histories, ids, times)
    assert answer["routes"] == many.routes and "deep" in many.routes
    np.testing.assert_array_equal(answer["values"], many.values)


def test_model_says_what_input_it_needs(client):
    answer = client.get("/model").json()
    assert (answer["series"], answer["lags"], answer["horizon"]) == (["a", "b", "c"], 12, 2)
    assert answer["needs"] == {"history": 12, "time": "ISO 8601"}


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"history": [1, 2]}, "history"),
        ({"history": [1, "x"] * 6}, "history[1]"),
        ({"time": "soon"}, "time"),
        ({"time": None}, "time"),
        ({"level": 200}, "level"),
        ({"serie": "a"}, "serie"),
    ],
)
def test_an_error_names_the_field(client, change, field):
    answer = client.post("/forecast", json=BODY | change)
    assert answer.status_code == 400 and answer.json()["error"].startswith(field)


@pytest.mark.parametrize("content", [b"", b"{", b"[]", b'{"history": [NaN]}', b"[" * 100_000, b"\xff"])
def test_a_body_that_is_not_a_request_gets_400(client, content):
    answer = client.post("/forecast", content=content)
    assert answer.status_code == 400 and "error" in answer.json()


def test_the_token_covers_all_but_the_probes(client):
    wrong = {"Authorization": "Bearer wrong"}
    assert [client.get(path, headers=wrong).status_code for path in ("/model", "/metrics", "/livez")] == [401, 401, 200]
    assert client.post("/forecast", json=BODY, headers=wrong).status_code == 401


def test_a_built_bento_serves_its_pinned_bundle_from_another_folder(bundle, model, tmp_path):
    def run(*command):
        environment = os.environ | {
            "BENTOML_HOME": str(tmp_path / "home"),
            "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
        }
        ran = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stdout + ran.stderr

    run("sparecast", "export", bundle, "--bento", "sparecast")
    run("bentoml", "build")
    run("sparecast", "export", bundle, "--series", "c", "--bento", "sparecast")  # a later model must not replace it
    (built,) = tmp_path.glob("home/bentos/sparecast/*/src")
    assert not (built / "sparecast/training").exists() and not (built / ".venv").exists()
    with serving(
        [BIN / "bentoml", "serve", "sparecast:latest", "--host", "127.0.0.1"], tmp_path / "home", cwd=tmp_path
    ) as client:
        assert client.post("/forecast", json=BODY).json()["values"] == model.forecast(**BODY).values.tolist()
