import pyarrow as pa
import pytest
from playwright.sync_api import expect, sync_playwright

import sparecast
from servers import serving
from support import BIN, covariate_data, hourly_frame, program

pytestmark = pytest.mark.slow

NAME = "<script>alert(1)</script>"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def named(frame, tmp_path_factory):
    trained = sparecast.train(
        frame.replace({"unique_id": {"a": NAME}}), lags=12, horizon=3, deep="fcnn", progress=False
    )
    return trained.export(tmp_path_factory.mktemp("named") / "b")


@pytest.fixture
def page():
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET).new_page()
        page.troubles, page.urls = [], []
        page.on("console", lambda message: message.type == "error" and page.troubles.append(message.text))
        page.on("pageerror", lambda error: page.troubles.append(str(error)))
        page.on("dialog", lambda dialog: page.troubles.append(dialog.message))
        page.on("request", lambda request: page.urls.append(request.url))
        yield page


def test_the_dashboard_reads_the_covariates_from_a_paste(page, tmp_path):
    load, daily = covariate_data(days=20)
    trained = sparecast.train(
        load, covariates=daily.rename(columns={"temp": NAME}), past=NAME, lags=3, deep="none", progress=False
    )
    expected = sparecast.load(path := trained.export(tmp_path / "b")).forecast(
        [20, 21, 22], "a", "2024-03-02T05:00", covariates={NAME: [7]}
    )
    with serving([BIN / "sparecast", "serve", path], tmp_path) as client:
        page.goto(str(client.base_url))
        page.click("#to-file")
        expect(page.locator("#file-needs")).to_contain_text(NAME)
        rows = load[load["unique_id"] == "a"].assign(date=load["ds"].dt.floor("D")).merge(daily).tail(72)
        page.fill("#pasted", rows[["unique_id", "ds", "y", "temp"]].rename(columns={"temp": NAME}).to_csv(index=False))
        expect(page.locator("#reading")).to_contain_text(f"Covariates{NAME}", timeout=30_000)
        page.click("#forecast")
        expect(page.locator("#file .parts")).to_contain_text(NAME)
        check_covariates_over_http(client, expected)
    assert page.troubles == []


def check_covariates_over_http(client, expected):
    body = {"series": "a", "history": [20, 21, 22], "time": "2024-03-02T05:00"}
    assert client.get("/model").json()["needs"]["covariates"][0]["name"] == NAME
    for values in ([1, 7], {"2024-03-01": 7, "2024-03-02": 99}):
        assert (
            client.post("/forecast", json=body | {"covariates": {NAME: values}}).json()["values"]
            == expected.values.tolist()
        )
    many = {"series": ["a"], "histories": [body["history"]], "time": body["time"], "covariates": {NAME: [[7]]}}
    assert client.post("/forecast_many", json=many).json()["values"] == [expected.values.tolist()]
    table = pa.table(
        {"series": ["a"], "history": [body["history"]], "time": [body["time"]], f"covariates.{NAME}": [[7]]}
    )
    with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
        writer.write_table(table)
    answer = pa.ipc.open_stream(client.post("/forecast_arrow", content=sink.getvalue().to_pybytes()).content).read_all()
    assert answer["values"].to_pylist() == [expected.values.tolist()]
    for faulty in ({}, {"covariates": {NAME: ["warm"]}}):
        refused = client.post("/forecast", json=body | faulty)
        assert refused.status_code == 400 and NAME in refused.json()["error"]
    observations = [{"series": "a", "time": f"2024-03-02T0{3 + at}:00", "value": 20 + at} for at in range(3)]
    *warming, lacking = client.post("/observe", json={"observations": observations}).json()["forecasts"]
    assert warming == [None, None] and NAME in lacking["error"]
    again = client.post(
        "/observe", json={"observations": [observations[2] | {"covariates": {NAME: {"2024-03-01": 7}}}]}
    )
    assert again.json()["forecasts"][0]["values"] == expected.values.tolist()
    for path, post in client.get("/docs.json").json()["paths"].items():
        if example := post.get("post", {}).get("requestBody", {}).get("content", {}).get("application/json"):
            assert client.post(path, json=example["example"]).status_code == 200


@pytest.mark.parametrize(
    ("method", "captions"),
    [
        ("aalf", ["Error against deep budget", "Error against latency", "Error against energy", "Index values"]),
        ("tsms", [f"Regions of competence of {NAME}", "The routes taken"]),
        ("mixture", [f"Each expert's likelihood before pruning, for {NAME}"]),
    ],
)
def test_the_report_loads_on_a_phone_with_no_error_and_no_request(named, page, tmp_path, method, captions):
    if method != "aalf":
        frame = hourly_frame(hours=200).replace({"unique_id": {"a": NAME}})
        named = sparecast.train(frame, method=method, lags=6, progress=False).export(tmp_path / "b")
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto((named / "report.html").as_uri())
    expect(page.locator("#verdict")).to_contain_text("Against the linear model alone")
    expect(page.locator("#errors tbody tr").last).to_contain_text("shipped model")
    expect(page.locator("#worst")).to_contain_text(NAME)
    expect(page.locator("#label tr")).to_have_count(10)
    for caption in ["a typical series", *captions]:
        expect(page.locator("figure", has_text=caption).locator("svg")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert len(page.urls) == 1 and page.troubles == [] and "://" not in (named / "report.html").read_text()
