import json
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest

import sparecast
from sparecast.report.verdict import verdict
from support import cli, one_series


def test_the_budget_curves_run_from_the_cheap_route_to_the_network(trained):
    report = trained.report
    curves, test = report["evidence"]["budgets"], report["test"]
    for name in ("oracle", "gate", "random"):
        assert curves[name][0] == pytest.approx(test["linear"]["rmse"])
    assert curves["gate"][-1] == curves["random"][-1] == pytest.approx(test["deep"]["rmse"])
    assert curves["oracle"][curves["budget"].index(0.1)] == pytest.approx(test["oracle"]["rmse"])
    assert (np.array(curves["oracle"]) <= np.minimum(curves["gate"], curves["random"]) + 1e-12).all()


def test_the_plotted_forecasts_are_those_of_a_backtest(trained, bundle, csv_file):
    shown = trained.report["evidence"]["forecasts"][0]
    table = cli("backtest", bundle, csv_file).table().query("unique_id == @shown['series']").set_index(["cutoff", "ds"])
    times = pd.to_datetime(shown["time"], unit="s")
    cutoffs = (times[::2] - pd.Timedelta("1h")).repeat(2)
    rows = table.loc[[(cutoff.isoformat(), time.isoformat()) for cutoff, time in zip(cutoffs, times, strict=True)]]
    np.testing.assert_allclose([shown["truth"], shown["forecast"]], rows[["y", "forecast"]].T, rtol=1e-3, atol=1e-3)
    assert shown["deep"] == np.flatnonzero(rows["route"] == "deep").tolist() != []


@pytest.mark.parametrize(
    ("model", "random", "time", "deep_time", "words"),
    [
        (0.8, 0.95, 20, 100, "worth it on this data: sending 10.0% of forecasts deep gives 20.0% less error"),
        (0.999, 0.95, 20, 100, "The gate is not worth it"),
        (0.96, 0.95, 20, 100, "no better than chance"),
        (0.8, 0.95, 20, 21, "only for its explainable forecasts"),
        (0.98, 0.99, 20, 1000, "The gate is worth it"),
        (0.98, 0.99, 100, 1000, "The gate is not worth its cost"),
    ],
)
def test_the_verdict_says_whether_the_gate_is_worth_it(trained, model, random, time, deep_time, words):
    report = deepcopy(trained.report) | {"gate": {"cheap_rmse": 1.0, "random_rmse": random}}
    report["test"] = {
        name: {"rmse": error, "deep_share": 0.1} for name, error in (("linear", 1), ("deep", 0.5), ("model", model))
    }
    report["test"]["seasonal_naive"] = {"rmse": 2.0}
    report["microseconds"] = {"linear": 10, "model": time, "deep": deep_time}
    first, _, gate = verdict(report)
    assert f"{1 - model:.1%} less error and takes {time / 10:.1f} times as long" in first
    assert words in gate and f"{time:.1f} us" in gate


@pytest.mark.slow
def test_the_report_does_not_grow_with_the_series(tmp_path):
    rng, sizes = np.random.default_rng(0), []
    for count in (20, 1500):
        frame = pd.DataFrame(
            {
                "unique_id": np.repeat(range(count), 60),
                "ds": np.tile(range(60), count),
                "y": rng.normal(size=60 * count),
            }
        )
        path = sparecast.train(frame, deep="none", lags=3, progress=False).export(tmp_path / "b")
        sizes.append(sum((path / name).stat().st_size for name in ("report.html", "report.json")))
    assert sizes[1] < 1.2 * sizes[0] < 100_000


@pytest.mark.parametrize(
    "values", [np.ones(50), np.arange(4.0), 1e99 * np.sin(np.arange(200.0)), 1e-200 * np.arange(200.0)]
)
def test_odd_data_still_get_a_report(values, tmp_path):
    path = sparecast.train(one_series(values), deep="none", progress=False).export(tmp_path / "b")
    assert 'id="verdict"' in (path / "report.html").read_text() and json.loads((path / "report.json").read_text())
