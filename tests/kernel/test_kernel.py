"""The kernel against the graph, which is the reference."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kernel_cases import count_refusals, made_up_calls, one_of, streamed

import sparecast
from sparecast.core.bundle import Bundle
from sparecast.core.contract import Policy
from sparecast.core.formulas.stored import student_from
from sparecast.core.rows import Rows
from sparecast.edge.deep.corrector import CorrectorSession
from sparecast.export.parity import ParityError
from sparecast.kernel.engine import KernelEngine, KernelTables
from sparecast.methods.aalf import kernel as kernel_tables
from support import (
    ROOT,
    cli,
    export_model,
    fit,
    hourly_frame,
    needs_kernel,
    one_series,
    shops_with_effects,
    with_arrays,
)

FIXTURES = ROOT / "tests/fixtures"
KINDS = ["covariates", "site", "long", "amounts", "shares"]


@pytest.fixture(scope="module")
def bundles(tmp_path_factory):
    needs_kernel()
    meter = one_series(np.cumsum(np.random.default_rng(0).random(400)), name="meter")
    solar = one_series(
        np.maximum(0, np.sin(np.arange(400) * np.pi / 12)).round(3) * np.linspace(1, 2, 400), name="solar"
    )
    options = {"horizon": 11, "deep": "fcnn", "first": "student", "committees": 2, "refit": False}
    trained = sparecast.train(pd.concat([hourly_frame(400), meter, solar]), **options)
    with_effects = {}
    for name in ("amounts", "shares"):
        frame, roles = shops_with_effects(in_proportion=name == "shares")
        with_effects[name] = fit(frame, tmp_path_factory.mktemp(name) / "b", **roles, **options | {"horizon": 3})
    return with_effects | {
        "covariates": FIXTURES / "bundle-3-state-3/bundle",
        "site": FIXTURES / "bundle-3-state-3-site/bundle",
        "long": export_model(trained, tmp_path_factory.mktemp("kernel") / "b"),
    }


@cache
def on_both(path, route=None):
    return [sparecast.load(path, route=route, engine=engine) for engine in ("native", "onnx")]


def assert_close(ours, reference, histories, routes):
    """The network computes in float32. A huge level leaves both engines only so many digits."""
    swing, size = np.nanmax(histories, 1) - np.nanmin(histories, 1), np.abs(np.nan_to_num(histories)).max(1)
    tolerance = (
        np.where(np.array(routes) == "deep", 1e-4, 1e-9) * (swing + np.ptp(reference) * (size < 1e6)) + 1e-12 * size
    )
    assert (np.abs(ours - reference).max(axis=1) <= tolerance).all()


@settings(max_examples=120)
@given(
    kind=st.sampled_from(KINDS),
    route=st.sampled_from([None, None, "linear", "student", "deep"]),
    seed=st.integers(0, 10**6),
    level=st.sampled_from([1.0, 1.0, -1.0, 1e7]),
    holes=st.sampled_from([0, 0.05, 0.5]),
)
def test_both_engines_give_equal_forecasts_routes_and_intervals(bundles, kind, route, seed, level, holes):
    native, graph = on_both(bundles[kind], route)
    calls = made_up_calls(native, seed, level=level, holes=holes)
    ours, reference = (model.forecast_many(**calls, level=90, quantiles=[0.7, 0.01]) for model in (native, graph))
    for name in ("routes", "pooled", "filled", "repaired"):
        assert getattr(ours, name) == getattr(reference, name)
    for name in ("values", "lower", "upper"):
        assert_close(getattr(ours, name), getattr(reference, name), calls["histories"], ours.routes)
    for at in range(2):
        assert_close(ours.quantiles[:, :, at], reference.quantiles[:, :, at], calls["histories"], ours.routes)


@pytest.mark.parametrize("kind", KINDS)
def test_features_on_a_threshold_or_beside_it_go_the_same_way(bundles, kind):
    """Moves one lag until its feature is a node's threshold, or the float32 to either side of that."""
    native, graph = (model._pipeline for model in on_both(bundles[kind]))
    arrays, rng = native.bundle.arrays, np.random.default_rng(0)
    features, _ = student_from(arrays)
    columns, thresholds = (
        np.append(arrays[f"student.{name}"], arrays[f"gate.{name}"]) for name in ("feature", "threshold")
    )
    names = [features.names[column] if 0 <= column < len(features.names) else "" for column in columns]
    nodes = [node for node, name in enumerate(names) if name.startswith("lag") and name.endswith("- mean")]
    histories, lags, (center, spread) = [], native.bundle.lags, arrays["series.usual"][0]
    for node in rng.choice(nodes, 200):
        for toward in (-np.inf, thresholds[node], np.inf):
            window, at = center + spread * rng.normal(0, 1, lags), -int(names[node].split()[1])
            wanted = float(np.nextafter(thresholds[node], np.float32(toward))) * features.unit[0]
            window[at] += (wanted - (window[at] - window.mean())) / (1 - 1 / lags)
            histories.append(window)
    count = len(histories)
    zeros, covariates = np.zeros(count, np.int64), np.ones((count, native.bundle.design.width))
    rows = Rows(np.array(histories), zeros, np.full(count, 1.7e9), covariates, zeros)
    ours, reference = (pipeline.answer(rows, policy=Policy(0.3)) for pipeline in (native, graph))
    np.testing.assert_array_equal(ours.route, reference.route)
    np.testing.assert_allclose(ours.score, reference.score, atol=1e-5)
    assert_close(ours.forecast, reference.forecast, rows.history, np.array(native.bundle.routes)[ours.route])


