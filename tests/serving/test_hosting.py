"""The service under BentoML's settings, in container mode, and with large requests."""

import json
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import sparecast
from servers import serving
from support import BIN, ROOT

pytestmark = pytest.mark.slow

BODY = {"series": "a", "history": [10.0, 11.0, 12.0] * 4, "time": "2024-02-05T07:00"}
LARGE = {"series": ["a"] * 3000, "histories": [BODY["history"]] * 3000, "time": BODY["time"]}
PAGE, SERVICE = "https://dashboard.example", "sparecast.serving.service:Sparecast"


def helpers_of(client):
    return [helper for worker in psutil.Process(client.process.pid).children() for helper in worker.children()]


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture(scope="module")
def configured(bundle, tmp_path_factory):
    cors = {"enabled": True, "access_control_allow_origins": [PAGE], "access_control_allow_methods": ["POST"]}
    http = {"cors": cors | {"access_control_allow_headers": ["Authorization"]}, "response": {"trace_id": True}}
    settings = {"http": http, "traffic": {"timeout": 3, "max_concurrency": 2}}
    variables = {"BENTOML_CONFIG_OVERRIDES": json.dumps({"services": {"sparecast": settings}}), "SPARECAST_TOKEN": "t"}
    with serving([BIN / "sparecast", "serve", bundle], tmp_path_factory.mktemp("home"), **variables) as client:
        client.headers["Authorization"] = "Bearer t"
        yield client


def test_cors_lets_its_origins_post_and_no_others(configured):
    asking = {"Origin": PAGE, "Access-Control-Request-Method": "POST", "Authorization": ""}
    assert configured.options("/forecast", headers=asking).status_code == 200
    for origin, body, status in ((PAGE, BODY, 200), (PAGE, {}, 400), ("https://other.example", BODY, 403)):
        answer = configured.post("/forecast", json=body, headers={"Origin": origin, "Sec-Fetch-Site": "cross-site"})
        assert answer.status_code == status
        assert answer.headers.get("access-control-allow-origin") == (PAGE if origin == PAGE else None)


def test_answers_have_bentomls_ids_and_count_in_its_metrics(configured):
    trace = "4bf92f3577b34da6a3ce929d0e0e4736"
    one = configured.post("/explain", json=BODY, headers={"traceparent": f"00-{trace}-00f067aa0ba902b7-01"})
    other = configured.post("/explain", json=BODY)
    assert one.headers["x-bentoml-trace-id"] == trace != other.headers["x-bentoml-trace-id"]
    assert one.headers["x-bentoml-request-id"] != other.headers["x-bentoml-request-id"]
    counted = 'bentoml_service_request_total{endpoint="/explain",http_response_code="200"'
    assert [line.split()[-1] for line in configured.get("/metrics").text.splitlines() if counted in line] == ["2.0"]


def test_large_requests_hold_up_nothing_and_obey_the_timeout_and_max_concurrency(configured):
    def post_large():
        return configured.post("/forecast_many", json=LARGE).status_code

    wait_until(lambda: post_large() == 200)
    for helper in (stuck := helpers_of(configured)):
        helper.suspend()  # as if the work took for ever
    with ThreadPoolExecutor(2) as pool:
        large = pool.submit(post_large)
        time.sleep(0.5)
        assert [configured.get("/livez").status_code, configured.post("/forecast", json=BODY).status_code] == [200, 200]
        # A small request below may hold the last place just as this one comes, so it tries again.
        second = pool.submit(lambda: next(status for status in iter(post_large, None) if status != 429))
        wait_until(lambda: configured.post("/forecast", json=BODY).status_code == 429 or second.done())
        assert not second.done() and large.result() == 504
    wait_until(lambda: not all(helper.is_running() for helper in stuck))
    wait_until(lambda: post_large() == 200)


def test_a_helper_follows_the_bundle_and_finishes_its_request_at_sigterm(bundle, model, frame, tmp_path):
    path = shutil.copytree(bundle, tmp_path / "b")
    with serving([BIN / "sparecast", "serve", path], tmp_path) as client:
        assert client.post("/forecast_many", json=LARGE).json()["values"][-1] == model.forecast(**BODY).values.tolist()
        refused = client.post("/forecast_many", json=LARGE | {"time": "noon"})
        assert refused.status_code == 400 and refused.json()["error"].startswith("time")
        sparecast.train(frame, lags=4, deep="none", progress=False).export(path)
        wait_until(lambda: client.get("/model").json()["horizon"] == 1)
        (helper,) = helpers_of(client)
        helper.suspend()
        with ThreadPoolExecutor(1) as pool:
            large = pool.submit(client.post, "/forecast_many", json=LARGE)
            time.sleep(1)
            client.process.terminate()
            time.sleep(1)
            helper.resume()
            assert len(large.result().json()["values"][0]) == 1
        assert client.process.wait(30) == 0 and not helper.is_running()


def test_a_platform_sets_the_host_and_a_dead_worker_is_replaced(bundle, tmp_path):
    command = [sys.executable, "-m", "bentoml_cli._internal.start", "start-http-server", SERVICE]
    variables = {"SPARECAST_BUNDLE": str(bundle), "BENTOML_HOST": "127.0.0.2", "BENTOML_CONTAINERIZED": "true"}
    with serving(command, tmp_path, cwd=ROOT, host="127.0.0.2", **variables) as client:
        (worker,) = psutil.Process(client.process.pid).children()
        worker.kill()
        worker.wait(20)
        assert client.post("/forecast", json=BODY, timeout=60, headers={"Connection": "close"}).status_code == 200


def test_where_there_is_no_exec_serve_waits_for_the_server_and_passes_on_its_status():
    server = "import signal, sys, time; signal.signal(15, lambda *_: sys.exit(7)); "
    server += "time.sleep(1); print(flush=True); time.sleep(60)"
    script = (
        f"import sys; from sparecast.serving.launch import become; become([sys.executable, '-c', {server!r}], False)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 7
