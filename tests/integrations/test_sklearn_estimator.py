import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import sparecast
from sparecast.integrations.sklearn import SparecastRegressor
from support import promoted_sales


def test_it_survives_clone_and_pickle_and_forecasts_as_the_model_does(frame):
    estimator = SparecastRegressor(3, deep="none", lags=24, options={"first": "linear"})
    assert clone(estimator).get_params() == estimator.get_params()
    with pytest.raises(NotFittedError):
        clone(estimator.fit(frame)).predict()
    expected = estimator.model_.predict(frame, level=80)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(estimator)).predict(level=80), expected)
    assert len(estimator.set_params(horizon=2).fit(frame).predict(frame)) == 6


def test_a_search_over_splits_in_time_finds_the_covariate():
    rows = promoted_sales(items=3, days=200).sort_values("ds")
    X, y = rows[["unique_id", "ds", "promotion"]], rows["y"]
    search = GridSearchCV(
        SparecastRegressor(7, deep="none", lags=14),
        {"future": [[], None]},
        scoring="neg_mean_absolute_error",
        cv=TimeSeriesSplit(2, test_size=59),
        error_score="raise",
    )
    assert search.fit(X, y).best_params_ == {"future": None}


@pytest.mark.parametrize("as_given", [lambda ds: ds, lambda ds: ds.astype(str), lambda ds: ds.dt.to_period("M")])
def test_each_row_gets_its_own_forecast_and_one_in_the_past_is_refused(as_given):
    X = pd.DataFrame({"ds": as_given(pd.Series(pd.date_range("2015-01-01", periods=72, freq="MS")))})
    y = np.tile(np.arange(10.0, 22), 6)
    estimator = SparecastRegressor(2, deep="none").fit(X[:60], y[:60])
    np.testing.assert_allclose(estimator.predict(X.iloc[[70, 60, 65]]), y[[70, 60, 65]], atol=0.3)
    with pytest.raises(sparecast.SparecastError, match="split by time"):
        estimator.predict(X[59:62])


def test_one_row_at_midnight_is_found():
    X, y = pd.DataFrame({"ds": pd.date_range("2024-03-15", periods=385, freq="h")}), np.arange(385) % 24 + 5.0
    assert SparecastRegressor(3, deep="none").fit(X[:-20], y[:-20]).predict(X[-1:]) == pytest.approx([5], abs=0.3)