@pytest.mark.parametrize("kind", KINDS)
def test_a_row_has_the_same_answer_alone_in_a_batch_in_any_form_and_from_any_thread(bundles, kind):
    model = on_both(bundles[kind])[0]
    calls = made_up_calls(model, 3, holes=0.02)
    before = calls["histories"].copy()
    batch = model.forecast_many(**calls, level=90, quantiles=[0.2, 0.6])

    def check(row):
        call = one_of(calls, row)
        for history in (call["history"], call["history"].tolist(), np.repeat(call["history"], 2)[::2]):
            alone = model.forecast(**call | {"history": history}, level=90, quantiles=[0.2, 0.6])
            assert (alone.route, alone.filled) == (batch.routes[row], batch.filled[row])
            expected = [batch.values[row], batch.lower[row], batch.upper[row]]
            tolerance = 1e-5 if alone.route == "deep" else 1e-14 * bool(alone.repaired or alone.filled)
            np.testing.assert_allclose([alone.values, alone.lower, alone.upper], expected, tolerance, tolerance)
            np.testing.assert_allclose(alone.quantiles, batch.quantiles[row], tolerance, tolerance)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(check, range(len(before))))
    np.testing.assert_array_equal(calls["histories"], before)


def test_vector_instructions_change_no_bit(bundles):
    model = on_both(bundles["long"])[0]
    calls, bundle = made_up_calls(model, 0), model._bundle
    rows = Rows(calls["histories"], np.arange(60) % 6, np.arange(60) * 3600.0, np.empty((60, 0)), np.zeros(60, int))
    fast, plain = (
        KernelEngine(tables, CorrectorSession(bundle, tables.network_inputs)).answer(
            rows, np.full(60, 3.0), Policy(0.1)
        )
        for tables in (KernelTables(bundle, may_vectorise) for may_vectorise in (True, False))
    )
    for one, other in zip(fast, plain, strict=True):
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "options", [{"level": 90}, {"level": 90, "learn": True}, {"quantiles": [0.2, 0.9], "learn": True}]
)
@pytest.mark.slow
def test_streams_agree_on_both_engines(bundles, kind, options):
    ours, reference = (streamed(model, 400, **options) for model in on_both(bundles[kind]))
    assert [(answer.route, answer.filled) for answer in ours] == [(answer.route, answer.filled) for answer in reference]
    for name in ("values", "lower", "upper") if "level" in options else ("values", "quantiles"):
        np.testing.assert_allclose(
            *([getattr(answer, name) for answer in run] for run in (ours, reference)), 1e-5, 1e-5
        )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_damaged_tables_are_refused_or_harmless(bundles, kind):
    assert count_refusals(bundles[kind], 150) > 50


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("student.left", 0),
        ("gate.feature", 999),
        ("gate.roots", 10**6),
        ("features.positions", 8),
        ("series.group", -1),
        ("series.schedule", 5),
        ("holidays.by_day", 99),
        ("series.weights", np.nan),
        ("network.graph", 0),
    ],
)
def test_a_table_that_c_could_not_trust_is_named(bundles, tmp_path, name, value):
    arrays = dict(Bundle.read(bundles["site"]).arrays)
    arrays[name].flat[0] = value
    with pytest.raises(
        sparecast.SparecastError, match=f"damaged: ({name}|the days of the holiday)|onnxruntime cannot load"
    ):
        sparecast.load(with_arrays(bundles["site"], arrays, tmp_path / "b"))


def test_export_refuses_a_kernel_that_disagrees_with_the_graph(bundles, monkeypatch):
    right = kernel_tables._gate_trees
    monkeypatch.setattr(
        kernel_tables, "_gate_trees", lambda trees: right(trees) | {"gate.gains": right(trees)["gate.gains"] + 1}
    )
    with pytest.raises(ParityError, match="kernel disagrees"):
        sparecast.train(hourly_frame(120), lags=4, deep="fcnn", first="linear", progress=False)


@pytest.mark.slow
def test_the_argument_and_then_the_variable_choose_the_engine_and_the_profile_says_why(bundles, monkeypatch):
    def engine_of(path):
        return sparecast.load(path)._pipeline.choice.described()

    released = FIXTURES / "bundle-1-state-1/bundle"
    assert engine_of(bundles["site"])["name"] == "native"
    profile = json.loads(cli("profile", released, "--json", "--seconds", 0.001).out)
    assert profile["engine"] == {"name": "onnx", "reason": "the bundle was trained before there was a kernel"}
    with pytest.raises(sparecast.SparecastError, match="engine is native, but the kernel runs only"):
        sparecast.load(FIXTURES / "bundle-3-state-3-tsms/bundle", engine="native")
    with pytest.raises(sparecast.SparecastError, match="engine must be one of"):
        sparecast.load(released, engine="fast")
    monkeypatch.setenv("SPARECAST_ENGINE", "onnx")
    assert engine_of(bundles["site"]) == {"name": "onnx", "reason": "SPARECAST_ENGINE is onnx"}
    assert sparecast.load(bundles["site"], engine="native")._pipeline.choice.name == "native"


def test_a_bundle_with_no_network_never_imports_onnxruntime(bundles, tmp_path):
    path = fit(hourly_frame(100), tmp_path / "b", deep="none")
    script = """import sys, sparecast
model = sparecast.load(sys.argv[1])
model.forecast([1, 2, 3], "a", level=90), model.forecast_many([[1, 2]], quantiles=[0.5]), model.explain([1, 2], "a")
model.stream(learn=True).push("a", 1.0)
sys.exit("onnxruntime" in sys.modules)"""
    subprocess.run([sys.executable, "-c", script, path], check=True)
