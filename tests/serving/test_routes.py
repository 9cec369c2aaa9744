import json
import socket
import subprocess

import bentoml
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from prometheus_client.parser import text_string_to_metric_families

import sparecast
from servers import serving
from sparecast.edge.results import json_fields
from support import BIN, ROOT, fit, windows

pytestmark = pytest.mark.slow

BODY = {"series": "a", "history": [10.0, 11.0, None] * 4, "time": "2024-02-05T07:00", "level": 90}
TIMES = {"times": ["2024-02-05T08:00:00", "2024-02-05T09:00:00"]}


@pytest.fixture(scope="module")
def client(bundle, tmp_path_factory):
    with serving(
        [BIN / "sparecast", "serve", bundle], tmp_path_factory.mktemp("home"), SPARECAST_TOKEN="secret"
    ) as client:
        client.headers["Authorization"] = "Bearer secret"
        yield client


def test_forecast_equals_python(client, model):
    forecast = model.forecast(**BODY)
    numbers = {"values": forecast.values.tolist(), "lower": forecast.lower.tolist(), "upper": forecast.upper.tolist()}
    assert (
        client.post("/forecast", json=BODY).json()
        == {"series": "a", "route": forecast.route, "pooled": False, "filled": 4} | numbers | TIMES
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
    assert answer["needs"] == {"history": 1, "time": "ISO 8601"}


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"history": []}, "history"),
        ({"history": [None, None]}, "history"),
        ({"history": [1, "x"] * 6}, "history[1]"),
        ({"time": "soon"}, "time"),
        ({"time": None}, "time"),
        ({"level": 200}, "level"),
        ({"quantiles": [0.5, "0.9"]}, "quantiles[1]"),
        ({"quantiles": [True]}, "quantiles[0]"),
        ({"quantiles": "0.1,0.9"}, "quantiles"),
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
    assert [
        client.get(path, headers=wrong).status_code
        for path in ("/", "/model", "/metrics", "/docs.json", "/example", "/series", "/series/a", "/livez")
    ] == [401] * 7 + [200]
    assert client.post("/forecast", json=BODY, headers=wrong).status_code == 401


def test_a_posted_url_or_pickle_is_only_a_bad_body(client):
    for kind in ("application/vnd.bentoml+pickle", "multipart/form-data; boundary=x", "text/plain"):
        for path in ("/forecast", "/forecast_arrow", "/forecast_file"):
            assert (
                client.post(path, content=f"{client.base_url}/livez", headers={"Content-Type": kind}).status_code == 400
            )


def test_pages_of_other_sites_may_not_post(client):
    assert client.post("/forecast", json=BODY, headers={"Sec-Fetch-Site": "cross-site"}).status_code == 403


def test_limits_give_413(client):
    def chunks():
        yield from [b" " * 2**20] * 17

    assert client.post("/forecast", content=chunks()).status_code == 413
    with socket.create_connection(("127.0.0.1", client.port), timeout=5) as raw:  # refused on the header alone
        raw.sendall(
            b"POST /forecast HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer secret\r\nContent-Length: 99999999999\r\n\r\n"
        )
        assert raw.recv(100).startswith(b"HTTP/1.1 413")
    for path, field, items in (
        ("/forecast", "history", [1] * 100_001),
        ("/forecast_many", "histories", [[]] * 100_001),
        ("/observe", "observations", [{"time": 1, "value": 1}] * 10_001),
    ):
        answer = client.post(path, json={field: items})
        assert answer.status_code == 413 and answer.json()["error"].startswith(field)


def test_a_flood_of_keys_and_a_bad_list_of_times_are_named(client):
    assert client.post("/forecast", json=dict.fromkeys(map(str, range(200_000)), 1)).status_code == 413
    assert (
        client.post("/forecast_many", json={"histories": [], "time": [5, None]}).json()["error"].startswith("time[1]")
    )
    assert client.post("/forecast_many", json={"histories": [], "time": [5] * 100_001}).status_code == 413


