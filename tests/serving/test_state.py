"""/observe with real workers, replicas and Redis."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle

import httpx
import numpy as np
import psutil
import pytest
import redis as redis_py

import sparecast
from servers import free_port, redis_server, serving
from sparecast.serving import settings
from support import BIN

pytestmark = pytest.mark.slow

STATELESS_BODY = {"series": "a", "history": [10.0] * 12, "time": "2024-02-05T07:00"}


def observations(frame, series, count=400):
    rows = frame[frame["unique_id"] == series][:count].values
    return [{"series": name, "time": moment.isoformat(), "value": value} for name, moment, value in rows]


def expected(model, batch, learn=False):
    stream = model.stream(learn=learn)
    answers = (stream.push(**observation) for observation in batch)
    return [answer and (answer.values.tolist(), answer.route, answer.drift) for answer in answers]


def got(forecasts):
    return [forecast and (forecast["values"], forecast["route"], forecast["drift"]) for forecast in forecasts]


def load(urls, batch, halfway=None):
    """Send `batch` in small requests to each of `urls` in turn, retrying until each is answered."""
    answers, turns = [], cycle(urls)
    with httpx.Client(trust_env=False, timeout=20, headers={"Connection": "close"}) as client:
        for start in range(0, len(batch), 4):
            if halfway and start == len(batch) // 2:
                halfway()
            for _ in range(200):
                try:
                    answer = client.post(f"{next(turns)}/observe", json={"observations": batch[start : start + 4]})
                    break
                except httpx.TransportError:
                    time.sleep(0.01)
            answers += answer.raise_for_status().json()["forecasts"]
    return got(answers)


def check_under_load(model, frame, urls, kill):
    """Two clients send each series, so every request also arrives twice, often at two workers at once."""
    batches = [observations(frame, series) for series in "abc"]
    with ThreadPoolExecutor(6) as pool:
        runs = [pool.submit(load, urls, batch, kill if at == 0 else None) for at, batch in enumerate(batches * 2)]
    for at, batch in enumerate(batches):
        wanted = expected(model, batch)
        for answers in (runs[at].result(), runs[at + 3].result()):
            # A client that fell far behind its twin is past the remembered answers, and is told that it is late.
            assert all(answer in (right, None) for answer, right in zip(answers, wanted, strict=True))
        assert [one or other for one, other in zip(runs[at].result(), runs[at + 3].result(), strict=True)] == wanted
        deep = np.cumsum([route == "deep" for _, route, _ in filter(None, wanted)])
        assert 10 < deep[-1] <= 0.1 * len(deep)


def test_with_sqlite_a_killed_worker_loses_and_doubles_nothing(bundle, model, frame, tmp_path):
    with serving([BIN / "sparecast", "serve", bundle, "--workers", 2], tmp_path) as client:
        workers = psutil.Process(client.process.pid).children()
        assert len(workers) == 2
        check_under_load(model, frame, [client.base_url], workers[0].kill)
    with serving([BIN / "sparecast", "serve", bundle], tmp_path) as client:  # the default state survives a restart
        batch = observations(frame, "a", 401)
        assert load([client.base_url], batch[400:]) == expected(model, batch)[400:]


@pytest.fixture
def redis_url(tmp_path):
    with redis_server(port := free_port(), tmp_path):
        yield f"redis://127.0.0.1:{port}/0"


def test_with_redis_a_killed_replica_loses_and_doubles_nothing(bundle, model, frame, tmp_path, redis_url):
    command = [BIN / "sparecast", "serve", bundle, "--state", redis_url]
    with serving(command, tmp_path / "one") as one, serving(command, tmp_path / "other") as other:
        replica = psutil.Process(one.process.pid)
        doomed = [replica, *replica.children()]
        check_under_load(model, frame, [one.base_url, other.base_url], lambda: [process.kill() for process in doomed])


@pytest.mark.parametrize("in_redis", [False, True])
def test_what_was_learnt_survives_a_restart(bundle, model, frame, tmp_path, request, in_redis):
    state = request.getfixturevalue("redis_url") if in_redis else tmp_path / "state.db"
    batch = observations(frame, "a", 300)
    wanted = expected(model, batch, learn=True)
    for part in (slice(0, 200), slice(190, 300)):
        with serving([BIN / "sparecast", "serve", bundle, "--state", state, "--learn"], tmp_path) as client:
            assert got(client.post("/observe", json={"observations": batch[part]}).json()["forecasts"]) == wanted[part]
    assert wanted[-1] != expected(model, batch)[-1]


@pytest.mark.parametrize("in_redis", [False, True])
def test_a_request_is_applied_whole_or_not_at_all_and_may_be_sent_again(
    bundle, model, frame, tmp_path, request, in_redis
):
    state = request.getfixturevalue("redis_url") if in_redis else tmp_path / "state.db"
    batch = observations(frame, "a", 900)
    with serving([BIN / "sparecast", "serve", bundle, "--state", state], tmp_path, SPARECAST_MAX_UNKNOWN="1") as client:
        spoilt = [observation | {"value": 1e6} for observation in batch[:50]]
        strangers = [batch[0] | {"series": name} for name in "xy"]
        for tail, field in (([batch[0] | {"time": "noon"}], "observations[50].time"), (strangers, "series")):
            answer = client.post("/observe", json={"observations": spoilt + tail})
            assert answer.status_code == 400 and answer.json()["error"].startswith(field)
        for _ in range(3):
            assert got(client.post("/observe", json={"observations": batch}).json()["forecasts"]) == expected(
                model, batch
            )


def test_with_redis_down_observe_gives_503_and_the_stateless_routes_go_on(bundle, frame, tmp_path):
    port, body = free_port(), {"observations": observations(frame, "a", 12)}
    with serving([BIN / "sparecast", "serve", bundle, "--state", f"redis://127.0.0.1:{port}"], tmp_path) as client:

        def statuses():
            return [
                client.post(path, json=content).status_code
                for path, content in (("/observe", body), ("/forecast", STATELESS_BODY))
            ]

        assert statuses() == [503, 200]
        with redis_server(port, tmp_path) as redis:
            time.sleep(0.6)
            assert statuses() == [200, 200]
            redis.send_signal(signal.SIGSTOP)  # there, but silent
            assert statuses() == [503, 200]
        with redis_server(port, tmp_path):
            time.sleep(0.6)
            assert statuses() == [200, 200]


@pytest.mark.parametrize("paused", ["WRITE", "ALL"])
def test_with_redis_paused_observe_gives_503_after_one_timeout(bundle, model, frame, tmp_path, redis_url, paused):
    batch = observations(frame, "a", 40)
    with serving([BIN / "sparecast", "serve", bundle, "--state", redis_url], tmp_path) as client:

        def post(part):
            return client.post("/observe", json={"observations": batch[part]})

        post(slice(20)).raise_for_status()
        admin = redis_py.Redis.from_url(redis_url, socket_timeout=30)
        admin.execute_command("CLIENT", "PAUSE", 4000, paused)  # a second try would outlast this, and get a 200
        with ThreadPoolExecutor(3) as pool:
            assert [answer.status_code for answer in pool.map(post, [slice(20, 40)] * 3)] == [503] * 3
        admin.set("waits for the pause", 1)
        admin.client_kill_filter(_type="normal")
        time.sleep(0.6)
        assert got(post(slice(20, 40)).json()["forecasts"]) == expected(model, batch)[20:]


def test_start_up_refuses_a_cluster_and_warns_of_eviction(bundle, tmp_path, monkeypatch):
    monkeypatch.setenv("SPARECAST_BUNDLE", str(bundle))
    cluster = ["--cluster-enabled", "yes", "--cluster-port", str(free_port())]
    with redis_server(port := free_port(), tmp_path, *cluster):
        for database in (0, 1):
            monkeypatch.setenv("SPARECAST_STATE", f"redis://127.0.0.1:{port}/{database}")
            with pytest.raises(sparecast.SparecastError, match="Redis Cluster"):
                settings.check(None, print)
    for policy, is_warned in (("allkeys-lru", True), ("volatile-lru", False), ("noeviction", False)):
        with redis_server(port, tmp_path, "--maxmemory-policy", policy, "--maxmemory", "10mb"):
            settings.check(None, (notes := []).append)
        assert any("evict" in note for note in notes) == is_warned
