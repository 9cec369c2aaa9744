"""What every method must satisfy. A test class inherits these checks, and gives them a fixture called `case`."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

import numpy as np
import onnx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparecast
from sparecast.core.bundle import Bundle
from sparecast.core.contract import INPUTS, OPTIONAL_INPUTS, OUTPUTS, Policy
from sparecast.core.formulas.tree_pool import KINDS
from sparecast.edge.graph import GraphEngine
from sparecast.methods.table import METHODS
from support import cli, export_model, hourly_frame, windows, with_arrays

FRAME = hourly_frame(hours=260)


@dataclass
class Case:
    path: Path
    model: sparecast.Forecaster
    task: object
    fitted: object

    @classmethod
    def train(cls, path, with_report=False, **options):
        method, seen = METHODS[options["method"]], []

        def watched(fit):
            def call(task, *others):
                seen.append((task, fit(task, *others)))
                return seen[-1][1]

            return call

        watching = replace(method, fit=watched(method.fit), refit=method.refit and watched(method.refit))
        with mock.patch.dict(METHODS, {method.name: watching}):
            trained = sparecast.train(FRAME, progress=False, **options)
            trained.export(path) if with_report else export_model(trained, path)
        task, shipped = seen[-1]
        return cls(path, sparecast.load(path), task, shipped.model)

    def inputs(self, last=40):
        return windows(FRAME, self.model.lags, last)

    def route_when_forced(self, route, series):
        """Forcing falls back to linear for an unknown series, unless it is deep, and for a tree that a series lacks."""
        if series == "stranger":
            return route if route == "deep" else "linear"
        lacks_tree = route in KINDS and KINDS.index(route) not in self.fitted.pools[0].in_use
        return "linear" if lacks_tree else route


class Conformance:
    def test_the_graph_keeps_the_contract(self, case):
        proto = onnx.load(case.path / "model.onnx")
        assert [value.name for value in proto.graph.input][: len(INPUTS)] == list(INPUTS)
        assert {value.name for value in proto.graph.input[len(INPUTS) :]} == set(OPTIONAL_INPUTS)
        assert [value.name for value in proto.graph.output] == [*OUTPUTS, "quantiles"]
        assert proto.ir_version == 8
        assert {(opset.domain, opset.version) for opset in proto.opset_import} <= {("", 18), ("ai.onnx.ml", 3)}
        assert case.model.routes[0] == "linear"

    def test_the_graph_equals_the_fitted_model(self, case):
        task, graph = case.task, GraphEngine(Bundle.read(case.path))
        rows = task.sample_windows().subset(200, seed=0)  # after a refit there is no test part
        credit = np.arange(len(rows)) % 11.0
        for force in range(-1, len(case.model.routes)):
            policy = Policy(0.3, force=force)
            expected = case.fitted.answer(replace(rows, target=rows.target * np.nan), credit, policy)
            got = graph.answer(rows, credit, policy)
            np.testing.assert_array_equal(got.route, expected.route)
            np.testing.assert_allclose(got.forecast, expected.forecast, rtol=1e-5, atol=1e-5)

    def test_a_batch_equals_its_rows_alone_from_any_thread(self, case):
        histories, ids, times = case.inputs()
        ids[::7] = ["stranger"] * len(ids[::7])
        many = case.model.forecast_many(histories, ids, times, level=80)
        with ThreadPoolExecutor(4) as pool:
            alone = list(pool.map(lambda *row: case.model.forecast(*row, level=80), histories, ids, times))
        assert [one.route for one in alone] == many.routes
        np.testing.assert_allclose([one.values for one in alone], many.values, rtol=1e-6)
        np.testing.assert_allclose([one.upper for one in alone], many.upper, rtol=1e-6)
        assert (many.lower <= many.values).all() and (many.values <= many.upper).all()

    def test_an_explanation_adds_up_to_the_forecast_on_every_route(self, case):
        rows = list(zip(*case.inputs(last=10), strict=True))
        for route in (None, *case.model.routes):
            model = sparecast.load(case.path, route=route)
            for row in [*rows, (rows[0][0], "stranger", rows[0][2])]:
                explanation, one = json.loads(json.dumps(model.explain(*row), allow_nan=False)), model.forecast(*row)
                assert (explanation["route"], explanation["values"]) == (one.route, one.values.tolist())
                cheap = explanation["replaced"] if one.route == "deep" else explanation
                parts = {part["name"]: part["contribution"] for part in cheap["contributions"]}
                np.testing.assert_allclose(np.sum(list(parts.values()), axis=0), cheap["values"], rtol=1e-9)
                named = np.sum(list(explanation["components"].values()), axis=0)
                np.testing.assert_allclose(named, one.values, rtol=1e-9)

    def test_components_add_up_to_the_forecast_on_every_route(self, case):
        frame = FRAME.replace({"unique_id": {"c": "stranger"}})
        for route in (None, *case.model.routes):
            model = sparecast.load(case.path, route=route)
            table = model.components(frame)
            assert table.loc[:, :"route"].equals(model.predict(frame))
            np.testing.assert_allclose(table.loc[:, "level":].sum(axis=1), table["forecast"], rtol=1e-9)
            assert (table.query("route == 'linear'").get("adjustment", np.zeros(1)) == 0).all()

    def test_an_explanation_that_does_not_add_up_is_refused(self, case, tmp_path):
        with np.load(case.path / "arrays.npz") as stored:
            wrong = {name: 1.01 * stored[name] if name == "series.weights" else stored[name] for name in stored}
        model = sparecast.load(with_arrays(case.path, wrong, tmp_path / "wrong"), route="linear", engine="onnx")
        with pytest.raises(sparecast.SparecastError, match="do not add up"):
            model.explain(*(column[0] for column in case.inputs()))

    def test_other_rows_do_not_matter(self, case):
        histories, ids, times = case.inputs()
        before = case.model.forecast_many(histories, ids, times)
        histories[1::2] *= 1000
        after = case.model.forecast_many(histories, ids, times)
        np.testing.assert_allclose(after.values[::2], before.values[::2], rtol=1e-6)
        assert after.routes[::2] == before.routes[::2]

    @settings(max_examples=4)
    @given(hour=st.integers(140, 250), change=st.floats(-1e6, 1e6))
    def test_changing_the_future_never_changes_a_forecast(self, case, hour, change):
        now = FRAME["ds"][hour]
        changed = FRAME.assign(y=FRAME["y"] + change * (FRAME["ds"] > now))
        one, other = (
            cli("backtest", case.path, "-", "--last", 0.5, stdin=data.to_csv(index=False).encode()).table()
            for data in (FRAME, changed)
        )
        past = one["cutoff"] <= now.isoformat()
        assert past.any()
        np.testing.assert_allclose(other["forecast"][past], one["forecast"][past], rtol=1e-6)
        assert other["route"][past].equals(one["route"][past])

    def test_a_moved_bundle_gives_the_same_answers_and_names_no_path(self, case, tmp_path):
        moved = shutil.copytree(case.path, tmp_path / "elsewhere")
        np.testing.assert_array_equal(
            *(model.forecast_many(*case.inputs()).values for model in (case.model, sparecast.load(moved)))
        )
        for file in moved.iterdir():
            assert str(case.path.parent).encode() not in file.read_bytes() and b"site-packages" not in file.read_bytes()

    def test_a_bundle_cut_to_one_series_gives_the_same_answers(self, case, tmp_path):
        assert cli("export", case.path, "--series", "b", "-o", tmp_path / "cut").status == 0
        histories, _, times = windows(FRAME[FRAME["unique_id"] == "b"], case.model.lags)
        cut = sparecast.load(tmp_path / "cut")
        assert cut.series == ["b"]
        for series in ("b", "stranger"):
            whole, part = (model.forecast_many(histories, series, times, level=90) for model in (case.model, cut))
            np.testing.assert_array_equal([part.values, part.lower], [whole.values, whole.lower])
            assert part.routes == whole.routes

    @pytest.mark.parametrize("size", [0.0, 1e-200, 1.0, 1e99])
    def test_any_finite_history_gives_a_finite_forecast_on_every_route(self, case, size):
        histories = size * np.array([np.ones(30), (-1.0) ** np.arange(30), np.arange(30) / 30])
        for route in (None, *case.model.routes):
            for series in ("a", "stranger"):
                many = sparecast.load(case.path, route=route).forecast_many(
                    histories, series, "2024-02-01T07:00", level=90
                )
                assert np.isfinite([many.values, many.lower, many.upper]).all()
                assert route is None or set(many.routes) == {case.route_when_forced(route, series)}
                if series == "a":  # never negative, and neither are these two windows
                    assert (many.lower[::2] >= 0).all()
