"""Fitting the shipped model again on all the data, and the baseline beside it."""

import numpy as np
import pytest

import sparecast
from support import cli, hourly_frame, one_series


def graph_and_report(frame, path, **options):
    trained = sparecast.train(frame, deep="none", progress=False, **options)
    return (trained.export(path) / "model.onnx").read_bytes(), trained


@pytest.mark.parametrize(
    ("options", "refits"),
    [
        ({}, True),
        ({"refit": False}, False),
        ({"split": (0.8, 0.1, 0.1)}, False),
        ({"split": "0.8,0.1,0.1", "refit": True}, True),
    ],
)
@pytest.mark.slow
def test_the_newest_values_reach_the_bundle_only_with_a_refit(options, refits, tmp_path):
    frame = hourly_frame(hours=300)
    changed = frame.assign(y=frame["y"] + (frame["ds"] > "2024-01-13") * np.arange(len(frame)) % 3)
    (graph, trained), (other, _) = (graph_and_report(data, tmp_path / "b", **options) for data in (frame, changed))
    assert (graph != other) == refits == trained.report["refitted"]
    for text in (" ".join(str(trained).split()), (tmp_path / "b/report.html").read_text()):
        assert ("fitted again on all the data" in text) == refits and "seasonal naive" in text


def test_a_refit_does_not_change_the_figures(tmp_path):
    reports = [graph_and_report(hourly_frame(hours=300), tmp_path / "b", refit=on)[1].report for on in (True, False)]
    assert reports[0]["test"] == reports[1]["test"]


@pytest.mark.slow
def test_backtest_and_refresh_on_the_training_file_say_that_it_was_seen(csv_file, tmp_path):
    assert cli("train", csv_file, "-o", tmp_path / "b", "--deep", "none").status == 0
    ran = cli("backtest", tmp_path / "b", csv_file, "--last", 0.05)
    assert len(ran.table()) == 135 and "trained on the values of 135 of these 135 rows" in " ".join(ran.err.split())
    ran = cli("refresh", tmp_path / "b", csv_file, "-o", tmp_path / "c")
    assert ran.status == 0 and "which were all of its data" in " ".join(ran.err.split())
    ran = cli("refresh", tmp_path / "b", csv_file, "-o", tmp_path / "c", "--last", 0.2)
    assert ran.status == 0 and "was trained on" in ran.err


def test_seasonal_naive_is_scored_like_the_model(frame, trained):
    errors = []
    for _, rows in frame.groupby("unique_id"):
        values = rows["y"].to_numpy()
        change = np.append((values - np.roll(values, 24))[810:], np.nan)
        errors.append(np.sqrt(np.nanmean([change[:-1] ** 2, change[1:] ** 2], axis=0).mean()) / values[:720].std())
    assert trained.report["test"]["seasonal_naive"]["rmse"] == pytest.approx(np.mean(errors))
    assert "Warning" not in str(trained)


def test_there_is_a_warning_when_seasonal_naive_wins(tmp_path):
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.normal(size=840), np.tile(rng.normal(size=24), 7)])
    _, trained = graph_and_report(one_series(values), tmp_path / "b")
    for text in (" ".join(str(trained).split()), (tmp_path / "b/report.html").read_text()):
        assert "Warning: the shipped model does not beat seasonal naive" in text
    assert "Warning" not in str(graph_and_report(one_series(np.full(200, 5.0)), tmp_path / "b")[1])
