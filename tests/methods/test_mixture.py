import json
from collections import Counter

import numpy as np
import onnx
import onnxruntime as ort
import pytest
from scipy.optimize import approx_fprime

import sparecast
from sparecast.core.formulas.mixture_gate import NEGLIGIBLE
from sparecast.edge.sessions import session_options
from sparecast.methods.mixture import gating
from sparecast.methods.mixture.em import EM
from sparecast.methods.mixture.experts import EXPERTS, fit_linear
from support import cli, hourly_frame, one_series, windows

pytestmark = pytest.mark.slow

SLOPES = np.array([2, -1.5, 0.5, -2.5])


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    trained = sparecast.train(hourly_frame(hours=500), method="mixture", lags=6, horizon=2, prune=False, progress=False)
    return trained.export(tmp_path_factory.mktemp("mixture") / "bundle")


def test_the_toy_problem_recovers_four_segments_and_prunes_the_fifth_expert():
    recovered = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x = rng.uniform(0, 4, 400)
        y = np.interp(x, range(5), np.cumsum([0, *SLOPES])) + rng.normal(0, 0.1, 400)
        em = EM(dict.fromkeys("abcde", fit_linear), x[:, None] - 2, y[:, None], np.arange(400) % 2, seed)
        state = em.prune(em.run(em.start(np.eye(5)[x.argsort().argsort() // 80]), 30), 10)
        slopes = np.array([expert.weights.item() for expert in em.experts(state).values()])
        leaders = em.gate(state).weights(np.array([[-1.5], [-0.5], [0.5], [1.5]])).argmax(axis=1)
        recovered.append(len(slopes) == 4 and np.allclose(slopes[leaders], SLOPES, atol=0.2))
    assert sum(recovered) >= 2


def test_an_expert_that_only_memorises_is_pruned():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(600, 8))
    target = rows @ rng.normal(size=(8, 2)) + rng.normal(size=(600, 2))
    em = EM({name: EXPERTS[name] for name in ("regression", "forest")}, rows, target, np.arange(600) % 2)
    assert em.prune(em.run(em.start(np.full((600, 2), 0.5)), 3), 1).names == ("regression",)


def test_the_gates_gradient_is_that_of_its_loss(monkeypatch):
    rng, checked = np.random.default_rng(0), []

    def minimize(loss, start, **_):
        point = start + rng.normal(0, 0.3, len(start))
        checked.append(
            np.allclose(loss(point)[1], approx_fprime(point, lambda parameters: loss(parameters)[0]), atol=1e-5)
        )
        return type("Result", (), {"x": start})

    monkeypatch.setattr(gating, "minimize", minimize)
    rows = rng.normal(size=(30, 3))
    gating.fit_gate(gating.first_gate(rows, 3, 0), rows, rng.dirichlet(np.ones(3), 30))
    assert checked == [True]


def test_the_route_is_the_leading_expert_and_the_weights_make_the_forecast(full):
    model = sparecast.load(full)
    alone = {name: sparecast.load(full, route=name) for name in EXPERTS}
    for row in zip(*windows(hourly_frame(hours=500), 6, last=24), strict=True):
        explanation = model.explain(*row)
        weights = explanation["weights"]
        assert explanation["route"] == max(weights, key=weights.get) and sum(weights.values()) == pytest.approx(1)
        assert all(weight == 0 or weight >= NEGLIGIBLE for weight in weights.values())
        blend = sum(weight * alone[name].forecast(*row).values for name, weight in weights.items())
        np.testing.assert_allclose(explanation["values"], blend)
    test = json.loads((full / "report.json").read_text())["test"]
    assert test["model"]["rmse"] < 0.8 * test["linear"]["rmse"]


def test_an_expert_is_run_only_on_the_rows_that_weigh_it(full, tmp_path):
    model, (histories, ids, times) = sparecast.load(full), windows(hourly_frame(hours=500), 6, last=48)
    weighed = Counter(
        name
        for row in zip(histories, ids, times, strict=True)
        for name, weight in model.explain(*row)["weights"].items()
        if weight
    )
    options = session_options()
    options.enable_profiling, options.profile_file_prefix = True, str(tmp_path / "profile")
    session = ort.InferenceSession(full / "model.onnx", options)
    inputs = {"history": histories, "series": np.repeat([0, 1, 2], 48), "credit": np.zeros((144, 1))}
    inputs |= {
        "time": np.array([[time.timestamp()] for time in times]),
        "budget": np.array(0.1),
        "burst": np.array(10.0),
    }
    for force in (-1, 0):
        session.run(None, inputs | {"force": np.array(force)})
    with open(session.end_profiling()) as file:  # noqa: PTH123
        events = [event["args"] for event in json.load(file) if "input_type_shape" in event.get("args", ())]
    rows = [
        next(iter(event["input_type_shape"][0].values()))[0]
        for event in events
        if event["op_name"] in ("TreeEnsembleRegressor", "Exp")
    ]
    assert (
        sorted(rows) == sorted(weighed[name] for name in ("boosting", "forest", "svr") if weighed[name])
        and min(rows) < 144
    )


def test_pruned_experts_are_absent_from_the_graph(tmp_path):
    rng = np.random.default_rng(0)
    trained = sparecast.train(
        one_series(rng.normal(size=800).cumsum()), method="mixture", lags=4, experts="forest,regression", progress=False
    )
    assert trained.report["models"]["pruned"] == ["forest"] and trained.report["routes"] == ["linear", "regression"]
    assert "TreeEnsemble" not in str(onnx.load(trained.export(tmp_path / "b") / "model.onnx"))


def test_too_little_data_gives_the_linear_model(tmp_path):
    trained = sparecast.train(one_series(np.arange(60.0) % 7), method="mixture", progress=False)
    assert trained.report["routes"] == ["linear"] and "linear only" in trained.report["notes"][0]
    assert sparecast.load(trained.export(tmp_path / "b")).explain(np.arange(40.0))["route"] == "linear"


def test_rolling_validation_fits_again_for_each_fold(tmp_path):
    """The cycle changes as the first fold starts, so only a model that is fitted again can learn the new one."""
    steps = np.arange(1000)
    values = (
        10 + np.where(steps < 400, np.sin(steps), np.sin(steps / 3)) + np.random.default_rng(0).normal(0, 0.01, 1000)
    )
    one_series(values).to_csv(tmp_path / "data.csv", index=False)
    arguments = ("validate", tmp_path / "data.csv", "--deep", "none", "--lags", 3, "--horizon", 4, "--folds", 3)
    report = json.loads(cli(*arguments, "--last", 0.6, "--json").out)
    first, _, last = (fold["model"] for fold in report["folds"])
    assert [fold["forecasts"] for fold in report["folds"]] == [50] * 3 and last["mae"] < first["mae"] / 2
    assert first["mape"] == pytest.approx(first["mae"] / 10, rel=0.1)
    assert "linear MAPE" in cli(*arguments).out and "too short" in cli(*arguments, "--last", 1).err


def test_intermittent_counts_pass_the_parity_check():
    counts = one_series(np.random.default_rng(5).poisson(0.1, 300))
    assert sparecast.train(counts, method="mixture", experts="forest", lags=8, progress=False).report["parity"] < 1e-4
