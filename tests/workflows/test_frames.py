"""A frame in, a frame out, and its picture."""

import io
import os
import pty
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from utilsforecast.evaluation import evaluate
from utilsforecast.losses import mae

import sparecast
from sparecast.core.clock import Clock, Frequency
from sparecast.core.read_plan import ReadPlan
from sparecast.data.read import read
from sparecast.data.schema import ReadSchema
from support import cli, covariate_data, fit, hourly_frame

pytestmark = pytest.mark.slow


def data_of(kind):
    """The frame to train on, the one to forecast from, and the options."""
    frame = hourly_frame(200)
    if kind == "covariates":
        frame = covariate_data(days=12)[0]
        ahead = frame["ds"] > frame["ds"].max() - pd.Timedelta(hours=3)
        return frame, frame.assign(y=frame["y"].mask(ahead)), {"future": "price"}
    if kind == "wide":
        frame = frame.pivot(index="ds", columns="unique_id", values="y").reset_index()
    elif kind.startswith("zoned"):  # the clocks go forward within the forecast
        steps = pd.date_range(
            end="2024-03-31" + " 01:00" * (kind == "zoned"),
            periods=200,
            freq="h" if kind == "zoned" else "D",
            tz="Europe/Berlin",
        )
        frame["ds"] = steps.append([steps, steps])
    elif kind == "monthly":
        frame["ds"] = np.tile(pd.date_range("2005-01-31", periods=200, freq="ME"), 3)
    elif kind == "numbered":
        frame = frame.assign(unique_id=np.repeat([7, 3, 11], 200), ds=np.tile(np.arange(200), 3))
    return frame, frame, {}


@pytest.mark.parametrize("kind", ["long", "wide", "zoned", "zoned days", "monthly", "numbered", "covariates"])
def test_predict_and_backtest_equal_the_commands(kind, tmp_path):
    past, frame, options = data_of(kind)
    trained = sparecast.train(past, horizon=3, deep="none", progress=False, **options)
    frame.to_csv(path := tmp_path / "data.csv", index=False)
    bundle, zone = trained.export(tmp_path / "b"), getattr(frame["ds"].dtype, "tz", None)
    calls = {
        ("forecast", "--level", "80,95", "--quantiles", "0.5"): lambda data: trained.model.predict(
            data, level=[80, 95], quantiles=[0.5]
        ),
        ("backtest", "--last", "0.05"): lambda data: trained.model.backtest(data, last=0.05),
    }
    for (command, *flags), call in calls.items():
        printed = cli(command, bundle, path, *flags).table()
        for name in {"ds", "cutoff"} & set(printed) if kind != "numbered" else ():
            printed[name] = pd.to_datetime(printed[name], utc=True).dt.tz_convert(zone).dt.as_unit("us")
        in_pandas, in_polars, from_path = call(frame), call(pl.from_pandas(frame)), call(path)
        assert isinstance(in_polars, pl.DataFrame) and in_pandas["ds"].dtype == frame["ds"].dtype
        assert kind == "wide" or in_pandas["unique_id"].dtype == frame["unique_id"].dtype
        for answer in (in_pandas, in_polars.to_pandas(), from_path):
            times = {name: printed[name].dtype for name in {"ds", "cutoff"} & set(printed)}
            pd.testing.assert_frame_equal(
                answer.filter(regex="^(?!forecast-)").astype({"unique_id": str} | times),
                printed,
                check_dtype=False,
                rtol=1e-9,
            )


def test_polars_dates_stay_dates():
    frame = pl.DataFrame({"day": pd.date_range("2024", periods=60), "y": np.arange(60.0) % 7}).cast({"day": pl.Date})
    forecasts = fit(frame, deep="none").predict(frame)
    assert forecasts["ds"].dtype == pl.Date and str(forecasts["ds"][0]) == "2024-03-01"


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_a_backtest_goes_straight_into_utilsforecast(trained, frame, convert):
    rows = trained.model.backtest(frame)
    scores = evaluate(trained.model.backtest(convert(frame)), [mae], models=["forecast"])
    by_cutoff = (rows["y"] - rows["forecast"]).abs().groupby([rows["unique_id"], rows["cutoff"]]).mean()
    assert scores["forecast"].mean() == pytest.approx(by_cutoff.mean())


