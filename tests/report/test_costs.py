"""A model has one time and one energy, which are those of the engine that runs it."""

import re
from types import SimpleNamespace

import pytest

import sparecast
from sparecast.core.text import time_text
from sparecast.edge.energy.meters import NoSensorError
from sparecast.evaluation import timing
from sparecast.evaluation.budgets import BUDGETS, error_against_cost
from support import hourly_frame


def on_label(report, key):
    return {standing["model"]: standing["properties"][key]["value"] for standing in report["profile"]["ranking"]}


def test_the_label_has_the_costs_of_the_table(trained):
    report = trained.report
    for key, costs in (("forecast_us", report["microseconds"]), ("forecast_uj", report["microjoules"])):
        assert on_label(report, key) == {"model": costs["model"], "linear": costs["linear"], "fcnn": costs["deep"]}
    assert {point["budget"]: point["microseconds"] for point in report["costs"]}[0.1] == report["microseconds"]["model"]


def test_the_page_and_the_summary_write_that_time_alike(trained, bundle):
    time, page = time_text(trained.report["microseconds"]["model"]), (bundle / "report.html").read_text()
    for row in ("shipped model", "forecast time"):
        assert f">{time}<" in re.search(f'<th scope="row">{row}.*', page)[0]
    assert re.search(f"^shipped model .* {time}$", str(trained), re.M)
    assert f"Cost of a forecast: {time.split()[0]} m" in str(trained)


@pytest.mark.parametrize("engine", ["auto", "onnx"])
def test_the_engine_that_is_timed_is_the_one_that_loads(engine, monkeypatch):
    monkeypatch.setenv("SPARECAST_ENGINE", engine)
    trained = sparecast.train(hourly_frame(hours=200), deep="none", lags=6, progress=False)
    assert trained.report["engines"]["model"] == trained.model._pipeline.choice.name
    assert trained.report["microseconds"]["model"] == trained.report["microseconds"]["linear"]


@pytest.mark.parametrize(("readings", "kind"), [(99, "measured"), (1, "estimated")])
def test_energies_are_all_measured_or_all_estimated(readings, kind, monkeypatch):
    left = [3e-3] * readings

    def joules_per_call(*_):
        if not left:
            raise NoSensorError("it stopped")
        return left.pop(), 0.0

    monkeypatch.setattr(timing, "find_meter", lambda: SimpleNamespace(source="a fake"))
    monkeypatch.setattr(timing, "joules_per_call", joules_per_call)
    report = sparecast.train(hourly_frame(hours=200), method="tsms", lags=6, refit=False, progress=False).report
    measured = 3e3 / report["windows"]["test"]
    expected = {name: measured if kind == "measured" else 5 * time for name, time in report["microseconds"].items()}
    assert report["profile"]["energy"]["forecast"]["kind"] == kind
    assert on_label(report, "forecast_uj") == report["microjoules"] == pytest.approx(expected)


def test_the_time_at_other_budgets_counts_the_gate():
    curves = {"budget": BUDGETS, "gate": [1.0] * len(BUDGETS)}
    points = error_against_cost(curves, {"linear": 2.0, "model": 10.0, "deep": 28.0}, 0.1)
    assert [point["microseconds"] for point in points] == pytest.approx([2, 6, 10, 14, 28])
