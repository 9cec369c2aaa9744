import re

import numpy as np
import pandas as pd
import pytest

import sparecast
from support import ROOT, cli, fit, hourly_frame, one_series, switching_frame

pytestmark = pytest.mark.slow

HOURS = 600
RNG = np.random.default_rng(0)
WAVE = np.sin(2 * np.pi * np.arange(HOURS) / 24)
METER = 5e4 + np.cumsum(np.maximum(WAVE, 0))
AWKWARD = {
    "constant": np.full(HOURS, 7.5),
    "absent": np.full(HOURS, np.nan),
    "short": [1.0, 2, 3],
    "zeros": RNG.poisson(0.1, HOURS).astype(float),
    "meter": METER,
    "reset": np.where(np.arange(HOURS) < 300, METER, METER - METER[300]),
    "level": 1e12 + WAVE,
    "spike": np.where(np.arange(HOURS) == 100, 1e15, 5 + WAVE),
}
FRAME = pd.concat([switching_frame(HOURS), *(one_series(values, name=name) for name, values in AWKWARD.items())])


def train(data, **options):
    return sparecast.train(data, progress=False, **options)


def forecast(bundle, frame, *flags):
    return cli("forecast", bundle, "-", *flags, stdin=frame.to_csv(index=False).encode())


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    trained = train(FRAME, lags=12, deep="fcnn")
    return trained, trained.export(tmp_path_factory.mktemp("mixed") / "b")


def test_the_summary_lists_each_series_that_was_treated_specially(mixed):
    special = {name: [name] for name in AWKWARD if name != "absent"} | {"meter": ["meter", "reset"]}
    assert mixed[0].report["special_series"] == special
    assert [name for name in AWKWARD if f'"{name}"' not in str(mixed[0])] == []


def test_each_gets_a_sensible_forecast_and_none_stops_the_rest(mixed):
    ran = forecast(mixed[1], FRAME)
    values = ran.table().set_index("unique_id")["forecast"]
    assert 1 <= values["short"] <= 5 and {"a", "b", "c"} < set(values.index)
    assert values["constant"] == pytest.approx(7.5) and 0 <= values["zeros"] < 0.5
    assert values["level"] - 1e12 == pytest.approx(0, abs=0.05) and values["spike"] == pytest.approx(5, abs=0.05)
    for name in ("meter", "reset"):
        assert 0 <= values[name] - AWKWARD[name][-1] < 0.2


def test_awkward_series_do_not_spoil_the_network_for_the_others(mixed, tmp_path):
    def error(bundle, route):
        table = sparecast.load(bundle, route=route).backtest(switching_frame(2 * HOURS), last=0.5)
        return ((table["y"] - table["forecast"]) ** 2).mean() ** 0.5

    without_them = fit(switching_frame(HOURS), tmp_path / "b", lags=12, deep="fcnn")
    assert error(mixed[1], "deep") < min(1.1 * error(without_them, "deep"), 0.8 * error(mixed[1], "linear"))


@pytest.mark.parametrize("length", [2, 3, 5, 12, 40])
@pytest.mark.parametrize("horizon", [1, 6])
def test_few_data_give_a_simpler_model(tmp_path, length, horizon):
    frame = one_series(10 + WAVE[:length])
    trained = train(frame, horizon=horizon, deep="deepar")
    assert "too little data for a network" in trained.report["notes"][0]
    table = forecast(trained.export(tmp_path / "b"), frame, "--level", 90).table()
    assert len(table) == horizon and table["forecast"].between(7, 14).all() and (table["lo-90"] <= table["hi-90"]).all()


def test_a_short_history_is_forecast_unless_the_bundle_is_of_an_older_format(bundle):
    assert forecast(bundle, one_series(10 + WAVE[:5])).table()["forecast"].between(7, 14).tolist() == [True, True]
    ran = forecast(ROOT / "tests/fixtures/bundle-1-state-1/bundle", one_series(WAVE[:3]))
    assert ran.status == 2 and re.search(r'needs at least \d+ values, and series "a" has 3', ran.err)


@pytest.mark.parametrize("empty", [2, 24])
def test_empty_rows_at_the_end_are_the_periods_to_forecast(bundle, empty):
    ran = forecast(bundle, one_series([*WAVE[:24], *[np.nan] * empty]))
    assert ran.table().equals(forecast(bundle, one_series(WAVE[:24])).table()) and "last known value" in ran.err


@pytest.mark.parametrize("freq", ["15min", "D"])
def test_data_at_another_frequency_are_refused(bundle, freq):
    assert "the bundle forecasts steps of 1 hour" in forecast(bundle, one_series(WAVE, freq=freq)).err


def test_a_bundle_reads_later_files_as_it_read_its_training_data(tmp_path):
    frame = pd.DataFrame({"when": pd.date_range("2024-01-01", periods=400, freq="15min"), "Load": 1.0, "other": 3.0})
    path = train(frame, value="load", freq="1h", agg="sum", na=-200).export(tmp_path / "b")
    frame.loc[392:395, "Load"] = -200
    table = forecast(path, frame.rename(columns=str.upper)).table()
    assert table[["unique_id", "ds", "forecast"]].values.tolist() == [["Load", "2024-01-05T04:00:00", pytest.approx(4)]]


def test_flat_and_late_series_leave_the_intervals_of_the_others_alone(tmp_path):
    flat = [one_series(np.zeros(HOURS), name=f"flat {number}") for number in range(30)]
    late = one_series(np.where(np.arange(HOURS) < 480, 0, 50 + 5 * WAVE), name="late")
    frames = hourly_frame(HOURS), pd.concat([hourly_frame(HOURS), late, *flat])
    alone, among = (
        sparecast.load(train(frame, lags=24, deep="none", refit=False, keep="zeros").export(tmp_path / "b"))
        for frame in frames
    )
    one, other = (model.forecast(10 + WAVE, "a", level=90) for model in (alone, among))
    assert other.upper - other.lower == pytest.approx(one.upper - one.lower, rel=0.02)
    woken = among.forecast(50 + 5 * WAVE, "flat 0", level=90)
    assert 0 < woken.upper - woken.lower < 30


def test_a_meter_that_starts_to_fall_is_followed_down(tmp_path):
    meter = 5e4 + np.cumsum(1 + 0.9 * np.sin(np.arange(HOURS) / 20))
    trained = train(one_series(meter), lags=12, deep="none")
    assert trained.report["special_series"] == {"meter": ["a"]}
    falling = meter[-1] - np.arange(12.0)
    assert sparecast.load(trained.export(tmp_path / "b")).forecast(falling).values[0] < falling[-1]


@pytest.mark.parametrize("level", [0.0, 1e-200])
def test_a_network_may_be_asked_for_on_constant_data(tmp_path, level):
    path = train(one_series(np.full(HOURS, level)), deep="fcnn", horizon=3).export(tmp_path / "b")
    assert forecast(path, one_series(np.full(HOURS, level))).table()["forecast"].tolist() == pytest.approx([0] * 3)