FAULTS = {
    "none": lambda frame, row: frame,
    "by time": lambda frame, row: frame.sort_values("ds", kind="stable"),
    "categories": lambda frame, row: frame.astype({"unique_id": "category"}),
    "float32": lambda frame, row: frame.astype({"y": "float32"}),
    "hole": lambda frame, row: frame.assign(y=frame["y"].mask(frame.index == row)),
    "mark": lambda frame, row: frame.assign(y=frame["y"].mask(frame.index == row, -9999)),
    "total": lambda frame, row: frame.assign(y=frame["y"].mask(frame.index == 29, frame["y"][:29].sum())),
    "dropped": lambda frame, row: frame.drop(row),
    "outage": lambda frame, row: frame.drop(frame.index[row : row + 8]),
    "slower": lambda frame, row: frame.drop(range(13, 29, 2)),
    "short": lambda frame, row: frame.drop(range(61 + row % 12, 90)),
    "new": lambda frame, row: frame.replace({"unique_id": {"b": "new one"}}),
    "untidy": lambda frame, row: frame.replace({"unique_id": {"c": [" c", "'=c", "c\u00a0d", "Total"][row % 4]}}),
    "off the grid": lambda frame, row: frame.assign(ds=frame["ds"] + pd.to_timedelta((frame.index == row) * 1, "min")),
    "last of one": lambda frame, row: frame[:61].replace({"unique_id": {"c": ["c", "Total"][row % 2]}}),
    "doubled": lambda frame, row: pd.concat([frame, frame.loc[[row]]]),
    "reversed": lambda frame, row: frame[::-1],
}


@pytest.mark.parametrize("freq", ["h", "D", "W", "B", "MS", "ME", "QS"])
@settings(max_examples=40)
@given(st.sampled_from(list(FAULTS)), st.integers(0, 89))
def test_series_that_are_read_together_are_as_each_is_alone(freq, fault, row):
    frame = hourly_frame(30).assign(ds=np.tile(pd.date_range("2020-01-15", periods=30, freq=freq), 3))
    plan = ReadPlan(layout="rows", id=("unique_id",), time=("ds",), time_parts=("date",), value=("y",))
    schema, frame = ReadSchema(Clock(Frequency.parse(freq)), plan, ("a", "b", "c")), FAULTS[fault](frame, row)
    together = read(frame, schema=schema).series
    for one, (_, own) in zip(together, frame.groupby("unique_id", sort=False, observed=True), strict=True):
        if fault != "slower":  # by itself, such a series has another step
            (alone,) = read(own, schema=schema).series
            assert one.id == alone.id and one.ticks().tolist() == alone.ticks().tolist()
            np.testing.assert_array_equal(one.values, alone.values)
        means = own["y"].mask(own["y"] == -9999).groupby(own["ds"]).mean().dropna()
        np.testing.assert_allclose(one.values[~np.isnan(one.values)], means, rtol=1e-6)


def test_errors_and_notes_name_keywords(trained, frame, caplog):
    for keywords, fault in (
        ({"level": 0.9}, "percentage"),
        ({"vlaue": "y"}, "Did you mean value"),
        ({"value": "z"}, "value"),
        ({"h": 3}, "The keyword is horizon"),
    ):
        with pytest.raises(sparecast.SparecastError, match=fault) as raised:
            trained.model.predict(frame, **keywords)
        assert "--" not in str(raised.value)
    trained.model.predict(frame.replace({"unique_id": {"a": "new"}}))
    assert 'Training never saw "new"' in caplog.text


@pytest.mark.parametrize("kind", ["long", "zoned", "numbered", "covariates"])
def test_the_plot_shows_the_history_up_to_the_forecast_and_its_intervals(kind):
    past, frame, options = data_of(kind)
    model = fit(past, horizon=3, deep="none", **options)
    forecasts = model.predict(pl.from_pandas(frame), level=[80, 95])
    figure = sparecast.plot(frame, forecasts, history=10)
    assert [axes.get_title("left") for axes in figure.axes] == model.series
    history, forecast = figure.axes[1].lines[:2]
    np.testing.assert_array_equal(
        history.get_ydata(), frame[frame["unique_id"].astype(str) == model.series[1]]["y"].dropna()[-10:]
    )
    np.testing.assert_array_equal(forecast.get_ydata(), forecasts["forecast"][3:6])
    assert history.get_xdata()[-1] < forecast.get_xdata()[0] and len(figure.axes[1].collections) == 2
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_plot_takes_a_backtest_odd_ids_and_a_frame_with_more_columns(trained, frame):
    rows = trained.model.backtest(frame)
    other = frame.rename(columns={"y": "sales"}).assign(price=np.arange(len(frame)) % 5 + 1e4)
    (axes,) = sparecast.plot(other, pl.from_pandas(rows).lazy(), series="b").axes
    assert axes.get_title("left") == "b/sales" and len(axes.lines[1].get_ydata()) == 90
    sparecast.plot(frame.replace({"unique_id": {"a": "$x^"}})).savefig(io.BytesIO())
    for arguments, fault in (((rows, frame), "forecasts second"), ((frame, rows, "z"), "of the ids")):
        with pytest.raises(sparecast.SparecastError, match=fault):
            sparecast.plot(*arguments)


