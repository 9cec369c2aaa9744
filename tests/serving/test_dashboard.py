import pytest
from playwright.sync_api import expect, sync_playwright

import sparecast
from servers import serving
from support import BIN, program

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


@pytest.mark.parametrize("token", ["", "secret"])
def test_a_pasted_history_gets_a_forecast_with_its_plots(named, page, tmp_path, token):
    history = [10.5, 11, None, 10, 9.5, 9, 9.2, 9.4, 10, 10.4, 10.8, 11]
    expected = sparecast.load(named).forecast(history, NAME, "2024-02-05T12:00")
    with serving([BIN / "sparecast", "serve", named], tmp_path, SPARECAST_TOKEN=token) as client:
        page.goto(str(client.base_url))
        if token:
            page.fill("#token", token)
            page.click("text=Unlock")
        expect(page.locator("#series")).to_have_value(NAME)
        page.fill("#history", "\n".join("" if value is None else str(value) for value in history))
        page.fill("#time", "2024-02-05T12:00")
        page.click("#ask button")
        expect(page.locator("#headline")).to_contain_text(f"{expected.values[0]:.5g} by the {expected.route} route")
        expect(page.locator("#plot circle")).to_have_count(3)
        expect(page.locator("#parts rect")).to_have_count(11)
        expect(page.locator("#live dd").first).to_have_text("1")
        page.fill("#history", "1,5\n2,5")
        page.click("#ask button")
        expect(page.locator("#error")).to_contain_text('"1,5" is not a number')
    assert all(url.startswith(str(client.base_url)) for url in page.urls)
    assert [trouble for trouble in page.troubles if not (token and "401" in trouble)] == []


def test_the_report_loads_with_no_error_and_no_request(named, page):
    page.goto((named / "report.html").as_uri())
    expect(page.locator("tbody tr").last).to_contain_text("shipped model")
    assert len(page.urls) == 1 and page.troubles == []
