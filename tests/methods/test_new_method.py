"""A whole new method in one module, by the steps in sparecast/methods/method.py and with no other edit.

It moves the linear forecast part of the way toward the newest value.
"""

import json
import re
from dataclasses import dataclass
from functools import partial
from unittest import mock

import numpy as np
import pytest
import spox.opset.ai.onnx.v18 as op

import sparecast
from conformance import FRAME, Case, Conformance
from sparecast.core import checks
from sparecast.core.contract import LINEAR, Answer
from sparecast.core.options import option
from sparecast.edge.explaining.explainer import EXPLAINERS
from sparecast.edge.explaining.parts import Parts, linear_formula
from sparecast.export.linear import linear_forecast, ungated_outputs
from sparecast.export.scope import axes, const
from sparecast.methods.method import Method
from sparecast.methods.plotting import Plot
from sparecast.methods.table import METHODS
from sparecast.training.model import Fit
from sparecast.training.options import TrainOptions
from sparecast.training.panel import bounded
from support import ROOT, cli


# 1. The options
@dataclass(frozen=True, kw_only=True)
class BlendOptions(TrainOptions):
    most_pull: float = option(
        0.5,
        "Method blend",
        "The most weight on the newest value.",
        checks.number("above 0", lambda pull: pull > 0),
        kind=float,
    )


# 2. The model and its fit
@dataclass(frozen=True)
class Blend:
    linear: object
    floor: np.ndarray
    pull: np.ndarray  # [series + 1, 1]
    routes = (LINEAR, "blend")

    def answer(self, windows, credit, policy):
        linear, pull = self.linear.predict(windows), self.pull[windows.series] * (policy.force != 0)
        forecast = bounded(self.floor, windows, linear + pull * (windows.history[:, -1:] - linear))
        return Answer.ungated(forecast, (pull[:, 0] > 0).astype(np.int64), credit, policy)

    def parameters(self):
        return {LINEAR: self.linear.parameters(), "blend": self.pull.size}

    def arrays(self):
        return self.linear.arrays() | {"series.pull": self.pull}


def fit_blend(task):
    pull = np.zeros((len(task.panel) + 1, 1))
    for series, at in task.validation.by_series():
        rows = task.validation[at]
        linear = task.linear.predict(rows)
        toward = rows.history[:, -1:] - linear
        pull[series] = np.nanmean(toward * (rows.target - linear)) / np.mean(toward**2)
    pull[:-1] = pull[:-1].clip(0.01, BlendOptions.of(task.options).most_pull)
    return Fit(Blend(task.linear, task.panel.floor, pull), evidence={"pull": pull[:-1, 0]}, uses_calendar=False)


# 3. The graph
def blend_outputs(model, scope):
    linear, newest = linear_forecast(model.linear, scope), op.gather(scope["history"], axes(-1), axis=1)
    unless_linear = op.cast(op.not_(op.equal(scope["force"], const(0, np.int64))), to=np.float64)
    pull = op.mul(scope.lookup("pull", model.pull), unless_linear)
    route = op.cast(op.greater(pull, const(0)), to=np.int64)
    return ungated_outputs(op.add(linear, op.mul(pull, op.sub(newest, linear))), route, model.floor, scope)


# 4. The explainer
@dataclass
class BlendExplainer:
    pipeline: object

    def explain(self, inputs, answer):
        bundle = self.pipeline.bundle
        if answer.route[0] == 0:
            return linear_formula(bundle, inputs, answer.forecast[0])
        parts, pull = Parts.linear(bundle, inputs), bundle.arrays["series.pull"][inputs.series]
        parts.added["pull"] = pull * (inputs.window[-1] - parts.total())
        return {"reason": "It always blends.", "contributions": parts.to_json(bundle, inputs, answer.forecast[0])}


# 5. The record, here with a plot for the report
def blend_plots(evidence, dated):
    yield Plot("Each series' pull", partial(lambda pull, figure: figure.add_subplot().plot(pull), evidence["pull"]))


BLEND = Method("blend", "a pull toward the newest value", fit_blend, blend_outputs, BlendOptions, plots=blend_plots)


# 6. A line in each of the two tables
@pytest.fixture(scope="module", autouse=True)
def registered():
    with mock.patch.dict(METHODS, blend=BLEND), mock.patch.dict(EXPLAINERS, blend=BlendExplainer):
        yield


@pytest.fixture(scope="module")
def case(registered, tmp_path_factory):
    return Case.train(
        tmp_path_factory.mktemp("blend") / "bundle", with_report=True, method="blend", lags=8, horizon=2, most_pull=0.2
    )


class TestBlend(Conformance):
    pass


def test_it_is_in_the_report(case):
    report = json.loads((case.path / "report.json").read_text())
    assert report["options"]["most_pull"] == 0.2 and set(report["test"]) == {
        "seasonal_naive",
        "linear",
        "blend",
        "model",
    }
    assert "Each series&#39; pull" in (case.path / "report.html").read_text()


@pytest.mark.slow
def test_the_commands_take_it_and_its_flag(tmp_path):
    FRAME.to_csv(data := tmp_path / "data.csv", index=False)
    assert "--most-pull" in cli("train", "--help-all").out
    assert cli("train", data, "-o", tmp_path / "b", "--method", "blend", "--most-pull", 0.01).status == 0
    assert np.load(tmp_path / "b/arrays.npz")["series.pull"].max() == 0.01
    assert "It always blends." in cli("explain", tmp_path / "b", data).out
    assert cli("refresh", tmp_path / "b", data, "--last", 0.5).out.startswith("Recalibrated the intervals")
    assert "blend" in cli("validate", data, "--method", "blend", "--folds", 2).out
    assert "blend" in cli("compare", data, "--methods", "linear,blend", "--no-f1").out
    with pytest.raises(sparecast.SparecastError, match=r"^most_pull must be a number"):
        sparecast.train(FRAME, method="blend", most_pull=0)


def test_every_method_has_an_explainer_and_no_other_code_tests_its_name():
    assert METHODS.keys() == EXPLAINERS.keys()
    comparison = re.compile(r"""(\.method|\["method"\])\)? (==|!=|in|not in) \(?("|[A-Z]{4,7}\b(?<!METHODS))""")
    assert [file.name for file in ROOT.glob("sparecast/**/*.py") if comparison.search(file.read_text("utf-8"))] == []
