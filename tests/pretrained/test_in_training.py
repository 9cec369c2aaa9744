"""Training with a pretrained model whose weights are random, and so of no use."""

import json

import numpy as np
import pytest

import sparecast
from support import cli, covariate_data, hourly_frame, one_series

FRAME = hourly_frame(400)


@pytest.mark.slow
def test_a_useless_model_does_no_harm_and_covariates_reach_it(tiny):
    main, daily = covariate_data(30)
    options = {"covariates": daily, "future": ["temp", "holiday"], "past": "price", "horizon": 2, "lags": 24}
    trained = sparecast.train(main, deep=tiny, deep_budget="10s", progress=False, **options)
    scores = trained.report["test"]
    assert scores["deep"]["rmse"] < 1.03 * scores["linear"]["rmse"] and "deep budget 10s (here 1)" in str(trained)
    assert [len(trained.model._bundle.design.in_context), trained.model.deep_budget] == [3, 1]
    own = main[main["unique_id"] == "a"].set_index("ds")
    given = {"price": own["price"], **daily.set_index("date")}
    one = trained.model.forecast(own["y"], "a", own.index[-1], 80, covariates=given)
    table = trained.model.predict(main, covariates=daily, level=80)
    assert one.route == "deep"
    np.testing.assert_allclose([table["forecast"][:2], table["hi-80"][:2]], [one.values, one.upper], 1e-9)


@pytest.mark.parametrize("length", [2, 5, 30])
def test_a_short_series_still_gets_it(tiny, length):
    frame = one_series(10 + np.sin(np.arange(length)))
    table = sparecast.train(frame, deep=tiny, deep_budget=1, horizon=6, progress=False).model.predict(frame, level=80)
    assert set(table["route"]) == {"deep"} and table["forecast"].between(8, 12).all() and table.notna().all(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "routes"),
    [
        ({"method": "deep"}, ["linear", "deep"]),
        ({"method": "student"}, ["linear", "student"]),
        ({"first": "student", "max_leaves": 4}, ["linear", "student", "deep"]),
        ({"first": "linear", "selector": "logistic"}, ["linear", "deep"]),
    ],
)
def test_the_other_methods_take_it(tiny, options, routes):
    model = sparecast.train(FRAME, deep=tiny, lags=24, progress=False, **options).model
    assert model.routes == routes and np.isfinite(model.predict(FRAME, level=80)["hi-80"]).all()


@pytest.mark.slow
def test_recommend_compare_and_validate_know_it(tiny, tmp_path):
    FRAME.to_csv(data := tmp_path / "data.csv", index=False)
    assert "--deep pretrained:chronos-2" in " ".join(cli("recommend", data, "--lags", 24).out.split())
    tried = json.loads(cli("recommend", data, "--lags", 24, "--deep", tiny, "--json").out)["tried"]["ranking"]
    assert {standing["model"] for standing in tried} == {"linear", tiny, f"gated-{tiny}"}
    methods = json.loads(
        cli("compare", data, "--lags", 24, "--methods", f"linear,{tiny},last-value", "--no-f1", "--json").out
    )["methods"]
    assert {method["method"]: method["deep_share"] for method in methods} == {"linear": 0, tiny: 1, "last-value": 0}
    compared = json.loads(
        cli("compare", data, "--lags", 24, "--deep", tiny, "--methods", "linear,aalf,dets", "--json").out
    )
    assert any("would call the pretrained model at every step" in note for note in compared["notes"])
    folds = json.loads(cli("validate", data, "--lags", 24, "--deep", tiny, "--folds", 2, "--json").out)["mean"]
    assert 0.05 < folds["model"]["deep_share"] <= 0.1