def test_explain_equals_python(client, model):
    body = {key: BODY[key] for key in ("series", "history", "time")}
    assert client.post("/explain", json=body).json() == model.explain(**body) | TIMES
    assert client.post("/explain", json=BODY).json()["upper"] == model.forecast(**BODY).upper.tolist()


def test_the_calendar_follows_the_same_clock_over_http(client, model):
    for time in ("2024-02-05T07:00+09:00", "2024-02-05 15:00"):
        assert (
            client.post("/forecast", json=BODY | {"time": time}).json()["values"]
            == model.forecast(**BODY | {"time": time}).values.tolist()
        )


def arrow(table, **options):
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table, max_chunksize=100)
    return sink.getvalue().to_pybytes()


def test_the_arrow_route_equals_python(client, model, frame):
    histories, ids, times = windows(frame, 12)
    ragged = [[None, *row] if at % 2 else [*row[:5], None, *row[6:]] for at, row in enumerate(histories.tolist())]
    many = model.forecast_many(ragged, ids, times, level=80)
    table = pa.table({"series": pa.array(ids).dictionary_encode(), "history": ragged, "time": times})
    from_polars = pl.DataFrame({"series": ids, "history": ragged, "time": [time.isoformat() for time in times]})
    for content in (arrow(table), from_polars.write_ipc_stream(None).getvalue()):
        answer = (
            pa.ipc.open_stream(client.post("/forecast_arrow?level=80", content=content).content).read_all().to_pydict()
        )
        assert (answer["series"], answer["route"], answer["filled"]) == (ids, many.routes, many.filled)
        np.testing.assert_array_equal([answer["values"], answer["lower"]], [many.values, many.lower])


def test_bad_arrow_data_get_400_and_never_500(client):
    good = pa.table(
        {"series": ["a", "b"], "history": [[1.0] * 12] * 2, "time": pa.array([0, 1], pa.timestamp("s", "UTC"))}
    )
    faults = {
        "compressed": arrow(good, compression="zstd"),
        "columns must be": arrow(good.rename_columns(["series", "past", "time"])),
        "history[1] has 0 values": arrow(good.set_column(1, "history", [[[1.0] * 12, []]])),
        "history[0] has 0 values": arrow(good.set_column(1, "history", [[None, [1.0]]])),
        "list of numbers": arrow(good.set_column(1, "history", [["x", "y"]])),
        "holds a null": arrow(good.set_column(0, "series", [["a", None]])),
    }
    for message, content in faults.items():
        answer = client.post("/forecast_arrow", content=content)
        assert answer.status_code == 400 and message in answer.json()["error"]
    rng, content = np.random.default_rng(0), arrow(good)
    for _ in range(400):
        damaged = bytearray(content)
        damaged[rng.integers(len(content))] = rng.integers(256)
        assert client.post("/forecast_arrow", content=bytes(damaged)).status_code in (200, 400, 413)


def read_arrow(answer):
    assert answer.status_code == 200, answer.text
    return pa.ipc.open_stream(answer.content).read_all().to_pydict()


@pytest.mark.parametrize("quantiles", [[0.9, 0.1, 0.123, 0.1], 0.5])
@pytest.mark.parametrize("level", [None, 80])
@pytest.mark.parametrize("history", [BODY["history"], [10.5, None, 11], [10.5]])
def test_quantiles_and_short_histories_equal_python(client, model, quantiles, level, history):
    body = BODY | {"history": history, "level": level, "quantiles": quantiles}
    expected = json_fields(model.forecast(**body)) | TIMES
    assert np.shape(expected["quantiles"]) == (2, np.size(quantiles))
    assert client.post("/forecast", json=body).json() == {"series": "a"} | expected
    assert client.post("/explain", json=body).json() == model.explain(history, "a", BODY["time"]) | expected


