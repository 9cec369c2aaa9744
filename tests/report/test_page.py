"""What the report opens with, and how it looks on a phone."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import sparecast
from sparecast.core.text import figure
from sparecast.report.opening import opening
from support import cli, one_series, program

ODD = "<b>plant</b> https://example.invalid/" + "x" * 60
SCALES = {ODD: 1e-7, "pump": 50.0, "meter": 3e11}
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
FAULTY_CELLS = """() => [...document.querySelectorAll("tbody th, td")].filter(cell => {
    const box = cell.getBoundingClientRect(), range = document.createRange();
    const broken = [...cell.childNodes].filter(node => node.data).some(node =>
        [...node.data.matchAll(/[\\w.,%]+/g)].filter(word => word[0].length < 20).some(word => {
            range.setStart(node, word.index);
            range.setEnd(node, word.index + word[0].length);
            return range.getClientRects().length > 1;
        }));
    return broken || !box.width || box.right > innerWidth || cell.scrollWidth > cell.clientWidth + 1;
}).map(cell => cell.textContent)"""


@pytest.fixture(scope="module")
def mixed_frame():
    """Three series in very different units. The pump is neither the noisiest nor the smoothest."""
    rng, cycle = np.random.default_rng(0), 5 + np.sin(np.arange(300) * np.pi / 12)
    return pd.concat(
        one_series(scale * (cycle + rng.normal(0, noise, 300))).assign(unique_id=name)
        for (name, scale), noise in zip(SCALES.items(), (0.6, 0.2, 0.03), strict=True)
    )


@pytest.fixture(scope="module")
def mixed(mixed_frame):
    return sparecast.train(mixed_frame, deep="none", lags=6, refit=False, progress=False)


def test_the_typical_error_is_in_the_units_of_one_series(mixed, mixed_frame, tmp_path):
    mixed_frame.to_csv(tmp_path / "data.csv", index=False)
    rows = cli("backtest", mixed.export(tmp_path / "b"), tmp_path / "data.csv", "--last", 0.1).table()
    misses = (rows["y"] - rows["forecast"]).abs().groupby(rows["unique_id"]).mean()
    typical, (error, gain, cost) = mixed.report["typical"], opening(mixed.report)
    assert typical["series"] == "pump" == mixed.report["evidence"]["forecasts"][0]["series"]
    assert [typical["mae"], *typical["mae_range"]] == pytest.approx(
        [misses["pump"], misses.min(), misses.max()], rel=1e-3, abs=0
    )
    assert error.value == figure(typical["mae"]) and '"pump"' in error.detail
    test = mixed.report["test"]
    assert gain.value == f"{1 - test['model']['rmse'] / test['seasonal_naive']['rmse']:.1%} less error"
    assert str(mixed).index(cost.title) < str(mixed).index("SMAPE")


def test_no_gain_is_claimed_where_seasonal_naive_is_exact():
    error, gain, _ = opening(sparecast.train(one_series(np.zeros(100)), deep="none", progress=False).report)
    assert float(error.value) == 0 and gain.value == "none"


def test_a_model_has_one_name_in_the_table_and_the_plots(bundle):
    page = (bundle / "report.html").read_text()
    in_table = set(re.findall(r'<th scope="row">([^<]*) <small>', page.split('id="errors"')[1].split("</table>")[0]))
    latency_plot = page.split("Error against latency")[1].split("</svg>")[0]
    names = {"shipped model", "linear model", "deep model (fcnn)"}
    assert names <= in_table and names <= set(re.findall(r">([^<]+)</text>", latency_plot))


@pytest.mark.slow
def test_tables_stay_whole_at_any_width_and_ids_stay_text(mixed, bundle, tmp_path):
    odd = mixed.export(tmp_path / "b") / "report.html"
    assert "://" not in odd.read_text()
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET).new_page()
        for path in (bundle / "report.html", odd):
            page.goto(path.as_uri())
            for width in (360, 600, 780, 1200):
                page.set_viewport_size({"width": width, "height": 740})
                assert page.evaluate("document.documentElement.scrollWidth") <= width
                assert page.evaluate(FAULTY_CELLS) == []
        assert page.locator("#worst tbody th").first.inner_text() == ODD
