from datetime import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import sparecast
from support import windows

HISTORY = [10.0 + np.sin(step / 4) for step in range(12)]
TIME = "2024-02-05T07:00"


def test_a_forecast_has_a_value_and_bounds_for_each_step(model):
    assert (model.series, model.lags, model.horizon, model.deep_budget) == (["a", "b", "c"], 12, 2, 0.1)
    forecast = model.forecast(HISTORY, series="a", time=TIME, level=90)
    assert forecast.values.shape == forecast.lower.shape == forecast.upper.shape == (2,)
    assert (forecast.pooled, forecast.filled) == (False, 0)
    assert (model.forecast(HISTORY, "a", TIME, level=50).upper < forecast.upper).all()
    assert model.forecast(HISTORY, "a", TIME).lower is None


def test_every_form_of_history_and_time_gives_the_same_forecast(bundle):
    model = sparecast.load(bundle, route="deep")
    expected = model.forecast(HISTORY, "a", TIME).values
    for history in (
        tuple(HISTORY),
        np.array([0.0, *HISTORY]),
        pd.Series(HISTORY, index=range(5, 17)),
        pl.Series(HISTORY),
    ):
        np.testing.assert_array_equal(model.forecast(history, "a", TIME).values, expected)
    moments = [
        datetime(2024, 2, 5, 7),
        np.datetime64(TIME),
        np.datetime64(TIME, "ns"),
        pd.Timestamp(TIME),
        TIME + "+09:00",
    ]
    for time in moments:
        np.testing.assert_array_equal(model.forecast(HISTORY, "a", time).values, expected)
    for times in (moments, np.array([TIME] * 5, "M8[ns]"), pd.DatetimeIndex([TIME] * 5, tz="Asia/Tokyo"), TIME):
        np.testing.assert_allclose(model.forecast_many([HISTORY] * 5, "a", times).values, [expected] * 5)
    assert not np.allclose(model.forecast(HISTORY, "a", "2024-02-05T15:00").values, expected)


def test_an_unseen_series_gets_the_pooled_model_at_any_level_and_scale(model):
    forecast = model.forecast(HISTORY, "new", TIME, level=90)
    rescaled = model.forecast(np.array(HISTORY) * 1000 + 5e6, "new", TIME, level=90)
    assert forecast.pooled and forecast.route == "linear"
    np.testing.assert_allclose(
        [rescaled.values, rescaled.upper], np.array([forecast.values, forecast.upper]) * 1000 + 5e6
    )


def test_missing_values_are_filled_on_a_line_and_counted(model):
    holed = np.array([np.nan, 2, 3, np.nan, np.nan, 9, 8, 7, 6, 5, np.nan, 3])
    expected = model.forecast([2, 2, 3, 5, 7, 9, 8, 7, 6, 5, 4, 3], "a", TIME).values
    for history in (
        holed,
        [None if value != value else value for value in holed],
        np.ma.masked_equal(np.nan_to_num(holed), 0),
    ):
        forecast = model.forecast(history, "a", TIME)
        np.testing.assert_array_equal(forecast.values, expected)
        assert forecast.filled == 4
    assert model.forecast_many(holed[None], "a", TIME).filled == [4]
    assert np.isnan(holed).sum() == 4  # the caller's array is left alone


def test_batches_may_be_empty_ragged_or_large(model, frame):
    assert model.forecast_many([], [], [], level=90).values.shape == (0, 2)
    ragged = model.forecast_many([HISTORY, [1, 2, *HISTORY]], ["a", "a"], TIME).values
    np.testing.assert_array_equal(ragged[0], ragged[1])
    histories, ids, times = windows(frame, 12, last=880)
    many = model.forecast_many(histories, ids, times)
    np.testing.assert_allclose(many.values[-1], model.forecast(histories[-1], ids[-1], times[-1]).values)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"history": []}, "history has 0 values, but this bundle needs at least 1"),
        ({"history": [HISTORY]}, "one flat sequence"),
        ({"history": "1,2,3"}, "only numbers"),
        ({"history": None}, "only numbers"),
        ({"history": [*HISTORY, "x"]}, "only numbers"),
        ({"history": [*HISTORY, np.inf]}, "infinite"),
        ({"history": [None] * 12}, "all missing"),
        ({"series": 1.5}, "series must be an id"),
        ({"time": None}, "time is missing"),
        ({"time": "yesterday"}, 'time: "yesterday" is not a date'),
        ({"time": 17}, "not a date"),
        ({"time": pd.NaT}, "not a date"),
        ({"time": np.datetime64("NaT")}, "not a date"),
        ({"level": 0.9}, "level is a percentage"),
        ({"level": 100}, "level is a percentage"),
    ],
)
def test_a_bad_argument_is_named(model, arguments, message):
    with pytest.raises(sparecast.SparecastError, match=message):
        model.forecast(**{"history": HISTORY, "series": "a", "time": TIME} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"histories": [HISTORY, []]}, r"histories\[1\] has 0 values"),
        ({"histories": [HISTORY, [np.inf] * 12]}, r"histories\[1\] holds a value that is infinite"),
        ({"histories": np.array(HISTORY)}, "a row for each series"),
        ({"series": ["a"]}, "series has 1 ids for 2 histories"),
        ({"time": [TIME] * 3}, "time has 3 entries for 2 histories"),
        ({"time": np.array([TIME, "NaT"], "M8[s]")}, "not a date"),
    ],
)
def test_a_bad_batch_is_named(model, arguments, message):
    with pytest.raises(sparecast.SparecastError, match=message):
        model.forecast_many(**{"histories": [HISTORY] * 2, "series": ["a", "b"], "time": TIME} | arguments)


@pytest.mark.filterwarnings("ignore:Warning. converting a masked")
@pytest.mark.parametrize("lengths", [(12, 12), (12, 20), (5, 7)])
@pytest.mark.parametrize("dtype", [float, int])
def test_masked_values_are_missing_in_every_form(model, lengths, dtype):
    masked = [np.ma.masked_equal(np.where(np.arange(size) == size - 2, 13, 10).astype(dtype), 13) for size in lengths]
    expected = model.forecast_many([row.astype(float).filled(np.nan) for row in masked], "a", "2024-03-01")
    forms = [masked, tuple(masked), [list(row) for row in masked], [masked[0].tolist(), masked[1]]]
    for histories in [*forms, np.ma.stack(masked)] if len(set(lengths)) == 1 else forms:
        many = model.forecast_many(histories, "a", "2024-03-01")
        np.testing.assert_array_equal(many.values, expected.values)
        assert many.filled == expected.filled
