"""Made-up series that were once forecast badly. The right values are those of the formula that made each file."""

import numpy as np
import pytest

from support import CASES, cli, fit


@pytest.fixture
def forecast(tmp_path):
    def run(file, **options):
        ran = cli("forecast", fit(CASES / file, tmp_path / "b", deep="none", **options), CASES / file, "--level", 90)
        run.notes = ran.err
        return ran.table().set_index("ds")

    return run


def assert_near(table, usual, share, **unusual):
    """Every step is within a `share` of the `usual` value, but for those whose time holds one of the keywords."""
    right = [next((value for time, value in unusual.items() if time in step), usual) for step in table.index]
    assert set(unusual.values()) <= set(right)
    np.testing.assert_allclose(table["forecast"], right, rtol=share)


@pytest.mark.slow
def test_a_peak_keeps_its_local_hour_on_the_day_after_the_clocks_change(forecast):
    table = forecast("peak-after-clock-change.csv", horizon=24, timezone="Europe/Berlin")
    assert_near(table, 60, 0.08, **{"T07:00:00+02:00": 300, "T18:00:00+02:00": 250})


def test_a_peak_keeps_its_week_after_a_year_of_53(forecast):
    assert_near(forecast("week-53.csv", horizon=6), 1000, 0.05, **{"2021-12-20": 2500})


@pytest.mark.slow
def test_a_peak_on_the_first_comes_after_a_leap_day(forecast):
    table = forecast("first-of-month-peak.csv", horizon=7).loc["2024-02-29":"2024-03-01"]
    assert_near(table, 200, 0.06, **{"2024-03-01": 630})


def test_easter_moves_in_weekly_data(forecast):
    assert_near(forecast("easter-weekly.csv", horizon=6, holidays="DE"), 1000, 0.05, **{"2024-03-25": 1900})


@pytest.mark.slow
def test_a_dip_at_the_end_of_the_year_has_sharp_edges(forecast):
    table = forecast("year-end-dip-daily.csv", horizon=14).loc[["2023-12-25", "2024-01-01"]]
    assert_near(table, 500, 0.08, **{"2023-12-25": 150})


def test_a_closed_shop_sells_exactly_nothing(forecast):
    table = forecast("open-flag-zero.csv", horizon=7, value="sales", future="open")
    is_closed = table.index.isin(["2024-01-05", "2024-01-07"])
    assert (table[["forecast", "lo-90", "hi-90"]][is_closed] == 0).all(axis=None)
    assert (table["lo-90"][~is_closed] > 3500).all()


@pytest.mark.slow
def test_load_rises_with_heat_as_with_cold(forecast):
    table = forecast("temperature-v-shape.csv", horizon=7, value="load", future="temp")
    lines = (CASES / "temperature-v-shape.csv").read_text().splitlines()[-7:]
    temperature = np.array([float(line.split(",")[2]) for line in lines])
    right = 500 + 20 * np.maximum(16 - temperature, 0) + 30 * np.maximum(temperature - 20, 0)
    np.testing.assert_allclose(table["forecast"], right, rtol=0.04)
    assert table["forecast"].idxmax() == "2024-07-17"


def test_a_spike_with_a_ramp_leaves_the_forecast_alone(forecast):
    assert 35 < forecast("price-spike-with-ramp.csv")["forecast"].item() < 100


def test_a_one_off_dip_does_not_come_back(forecast):
    table = forecast("one-off-dip-monthly.csv", horizon=6).loc["2021-04-01":"2021-06-01"]
    np.testing.assert_allclose(table["forecast"], [1000, 1100, 1173], rtol=0.05)
    assert (table["lo-90"] > 800).all()


def test_a_stock_out_is_not_taken_for_demand(forecast):
    table = forecast("stock-out-last-week.csv", horizon=7)
    assert table["forecast"].sum() == pytest.approx(576, rel=0.05) and (table["lo-90"] > 0).all()


def test_zeros_before_a_launch_do_not_count_and_those_after_the_end_do(forecast):
    table = forecast("new-item-after-zeros.csv", horizon=7)
    totals = table.groupby("unique_id")[["forecast", "lo-90"]].sum()
    assert totals["forecast"]["i5"] == pytest.approx(504, rel=0.06) and totals["lo-90"]["i5"] > 250
    assert totals["forecast"]["i3"] == 0


def test_a_series_that_never_falls_is_not_forecast_to_fall(forecast):
    values = forecast("saturating-growth.csv", horizon=30)["forecast"]
    assert (np.diff([9362, *values]) >= 0).all()
    assert values["2023-08-17"] - 9362 == pytest.approx(9850 - 9362, rel=0.15)


def test_an_unfinished_month_gets_a_note(forecast):
    forecast("partial-last-month.csv", horizon=3)
    assert "If its period is not over yet, leave that row out." in forecast.notes


def test_an_angle_gets_a_note_with_the_remedy(tmp_path):
    ran = cli("train", CASES / "wind-direction-north.csv", "-o", tmp_path / "b", "--deep", "none", "--horizon", 6)
    assert "angle" in ran.out + ran.err and "sine" in ran.out + ran.err
