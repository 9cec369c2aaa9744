"""A backtest from a start and at a stride, and its summary."""

import numpy as np
import pandas as pd
import pytest
from utilsforecast.losses import coverage

import sparecast
from support import cli, fit, one_series

START = pd.Timestamp("2024-01-30 09:00")


@pytest.mark.parametrize("horizon", [None, 1, 5])
def test_each_forecast_is_that_of_predict_at_its_cutoff(model, frame, horizon):
    asked = {"level": [80, 95], "quantiles": [0.5], "horizon": horizon}
    rows = model.backtest(frame, start=START, stride=24, **asked)
    assert sorted(set(rows["cutoff"])) == list(pd.date_range(START, "2024-02-07 09:00"))
    for cutoff in (START, START + pd.Timedelta(days=4)):
        expected = model.predict(frame, cutoff=cutoff, **asked)
        pd.testing.assert_frame_equal(rows[rows["cutoff"] == cutoff][expected.columns].reset_index(drop=True), expected)
    assert rows.merge(frame, on=["unique_id", "ds", "y"]).shape == rows.shape
    assert rows.equals(model.backtest(frame, start="2024-01-30 09:20", stride="1d", **asked))


@pytest.mark.parametrize("learn", [False, True])
def test_with_no_stride_it_is_a_stream_with_its_intervals(model, frame, learn):
    rows = model.backtest(one := frame[frame["unique_id"] == "a"], start=START, level=80, learn=learn)
    with model.stream(level=80, learn=learn) as stream:
        times, values = (one[name][one["ds"] > START - pd.Timedelta(hours=model.lags)] for name in ("ds", "y"))
        pushed = [stream.push("a", value, time) for time, value in zip(times, values, strict=True)][model.lags - 1 : -1]
    first = rows.groupby("cutoff").head(1)
    assert first["route"].tolist() == [forecast.route for forecast in pushed]
    np.testing.assert_allclose(first["hi-80"], [forecast.upper[0] for forecast in pushed], rtol=1e-6)
    if learn:
        daily = model.backtest(one, start=START, stride=24, level=80, learn=True)
        pd.testing.assert_frame_equal(daily, rows[rows["cutoff"].dt.hour == 9].reset_index(drop=True))


@pytest.mark.parametrize("first", ["2024-03-01", "2024-10-01"])
def test_a_daily_stride_keeps_its_hour_when_the_clocks_change(first):
    times = pd.date_range(first, periods=24 * 40, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"ds": times, "y": np.random.default_rng(0).normal(50, 1, len(times))})
    rows = fit(frame, deep="none", lags=4).backtest(frame, start=f"{first[:8]}20 09:00", stride=24)
    assert rows["cutoff"].dt.hour.eq(9).all() and len(rows) == 21


def test_a_stride_may_be_months():
    frame = one_series(np.random.default_rng(0).normal(50, 1, 80), "MS")
    rows = fit(frame, deep="none").backtest(frame, start="2028-01", stride="1y")
    assert rows["cutoff"].dt.strftime("%Y-%m").tolist() == ["2028-01", "2029-01", "2030-01"]


def test_the_summary_agrees_with_its_rows_and_with_utilsforecast(model, frame):
    summary = model.backtest(frame, start=START, stride=5, level=80, horizon=3, summary=True)
    rows = summary.rows.assign(error=lambda rows: rows["forecast"] - rows["y"])
    naive = frame.assign(ds=frame["ds"] + pd.Timedelta(days=1)).rename(columns={"y": "naive"})
    rows = rows.merge(naive)
    assert summary.overall["rows"] == len(rows) and summary.overall["bias"] == pytest.approx(rows["error"].mean())
    assert summary.overall["naive_mae"] == pytest.approx((rows["naive"] - rows["y"]).abs().mean())
    np.testing.assert_allclose(summary.by_step["mae"], rows["error"].abs().groupby(rows["ds"] - rows["cutoff"]).mean())
    covered = coverage(summary.rows.drop(columns="cutoff"), models=["forecast"], level=80)
    np.testing.assert_allclose(summary.by_series["coverage-80"], covered["forecast"])
    assert "Step 3" in repr(summary) and 'Series "b"' in repr(summary) and "24 steps before" in repr(summary)
    assert [axes.get_title(loc="left") for axes in summary.plot().axes][:2] == [
        "Error by step",
        "Values inside the interval",
    ]


def test_the_command_ends_with_the_summary_and_draws_it(bundle, csv_file, model, frame, tmp_path):
    flags = ("--start", START, "--stride", 24, "--level", 80)
    ran, summary = (
        cli("backtest", bundle, csv_file, *flags),
        model.backtest(frame, start=START, stride=24, level=80, summary=True),
    )
    np.testing.assert_allclose(ran.table()["lo-80"], summary.rows["lo-80"])
    assert ran.err.endswith(f"{summary}\n")
    assert (
        cli("backtest", bundle, csv_file, *flags, "--summary", "--plot", tmp_path / "errors.svg").out == f"{summary}\n"
    )
    assert "Error over time" in (tmp_path / "errors.svg").read_text()


@pytest.mark.parametrize(
    ("keywords", "fault"),
    [
        ({"start": "2031-01-01"}, 'no value after "2031-01-01". Choose a start'),
        ({"start": "soon"}, "start must be a time"),
        ({"stride": 0}, "stride must be a whole number"),
        ({"stride": "90min"}, "whole multiple of 1 hour"),
        ({"start": "2020-01-01", "stride": 10**6}, "no cutoff at this stride"),
        ({"learn": True, "level": [80, 90]}, "one interval"),
    ],
)
def test_a_wrong_backtest_is_refused(model, frame, keywords, fault):
    with pytest.raises(sparecast.SparecastError, match=fault):
        model.backtest(frame, **keywords)


@pytest.mark.parametrize("stride", [24, np.timedelta64(1, "D"), pd.offsets.Day(), pd.Timedelta("24h")])
def test_series_of_other_lengths_share_their_cutoffs_and_keep_their_ids(model, frame, stride):
    ragged = frame[55:].assign(unique_id=frame["unique_id"].map({"a": 1, "b": 2, "c": 3}))
    summary = model.backtest(ragged, stride=stride, summary=True)
    assert summary.rows["cutoff"].dt.hour.nunique() == 1 and summary.by_series["unique_id"].tolist() == [1, 2, 3]