def test_batches_of_any_lengths_equal_python_with_quantiles(client, model, frame):
    histories, ids, times = windows(frame, 15)
    ragged, times = [row[-1 - at % 15 :] for at, row in enumerate(histories.tolist())], [*map(str, times)]
    ids[::7] = ["stranger"] * len(ids[::7])
    many = json_fields(model.forecast_many(ragged, ids, times, 80, quantiles=[0.9, 0.1, 0.5]))
    body = {"histories": ragged, "series": ids, "time": times, "level": 80, "quantiles": [0.9, 0.1, 0.5]}
    answer = client.post("/forecast_many", json=body).json()
    assert len(answer.pop("times")) == len(ids) and answer == many
    content, expected = arrow(pa.table({"series": ids, "history": ragged, "time": times})), many | {"series": ids}
    expected["route"] = expected.pop("routes")
    for query in ("quantiles=0.9,0.1,0.5", "quantiles=0.9&quantiles=1e-1&quantiles=.5"):
        assert read_arrow(client.post(f"/forecast_arrow?level=80&{query}", content=content)) == expected


def test_an_empty_batch_has_empty_quantiles(client):
    body = {"histories": [], "time": BODY["time"], "quantiles": [0.5]}
    assert client.post("/forecast_many", json=body).json()["quantiles"] == []
    table = pa.table({"history": [[1.0]], "time": [BODY["time"]]}).slice(0, 0)
    assert read_arrow(client.post("/forecast_arrow?quantiles=0.5", content=arrow(table)))["quantiles"] == []


def test_answers_have_no_quantiles_unless_asked(client):
    body = {"history": [BODY["history"]], "time": [BODY["time"]]}
    answer = client.post("/forecast_many", json={"histories": body["history"], "time": body["time"]}).json()
    assert list(answer) == ["values", "routes", "pooled", "filled", "times"]
    answer = read_arrow(client.post("/forecast_arrow", content=arrow(pa.table(body))))
    assert list(answer) == ["values", "route", "pooled", "filled"]


@pytest.mark.parametrize("quantiles", [[], [0.5, 90.0], [0.0], [0.5] * 102, ["median"], [""], [float("nan")]])
def test_bad_quantiles_get_pythons_error(client, model, quantiles):
    with pytest.raises(sparecast.SparecastError) as raised:
        model.forecast(**BODY, quantiles=quantiles)
    answers, table = [], pa.table({"history": [[1.0]], "time": [BODY["time"]]})
    if quantiles:  # a query has no empty list
        query = {"quantiles": ",".join(map(str, quantiles))}
        answers.append(client.post("/forecast_arrow", params=query, content=arrow(table)))
    if all(isinstance(value, float) and np.isfinite(value) for value in quantiles):  # JSON refuses others by type
        many = {"histories": [[1.0]], "time": BODY["time"]}
        for path, body in (("/forecast", BODY), ("/explain", BODY), ("/forecast_many", many)):
            answers.append(client.post(path, json=body | {"quantiles": quantiles}))
    assert {(answer.status_code, answer.json()["error"]) for answer in answers} == {(400, str(raised.value))}


def test_the_limit_on_forecast_values_counts_the_quantiles(client):
    def post(rows):
        table = pa.table({"history": [[1.0] * 12] * rows, "time": [BODY["time"]] * rows})
        return client.post("/forecast_arrow", params={"quantiles": [0.5] * 99}, content=arrow(table))

    assert post(10_000).status_code == 200  # 2 steps of 100 values each
    body = {"histories": [[1.0]] * 10_001, "time": BODY["time"]}
    assert client.post("/forecast_many", json=body).status_code == 200
    for answer in (post(10_001), client.post("/forecast_many", json=body | {"quantiles": [0.5] * 99})):
        assert answer.status_code == 413 and "the limit with 99 quantiles is 10,000" in answer.json()["error"]


