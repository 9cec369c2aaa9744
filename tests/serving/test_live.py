"""What /series, /observe and /metrics say of live series, with two workers, in a file and in Redis."""

import json
from contextlib import ExitStack
from urllib.parse import quote

import numpy as np
import pandas as pd
import pytest

import sparecast
from servers import free_port, redis_server, serving
from sparecast.edge.streaming.sqlite import SqliteStore
from sparecast.serving import live
from sparecast.serving.bodies import ObserveBody
from sparecast.serving.observing import Observing
from support import BIN, fit, one_series

pytestmark = pytest.mark.slow

TIMES = pd.date_range("2024-03-01", periods=400, freq="h")
USUAL = 50 + 5 * np.sin(2 * np.pi * np.arange(400) / 24) + np.random.default_rng(0).normal(0, 0.5, 400)
SERIES = {"a": USUAL, "spiked/<b>": USUAL + 20 * (np.arange(400) == 390), "new": USUAL[:3]}


def posted(name, values, start=0):
    rows = zip(TIMES[start:], values[start:].tolist(), strict=False)
    return [{"series": name, "time": time.isoformat(), "value": value} for time, value in rows]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return fit(one_series(USUAL), tmp_path_factory.mktemp("live") / "bundle", lags=48, horizon=3, deep="none")


@pytest.fixture(scope="module", params=["file", "redis"])
def client(request, path, tmp_path_factory):
    """Each request has a connection of its own, so that both workers get some."""
    folder, port = tmp_path_factory.mktemp("home"), free_port()
    state = folder / "state.db" if request.param == "file" else f"redis://127.0.0.1:{port}/0"
    with ExitStack() as stack:
        if request.param == "redis":
            stack.enter_context(redis_server(port, folder))
        command = [BIN / "sparecast", "serve", path, "--workers", 2, "--state", state]
        client = stack.enter_context(serving(command, folder))
        client.headers["Connection"], client.answers = "close", {}
        for name, values in SERIES.items():
            batches = np.array_split(posted(name, values), 20)
            replies = (client.post("/observe", json={"observations": list(batch), "level": 80}) for batch in batches)
            client.answers[name] = [answer for reply in replies for answer in reply.json()["forecasts"]]
        yield client


def test_answers_have_the_interval_the_times_and_the_alarms_of_a_stream(client, path):
    stream, name = sparecast.load(path).stream(level=80), "spiked/<b>"
    expected = [stream.push(**observation) for observation in posted(name, SERIES[name])]
    answer = client.answers[name][390]
    assert [answer[key] for key in ("anomaly", "anomaly_score", "anomaly_reason", "upper")] == [
        True,
        expected[390].anomaly_score,
        expected[390].anomaly_reason,
        expected[390].upper.tolist(),
    ]
    assert answer["times"] == [time.isoformat() for time in TIMES[391:394]]


def test_the_list_has_those_in_trouble_first_with_their_errors(client):
    page = client.get("/series").json()
    assert [(row["id"], row["status"]) for row in page["series"]] == [
        ("spiked/<b>", "alarm"),
        ("new", "warming up"),
        ("a", "ok"),
    ]
    row, answers = page["series"][-1], client.answers["a"]
    inside = [one["lower"][0] <= y <= one["upper"][0] for one, y in zip(answers[47:], USUAL[48:], strict=False)]
    assert (row["time"], row["value"], row["forecast"]) == (TIMES[-1].isoformat(), USUAL[-1], answers[-1]["values"][0])
    assert (row["level"], row["coverage"]) == (80, pytest.approx(np.mean(inside), abs=0.04))
    assert row["naive_error"] == pytest.approx(np.abs(USUAL[-64:] - USUAL[-88:-24]).mean(), rel=0.25)
    assert row["recent_error"] == answers[-1]["recent_error"] < row["naive_error"]


