import itertools
import json
from collections import Counter
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparecast
from sparecast.edge import sessions
from sparecast.methods.aalf.oracle import optimal_selection
from support import fit, windows


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=1, max_size=9), st.data())
def test_the_oracle_equals_brute_force(losses, data):
    cheap, deep = np.array(losses, dtype=float).T  # small integers, so that ties are common
    allowed = data.draw(st.integers(0, len(cheap)))
    chosen = optimal_selection(cheap - deep, np.zeros(len(cheap), dtype=int), allowed / len(cheap))
    every = (choice for choice in itertools.product([False, True], repeat=len(cheap)) if sum(choice) <= allowed)
    assert chosen.sum() <= allowed
    assert np.where(chosen, deep, cheap).sum() == min(np.where(choice, deep, cheap).sum() for choice in every)


def test_the_oracle_gives_each_series_its_own_budget():
    chosen = optimal_selection(np.array([9.0, 8.0, 1.0, 2.0]), np.array([0, 0, 1, 1]), 0.5)
    assert chosen.tolist() == [True, False, False, True]


@given(budget=st.floats(0, 1), burst=st.integers(0, 12), seed=st.integers(0, 99), wildness=st.sampled_from([0, 1, 50]))
def test_no_run_of_a_stream_breaks_the_budget(bundle, frame, budget, burst, seed, wildness):
    rng = np.random.default_rng(seed)
    stream = sparecast.load(bundle, deep_budget=budget).stream(burst=burst)
    rows = frame[frame["unique_id"] == "a"][:400]
    values = rows["y"] + wildness * rng.normal(size=400) * (np.arange(400) % 200 > 120)
    values = np.where(rng.random(400) < 0.05, np.nan, values)
    results = [stream.push("a", value, time) for value, time in zip(values, rows["ds"], strict=True)]
    deep = np.array([result.route == "deep" for result in results if result])
    excess = np.concatenate([[0], np.cumsum(deep - budget)])
    assert (excess - np.minimum.accumulate(excess)).max() <= burst + 1e-9  # over every run of forecasts at once


def test_the_budget_holds_on_average_and_can_change_at_load_time(bundle, frame):
    inputs = windows(frame, 12, last=800)
    routes = {budget: sparecast.load(bundle, budget).forecast_many(*inputs).routes for budget in (0, 0.03, None, 0.3)}
    share = {budget: names.count("deep") / len(names) for budget, names in routes.items()}
    assert share[0] == 0
    assert share[0.03] == pytest.approx(0.03, abs=0.015)
    assert share[None] == pytest.approx(0.1, abs=0.03)
    assert share[0.3] == pytest.approx(0.3, abs=0.05)


def test_the_gate_finds_the_rows_worth_the_deep_model(trained):
    test = trained.report["test"]
    assert test["deep"]["rmse"] < 0.6 * test["linear"]["rmse"]
    closed = (test["linear"]["rmse"] - test["model"]["rmse"]) / (test["linear"]["rmse"] - test["deep"]["rmse"])
    assert closed > 0.35  # a random tenth of the rows would close about 0.07
    assert test["oracle"]["rmse"] <= test["model"]["rmse"]
    assert 0 < test["model"]["deep_share"] <= 0.1


def profiled(bundle, tmp_path, inputs):
    """The routes, and the kernels that onnxruntime's own profiler saw."""
    options = sessions.session_options()
    options.enable_profiling, options.profile_file_prefix = True, str(tmp_path / "profile")
    with mock.patch.object(sessions, "session_options", lambda _: options):
        model = sparecast.load(bundle, engine="onnx")
    routes = model.forecast_many(*inputs).routes
    events = json.loads((tmp_path / model._pipeline.choice.engine.session.end_profiling()).read_text())
    return routes, [event["args"] for event in events if event["name"].endswith("_kernel_time")]


@pytest.mark.slow
def test_no_deep_node_runs_on_the_cheap_route_and_only_chosen_rows_reach_the_network(frame, tmp_path):
    bundle = fit(frame[frame["ds"] < "2024-01-15"], tmp_path / "b", lags=6, deep="deepar", first="linear")
    histories, ids, times = windows(frame, 6)
    routes, kernels = profiled(bundle, tmp_path, (histories, ids, times))
    assert 0 < routes.count("deep") < len(routes) / 3
    batches = [kernel["input_type_shape"][0]["float"][1] for kernel in kernels if kernel["op_name"] == "LSTM"]
    assert batches == [routes.count("deep")] * 2  # one for each layer

    cheap = np.array(routes) == "linear"
    routes, kernels = profiled(bundle, tmp_path, (histories[cheap], np.array(ids)[cheap], pd.Series(times)[cheap]))
    ran = Counter(kernel["op_name"] for kernel in kernels)
    assert set(routes) == {"linear"} and ran["TreeEnsembleRegressor"] >= 1
    assert not ran.keys() & {"LSTM", "FusedGemm", "Relu", "NonZero", "ScatterND"}