def test_forecast_draws_a_plot_and_still_prints(bundle, csv_file, tmp_path):
    ran = cli("forecast", bundle, csv_file, "--level", 90, "--plot", tmp_path / "next.svg")
    assert len(ran.table()) == 6 and "90% interval" in (tmp_path / "next.svg").read_text()
    assert "must name a file" in cli("forecast", bundle, csv_file, "--plot", "next.gif").err


def test_a_notebook_gets_the_verdict_the_table_and_a_picture_with_ids_as_text(frame):
    html = sparecast.train(frame[:200].assign(unique_id="<script>"), deep="none", progress=False)._repr_html_()
    assert "<table>" in html and "data:image/png" in html and "&lt;script&gt;" in html and "<script>" not in html


def test_a_terminal_gets_a_bar_with_the_time_left_and_a_log_plain_lines(csv_file, tmp_path):
    arguments = ["train", str(csv_file), "-o", str(tmp_path / "b"), "--deep", "none"]
    screen, terminal = pty.openpty()
    subprocess.run([sys.executable, "-m", "sparecast", *arguments], stderr=terminal, stdout=subprocess.PIPE, check=True)
    os.close(terminal)
    shown, logged = os.read(screen, 2**16).decode(), cli(*arguments).err
    os.close(screen)
    assert "%|" in shown and " left" in shown and " s] Read 3 series" in logged and "\r" not in logged


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_the_plot_reads_the_data_as_the_model_did(convert):
    frame = convert(hourly_frame(720).assign(sales=lambda rows: 2 * rows["y"], y=7.0))
    model = fit(frame, value="sales", freq="1d", agg="sum", deep="none")
    history = sparecast.plot(frame, model.predict(frame)).axes[0].lines[0]
    np.testing.assert_allclose(history.get_ydata(), np.reshape(frame["sales"][:720].to_numpy(), (30, 24)).sum(axis=1))


def test_ids_and_times_come_back_in_types_that_join():
    months = pd.period_range("2010-01", periods=60, freq="M")
    frame = pd.DataFrame({"unique_id": np.repeat([7, 3], 60), "ds": months.append(months), "y": np.arange(120.0) % 12})
    model = fit(frame, deep="none")
    for kind in ("int32", "float64", "category"):
        given = frame.astype({"unique_id": kind})
        assert len(model.backtest(given).merge(given, on=["unique_id", "ds", "y"])) == 12
    lazy = pl.from_pandas(frame.assign(ds=frame["ds"].dt.to_timestamp())).lazy()
    assert len(model.backtest(lazy).join(lazy.collect(), on=["unique_id", "ds"])) == 12


def test_polars_gets_times_with_a_half_hour_offset_as_utc():
    times = pd.date_range("2024-03-01", periods=60, freq="h", tz="+05:30")
    frame = pl.DataFrame({"ds": [str(time) for time in times], "y": np.arange(60.0) % 24})
    (next_time,) = fit(frame, deep="none").predict(frame)["ds"]
    assert next_time == times[-1] + pd.Timedelta(hours=1)


def test_a_filled_covariate_and_a_stale_series_get_notes(caplog):
    past, frame, options = data_of("covariates")
    model = fit(past, horizon=3, deep="none", **options)
    model.predict(frame)
    assert not caplog.text
    model.predict(frame[:-1].assign(y=frame["y"].mask((frame["unique_id"] == "a") & (frame.index > 270))))
    assert 'covariate "price" for "b"' in caplog.text and 'after it are empty: "a"' in caplog.text