def test_the_list_is_paged_sorted_and_searched(client):
    def ids(**query):
        page = client.get("/series", params=query).json()
        return page["total"], [row["id"] for row in page["series"]]

    assert ids(sort="id", order="desc", offset=1, limit=1) == (3, ["new"])
    assert ids(sort="error") == (3, ["spiked/<b>", "a", "new"]) and ids(search="SPIKE") == (1, ["spiked/<b>"])
    for query in ({"sort": "size"}, {"limit": 501}, {"offset": -1}, {"page": 2}):
        refused = client.get("/series", params=query)
        assert refused.status_code == 400 and next(iter(query)) in refused.json()["error"]


def test_one_series_has_its_window_forecast_and_alarms(client):
    one, newest = client.get(f"/series/{quote('spiked/<b>', safe='')}").json(), client.answers["spiked/<b>"][-1]
    assert one["history"]["values"] == SERIES["spiked/<b>"][-48:].tolist()
    assert one["history"]["times"] == [time.isoformat() for time in TIMES[-48:]]
    assert [alarm["time"] for alarm in one["recent_alarms"]] == [TIMES[390].isoformat()]
    assert (one["ahead"]["times"], one["ahead"]["upper"]) == (newest["times"], pytest.approx(newest["upper"]))
    assert np.sum(list(one["components"].values()), axis=0) == pytest.approx(newest["values"])
    assert client.get("/series/new").json()["ahead"] is None and client.get("/series/none").status_code == 404


def test_a_repeat_counts_in_no_metric_and_may_ask_for_other_quantiles(client):
    again = {"observations": posted("spiked/<b>", SERIES["spiked/<b>"], 390), "quantiles": [0.1, 0.9]}
    first, *_, newest = client.post("/observe", json=again).json()["forecasts"]
    assert first["anomaly"] and "upper" not in first and np.shape(newest["quantiles"]) == (3, 2)
    metrics = dict(line.rsplit(" ", 1) for line in client.get("/metrics").text.splitlines() if line[0] != "#")
    assert float(metrics['sparecast_alarms_total{kind="value"}']) == 1
    assert float(metrics["sparecast_scored_steps_total"]) == 2 * 352
    assert 0.6 < float(metrics["sparecast_coverage"]) < 0.95 and 0.5 < float(metrics["sparecast_relative_error"]) < 2
    assert not any("spiked" in name for name in metrics)


def test_a_series_goes_quiet_after_three_steps_and_one_from_before_is_listed_too(path, tmp_path, monkeypatch):
    model = sparecast.load(path)
    with model.stream(tmp_path / "state.db") as stream:
        stream.push("earlier", 1.0, TIMES[0])
    store = SqliteStore(tmp_path / "state.db", model._bundle.clock, keeps_summaries=True)
    with model.stream(tmp_path / "state.db") as stream:
        stream.push("a", 1.0, TIMES[0])
    now = live.time()
    for hours, is_quiet in ((2.9, False), (3.1, True)):
        monkeypatch.setattr(live, "time", lambda: now + 3600 * hours)  # noqa: B023
        rows = live.Live(model._pipeline, lambda: store).page(b"sort=id")["series"]
        assert [(row["id"], row["quiet"]) for row in rows] == [("a", is_quiet), ("earlier", False)]


def test_a_series_that_the_model_never_fits_is_in_trouble_but_a_few_misses_are_not(path, tmp_path):
    model, meter = sparecast.load(path), 1e6 + np.cumsum(USUAL)
    store = SqliteStore(tmp_path / "state.db", model._bundle.clock, keeps_summaries=True)
    observing = Observing(model._pipeline, lambda: store)
    young = USUAL[:49] + 3 * (np.arange(49) == 48)  # its only scored value falls outside the interval
    rows = posted("a", USUAL) + posted("constant", 0 * USUAL + 4.1) + posted("meter", meter) + posted("young", young)
    observing.observe(ObserveBody.parse(json.dumps({"observations": rows}).encode()).observations, None, None)
    page = live.Live(model._pipeline, lambda: store).page(b"")
    assert [(row["id"], row["status"]) for row in page["series"][:1]] == [("meter", "inaccurate")]
    assert (page["counts"]["inaccurate"], page["counts"]["ok"]) == (1, 3)