def test_padding_has_a_limit(frame, tmp_path):
    bundle = fit(frame, tmp_path / "b", lags=201, deep="none")
    histories = [[1.0]] * 50_001
    with serving([BIN / "sparecast", "serve", bundle], tmp_path) as client:
        for answer in (
            client.post("/forecast_many", json={"histories": histories}),
            client.post("/forecast_arrow", content=arrow(pa.table({"history": histories}))),
        ):
            assert answer.status_code == 413 and "takes 10,000,200 values" in answer.json()["error"]
        assert client.post("/forecast_many", json={"histories": histories[:2]}).json()["filled"] == [200, 200]


@pytest.mark.parametrize("folder", sorted(ROOT.glob("tests/fixtures/bundle-[12]-*")), ids=lambda folder: folder.name)
def test_older_formats_give_the_answers_that_they_gave(folder, tmp_path):
    model, expected = sparecast.load(folder / "bundle"), json.loads((folder / "expected.json").read_text())
    with serving([BIN / "sparecast", "serve", folder / "bundle"], tmp_path) as client:
        assert client.get("/model").json()["needs"]["history"] == model.lags
        for recorded in expected["forecasts"]:
            answer = client.post("/forecast", json=recorded["call"] | {"level": 90}).json()
            assert list(answer) == ["series", "values", "route", "lower", "upper", "pooled", "filled", "times"]
            assert answer["route"] == recorded["route"]
            assert answer["values"] + answer["upper"] == pytest.approx(recorded["values"] + recorded["upper"], rel=1e-5)
        body = recorded["call"] | {"quantiles": [0.05, 0.5, 0.95]}
        assert client.post("/forecast", json=body).json()["quantiles"] == model.forecast(**body).quantiles.tolist()
        for answer in (
            client.post("/forecast", json=body | {"history": [1.0]}),
            client.post("/forecast_many", json={"histories": [[1.0]]}),
            client.post("/forecast_arrow", content=arrow(pa.table({"history": [[1.0]]}))),
        ):
            assert answer.status_code == 400
            assert f"has 1 value, but this bundle needs at least {model.lags}." in answer.json()["error"]


def test_bentomls_own_client_works(client, model):
    with bentoml.SyncHTTPClient(str(client.base_url), token="secret") as bentoml_client:
        body = BODY | {"quantiles": [0.1, 0.9]}
        assert bentoml_client.forecast(**body)["quantiles"] == model.forecast(**body).quantiles.tolist()
        assert bentoml_client.forecast(**BODY)["values"] == model.forecast(**BODY).values.tolist()
        assert bentoml_client.forecast_many(series=["a"], histories=[BODY["history"]], time=BODY["time"])["filled"] == [
            4
        ]
        assert bentoml_client.observe(observations=[{"series": "c", "time": BODY["time"], "value": 1.5}]) == {
            "forecasts": [None]
        }
        assert bentoml_client.model()["lags"] == 12


def test_the_documents_examples_work_as_they_are(client):
    paths = client.get("/docs.json").json()["paths"]
    assert {"/forecast", "/forecast_many", "/observe", "/explain", "/model", "/forecast_arrow"} <= paths.keys()
    for path in ("/forecast", "/forecast_many", "/observe", "/explain"):
        example = paths[path]["post"]["requestBody"]["content"]["application/json"]["example"]
        assert client.post(path, json=example).status_code == 200


