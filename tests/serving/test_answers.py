"""Times, examples and posted files, as a helper process answers them. No server is needed for that."""

import gzip
import io
import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import sparecast
from sparecast.core.errors import SparecastError
from sparecast.data import limits as reader_limits
from sparecast.serving import examples, limits
from sparecast.serving.answers import Answers
from support import ROOT, covariate_data, hourly_frame, promoted_sales

FRAME = hourly_frame(400)


def ask(model, path, content, query=""):
    content = json.dumps(content) if isinstance(content, dict) else content
    answers = Answers(model._pipeline, lambda: None, only_quick=False)
    return json.loads(answers.reply(path, content.encode() if isinstance(content, str) else content, query.encode())[0])


def trained_on(frame, **options):
    return sparecast.train(frame, **{"deep": "none", "progress": False} | options).model


@pytest.fixture(scope="module")
def linear():
    return trained_on(FRAME, lags=24, horizon=3)


@pytest.fixture(scope="module")
def sales():
    frame = promoted_sales(items=2, days=200)
    return frame, trained_on(frame, future=["promotion", "display"], static="kind", horizon=2)


def test_answers_carry_their_steps_times(linear):
    one = {"series": "a", "history": [1.0, 2.0], "time": "2024-02-29T22:00"}
    times = ["2024-02-29T23:00:00", "2024-03-01T00:00:00", "2024-03-01T01:00:00"]
    assert ask(linear, "/forecast", one)["times"] == ask(linear, "/explain", one)["times"] == times
    assert ask(linear, "/forecast", one | {"horizon": 2, "over": "sum"})["times"] == times[1:2]
    assert "times" not in ask(linear, "/forecast", one | {"time": None})
    many = {"histories": [[1.0]] * 3, "time": [one["time"], times[0], one["time"]], "horizon": 2}
    assert ask(linear, "/forecast_many", many)["times"] == [times[:2], times[1:], times[:2]]
    assert ask(linear, "/forecast_many", many | {"by": ["x", "y", "x"], "over": "max"})["times"] == [
        [times[1]],
        [times[2]],
    ]
    assert ask(linear, "/forecast_many", {"histories": [], "time": []})["times"] == []


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range(end="2024-03-31 01:00", periods=200, freq="h", tz="Europe/Berlin"),
        pd.date_range(end="2024-01-31", periods=80, freq="ME"),
        pd.date_range(end="2024-03-01", periods=80, freq="B"),
        pd.date_range(end="2024-03-01 16:00", periods=400, freq="bh"),
        pd.RangeIndex(80),
    ],
    ids=["clocks change", "month ends", "business days", "opening hours", "steps"],
)
def test_the_times_are_those_of_a_frame_on_any_clock(times):
    frame = pd.DataFrame({"ds": times, "y": np.random.default_rng(0).normal(10, 1, len(times))})
    model, counts = trained_on(frame, horizon=2, lags=4), times.dtype.kind == "i"
    newest = int(times[-1]) if counts else times[-1].isoformat()
    one = ask(model, "/forecast", {"history": [10.0] * 4, "time": newest})["times"]
    assert (one if counts else list(map(pd.Timestamp, one))) == model.predict(frame)["ds"].tolist()
    assert ask(model, "/forecast_many", {"histories": [[10.0] * 4], "time": [newest]})["times"] == [one]
    assert ask(model, "/forecast_file", frame.to_csv(index=False))["forecasts"][0]["times"] == one
    check_example(model)


def check_example(model):
    example = examples.lifelike(model._pipeline)
    assert len(example["times"]) == len(example["request"]["history"]) and np.ptp(example["request"]["history"]) > 0
    assert len(ask(model, "/explain", example["request"] | {"level": 90})["upper"]) == model.horizon
    return example


def test_the_example_fits_any_model(linear, sales, tiny):
    history = check_example(linear)["request"]["history"]
    assert 5 < min(history) < max(history) < 16
    check_example(sales[1])
    for folder in ROOT.glob("tests/fixtures/bundle-*"):
        check_example(sparecast.load(folder / "bundle"))
    check_example(sparecast.load(tiny))
    newest = check_example(sparecast.load(tiny, freq="1h", future=["price"]))["request"]["time"]
    assert abs(datetime.fromisoformat(newest) - datetime.now(UTC)).days == 0


