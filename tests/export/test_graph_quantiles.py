"""The graph's `quantiles` output in plain onnxruntime, against `Forecaster.forecast`."""

import json

import numpy as np
import onnxruntime as ort
import pandas as pd
import pytest

import sparecast
from support import cli, export_model, fit, hourly_frame, one_series, windows

pytestmark = pytest.mark.slow

TIME = pd.Timestamp("2024-02-05T07:00")


class Graph:
    """Uses only `model.onnx` and the manifest, as another runtime would."""

    def __init__(self, bundle):
        self.bundle, self.manifest = bundle, json.loads((bundle / "manifest.json").read_text())
        self.session = ort.InferenceSession(bundle / "model.onnx", providers=["CPUExecutionProvider"])

    def padded(self, history):
        lags, season = self.manifest["lags"], self.manifest["window"]["season"]
        before = range(len(history) - lags, 0)
        return [history[at % season] if len(history) >= season else np.mean(history) for at in before] + list(history)

    def run(self, rows, route=None, **optional):
        """`rows` are a history, a series and a time each."""
        histories, ids, times = zip(*rows, strict=True)
        series, budget, routes = (self.manifest[key] for key in ("series", "budget", "routes"))
        inputs = {
            "history": np.array([self.padded(history) for history in histories], dtype=np.float64),
            "series": np.array([series.index(name) if name in series else len(series) for name in ids]),
            "time": np.array([[time.timestamp()] for time in times]),
            "credit": np.full((len(rows), 1), budget["pure_credit"]),
            "budget": np.array(budget["deep_budget"], dtype=np.float64),
            "burst": np.array(budget["burst"], dtype=np.float64),
            "force": np.array(-1 if route is None else routes.index(route)),
        }
        return self.session.run(["forecast", "route", "quantiles"], inputs | optional)

    def check(self, rows, route=None):
        """Returns the routes that were taken."""
        absent = np.array([self.manifest["lags"] - len(history) for history, _, _ in rows])
        forecast, routes, quantiles = self.run(rows, route, with_quantiles=np.array(True), absent=absent)
        # The ends of the manifest's list are within rounding of the limits that Python sets.
        model, probabilities = sparecast.load(self.bundle, route=route), np.round(self.manifest["quantiles"], 12)
        expected = [model.forecast(*row, quantiles=probabilities) for row in rows]
        assert [model.routes[index] for index in routes[:, 0]] == [result.route for result in expected]
        np.testing.assert_allclose(forecast, [result.values for result in expected], rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(quantiles, [result.quantiles for result in expected], rtol=1e-6, atol=1e-6)
        return {result.route for result in expected}


def rows_of(frame, lags, known=True, short=True, last=48):
    """If `short`, windows of every length, and flat ones, which have no change to take a spread from."""
    histories, ids, times = windows(frame, lags, last)
    rows = list(zip(histories, ids, times, strict=True))
    if short:
        rows = [(history[at % lags :], name, time) for at, (history, name, time) in enumerate(rows)]
        lengths = {min(length, lags) for length in (1, 2, 3, lags)}
        rows += [([value] * length, ids[0], TIME) for value in (0.0, 7.0, -2.0) for length in lengths]
    return [(history, name if known else "stranger", time) for history, name, time in rows]


@pytest.fixture(scope="module")
def graph(frame, tmp_path_factory):
    trained = sparecast.train(frame, lags=12, horizon=2, deep="deepar", first="student", progress=False)
    return Graph(export_model(trained, tmp_path_factory.mktemp("routes") / "b"))


@pytest.mark.parametrize("route", [None, "linear", "student", "deep"])
@pytest.mark.parametrize("known", [True, False], ids=["known", "unknown"])
@pytest.mark.parametrize("short", [False, True], ids=["full", "short"])
def test_the_graph_equals_python(graph, frame, route, known, short):
    taken = graph.check(rows_of(frame, 12, known, short), route)
    if known and route is None:
        assert {"student", "deep"} <= taken
    elif known:
        assert taken == {route}


def test_the_optional_inputs_may_be_left_out(graph, frame):
    rows = rows_of(frame, 12, short=False)
    assert graph.run(rows)[2].shape == (0, 2, len(graph.manifest["quantiles"]))
    np.testing.assert_array_equal(
        graph.run(rows, with_quantiles=np.array(True))[2],
        graph.run(rows, with_quantiles=np.array(True), absent=np.zeros(len(rows), np.int64))[2],
    )


def test_a_bundle_cut_to_some_series_equals_python(graph, frame, tmp_path):
    ran = cli("export", graph.bundle, "--series", "c", "--output", tmp_path / "cut")
    assert ran.status == 0, ran.err
    Graph(tmp_path / "cut").check(rows_of(frame, 12))


@pytest.mark.parametrize("lags", [1, 2, 3, None])
def test_floors_and_any_number_of_lags_equal_python(lags, tmp_path):
    rng = np.random.default_rng(0)
    sales = one_series(rng.poisson(0.5, 400).astype(float), name="sales")
    meter = one_series(rng.gamma(2, size=400).cumsum(), name="meter")
    frame = pd.concat([hourly_frame(hours=400), sales, meter])
    graph = Graph(fit(frame, tmp_path / "b", lags=lags, horizon=3, deep="none"))
    assert lags or 1 < graph.manifest["window"]["season"] < graph.manifest["lags"]
    for known in (True, False):
        graph.check(rows_of(frame, graph.manifest["lags"], known))


@pytest.mark.parametrize("method", ["tsms", "mixture"])
def test_the_other_methods_equal_python(method, tmp_path):
    frame = hourly_frame(hours=200)
    graph = Graph(fit(frame, tmp_path / "b", method=method, lags=6))
    for route in (None, *graph.manifest["routes"]):
        graph.check(rows_of(frame, 6, last=12) + rows_of(frame, 6, known=False, last=12), route)
