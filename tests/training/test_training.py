import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch

import sparecast
from sparecast.data.read import read
from sparecast.evaluation import metrics
from sparecast.training.deep import selection
from sparecast.training.intervals import conformal
from sparecast.training.linear.least_squares import fit_autoregression
from sparecast.training.panel import Panel
from support import hourly_frame, one_series, windows

pytestmark = pytest.mark.slow


def train(data, **options):
    return sparecast.train(data, progress=False, **options)


def panel_of(frame, split=(0.8, 0.1, 0.1)):
    return Panel.of(read(frame), split)


def test_the_linear_model_is_plain_least_squares():
    values = np.random.default_rng(0).normal(size=1000).cumsum() + 50
    linear = fit_autoregression(panel_of(one_series(values)), lags=4, horizon=2, seed=0)
    rows = np.lib.stride_tricks.sliding_window_view(values[:800], 6)
    expected = np.linalg.lstsq(np.column_stack([rows[:, :4], np.ones(len(rows))]), rows[:, 4:], rcond=None)[0]
    np.testing.assert_allclose(np.vstack([linear.weights[0], linear.intercept[0]]), expected, atol=1e-8)


def test_missing_values_are_never_targets_and_no_window_spans_a_long_gap():
    values = np.arange(300.0) % 50
    values[[20, 40, 41]] = values[100:160] = np.nan
    panel = panel_of(one_series(values))
    cutoffs = panel.cutoffs("train", 9, 1)
    rows = panel.windows("train", cutoffs, 9, 1)
    assert not np.isnan(values[cutoffs + 1]).any()
    assert not set(cutoffs) & set(range(99, 165)) and {20, 42, 98, 165} <= set(cutoffs)
    np.testing.assert_array_equal(rows.target[:, 0], values[cutoffs + 1])
    # The hole at the end of this window holds the value before it, and does not lean toward the target.
    assert rows.history[cutoffs == 20][0, -3:].tolist() == [18, 19, 19]


def test_no_target_crosses_the_split():
    panel = panel_of(one_series(np.arange(100.0)))
    targets = {part: panel.sample(part, 5, 4, 1000, 0).target for part in ("train", "validation", "test")}
    spans = {part: (np.nanmin(target), np.nanmax(target)) for part, target in targets.items()}
    assert spans == {"train": (5, 79), "validation": (80, 89), "test": (90, 99)}


def test_scores_match_a_worked_example():
    panel = panel_of(one_series([0.0, 4, 0, 4, 0, 4, 5, 6]), (0.5, 0.25, 0.25))  # mean 2, deviation 2, naive error 4
    scores = metrics.scores(panel, panel.sample("test", 1, 1, 10, 0), np.array([[4.0], [9.0]]))
    assert scores == pytest.approx(
        {"rmse": np.sqrt(5) / 2, "smape": (2 / 9 + 6 / 15) / 2, "mase": 0.5, "mae": 2, "mape": 0.35}
    )


def test_the_papers_smape_is_on_centred_values():
    panel = panel_of(one_series([0.0, 4, 0, 4, 0, 4, 5, 6]), (0.5, 0.25, 0.25))
    rows = panel.sample("test", 1, 1, 10, 0)
    assert metrics.centred_smape(panel, rows, np.array([[4.0], [9.0]])) == pytest.approx((2 / 5 + 6 / 11) / 2)


def test_conformal_quantiles_use_the_finite_sample_rank():
    table = conformal.quantiles(np.arange(1.0, 20)[:, None])[0]
    assert table[conformal.LEVELS == 90] == 18 and table[conformal.LEVELS == 95] == 19
    assert table[-1] > 19 and (np.diff(table) >= 0).all()


def test_intervals_cover_fresh_data_at_each_step_and_on_each_route(model):
    fresh = hourly_frame(hours=3000, seed=1)
    spans, ids, times = windows(fresh, 14, last=2900)
    many = model.forecast_many(spans[:, :12], ids, pd.Series(times) - pd.Timedelta(hours=2), level=90)
    inside = (many.lower <= spans[:, 12:]) & (spans[:, 12:] <= many.upper)
    assert inside.mean(axis=0) == pytest.approx([0.9, 0.9], abs=0.05)
    for route in model.routes:
        assert inside[np.array(many.routes) == route].mean() == pytest.approx(0.9, abs=0.07)


def test_the_same_seed_gives_the_same_bundle_whatever_the_threads(tmp_path):
    frame, state = hourly_frame(hours=130), torch.get_rng_state()
    runs = {"one": {"jobs": 1}, "two": {"jobs": 2}, "other": {"seed": 1, "deep": "fcnn"}}
    for name, options in runs.items():
        train(frame, lags=4, **options).export(tmp_path / name)
    for file in ("model.onnx", "manifest.json", "arrays.npz"):
        assert (tmp_path / "one" / file).read_bytes() == (tmp_path / "two" / file).read_bytes()
    assert (tmp_path / "one/model.onnx").read_bytes() != (tmp_path / "other/model.onnx").read_bytes()
    assert torch.equal(state, torch.get_rng_state())


