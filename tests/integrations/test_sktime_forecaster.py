import numpy as np
import pandas as pd
import pytest

from support import promoted_sales

pytestmark = pytest.mark.slow


def test_it_passes_sktimes_own_checks(monkeypatch):
    """They fit the same few series a thousand times. Training repeats itself exactly, so each is fitted once."""
    from sparecast.integrations import sktime as module

    models, fitted_model = {}, module.fitted_model

    def remembered(data, **keywords):
        if (key := (data.to_csv(), repr(keywords))) not in models:
            models[key] = fitted_model(data, **keywords)
        return models[key]

    monkeypatch.setattr(module, "fitted_model", remembered)
    from sktime.utils.estimator_checks import check_estimator

    from sparecast.integrations.sktime import SparecastForecaster

    results = check_estimator(SparecastForecaster.create_test_instance(), verbose=False)
    assert len(results) > 100
    assert {name: str(result)[:300] for name, result in results.items() if result != "PASSED"} == {}


def test_it_learns_a_covariate_and_forecasts_from_an_update():
    from sparecast.integrations.sktime import SparecastForecaster

    rows = promoted_sales(items=1, days=300).set_index("ds").to_period("D")
    y, X = rows["y"], rows[["promotion"]]
    forecaster = SparecastForecaster(deep="none").fit(y[:250], X[:250], fh=[1, 7])
    forecaster.update(y[250:270], X[250:270], update_params=False)
    steps = np.arange(1, 31)
    forecasts, interval = forecaster.predict(steps, X[270:]), forecaster.predict_interval(steps, X[270:], 0.9)
    pd.testing.assert_series_equal(forecasts, y[270:], rtol=0.2)
    assert X[270:].to_numpy().any() and y[270:].between(interval.iloc[:, 0], interval.iloc[:, 1]).mean() > 0.7
