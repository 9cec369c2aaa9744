"""The service with a pretrained model, whose calls are made in helper processes."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import redis

import sparecast
from servers import free_port, redis_server, serving
from support import BIN, fit, hourly_frame

pytestmark = pytest.mark.slow

FRAME = hourly_frame(300)


def observations(series, rows=slice(60)):
    own = FRAME[FRAME["unique_id"] == series][rows].to_numpy()
    return [{"series": series, "time": moment.isoformat(), "value": value} for _, moment, value in own]


def test_a_bundle_carries_through_redis_as_one_stream_would(tiny, tmp_path):
    bundle = fit(FRAME, tmp_path / "b", deep=tiny, lags=12, horizon=3, deep_budget=0.2)
    port, model, batch = free_port(), sparecast.load(bundle), observations("a")
    flags = ["--state", f"redis://127.0.0.1:{port}/0"]
    with (
        redis_server(port, tmp_path),
        serving([BIN / "sparecast", "serve", bundle, *flags], tmp_path / "home") as client,
    ):
        parts = [batch[:30], *([one] for one in batch[30:])]
        answers = [
            one for part in parts for one in client.post("/observe", json={"observations": part}).json()["forecasts"]
        ]
        assert redis.Redis("127.0.0.1", port).get("sparecast:about").startswith(b"4 ")
    stream = model.stream()
    expected = [result for observation in batch if (result := stream.push(**observation))]
    assert [(one["route"], one["values"]) for one in answers if one] == [
        (one.route, one.values.tolist()) for one in expected
    ]
    assert {"deep", "carried"} <= {one.route for one in expected}


def test_a_deep_call_that_hangs_holds_up_nothing_and_one_that_dies_leaves_the_cheap_forecast(tiny, tmp_path):
    model, history = sparecast.load(tiny, 0.3, freq="1h"), FRAME["y"][:300].tolist()
    command = [BIN / "sparecast", "serve", tiny, "--freq", "1h", "--deep-budget", 0.3]
    calls = [
        {"series": "a", "history": history[:end], "time": FRAME["ds"][end - 1].isoformat()} for end in range(200, 300)
    ]
    by_route = {model.forecast(**call).route: call for call in calls}
    with serving(command, tmp_path / "home") as client, ThreadPoolExecutor(1) as pool:
        assert (
            client.post("/forecast", json=by_route["deep"]).json()["values"]
            == model.forecast(**by_route["deep"]).values.tolist()
        )
        example = client.get("/docs.json").json()["paths"]["/explain"]["post"]["requestBody"]["content"]
        assert "components" in client.post("/explain", json=example["application/json"]["example"]).json()
        assert client.get("/model").json()["budget"]["deep_budget"] == 0.3
        family = psutil.Process(client.process.pid).children(recursive=True)
        (helper,) = (process for process in family if "sparecast.serving.helpers" in " ".join(process.cmdline()))
        helper.send_signal(signal.SIGSTOP)
        waiting = pool.submit(client.post, "/observe", json={"observations": observations("a", slice(20))})
        time.sleep(0.5)
        assert client.get("/readyz").status_code == 200
        assert client.post("/forecast", json=by_route["linear"]).json()["route"] == "linear"
        assert (
            client.post("/observe", json={"observations": observations("b", slice(2))}).json()["forecasts"][-1]["route"]
            == "linear"
        )
        assert not waiting.done()
        helper.kill()
        answers = [one for one in waiting.result().json()["forecasts"] if one]
        assert {one["route"] for one in answers} == {"linear"} and any(one.get("deep_failed") for one in answers)
        assert client.post("/forecast", json=by_route["deep"]).json()["route"] == "deep"