def test_schemathesis_finds_no_fault(client, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [BIN / "schemathesis", "run", f"{client.base_url}/docs.json", "-H", "Authorization: Bearer secret"]
    command += ["--checks", checks, "--seed", "0", "--max-examples", "40", "--phases", "examples,coverage,fuzzing"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout


def test_metrics_count_by_route_and_their_labels_are_bounded(client):
    def scrape():
        families = text_string_to_metric_families(client.get("/metrics").text)
        return {
            (sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples
        }

    route = client.post("/forecast", json=BODY).json()["route"]
    client.post("/forecast", json=BODY | {"series": "stranger"})
    client.get("/nowhere")
    client.get("/series/nobody")
    before = scrape()
    for number in range(20):
        assert client.get(f"/nowhere/{number}").status_code == 404
        assert client.get(f"/series/nobody/{number}").status_code == 404
        client.post("/forecast", json=BODY | {"series": f"stranger {number}"})
    client.post("/forecast", json=BODY)
    after = scrape()
    assert after.keys() == before.keys() and ("sparecast_drift_alarms_total",) in after
    added = {key: after[key] - before[key] for key in after}
    assert added["sparecast_forecasts_total", "linear"] == 20 + (route == "linear")
    assert (
        added["sparecast_request_seconds_count", "/forecast"] == 21
        and added["sparecast_estimated_energy_joules_total",] > 0
    )
    counts = {key[1]: count for key, count in after.items() if key[0] == "sparecast_forecasts_total"}
    assert after["sparecast_deep_share",] == pytest.approx(counts.get("deep", 0) / sum(counts.values()))


def test_the_arrow_route_takes_a_filtered_pandas_frame(client, model):
    frame = pd.DataFrame({"series": list("abca"), "history": [[10.0] * 12] * 4, "time": BODY["time"]})
    for rows in (
        frame[[True, True, False, True]],
        frame.rename_axis("row").iloc[[3, 0, 1]],
        frame.set_index("series")[1:],
    ):
        table = pa.Table.from_pandas(rows)
        with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
            writer.write_table(table)
        answer = client.post("/forecast_arrow", content=sink.getvalue().to_pybytes()).raise_for_status()
        assert pa.ipc.open_stream(answer.content).read_all()["series"].to_pylist() == table["series"].to_pylist()


def test_the_document_names_every_field_of_an_answer(client):
    paths = client.get("/docs.json").json()["paths"]
    many = {"histories": [BODY["history"]], "time": BODY["time"], "level": 90}
    for path, body in (("/forecast", BODY), ("/forecast_many", many)):
        schema = paths[path]["post"]["responses"]["200"]["content"]["application/json"]["schema"]
        assert {"lower", "upper"} < client.post(path, json=body).json().keys() <= schema["properties"].keys()


def test_totals_groups_and_another_horizon_equal_those_of_a_frame(client, model, frame):
    histories = [rows["y"].tolist() for _, rows in frame.groupby("unique_id")]
    body = {"time": frame["ds"].max().isoformat(), "level": 80, "horizon": 5}
    many, grouped = (
        body | {"series": ["a", "b", "c"], "histories": histories},
        frame.assign(side=frame["unique_id"] == "b"),
    )
    for sent, asked in (
        ({}, {}),
        ({"by": "all"}, {"by": "all"}),
        ({"by": ["x", "y", "x"], "over": "max"}, {"by": "side", "over": "max"}),
    ):
        answer = client.post("/forecast_many", json=many | sent).json()
        expected = model.predict(grouped, level=80, horizon=5, **asked)
        np.testing.assert_allclose(
            [np.ravel(answer[key]) for key in ("values", "upper")], expected[["forecast", "hi-80"]].T
        )
    assert answer["groups"] == ["x", "y"]
    total = client.post("/forecast", json=body | {"series": "b", "history": histories[1], "over": "sum"}).json()
    assert total["upper"] == pytest.approx([model.predict(frame, level=80, horizon=5, over="sum")["hi-80"][1]])


@pytest.mark.parametrize(
    ("sent", "status", "fault"),
    [
        ({"over": "mean"}, 400, "over: "),
        ({"horizon": 201}, 400, "at most 100 times"),
        ({"by": ["x"]}, 400, "1 groups for 2 histories"),
        ({"by": "all", "time": ["2024-02-05T07:00", "2024-02-05T08:00"]}, 400, "other times"),
        ({"over": "sum", "horizon": 200, "histories": [[1.0] * 12] * 1501}, 413, "limit with over or by is 1,500"),
    ],
)
def test_a_wrong_total_is_refused(client, sent, status, fault):
    answer = client.post("/forecast_many", json={"histories": [[1.0] * 12] * 2, "time": BODY["time"]} | sent)
    assert answer.status_code == status and fault in answer.json()["error"]
