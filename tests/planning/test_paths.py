"""Sample paths, totals and peaks, against processes whose answers are known."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sparecast
from support import cli, fit, one_series

STEPS, DAYS = 8, 1500


def stores(days=DAYS):
    """A random walk and plain noise in the north. In the south, two stores that share most of their noise."""
    shocks = np.random.default_rng(0).normal(size=(5, days))
    values = {
        "walk": shocks[0].cumsum(),
        "noise": shocks[1],
        "twin": shocks[2] + 0.2 * shocks[3],
        "other twin": shocks[2] + 0.2 * shocks[4],
    }
    parts = (
        one_series(300 + y, "D", name).assign(region="south" if "twin" in name else "north")
        for name, y in values.items()
    )
    return pd.concat(parts, ignore_index=True)


@pytest.fixture(scope="module")
def data():
    return stores()


@pytest.fixture(scope="module")
def folder(data, tmp_path_factory):
    return fit(data.drop(columns="region"), tmp_path_factory.mktemp("paths") / "b", horizon=STEPS, lags=14, deep="none")


@pytest.fixture(scope="module")
def planner(folder):
    return sparecast.load(folder)


def widths(forecasts):
    return (forecasts["hi-80"] - forecasts["lo-80"]).groupby(forecasts["unique_id"]).sum()


@pytest.mark.slow
def test_the_total_of_many_slow_sellers_is_near_the_true_one():
    """They are skewed and independent. In just over a year, two sales on one date must not pass for an effect."""
    rng, days = np.random.default_rng(0), pd.date_range("2023", periods=400)
    frame = pd.concat(pd.DataFrame({"unique_id": item, "ds": days, "y": rng.poisson(0.1, 400)}) for item in range(100))
    total = fit(frame, horizon=7, deep="none").predict(frame, over="sum", by="all", level=80).iloc[0]
    low, high = stats.poisson.ppf([0.1, 0.9], 70)
    assert low < total["forecast"] < high and total["lo-80"] < 70 < total["hi-80"]
    assert total["hi-80"] - total["lo-80"] < 2 * (high - low)


@pytest.mark.parametrize("horizon", [STEPS, 20])
def test_paths_keep_each_steps_quantiles(planner, data, horizon):
    paths = planner.sample(data, paths=4000, horizon=horizon)
    assert list(paths.columns) == ["unique_id", "ds", "path", "y"] and len(paths) == 4 * 4000 * horizon
    both = paths.merge(planner.predict(data, quantiles=[0.05, 0.5, 0.8], horizon=horizon))
    for probability in (0.05, 0.5, 0.8):
        shares = (both["y"] <= both[f"q-{probability}"]).groupby([both["unique_id"], both["ds"]]).mean()
        assert (shares - probability).abs().max() < 0.03


def test_a_seed_repeats_and_other_series_do_not_matter(planner, data):
    paths = planner.sample(data, paths=5, seed=3)
    alone = planner.sample(data[data["unique_id"] == "twin"], paths=5, seed=3)
    np.testing.assert_allclose(alone["y"], paths["y"][paths["unique_id"] == "twin"])
    assert paths.equals(planner.sample(data, paths=5, seed=3)) and not paths.equals(
        planner.sample(data, paths=5, seed=4)
    )


def test_a_total_is_as_wide_as_its_steps_move_together(planner, data):
    ratios = widths(planner.predict(data, level=80, over="sum")) / widths(planner.predict(data, level=80))
    steps = np.arange(1, STEPS + 1)
    rows = planner.backtest(data[data["unique_id"] == "noise"], last=0.5)
    errors = rows["y"] - rows["forecast"]  # they move together a little, as the model follows the noise a little
    assert ratios["noise"] == pytest.approx(errors.groupby(rows["cutoff"]).sum().std() / STEPS / errors.std(), rel=0.1)
    assert ratios["walk"] == pytest.approx(np.sqrt((steps**2).sum()) / np.sqrt(steps).sum(), rel=0.1)


def test_a_group_is_as_wide_as_its_series_move_together(planner, data):
    each = widths(planner.predict(data, level=80))
    pairs = data.assign(pair=data["unique_id"].map({"noise": "apart", "twin": "apart", "walk": "w", "other twin": "o"}))
    together, apart = (
        widths(planner.predict(data, level=80, by="region")),
        widths(planner.predict(pairs, level=80, by="pair")),
    )
    assert together["south"] / each[["twin", "other twin"]].sum() > 0.93
    assert apart["apart"] / each[["twin", "noise"]].sum() == pytest.approx(0.5**0.5, rel=0.1)


def test_expected_values_add_up_from_series_to_groups_to_all(planner, data):
    steps = planner.predict(data, horizon=11)
    for level in (None, 80):
        items, regions, whole = (
            planner.predict(data, horizon=11, over="sum", by=by, level=level) for by in (None, "region", "all")
        )
        np.testing.assert_allclose(
            items["forecast"], steps.groupby("unique_id", sort=False)["forecast"].sum(), rtol=1e-14
        )
        assert regions["forecast"].sum() == pytest.approx(whole["forecast"].item(), rel=1e-14)
        assert items["forecast"].sum() == pytest.approx(whole["forecast"].item(), rel=1e-14)
    assert regions["unique_id"].tolist() == regions["region"].tolist() == ["north", "south"]
    assert whole["unique_id"].item() == "all" and (items["ds"] == steps["ds"].max()).all()
    np.testing.assert_allclose(
        planner.predict(data, horizon=11, by="all")["forecast"], steps.groupby("ds")["forecast"].sum()
    )


@pytest.mark.parametrize("over", ["sum", "max", "min"])
def test_totals_and_peaks_are_those_of_the_paths(planner, data, over):
    summed = planner.sample(data, paths=2000).groupby(["path", "ds"])["y"].sum().groupby("path").agg(over)
    found = planner.predict(data, over=over, by="all", quantiles=[0.9]).iloc[0]
    assert found["q-0.9"] == pytest.approx(np.quantile(summed, 0.9, method="inverted_cdf"))
    assert over == "sum" or found["forecast"] == pytest.approx(summed.mean())


def test_counts_stay_whole_and_paths_keep_to_bounds_and_closed_hours():
    rng, hours = np.random.default_rng(0), np.arange(24 * 50) % 24
    is_open = (hours >= 8) & (hours < 18)
    series = {
        "visits": rng.poisson(1.5, len(hours)) * is_open,
        "charge": (9 + rng.normal(0, 1, len(hours))).clip(0, 9.5),
    }
    frame = pd.concat(one_series(y, name=name) for name, y in series.items())
    paths = (
        fit(frame, horizon=6, bounds=(0, 9.5), deep="none").sample(frame, paths=300, horizon=24).set_index("unique_id")
    )
    visits, charge = paths.loc["visits"], paths.loc["charge", "y"]
    assert (visits["y"] % 1 == 0).all() and paths["y"].between(0, 9.5).all() and (charge % 1 != 0).any()
    assert visits["y"].groupby(visits["ds"].dt.hour.between(8, 17)).mean().tolist() == [0, pytest.approx(1.5, abs=0.3)]


def test_a_meters_paths_never_fall():
    frame = one_series(np.random.default_rng(0).exponential(2, 900).cumsum())
    paths = fit(frame, horizon=4, deep="none").sample(frame, paths=200, horizon=10)["y"].to_numpy().reshape(200, 10)
    assert (np.diff(paths) >= 0).all() and (paths >= frame["y"].iloc[-1]).all() and paths[:, -1].std() > 1


@pytest.mark.parametrize("route", ["linear", "deep"])
def test_every_route_has_paths_also_for_an_unseen_series(bundle, frame, route):
    model, rows = sparecast.load(bundle, route=route), frame.replace({"unique_id": {"c": "new"}})
    totals, steps = model.predict(rows, over="sum", quantiles=[0.5]), model.predict(rows)
    assert totals["route"].tolist() == [route] * 3
    np.testing.assert_allclose(totals["forecast"], steps.groupby("unique_id")["forecast"].sum())
    np.testing.assert_allclose(totals["q-0.5"], totals["forecast"], rtol=0.2)


def test_with_no_training_the_history_shows_how_errors_move_together(tiny, data):
    model = sparecast.load(tiny, horizon=STEPS)
    paths = model.sample(data, value="y").pivot(index="path", columns=["unique_id", "ds"], values="y")
    correlations = paths.corr("spearman")
    assert correlations.loc["walk", "walk"].iloc[-1, -2] > 0.8 > 0.35 > correlations.loc["noise", "noise"].iloc[-1, -2]
    assert (
        correlations.loc["twin", "other twin"].iloc[0, 0] > 0.7 > 0.3 > abs(correlations.loc["twin", "walk"].iloc[0, 0])
    )
    assert model.predict(data, over="max", by="region", level=80)["route"].tolist() == ["deep", "deep"]
    history = data["y"][data["unique_id"] == "walk"]
    direct = sparecast.load(tiny, horizon=20).forecast(history)
    np.testing.assert_array_equal(model.forecast(history, horizon=20).values, direct.values)


def test_memory_does_not_grow_with_the_paths_of_all_series(planner):
    count, days = 1500, pd.date_range("2024-01-01", periods=20)
    values = np.random.default_rng(0).normal(300, 1, count * len(days))
    frame = pd.DataFrame({"unique_id": np.arange(count).repeat(len(days)), "ds": np.tile(days, count), "y": values})
    tracemalloc.start()
    try:
        total = planner.predict(frame, over="sum", by="all", level=80)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert total["forecast"].item() == pytest.approx(300 * count * STEPS, rel=0.01)
    assert peak < count * 2000 * STEPS * 8 / 3


@pytest.mark.parametrize(
    ("keywords", "fault"),
    [
        ({"over": "mean"}, 'over must be one of "sum", "max"'),
        ({"by": "city"}, 'by: there is no column "city"'),
        ({"by": ["all", "region"]}, "either"),
        ({"by": "weekday"}, "within one series"),
    ],
)
def test_a_wrong_question_is_refused(planner, data, keywords, fault):
    with pytest.raises(sparecast.SparecastError, match=fault):
        planner.predict(data.assign(weekday=data["ds"].dt.day_name()), **keywords)


def test_too_many_paths_are_refused(planner, data):
    for keywords, fault in (
        ({"paths": 0}, "paths must be"),
        ({"seed": -1}, "seed"),
        ({"paths": 10**5, "horizon": 800}, "a frame may have"),
    ):
        with pytest.raises(sparecast.SparecastError, match=fault):
            planner.sample(data, **keywords)


def test_series_that_end_at_other_times_are_added_up_only_from_a_cutoff(planner, data):
    ragged = data.drop(data.index[data["unique_id"] == "twin"][-2:])
    with pytest.raises(sparecast.SparecastError, match=r'"twin" ends at .* Pass cutoff'):
        planner.predict(ragged, by="region")
    assert len(planner.predict(ragged, by="region", over="sum", cutoff=data["ds"].max())) == 2


def test_the_command_prints_totals_and_paths_and_a_groups_name_stays_text(folder, planner, data, tmp_path):
    data.replace({"region": {"south": "=1+1"}}).assign(route=7).to_csv(path := tmp_path / "stores.csv", index=False)
    table = cli("forecast", folder, path, "--over", "sum", "--by", "route", "--by", "region", "--level", 80).table()
    assert list(table.columns) == ["unique_id", "route (group)", "region", "ds", "forecast", "route", "lo-80", "hi-80"]
    assert table["region"].tolist() == ["north", "'=1+1"] and table["unique_id"].tolist() == ["7/north", "7/=1+1"]
    np.testing.assert_allclose(table["hi-80"], planner.predict(data, over="sum", by="region", level=80)["hi-80"])
    paths = cli("forecast", folder, path, "--paths", 3, "--seed", 5).table()
    np.testing.assert_allclose(paths["y"], planner.sample(data, paths=3, seed=5)["y"])
    assert "--paths takes no --level" in cli("forecast", folder, path, "--paths", 3, "--level", 80).err
