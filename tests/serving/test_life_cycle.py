"""Starting, replacing the bundle, stopping, and bentos."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
import zipfile

import httpx
import psutil
import pytest

import sparecast
from servers import free_port, serving
from sparecast.serving import settings
from support import BIN, ROOT

pytestmark = pytest.mark.slow

BODY = {"series": "a", "history": [10.0, 11.0, 12.0] * 4, "time": "2024-02-05T07:00"}


def run(*command, home, cwd=ROOT, **variables):
    environment = os.environ | {"BENTOML_HOME": str(home), "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"} | variables
    return subprocess.run(
        list(map(str, command)), env=environment, cwd=cwd, capture_output=True, text=True, timeout=120
    )


def listening_on(client):
    return {
        connection.laddr.ip
        for connection in psutil.Process(client.process.pid).net_connections()
        if connection.laddr.port == client.port
    }


def test_a_bad_bundle_or_state_stops_start_up_with_a_clear_message(bundle, tmp_path):
    damaged = shutil.copytree(bundle, tmp_path / "b")
    (damaged / "model.onnx").write_bytes(b"x")
    port = ["--port", free_port()]
    for ran, message in (
        (run("sparecast", "serve", damaged, *port, home=tmp_path), "is damaged"),
        (
            run("sparecast", "serve", bundle, "--state", damaged / "manifest.json", *port, home=tmp_path),
            "not a state file",
        ),
        (
            run(
                "bentoml",
                "serve",
                "sparecast.serving.service:Sparecast",
                *port,
                home=tmp_path,
                SPARECAST_BUNDLE=str(damaged),
            ),
            "is damaged",
        ),
    ):
        assert ran.returncode and message in ran.stderr and "Traceback" not in ran.stderr


@pytest.mark.parametrize(
    ("host", "token", "warned"), [("0.0.0.0", "", True), ("0.0.0.0", "secret", False), ("::1", "", False)]
)
def test_a_wider_address_with_no_token_gets_a_warning(bundle, tmp_path, monkeypatch, host, token, warned):
    for name, value in {"SPARECAST_BUNDLE": bundle, "BENTOML_HOME": tmp_path, "SPARECAST_TOKEN": token}.items():
        monkeypatch.setenv(name, str(value))
    settings.check(host, (notes := []).append)
    assert any("SPARECAST_TOKEN" in note for note in notes) == warned


def test_nobody_is_told_of_its_use_by_default():
    script = (
        "import os, sparecast.serving.service; from bentoml._internal.utils.analytics.usage_stats import do_not_track; "
    )
    script += "assert do_not_track() and os.environ['ORT_DISABLE_TELEMETRY'] == '1'"
    bare = {
        name: value
        for name, value in os.environ.items()
        if name not in ("BENTOML_DO_NOT_TRACK", "ORT_DISABLE_TELEMETRY")
    }
    assert subprocess.run([sys.executable, "-c", script], env=bare).returncode == 0


def test_a_bundle_is_replaced_without_dropping_a_request_and_sigterm_drains(bundle, frame, tmp_path):
    path, newer = shutil.copytree(bundle, tmp_path / "b"), sparecast.train(frame, lags=4, deep="none", progress=False)
    with serving([BIN / "sparecast", "serve", path], tmp_path) as client:
        assert listening_on(client) == {"127.0.0.1"}

        def horizons(seconds, until=None):
            end, lengths = time.monotonic() + seconds, []
            while time.monotonic() < end and until not in lengths[-1:]:
                lengths.append(len(client.post("/forecast", json=BODY).raise_for_status().json()["values"]))
            return lengths

        (path / "model.onnx").write_bytes(b"damaged")
        assert set(horizons(1.2)) == {2}
        (worker,) = psutil.Process(client.process.pid).children()
        worker.kill()
        worker.wait(20)  # its successor finds only the damaged bundle
        assert httpx.post(f"{client.base_url}/forecast", json=BODY, trust_env=False, timeout=60).status_code == 200
        newer.export(path)
        assert horizons(20, until=1)[-1] == 1

        content = json.dumps(BODY).encode()
        with socket.create_connection(("127.0.0.1", client.port), timeout=20) as raw:
            raw.sendall(
                b"POST /forecast HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n" % len(content) + content[:9]
            )
            time.sleep(0.3)
            client.process.terminate()
            time.sleep(1)
            raw.sendall(content[9:])
            assert raw.recv(100).startswith(b"HTTP/1.1 200")
        assert client.process.wait(20) == 0


def check_bento(name, home, model, cwd):
    (built,) = home.glob(f"bentos/{name}/*/src")
    assert {path.name for path in built.iterdir()} <= {"sparecast", "bentofile.yaml"} and not (
        built / "sparecast/training"
    ).exists()
    assert (built / "sparecast/serving/dashboard/vendor/uplot/LICENSE").exists()
    assert (built / "sparecast/data/read.py").exists() and (built / "sparecast/pretrained/cache.py").exists()
    assert "torch" not in (built.parent / "env/python/requirements.txt").read_text()
    with serving([BIN / "bentoml", "serve", f"{name}:latest"], home, cwd=cwd) as client:
        assert client.post("/forecast", json=BODY).json()["values"] == model.forecast(**BODY).values.tolist()
        assert client.post("/explain", json=BODY).json().items() >= model.explain(**BODY).items()
        assert client.post("/read_file", content="12,5 13,1").json()["series"][0]["newest"] == [12.5, 13.1]
        assert client.get("/report").status_code == 200 and client.get("/model").json()["bundle"]["trained_at"]
        assert client.get("/model").json()["engine"]["name"] == model._pipeline.choice.name
        assert "<script>" in client.get("/").text and listening_on(client) == {"127.0.0.1"}
        (worker,) = psutil.Process(client.process.pid).children()
        assert not any("torch" in mapping.path for mapping in worker.memory_maps())


def test_a_bento_built_from_the_checkout_serves_its_pinned_bundle_elsewhere(bundle, model, tmp_path):
    for command in (
        ["sparecast", "export", bundle, "--bento", "sparecast"],
        ["bentoml", "build"],
        ["sparecast", "export", bundle, "--series", "c", "--bento", "sparecast"],  # a later model must not replace it
    ):
        ran = run(*command, home=tmp_path / "home")
        assert ran.returncode == 0, ran.stdout + ran.stderr
    check_bento("sparecast", tmp_path / "home", model, tmp_path)


def test_the_wheel_alone_can_build_a_bento(bundle, model, wheel, tmp_path):
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    command = [sys.executable, "-m", "sparecast", "export", bundle, "--bento", "meters", "--build"]
    ran = run(*command, home=tmp_path / "home", cwd=tmp_path / "site")
    assert ran.stdout.startswith("meters:"), ran.stderr
    check_bento("meters", tmp_path / "home", model, tmp_path)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_killed_server_leaves_no_process_and_frees_its_port(bundle, tmp_path, workers):
    with serving([BIN / "sparecast", "serve", bundle, "--workers", workers], tmp_path) as client:
        many = {"histories": [BODY["history"]] * 3000, "time": [BODY["time"]] * 3000}  # it starts a helper
        assert client.post("/forecast_many", json=many).status_code == 200
        left = psutil.Process(client.process.pid).children(recursive=True)
        client.process.kill()
        try:
            deadline = time.monotonic() + 30
            while any(map(is_alive, left)):
                assert time.monotonic() < deadline
                time.sleep(0.1)
        finally:
            for process in filter(is_alive, left):
                process.kill()
        assert len(left) > workers
        socket.create_server(("127.0.0.1", client.port)).close()


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
