"""Effects are planted in made-up sales and loads, and must be found again."""

import logging

import numpy as np
import pandas as pd
import pytest

import sparecast
from support import cli, fit, one_series, promoted_sales, weather_load

STATIC = {"future": ["promotion", "display"], "static": "kind", "deep": "none"}


def until(frame, days_left):
    """The values of the last days are not known yet."""
    return frame.assign(y=frame["y"].where(frame["ds"] <= frame["ds"].max() - pd.Timedelta(days=days_left)))


def uplift(model, frame, step, column="promotion", on=1, off=0, **options):
    """For each series, the forecast for a step with the covariate `on`, over that with it `off`."""
    time = frame["ds"].max() - pd.Timedelta(days=model.horizon - step)
    frame = until(frame, model.horizon)
    frame.loc[frame["y"].isna(), column] = off
    forecasts = [
        model.predict(frame.assign(**{column: frame[column].mask(frame["ds"] == time, value)}), **options)
        for value in (on, off)
    ]
    with_it, without = (
        table[table["ds"] == time].set_index("unique_id").drop(columns=["ds", "route"]) for table in forecasts
    )
    return with_it / without if options else (with_it / without)["forecast"]


@pytest.fixture(scope="module")
def sales():
    return promoted_sales()


@pytest.fixture(scope="module")
def shop(sales):
    return fit(until(sales, 7), horizon=7, **STATIC)


@pytest.mark.parametrize("horizon", [1, 7, 28])
@pytest.mark.parametrize("items", [1, 12])
@pytest.mark.slow
def test_a_promotion_that_adds_half_is_learnt_to_within_a_tenth(horizon, items):
    frame = promoted_sales(items)[["unique_id", "ds", "y", "promotion"]]
    model = fit(until(frame, horizon), horizon=horizon, future="promotion", deep="none")
    for step in {1, horizon}:
        np.testing.assert_allclose(uplift(model, frame, step) - 1, 0.5, rtol=0.1)


def test_an_amount_stays_an_amount_when_the_level_changes():
    frame = promoted_sales(1, promotion=0)
    frame["y"] += 200 + np.linspace(0, 600, len(frame)) + 80 * frame["promotion"]
    model = fit(frame[["ds", "y", "promotion"]], future="promotion", deep="none")
    for rows in (frame[:150], frame):
        rows = until(rows[["ds", "y", "promotion"]], 1)
        rows.loc[rows["y"].isna(), "promotion"] = 1
        assert model.components(rows)["promotion"].item() == pytest.approx(80, rel=0.1)


@pytest.mark.slow
def test_an_item_that_was_never_promoted_gets_the_effect_of_the_others(sales):
    frame = sales[["unique_id", "ds", "y", "promotion"]].copy()
    own = frame["unique_id"] == "item 3"
    frame.loc[own, "y"] /= 1 + 0.5 * frame["promotion"]
    frame.loc[own, "promotion"] = 0
    model = fit(until(frame, 7), horizon=7, future="promotion", deep="none")
    assert uplift(model, frame, 3)["item 3"] == pytest.approx(1.5, rel=0.05)


@pytest.mark.slow
def test_a_new_item_needs_no_older_covariates_and_borrows_from_its_kind(shop, sales):
    new = sales[sales["unique_id"].isin(["item 0", "item 1"])].groupby("unique_id").tail(17)
    new = new.assign(unique_id="new " + new["kind"])
    assert uplift(shop, new, 2).to_dict() == pytest.approx({"new drink": 1.5, "new soap": 1.5}, rel=0.05)
    by_window = uplift(shop, new, 2, "display", "window", "shelf").to_dict()
    assert by_window == pytest.approx({"new drink": 1.4, "new soap": 1.0}, abs=0.07)
    of_no_kind = uplift(shop, new.assign(kind="toy"), 2, "display", "window", "shelf")
    np.testing.assert_allclose(of_no_kind, 1.2, atol=0.07)


@pytest.mark.parametrize("days", [1, 3, 5, 6, 20])
@pytest.mark.slow
def test_an_item_that_was_launched_just_before_training_is_forecast_at_its_level(sales, days):
    frame = sales.eval("y = y / (1 + 0.5 * promotion)")[sales["ds"] < "2023-07"][["unique_id", "ds", "y"]]
    own = frame["unique_id"] == "item 1"
    launched = frame.assign(y=frame["y"].mask(own & (frame["ds"] <= frame["ds"].max() - pd.Timedelta(days=days)), 0))
    table = fit(launched, horizon=7, deep="none").predict(launched)
    assert table["forecast"][table["unique_id"] == "item 1"].mean() == pytest.approx(frame["y"][own].mean(), rel=0.3)


def test_each_word_has_its_effect_and_an_unknown_one_has_none_but_a_note(shop, sales, caplog):
    np.testing.assert_allclose(uplift(shop, sales, 4, "display", "corner", "shelf"), 0.8, atol=0.04)
    np.testing.assert_allclose(uplift(shop, sales, 4, "display", " Corner", "corner"), 1)
    with caplog.at_level(logging.WARNING, "sparecast"):
        np.testing.assert_allclose(uplift(shop, sales, 4, "display", "roof", "shelf"), 1, atol=0.01)
    assert '"roof"' in caplog.text and '"display"' in caplog.text