def test_the_model_says_which_bundle_it_is(tmp_path):
    before = datetime.now(UTC).replace(microsecond=0)
    one, other = (
        sparecast.train(FRAME, deep="none", lags=lags, progress=False).export(tmp_path / name)
        for name, lags in (("one", 4), ("other", 5))
    )
    (other / "report.json").write_text("{")
    (other / "report.html").unlink()
    first, second = (ask(sparecast.load(path), "/model", {})["bundle"] for path in (one, other))
    assert before <= datetime.fromisoformat(first["trained_at"]) <= datetime.now(UTC) and first["has_report"]
    assert second["id"] != first["id"] and second["trained_at"] is None and not second["has_report"]


@pytest.mark.parametrize("horizon", [2, 3, 7])
def test_a_file_is_forecast_as_python_forecasts_it(linear, horizon):
    wide = FRAME.pivot(index="ds", columns="unique_id", values="y").to_csv(sep=";", decimal=",")
    answer = ask(linear, "/forecast_file", wide, f"horizon={horizon}&level=80&quantiles=0.1,0.7")
    expected = linear.predict(FRAME, level=80, quantiles=[0.1, 0.7], horizon=horizon)
    for field, columns in (("values", "forecast"), ("upper", "hi-80"), ("quantiles", ["q-0.1", "q-0.7"])):
        np.testing.assert_allclose(np.concatenate([one[field] for one in answer["forecasts"]]), expected[columns])
    first = answer["forecasts"][0]
    np.testing.assert_allclose(np.sum(list(first["components"].values()), axis=0), first["values"])
    assert answer["read"] == ask(linear, "/read_file", wide) and not answer["read"]["warnings"]


def test_workbooks_parquet_and_packed_files_are_read(linear):
    FRAME.to_excel(workbook := io.BytesIO(), index=False)
    for content in (workbook.getvalue(), FRAME.to_parquet(), gzip.compress(FRAME.to_csv(index=False).encode())):
        assert [(one["id"], one["known"]) for one in ask(linear, "/read_file", content)["series"]] == [
            (name, 400) for name in "abc"
        ]


def test_the_covariates_in_a_file_are_used(sales):
    frame, model = sales
    frame = frame.assign(y=frame["y"].where(frame["ds"] < frame["ds"].iloc[-2]))
    answer = ask(model, "/forecast_file", frame.to_csv(index=False))
    assert answer["read"]["covariates"] == ["promotion", "display"]
    np.testing.assert_allclose(
        np.ravel([one["values"] for one in answer["forecasts"]]), model.predict(frame)["forecast"]
    )
    unnamed = frame[frame["unique_id"] == "item 0"].assign(unique_id="new").to_csv(index=False)
    (alone,), first = ask(model, "/forecast_file", unnamed, "series=item+0")["forecasts"], answer["forecasts"][0]
    rounded = (json.loads(json.dumps(one), parse_float=lambda text: round(float(text), 8)) for one in (alone, first))
    assert next(rounded) == next(rounded)  # a batch and a single row may differ in the last bit
    with pytest.raises(SparecastError, match='"promotion" is missing'):
        ask(model, "/forecast_file", frame.dropna().to_csv(index=False))


def test_a_covariate_with_a_longer_step_may_be_a_column_of_the_file():
    load, daily = covariate_data(days=20)
    model = trained_on(load, covariates=daily, past="temp", lags=3)
    joined = load.assign(date=load["ds"].dt.floor("D")).merge(daily)[["unique_id", "ds", "y", "temp"]]
    values = [one["values"][0] for one in ask(model, "/forecast_file", joined.to_csv(index=False))["forecasts"]]
    np.testing.assert_allclose(values, model.predict(load, covariates=daily)["forecast"])


