import json
import shutil
import subprocess

import numpy as np
import pytest

import sparecast
from support import ROOT, cli, export_model, fit, program, unavailable, windows

pytestmark = pytest.mark.slow

QUANTILES = [0.9, 0.0005, 0.5, 0.1]


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    folder = shutil.copytree(
        ROOT / "examples/node", tmp_path_factory.mktemp("node") / "node", ignore=shutil.ignore_patterns("node_modules")
    )
    install = [program("npm"), "install", "--ignore-scripts", "--no-audit", "--no-fund", "--no-update-notifier"]
    if subprocess.run(install, cwd=folder, capture_output=True).returncode:
        unavailable("onnxruntime-web could not be installed")

    def run(bundle, rows, *arguments):
        command = [program("node"), "forecast.js", bundle, *arguments]
        return subprocess.run(command, cwd=folder, input=json.dumps(rows), capture_output=True, text=True)

    return run


@pytest.fixture(scope="module")
def three_routes(frame, tmp_path_factory):
    trained = sparecast.train(frame, lags=12, horizon=2, deep="deepar", first="student", progress=False)
    return export_model(trained, tmp_path_factory.mktemp("routes") / "b")


def check(node, bundle, histories, ids, times, quantiles=None):
    """Returns the routes that were taken."""
    rows = [
        {"series": name, "time": time.isoformat(), "history": list(history)}
        for history, name, time in zip(histories, ids, times, strict=True)
    ]
    ran = node(bundle, rows, *([",".join(map(str, quantiles))] if quantiles else []))
    assert ran.returncode == 0, ran.stderr
    answers = json.loads(ran.stdout)
    many = sparecast.load(bundle).forecast_many(histories, ids, times, quantiles=quantiles)
    assert [answer["route"] for answer in answers] == many.routes
    np.testing.assert_allclose([answer["values"] for answer in answers], many.values, rtol=1e-5, atol=1e-6)
    if quantiles:
        np.testing.assert_allclose([answer["quantiles"] for answer in answers], many.quantiles, rtol=1e-5, atol=1e-6)
    else:
        assert answers[0].keys() == {"values", "route"}
    return set(many.routes)


def every_length(frame, lags):
    """Each length for a known series and for an unknown one."""
    histories, ids, times = windows(frame, lags, max(lags, 100))
    cut = [history[at % lags :] for at, history in enumerate(histories)]
    return cut * 2, ids + ["stranger"] * len(ids), times * 2


@pytest.mark.parametrize("quantiles", [None, QUANTILES])
def test_the_node_example_matches_python(node, three_routes, frame, quantiles):
    histories, ids, times = windows(frame, 12)
    ids[0] = "stranger"
    assert check(node, three_routes, histories, ids, times, quantiles) == {"linear", "student", "deep"}


@pytest.mark.parametrize("quantiles", [None, QUANTILES])
def test_short_histories_match_python(node, three_routes, frame, quantiles):
    assert check(node, three_routes, *every_length(frame, 12), quantiles) == {"linear", "student", "deep"}


def test_padding_by_the_season_matches_python(node, frame, tmp_path):
    bundle = fit(frame, tmp_path / "b", horizon=2, deep="none")
    manifest = json.loads((bundle / "manifest.json").read_text())
    assert 1 < manifest["window"]["season"] < manifest["lags"]
    check(node, bundle, *every_length(frame, manifest["lags"]), QUANTILES)


def test_quantiles_far_from_the_budget_of_training_match_python(node, three_routes, frame, tmp_path):
    ran = cli("export", three_routes, "--deep-budget", "0.9", "--output", tmp_path / "b")
    assert ran.status == 0, ran.err
    assert check(node, tmp_path / "b", *every_length(frame, 12), QUANTILES) == {"linear", "student", "deep"}


def test_a_bundle_of_format_1_gives_the_answers_that_it_gave(node):
    folder = ROOT / "tests/fixtures/bundle-1-state-1"
    recorded = json.loads((folder / "expected.json").read_text())["forecasts"]
    rows = [forecast["call"] | {"time": forecast["call"]["time"][:19]} for forecast in recorded]  # the local clock
    answers = json.loads(node(folder / "bundle", rows).stdout)
    for answer, forecast in zip(answers, recorded, strict=True):
        assert answer == {"route": forecast["route"], "values": pytest.approx(forecast["values"], rel=1e-5)}
    assert "Error: Each history must end in 8" in node(folder / "bundle", [rows[0] | {"history": [1]}]).stderr
    assert "Error: This bundle's graph has no quantiles" in node(folder / "bundle", rows, "0.5").stderr


@pytest.mark.parametrize(
    ("history", "quantiles", "message"),
    [([], "0.5", "Each history"), ([1, None], "0.5", "Each history"), ([1], "0.123", "The graph has no quantile")],
)
def test_bad_input_is_refused(node, three_routes, history, quantiles, message):
    ran = node(three_routes, [{"series": "a", "time": "2024-02-05T07:00", "history": history}], quantiles)
    assert ran.returncode and f"Error: {message}" in ran.stderr
