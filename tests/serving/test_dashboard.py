"""The dashboard in a browser. One server and one browser serve all the tests."""

import csv
import io
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import sparecast
from servers import serving
from support import BIN, fit, hourly_frame, program

pytestmark = pytest.mark.slow
expect.set_options(timeout=30_000)

HTML, TOKEN = "<img src=x onerror=alert(1)>/50%?#", "secret"
FRAME = hourly_frame(400).replace({"unique_id": {"c": HTML}})
FILE = {"name": "load.csv", "mimeType": "text/csv", "buffer": FRAME.to_csv(index=False).encode()}
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
LIST = re.compile(r"/series\?")
NO_SERIES = {"total": 0, "offset": 0, "limit": 50, "series": []}
NO_SERIES["counts"] = dict.fromkeys(["alarm", "quiet", "drift", "inaccurate", "warming up", "ok"], 0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    trained = sparecast.train(FRAME, deep="none", lags=24, horizon=3, progress=False)
    return trained.export(tmp_path_factory.mktemp("dashboard") / "meters")


@pytest.fixture(scope="module")
def client(folder):
    """The series whose id holds HTML ends with a spike, and 61 others have only begun."""
    rows = FRAME.assign(ds=FRAME["ds"].map(pd.Timestamp.isoformat)).set_axis(["series", "time", "value"], axis=1)
    rows.loc[len(rows) - 1, "value"] += 100
    begun = [
        {"series": name, "time": "2024-01-17T15:00", "value": 1} for name in ["..", *map("new {}".format, range(60))]
    ]
    with serving([BIN / "sparecast", "serve", folder], folder.parent / "home", SPARECAST_TOKEN=TOKEN) as client:
        client.headers["Authorization"] = f"Bearer {TOKEN}"
        client.post("/observe", json={"observations": rows.to_dict("records") + begun}).raise_for_status()
        yield client


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"), args=QUIET)


@pytest.fixture
def locked(browser, client):
    """Whatever a test does, the page may not fail, break its policy, run a user's text or call another host."""
    troubles, urls = [], []
    with browser.new_context(base_url=str(client.base_url), permissions=["clipboard-read"]) as context:
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
        page.on("pageerror", lambda error: troubles.append(str(error)))
        page.on("dialog", lambda dialog: troubles.append(dialog.message))
        page.on("request", lambda request: urls.append(request.url))
        page.goto("/")
        yield page
    assert [trouble for trouble in troubles if not trouble.startswith("Failed to load resource")] == []
    assert [url for url in urls if not url.startswith(str(client.base_url))] == []


def sign_in(page, token=TOKEN):
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Sign in").click()


@pytest.fixture
def page(locked):
    sign_in(locked)
    expect(locked.locator("#rows tr")).to_have_count(50)
    return locked


def paste(page, text):
    page.click("#to-file")
    page.fill("#pasted", text)


def cells(page, selector):
    return [row.locator("td").all_inner_texts() for row in page.locator(f"{selector} tbody tr").all()]


def test_it_opens_on_the_series_in_trouble_and_a_click_shows_one(page, client):
    first = page.locator("#rows tr").first
    expect(first.locator("a")).to_have_text(HTML)
    expect(first).to_contain_text("Alarm")
    expect(page).to_have_title(re.compile(r"^\(\d+\)"))
    first.click()
    series = client.get("/series/", params={"id": HTML}).json()
    expect(page.locator("#detail-name")).to_have_text(HTML)
    expect(page.locator("#detail-note")).to_contain_text(series["recent_alarms"][-1]["reason"])
    expect(page.locator("#detail .key")).to_have_text("HistoryForecast90% intervalAlarm")
    expect(page.locator("#detail .parts")).to_contain_text("level")
    steps = cells(page, "#detail .steps")
    assert [step[0] for step in steps] == [f"17 Jan 2024 {hour}:00" for hour in (16, 17, 18)]
    assert [float(step[1]) for step in steps] == pytest.approx(series["ahead"]["values"], abs=0.5)
    plot = page.locator("#detail .u-over")
    plot.hover(position={"x": plot.bounding_box()["width"] - 2, "y": 20})
    expect(page.locator("#detail .readout")).to_contain_text("17 Jan 2024 18:00: forecast")
    page.reload()
    expect(page.locator("#detail-name")).to_have_text(HTML)


def test_the_list_is_paged_sorted_and_searched_and_follows_the_stream(page, client):
    page.click("#next")
    expect(page.locator("#shown")).to_have_text("51 to 64 of 64")
    page.click("th[data-sort=id]")
    expect(page.locator("#rows a").first).to_have_text("..")
    page.fill("#search", "new 59")
    expect(page.locator("#rows a")).to_have_text(["new 59"])
    client.post(
        "/observe", json={"observations": [{"series": "new 59", "time": "2024-01-17T16:00", "value": 1234538.2}]}
    )
    expect(page.locator("#rows")).to_contain_text("1,234,538.2")
    page.fill("#search", "..")
    page.get_by_role("link", name="..").click()
    expect(page.locator("#detail-status")).to_have_text("Warming up")
    page.goto("/#/series?id=nobody")
    expect(page.locator("#detail-note")).to_contain_text("no live series of this name")


def test_with_no_live_series_one_click_shows_an_example_and_stores_nothing(page, client):
    before = client.get("/series?limit=500&sort=id").json()
    page.route(LIST, lambda route: route.fulfill(json=NO_SERIES))
    page.get_by_role("link", name="Show an example").click()
    expect(page.locator("#example .steps tbody tr")).to_have_count(3)
    expect(page.locator("#example canvas")).to_be_visible()
    assert client.get("/series?limit=500&sort=id").json() == before


def test_a_dropped_file_is_understood_then_forecast_then_saved(page, folder):
    frame = FRAME.replace({"unique_id": {"b": "=1+1"}})
    script = "text => { const sent = new DataTransfer(); sent.items.add(new File([text], 'load.csv')); return sent; }"
    page.dispatch_event("body", "drop", {"dataTransfer": page.evaluate_handle(script, frame.to_csv(index=False))})
    expect(page.locator("#reading")).to_contain_text("load.csv")
    assert [HTML, "400", "0", "1 Jan 2024 00:00", "17 Jan 2024 15:00"] in [row[:5] for row in cells(page, "#reading")]
    expect(page.locator("#file-result")).to_be_hidden()
    page.fill("#quantiles", "0.25")
    page.click("#forecast")
    page.select_option("#which", label=HTML)
    with page.expect_download() as saved:
        page.get_by_role("button", name="Download CSV").click()
    table = pd.read_csv(saved.value.path()).set_index("unique_id").sort_index(kind="stable")
    expected = sparecast.load(folder).predict(frame, level=90, quantiles=[0.25]).replace("=1+1", "'=1+1")
    expected, columns = expected.set_index("unique_id").sort_index(kind="stable"), ["forecast", "lo-90", "q-0.25"]
    assert table.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(table[columns], expected[columns])
    page.get_by_role("button", name="Copy").click()
    copied = list(csv.reader(io.StringIO(page.evaluate("navigator.clipboard.readText()")), delimiter="\t"))
    assert copied == list(csv.reader(saved.value.path().read_text("utf-8-sig").splitlines()))


def test_pastes_are_read_as_meant_or_asked_about(page):
    paste(page, "12,5 13,1")
    expect(page.locator("#reading")).to_contain_text("12.5 · 13.1")
    expect(page.locator("#reading .notice")).to_contain_text("The history is short")
    expect(page.locator("#reading")).to_contain_text("new to the model")
    assert page.input_value("#as") == page.input_value("#end") == ""
    page.fill("#as", "a")
    page.fill("#end", "2024-03-01T10:00")
    page.click("#forecast")
    expect(page.locator("#file .steps td").first).to_have_text("1 Mar 2024 11:00")
    paste(page, "10\t20\n11\t22\n13\t21")
    expect(page.locator("#file-result")).to_be_hidden()
    expect(page.locator("#reading td:last-child")).to_have_text(["10 · 11 · 13", "20 · 22 · 21"])
    paste(page, "12,5\n14,1")
    expect(page.locator("#file-error")).to_contain_text("could be one number or two. Set “Decimal mark”")
    page.get_by_label("Decimal mark").select_option(",")
    expect(page.locator("#reading")).to_contain_text("12.5 · 14.1")


def test_a_meter_keeps_the_digits_that_matter(page):
    paste(page, "\n".join(f"{1234400 + 3.7 * step + step % 3:.1f}" for step in range(40)))
    page.click("#forecast")
    expect(page.locator("#file .steps tbody tr")).to_have_count(3)
    shown = cells(page, "#file .steps")[0][1:]
    assert len(set(shown)) == 3 and all(re.fullmatch(r"1,234,\d{3}\.\d+", number) for number in shown)
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.locator("#file .steps").evaluate("box => box.scrollWidth <= box.clientWidth"), "a column is cut off"


def test_a_live_series_says_that_its_history_is_short_and_rounding_is_no_error(page, client):
    series = client.get("/series/a").json() | {"status": "ok", "recent_error": 4e-16}
    series["history"] = {name: column[-3:] for name, column in series["history"].items()}
    page.route(re.compile(r"/series/\?"), lambda route: route.fulfill(json=series))
    page.goto("/#/series?id=a")
    expect(page.locator("#detail-note")).to_contain_text("The history is short: 3 steps of the 24")
    expect(page.locator("#detail-figures")).to_contain_text("Recent error0naive")


def test_a_file_that_is_too_large_or_no_table_is_refused_in_words(page, tmp_path):
    page.click("#to-file")
    (tmp_path / "large.csv").write_bytes(b"1\n" * (2**23 + 1))
    page.set_input_files("#chosen", tmp_path / "large.csv")
    expect(page.locator("#file-error")).to_contain_text("large.csv is larger than the limit of 16 MiB")
    page.set_input_files("#chosen", FILE | {"name": "<b>.csv", "buffer": b"nothing here"})
    expect(page.locator("#file-error")).to_contain_text("<b>.csv has no rows of data")


def test_a_slow_answer_never_replaces_a_newer_one(page):
    held = []
    page.route("**/read_file?*", lambda route: held.append(route), times=1)
    with page.expect_request("**/read_file?*"):
        paste(page, "1 2 3")
    with page.expect_event("requestfailed", lambda request: "read_file" in request.url):
        paste(page, "7 8 9")
    expect(page.locator("#reading")).to_contain_text("7 · 8 · 9")
    held[0].fulfill(status=400, json={"error": "An old answer."})
    page.click("#forecast")
    expect(page.locator("#file-result")).to_be_visible()
    expect(page.locator("#file-error")).to_be_hidden()


def test_busy_offline_and_a_lost_store_each_show_as_what_they_are(page):
    for answer, name, words in (
        (lambda route: route.fulfill(status=429, body="Too many requests"), "Busy", "busy with other requests"),
        (lambda route: route.fulfill(status=504, body=""), "Slow", "taking too long"),
        (lambda route: route.fulfill(status=503, json={"error": "state: gone"}), "No store", "cannot reach the store"),
        (lambda route: route.abort(), "Offline", "cannot be reached"),
    ):
        page.route(LIST, answer)
        page.click("th[data-sort=id]")  # asks at once
        expect(page.locator("#connection")).to_have_text(name)
        expect(page.locator("#banner")).to_contain_text(words)
    expect(page.locator("#rows tr")).to_have_count(50)
    page.unroute(LIST)
    expect(page.locator("#connection")).to_have_text("Connected")
    expect(page.locator("#banner")).to_be_hidden()
    page.route("**/read_file?*", lambda route: route.fulfill(status=429, body=""), times=1)
    paste(page, "1 2 3")
    page.get_by_role("button", name="Try again").click()
    expect(page.locator("#reading")).to_contain_text("1 · 2 · 3")


def test_sign_in_survives_a_reload_until_the_token_changes_or_one_signs_out(locked):
    page = locked
    sign_in(page, "wröng ✓")
    expect(page.locator("#sign-in-reason")).to_have_text("That is not the service's token.")
    sign_in(page)
    expect(page.locator("#rows tr")).to_have_count(50)
    page.reload()
    expect(page.locator("#rows tr")).to_have_count(50)
    page.route(LIST, lambda route: route.fulfill(status=401, json={"error": "Authorization"}), times=1)
    expect(page.locator("#sign-in-reason")).to_contain_text("token has changed")
    expect(page.locator("#main")).to_be_hidden()
    sign_in(page)
    page.click("#sign-out")
    expect(page.locator("#sign-in-reason")).to_have_text("This service needs its token.")


def test_the_report_and_the_api_open_behind_the_token(page, client, folder):
    page.get_by_role("link", name="API").click()
    expect(page.locator("#forecastFile")).to_contain_text("POST /forecast_file")
    page.get_by_role("link", name="Report", exact=True).click()
    expect(page.locator("#verdict")).to_be_visible()
    assert client.get("/report").content == (folder / "report.html").read_bytes()
    for path, content in (("/report", 'id="verdict"'), ("/docs", 'id="forecastFile"')):
        refused = client.get(path, headers={"Authorization": ""})
        assert refused.status_code == 401 and content not in refused.text and content in client.get(path).text
    assert "unsafe" not in client.get("/").headers["Content-Security-Policy"]


def test_every_screen_fits_a_narrow_phone(page):
    def check(selector):
        expect(page.locator(selector).first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 340, selector

    page.set_viewport_size({"width": 340, "height": 700})
    check("#rows tr")
    page.locator("#rows a").first.click()
    check("#detail canvas")
    page.goto("/#/example")
    check("#example canvas")
    page.click("#to-file")
    page.set_input_files("#chosen", FILE)
    page.click("#forecast")
    check("#file canvas")
    page.goto("/docs")
    check("#forecastFile")


def test_a_replaced_bundle_is_announced_and_may_lack_a_report(page, client, folder, tmp_path):
    shutil.copytree(folder, tmp_path / "kept")
    new = fit(FRAME, tmp_path / "new", deep="none", lags=24, horizon=2)
    try:
        (folder / "report.html").unlink()
        shutil.copytree(new, folder, dirs_exist_ok=True)
        expect(page.locator("#replaced")).to_contain_text("The bundle was replaced")
        expect(page.locator("#about")).to_contain_text("2 steps ahead")
        page.route(LIST, lambda route: route.fulfill(status=401, json={"error": "Authorization"}), times=1)
        expect(page.locator("#sign-in")).to_be_visible()
        assert page.locator("#replaced").is_hidden()
        sign_in(page)
        page.get_by_role("link", name="Report", exact=True).click()
        expect(page.get_by_role("heading", name="This model has no report")).to_be_visible()
        assert client.get("/report").status_code == 404
    finally:
        shutil.copytree(tmp_path / "kept", folder, dirs_exist_ok=True)
    page.goto("/")
    expect(page.locator("#about")).to_contain_text("3 steps ahead")