def test_the_interval_is_wider_on_a_promotion(shop, sales):
    frame = until(sales, 7)
    frame.loc[frame["y"].isna(), "promotion"] = 0
    usual, promoted = (
        shop.predict(rows, level=80).eval("`hi-80` - `lo-80`")
        for rows in (frame, frame.assign(promotion=frame["promotion"].mask(frame["y"].isna(), 1)))
    )
    assert (promoted > 1.15 * usual).all()


@pytest.mark.slow
def test_a_covariate_that_says_nothing_is_dropped(sales):
    frame = sales[["unique_id", "ds", "y", "promotion"]].assign(noise=np.random.default_rng(1).normal(size=len(sales)))
    model = fit(until(frame, 7), horizon=7, future=["promotion", "noise"], deep="none")
    assert (model.components(until(frame, 7))["noise"] == 0).all()


def test_short_holes_in_covariates_are_filled_with_a_note(shop, sales, caplog):
    frame = until(sales, 7)
    frame.loc[frame["ds"] > frame["ds"].max() - pd.Timedelta(days=12), ["promotion", "display"]] = 0, "shelf"
    holed = frame.copy()
    for days_left in (3, 9):
        holed.loc[holed["ds"] == frame["ds"].max() - pd.Timedelta(days=days_left), "promotion"] = np.nan
    with caplog.at_level(logging.WARNING, "sparecast"):
        np.testing.assert_allclose(shop.predict(holed)["forecast"], shop.predict(frame)["forecast"])
    assert "Filled" in caplog.text and '"promotion"' in caplog.text


@pytest.mark.parametrize("missing", ["column", "values", "rows"])
def test_a_future_covariate_that_is_absent_is_an_error_that_names_it(shop, sales, missing):
    frame = until(sales, 7)
    frame = {
        "column": frame.drop(columns="promotion"),
        "values": frame.assign(promotion=frame["promotion"].where(frame["y"].notna())),
        "rows": frame.dropna(),
    }[missing]
    with pytest.raises(sparecast.SparecastError, match='"promotion"'):
        shop.predict(frame)


def test_a_cutoff_starts_every_series_at_one_time_and_hides_later_values(shop, sales, tmp_path):
    cutoff = sales["ds"].max() - pd.Timedelta(days=20)
    is_late = (sales["unique_id"] == "item 2") & (sales["ds"] > cutoff - pd.Timedelta(days=3))
    frame = sales.assign(y=sales["y"].mask(is_late))
    table = shop.predict(frame, cutoff=cutoff)
    assert (table.groupby("unique_id")["ds"].min() == cutoff + pd.Timedelta(days=1)).all()
    changed = frame.assign(y=frame["y"].mask(frame["ds"] > cutoff, 1e6))
    pd.testing.assert_frame_equal(shop.predict(changed, cutoff=str(cutoff.date())), table)
    late = table[table["unique_id"] == "item 2"].merge(sales)
    np.testing.assert_allclose(late["forecast"], late["y"], rtol=0.2)


@pytest.mark.slow
def test_warmth_raises_a_summer_afternoon_and_lowers_a_winter_one():
    frame = weather_load()
    model = fit(frame, horizon=24, future="temperature", deep="none")

    def five_degrees_more(day):
        rows = until(frame[frame["ds"] < pd.Timestamp(day) + pd.Timedelta(days=1)], 1)
        warmer = rows.assign(temperature=rows["temperature"] + 5 * rows["y"].isna())
        return (model.predict(warmer)["forecast"] - model.predict(rows)["forecast"])[15]

    assert five_degrees_more("2023-07-20") == pytest.approx(150, rel=0.15)
    assert five_degrees_more("2023-01-20") == pytest.approx(-100, rel=0.15)


@pytest.mark.slow
def test_the_command_takes_static_columns_and_a_cutoff(sales, tmp_path):
    sales.to_csv(data := tmp_path / "sales.csv", index=False)
    flags = "--future promotion --future display --static kind --horizon 3 --deep none".split()
    assert cli("train", data, "-o", tmp_path / "b", *flags).status == 0
    table = cli("forecast", tmp_path / "b", data, "--cutoff", "2024-01-31", "--components").table()
    assert set(table["ds"]) == {"2024-02-01", "2024-02-02", "2024-02-03"}
    assert {"level", "promotion", "display", "recent movement"} < set(table)
    np.testing.assert_allclose(table.loc[:, "level":].sum(axis=1), table["forecast"], rtol=1e-5)


def test_a_window_with_no_time_shows_its_weekday(sales):
    frame = sales[sales["unique_id"] == "item 5"].eval("y = y / (1 + 0.5 * promotion)")[["ds", "y"]]
    model = fit(frame, horizon=7, deep="none")
    for end in range(300, 307):
        timed = model.forecast(frame["y"][:end], time=frame["ds"].iloc[end - 1])
        np.testing.assert_allclose(model.forecast(frame["y"][:end]).values, timed.values, rtol=0.02)


@pytest.mark.parametrize("factor", [0, 2])
def test_a_rare_effect_in_clean_data_is_not_taken_for_a_spike(factor):
    flag = np.isin(np.arange(203), [120, 151, 172, 201])
    values = np.where(flag, factor, 1) * (100 + np.random.default_rng(0).normal(0, 1, 203))
    frame = one_series(np.append(values[:200], [np.nan] * 3), "D").assign(flag=1 * flag)
    table = fit(frame, horizon=3, future="flag", deep="none").predict(frame)
    np.testing.assert_allclose(table["forecast"], [100, 100 * factor, 100], 0.05)