def test_when_no_network_helps_the_bundle_is_linear_only_and_says_why(tmp_path, monkeypatch):
    monkeypatch.setattr(selection, "likely_gain", lambda task: 0.1)
    trained = train(one_series(np.random.default_rng(0).normal(size=500)), lags=3)
    assert "linear only: no network helped on validation" in str(trained).replace("\n  ", " ")
    assert trained.report["test"]["model"] == trained.report["test"]["linear"]
    assert trained.report["test"]["deep"]["deep_share"] == 1
    with pytest.raises(sparecast.SparecastError, match='route "deep" is not in this bundle'):
        sparecast.load(trained.export(tmp_path / "b"), route="deep")


def test_auto_lags_reach_back_a_week_when_the_week_matters():
    rng = np.random.default_rng(0)
    values = np.tile(rng.normal(size=168), 20) + rng.normal(0, 0.1, 168 * 20)
    assert train(one_series(values), deep="none").report["options"]["lags"] >= 168


def test_auto_lags_find_the_cycle_of_a_series_with_no_clock():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": np.tile(rng.normal(size=41), 40) + rng.normal(0, 0.1, 41 * 40)})
    report = train(frame, deep="none").report
    assert report["options"]["lags"] >= 41 and report["test"]["linear"]["rmse"] < 0.2


def test_networks_cope_with_a_trend(frame):
    trending = frame.assign(y=frame["y"] + 0.5 * (frame.index % 900) * frame.groupby("unique_id")["y"].transform("std"))
    test = train(trending, lags=12, deep="fcnn").report["test"]
    assert test["deep"]["rmse"] < 0.7 * test["linear"]["rmse"]


def test_a_small_wave_on_a_huge_level_is_forecast_on_every_route(tmp_path):
    values = 1e9 + np.sin(np.arange(700))
    path = train(pd.DataFrame({"step": range(600), "y": values[:600]}), deep="fcnn").export(tmp_path / "b")
    spans = np.lib.stride_tricks.sliding_window_view(values[500:], 101)
    for route in (None, "linear", "deep"):
        forecast = sparecast.load(path, route=route).forecast_many(spans[:, :-1], "y").values
        assert np.abs(forecast[:, 0] - spans[:, -1]).max() < 0.01


def test_a_series_that_was_never_negative_gets_no_negative_forecast(tmp_path):
    model = sparecast.load(
        train(one_series(1.1 + np.sin(np.arange(300) / 5)), lags=3, deep="none").export(tmp_path / "b")
    )
    assert model.forecast([4.0, 2.0, 0.0]).values[0] == 0
    assert model.forecast([3.0, 1.0, -1.0]).values[0] < -1  # now it has been negative


def test_pandas_and_polars_frames_give_the_same_model(frame):
    wide = frame.pivot(index="ds", columns="unique_id", values="y")
    scores = [train(data, deep="none").report["test"] for data in (frame, wide, pl.from_pandas(frame))]
    assert scores[0] == scores[1] == scores[2]


def test_a_test_share_of_zero_leaves_no_test_figures(frame):
    trained = train(frame, deep="none", split=(0.9, 0.1, 0))
    assert trained.report["test"] == {} and "no test figures" in str(trained)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "^horizon must be a whole number"),
        ({"horizon": 1.5}, "^horizon must be a whole number"),
        ({"lags": "many"}, "^lags must be a whole number"),
        ({"lags": 2000}, "the longest has 720"),
        ({"deep_budget": 10}, "For 10%, pass 0.1"),
        ({"deep_budget": float("nan")}, "from 0 to 1"),
        ({"deep": "gpt"}, '^deep must be one of "auto", "fcnn"'),
        ({"weights": "speed=1"}, "performance=2,complexity=1"),
        ({"weights": {"performance": -1, "resources": 2}}, "none negative"),
        ({"max_size": "big"}, "such as 500kB"),
        ({"max_latency_us": 0}, "above 0"),
        ({"database": "nowhere.csv"}, "Cannot read the database"),
        ({"method": "deep", "deep": "none"}, "needs a network"),
        ({"split": "0.5,0.1,0.1"}, "add up to 1"),
        ({"horison": 2}, "Did you mean horizon?"),
        ({"value": "power"}, 'no column named "power"'),
    ],
)
def test_a_bad_option_is_named(frame, options, message):
    with pytest.raises(sparecast.SparecastError, match=message):
        train(frame, **options)
