import holidays
import numpy as np
import pandas as pd
import pytest

import sparecast
from support import cli, export_model, fit, one_series

DAYS = pd.date_range("2019-01-01", "2024-09-30")


def load(times, region="BY", seed=0):
    """100 on working days, and 60 on Sundays and on the region's holidays."""
    days_off = holidays.country_holidays("DE", region, range(2019, 2050))
    off = (times.day_of_week == 6) | np.array([time in days_off for time in times.date])
    shape = 1 + 0.3 * np.sin(times.hour.to_numpy() / 4)
    return pd.DataFrame(
        {"ds": times, "y": np.where(off, 60, 100) * shape + np.random.default_rng(seed).normal(0, 2, len(times))}
    )


@pytest.fixture(scope="module")
def bavaria(tmp_path_factory):
    trained = sparecast.train(load(DAYS), horizon=3, holidays="de-by", deep="fcnn", first="student", progress=False)
    return export_model(trained, tmp_path_factory.mktemp("holidays") / "b")


@pytest.mark.parametrize("route", ["linear", "student", "deep"])
@pytest.mark.parametrize("eve", ["2024-10-02", "2043-01-05"])
@pytest.mark.slow
def test_every_route_forecasts_a_holiday_with_nothing_passed(bavaria, route, eve):
    history = load(pd.date_range(end=eve, periods=400), seed=1)["y"]
    model = sparecast.load(bavaria, route=route)
    np.testing.assert_allclose(model.forecast(history, time=eve).values, [60, 100, 100], atol=6)
    explanation = model.explain(history, time=eve)
    parts = {part["name"]: part["contribution"] for part in (explanation["replaced"] or explanation)["contributions"]}
    assert parts[f"holiday: {'German Unity Day' if eve < '2025' else 'Epiphany'}"][0] == pytest.approx(-40, abs=8)


def test_last_weeks_holiday_is_not_forecast_again(bavaria):
    history = load(pd.date_range(end="2024-10-09", periods=400), seed=1)["y"]
    np.testing.assert_allclose(sparecast.load(bavaria).forecast(history, time="2024-10-09").values, 100, atol=4)


def test_explain_prints_the_holiday(bavaria):
    data = load(pd.date_range(end="2024-10-02", periods=400)).to_csv(index=False).encode()
    assert "holiday: German Unity Day" in cli("explain", bavaria, "-", "--no-shap", stdin=data).out


@pytest.mark.parametrize("options", [{}, {"first": "linear"}], ids=str)
@pytest.mark.slow
def test_hourly_holidays_with_opening_hours(options, tmp_path):
    times = pd.date_range("2024-03-01", "2024-10-02 23:00", freq="h")
    frame = load(times[(times.hour >= 8) & (times.hour < 14)])
    model = sparecast.load(fit(frame, tmp_path / "b", horizon=8, holidays="DE-BY", deep="none", **options))
    expected = np.array([60] * 6 + [100] * 2) * (1 + 0.3 * np.sin(np.array([*range(8, 14), 8, 9]) / 4))
    np.testing.assert_allclose(model.forecast(frame["y"], time=frame["ds"].iloc[-1]).values, expected, atol=9)


@pytest.mark.slow
def test_the_days_around_a_holiday_have_effects_of_their_own():
    days_off = holidays.country_holidays("US", years=range(2019, 2025), observed=False)
    before, own = (np.array([day in days_off for day in (DAYS + pd.Timedelta(days=ahead)).date]) for ahead in (1, 0))
    frame = pd.DataFrame(
        {"ds": DAYS, "y": np.select([own, before], [40, 150], 100) + np.random.default_rng(0).normal(0, 2, len(DAYS))}
    )
    model = fit(frame[frame["ds"] < "2024"], horizon=4, holidays="US", deep="none")
    np.testing.assert_allclose(model.predict(frame, cutoff="2024-08-30")["forecast"], [100, 150, 40, 100], atol=8)


@pytest.mark.slow
def test_holidays_cost_a_series_that_ignores_them_nothing():
    frame = load(DAYS).assign(y=100 + np.random.default_rng(0).normal(0, 2, len(DAYS)))
    with_them, without = (
        sparecast.train(frame, holidays=region, deep="none", refit=False, progress=False).report["test"]["model"][
            "rmse"
        ]
        for region in ("DE", None)
    )
    assert with_them < 1.01 * without


@pytest.mark.slow
def test_a_holiday_keeps_its_strength_when_its_date_is_only_estimated():
    days, days_off = pd.date_range("2017-01-01", "2028-02-10"), holidays.country_holidays("SG", years=range(2017, 2029))
    is_new_year = np.array(["Chinese New Year" in days_off.get(day, "") for day in days.date])
    frame = pd.DataFrame(
        {"ds": days, "y": np.where(is_new_year, 20, 100) + np.random.default_rng(0).normal(0, 2, len(days))}
    )
    model = fit(frame[frame["ds"] < "2025"], horizon=5, holidays="SG", deep="none")
    assert "estimated" in days_off["2028-01-26"]
    np.testing.assert_allclose(model.predict(frame, cutoff="2028-01-23")["forecast"], [100, 100, 20, 20, 100], atol=6)


@pytest.mark.slow
def test_a_note_says_when_the_dates_of_a_holiday_end_early():
    frame = load(DAYS[-900:])
    ending, whole = (
        " ".join(sparecast.train(frame, holidays=region, deep="none", progress=False).report["notes"])
        for region in ("IN", "DE")
    )
    assert "are known only to 20" in ending and "known only" not in whole


@pytest.mark.parametrize(
    ("region", "freq", "words"),
    [
        ("XX", "D", "no country"),
        ("DE-XX", "D", '"BY"'),
        ("Germany", "D", "such as DE"),
        ("DE", "MS", "step is 1 month"),
    ],
)
def test_a_wrong_region_or_step_is_refused(region, freq, words):
    with pytest.raises(sparecast.SparecastError, match=words):
        sparecast.train(one_series(np.arange(60.0), freq), holidays=region, deep="none", progress=False)