@pytest.mark.parametrize(
    ("text", "series"),
    [
        ("12,5 13,1", [[12.5, 13.1]]),
        ("12,5;13,1;14", [[12.5, 13.1, 14]]),
        ("1,2,3", [[1, 2, 3]]),
        ("[1.5, null, -2e3]\n", [[1.5, None, -2000]]),
        ("1,234,538.2 1,234,541.9", [[1234538.2, 1234541.9]]),
        ("7", [[7]]),
        ("10\t20\n11\t22\n13\t21", [[10, 11, 13], [20, 22, 21]]),
    ],
)
def test_pasted_numbers_are_read_as_they_were_meant(linear, text, series):
    read = ask(linear, "/read_file", text)
    assert [one["newest"] for one in read["series"]] == series
    assert all(one["pooled"] for one in read["series"]) and read["takes_end"] and "short" in read["warnings"][0]


def test_lines_that_may_be_decimals_or_pairs_get_a_warning(linear):
    assert '"12,5" was read as two numbers' in ask(linear, "/read_file", "12,5\n13,1")["warnings"][0]
    read = ask(linear, "/read_file", "12,5\n13,1", "decimal=,")
    assert read["series"][0]["newest"] == [12.5, 13.1] and "two numbers" not in str(read["warnings"])


def test_undated_numbers_get_an_id_and_a_time_only_when_told(linear):
    history = FRAME["y"][:30].tolist()
    text = "\n".join(map(str, history))
    for query, call in (("", {}), ("series=a&end=2024-01-02T05:00", {"series": "a", "time": "2024-01-02T05:00"})):
        (forecast,) = ask(linear, "/forecast_file", text, query)["forecasts"]
        assert forecast["values"] == pytest.approx(linear.forecast(history, **call).values)
        assert forecast["times"][0] == ("2024-01-02T06:00:00" if call else 30)


def test_a_model_that_needs_the_time_asks_for_it(model):
    assert ask(model, "/read_file", "1 2 3")["needs_end"]
    with pytest.raises(SparecastError, match="end is missing"):
        ask(model, "/forecast_file", "1 2 3")


@pytest.mark.parametrize("setting", [{}, {"freq": "1h"}])
def test_a_model_with_no_training_forecasts_a_file(tiny, setting):
    answer = ask(sparecast.load(tiny, horizon=2, **setting), "/forecast_file", FRAME.to_csv(index=False))
    assert [(one["route"], one["times"][0][:16]) for one in answer["forecasts"]] == [("deep", "2024-01-17T16:00")] * 3
    assert answer["read"]["notes"] == []


@pytest.mark.parametrize(
    ("content", "query", "message"),
    [
        ("", "", "is empty"),
        ("12,5\n14,1", "", "could be one number or two"),
        ("1 2 3", "decimal=x", "decimal: "),
        ("1 2 3", "covariates=other.csv", "covariates: "),
        ("1 2 3", "end=soon", "end must be a time"),
        ("ds,y\n2024-01-01,1", "end=2024-01-01", "end is only for"),
        ("1\t2\n3\t5\n4\t4", "series=a", "series is for a file of one series"),
        ("1 2 3", "horizon=301", "at most 100 times"),
        ("1 2 3", "quantiles=2", "quantiles"),
    ],
)
def test_a_wrong_file_or_query_is_refused_in_words(linear, content, query, message):
    with pytest.raises(SparecastError, match=message):
        ask(linear, "/forecast_file", content, query)


def test_the_body_is_never_taken_for_a_path(linear, csv_file):
    with pytest.raises(SparecastError, match="no rows of data"):
        ask(linear, "/read_file", str(csv_file), f"name={csv_file}")


def test_a_file_is_held_to_the_services_limits(linear, monkeypatch):
    text, usual = FRAME.to_csv(index=False), (reader_limits.FILE_BYTES, reader_limits.CELLS)
    for name, limit in (
        ("UNPACKED_BYTES", 1000),
        ("FILE_CELLS", 1000),
        ("FILE_SERIES", 2),
        ("FILE_FORECAST_VALUES", 8),
    ):
        with monkeypatch.context() as patch, pytest.raises(SparecastError, match="the limit"):
            patch.setattr(limits, name, limit)
            ask(linear, "/forecast_file", gzip.compress(text.encode()))
    assert usual == (reader_limits.FILE_BYTES, reader_limits.CELLS)
