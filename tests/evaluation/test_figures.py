"""The figures that Sparecast reports are those of the exported bundle, and say what they measure."""

import json
import re

import numpy as np
import pytest

import sparecast
from support import cli, hourly_frame, one_series

pytestmark = pytest.mark.slow


def as_csv(frame):
    return frame.to_csv(index=False).encode()


def mean_absolute_error(table):
    by_forecast = (table["y"] - table["forecast"]).abs().groupby([table["unique_id"], table["cutoff"]]).mean()
    return by_forecast.groupby("unique_id").mean().mean()


def test_training_backtest_validate_and_compare_agree_on_data_with_holes(tmp_path):
    frame = hourly_frame(hours=526)
    frame.loc[(frame.index % 526 > 5) & (frame.index % 526 % 20 == 7), "y"] = np.nan  # leaves 500 values of each
    flags, data = ("--lags", 12, "--deep", "fcnn"), as_csv(frame)
    assert cli("train", "-", "-o", tmp_path / "b", *flags, "--split", "0.8,0.1,0.1", stdin=data).status == 0
    reported = json.loads((tmp_path / "b/report.json").read_text())["test"]["model"]
    table = cli("backtest", tmp_path / "b", "-", stdin=data).table()
    backtest = {"mae": mean_absolute_error(table), "deep_share": (table["route"] == "deep").mean()}
    validated = json.loads(cli("validate", "-", *flags, "--folds", 1, "--last", 0.1, "--json", stdin=data).out)
    compared = json.loads(cli("compare", "-", *flags, "--methods", "linear,aalf", "--no-f1", "--json", stdin=data).out)
    assert backtest["deep_share"] > 0
    for scores in (
        reported,
        validated["folds"][0]["model"],
        *(method for method in compared["methods"] if method["method"] == "aalf"),
    ):
        assert {key: scores[key] for key in backtest} == pytest.approx(backtest)


def test_validation_keeps_to_the_budget_when_later_data_tempt_the_gate():
    frame = hourly_frame(hours=500)
    frame["y"] *= 1 + (frame.index % 500 >= 400) * np.random.default_rng(0).normal(0, 0.3, len(frame))
    flags = ("validate", "-", "--lags", 12, "--deep", "fcnn", "--first", "linear", "--folds", 1)
    (fold,) = json.loads(cli(*flags, "--json", stdin=as_csv(frame)).out)["folds"]
    assert 0 < fold["model"]["deep_share"] <= 0.1
    assert "deep share" in cli("validate", "-", "--deep", "none", "--folds", 2, stdin=as_csv(frame)).out


def test_a_backtest_says_how_many_of_its_rows_training_saw(tmp_path):
    frame = hourly_frame(hours=200)
    path = sparecast.train(frame, lags=4, horizon=2, deep="none", split=(0.8, 0.1, 0.1), progress=False).export(
        tmp_path / "b"
    )
    ran = cli("backtest", path, "-", "--last", 0.9, stdin=as_csv(frame))
    seen = (ran.table()["ds"] < frame["ds"][180].isoformat()).sum()
    assert f"trained on the values of {seen:,} of these {len(ran.table()):,} rows" in ran.err
    assert "Note" not in cli("backtest", path, "-", stdin=as_csv(frame)).err
    unknown_series = frame.assign(unique_id="new " + frame["unique_id"])
    assert "trained on" not in cli("backtest", path, "-", "--last", 0.9, stdin=as_csv(unknown_series)).err


def test_smape_is_the_usual_one_and_tables_say_which_error_is_scaled(tmp_path):
    frame = one_series(1000 + np.random.default_rng(0).normal(size=400))
    trained = sparecast.train(frame, deep="none", progress=False)
    scores = trained.report["test"]["model"]
    assert scores["smape"] == pytest.approx(scores["mae"] / 1000, rel=0.01)
    assert re.search(r"scaled RMSE +MAE", str(trained)) and f"{scores['mae']:#.4g}" in str(trained)
    assert "scaled RMSE" in (trained.export(tmp_path / "b") / "report.html").read_text()
    compared = cli("compare", "-", "--methods", "linear,last-value", "--no-f1", stdin=as_csv(frame))
    assert re.search(r"scaled RMSE +MAE", compared.out)


@pytest.mark.parametrize("options", [{"deep": "none"}, {"method": "mixture", "experts": "regression,svr"}])
def test_the_limit_in_an_explanation_is_what_the_floor_added(options, tmp_path):
    frame = one_series(np.maximum(0, np.sin(np.arange(500) / 4) + np.random.default_rng(0).normal(0, 0.2, 500)))
    model = sparecast.load(
        sparecast.train(frame, lags=6, refit=False, progress=False, **options).export(tmp_path / "b")
    )
    bounded = 0
    for end in range(300, 500):
        explanation = model.explain(frame["y"][:end], "a", frame["ds"][end - 1])
        parts = {part["name"]: part["contribution"][0] for part in explanation["contributions"]}
        assert sum(parts.values()) == pytest.approx(explanation["values"][0], abs=1e-9)
        assert parts.get("limit", 0) < 1e-9 or explanation["values"] == [0]
        bounded += "limit" in parts
    assert 0 < bounded < 150


@pytest.mark.parametrize(
    ("flags", "noted"),
    [("--deep fcnn --last 0.02", True), ("--deep fcnn --last 0.2", False), ("--deep none --last 0.02", False)],
)
def test_validation_says_when_a_fold_is_too_short_to_earn_a_deep_forecast(flags, noted):
    common = ("validate", "-", "--lags", 12, "--first", "linear", "--folds", 1, "--json")
    validated = json.loads(cli(*common, *flags.split(), stdin=as_csv(hourly_frame(hours=500))).out)
    assert any("fewer --folds, or a larger --last" in note for note in validated["notes"]) == noted
    assert not noted or validated["mean"]["model"]["deep_share"] == 0
