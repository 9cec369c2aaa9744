import calendar
import json

import numpy as np
import pandas as pd
import pytest
import spox

import sparecast
from sparecast.edge.sessions import ort
from sparecast.export.formulas import leaf_formulas
from sparecast.methods.aalf.distil import likely_winners
from sparecast.training.student.model_tree import TreeShape, fit_model_tree
from support import cli, switching_frame, windows

pytestmark = pytest.mark.slow

RNG = np.random.default_rng(0)
FEATURES = np.column_stack([RNG.uniform(-1, 1, (3000, 3)), np.ones(3000)])
EVERY = np.ones(4, dtype=bool)
# Both halves have the same mean and variance, so only a split chosen for the leaves' linear fits can find them.
TWO_SLOPES = np.where(FEATURES[:, 0] > 0, 2, -2)[:, None] * FEATURES[:, 1:2]


def grow(target, max_leaves=16, committees=1, terms=EVERY):
    return fit_model_tree(FEATURES, target, TreeShape(EVERY, terms, max_leaves, committees))


def test_a_split_is_chosen_for_the_linear_fits():
    tree = grow(TWO_SLOPES, max_leaves=2)
    assert (tree.feature[0], tree.threshold[0]) == (0, pytest.approx(0, abs=0.04))
    assert tree.formulas[:, :, 0] == pytest.approx(np.array([[0, -2, 0, 0], [0, 2, 0, 0]]), abs=0.15)


def test_noise_is_pruned_and_the_size_limit_holds():
    line = FEATURES[:, :1] + RNG.normal(0, 0.3, (3000, 1))
    tree = grow(line, max_leaves=64)
    assert len(tree.formulas) <= 3 and not tree.formulas[:, 1:3].any()
    assert len(grow(np.sin(9 * FEATURES[:, :1]), max_leaves=5).formulas) == 5


def test_a_committee_fits_better_than_one_tree():
    target = np.sin(3 * FEATURES[:, :1]) * np.cos(3 * FEATURES[:, 1:2])
    one, five = (((grow(target, 6, committees).predict(FEATURES) - target) ** 2).mean() for committees in (1, 5))
    assert five < 0.8 * one


def test_far_outside_the_training_range_the_tree_stays_within_what_it_was_taught():
    assert np.abs(grow(TWO_SLOPES).predict(FEATURES * 1e6)).max() <= 2


def test_the_graph_and_the_tree_agree_on_a_threshold_and_one_step_to_either_side():
    tree = grow(np.sin(9 * FEATURES[:, :1]), committees=2)
    on = tree.threshold[tree.feature == 0]
    rows = np.zeros((3 * len(on), 4), dtype=np.float32)
    rows[:, 0] = np.concatenate([np.nextafter(on, np.float32(-9)), on, np.nextafter(on, np.float32(9))])
    features = spox.argument(spox.Tensor(np.float32, ("n", 4)))
    proto = spox.build({"features": features}, {"formulas": leaf_formulas(tree)(features)})
    proto.ir_version = 8
    (got,) = ort.InferenceSession(proto.SerializeToString()).run(None, {"features": rows})
    np.testing.assert_allclose(got, tree.formulas[tree.leaves(rows)].mean(axis=1))


def test_the_choice_of_a_student_is_guarded_against_noise():
    rng, series = np.random.default_rng(0), np.arange(200).repeat(60)
    error = rng.normal(size=12_000)
    other = error + rng.normal(0, 0.3, 12_000)
    before, lucky = error**2, other**2 / 1.09  # as good on average, and better on half of the series by luck
    assert likely_winners(before, lucky, series, 201, 1).sum() <= 10
    really = np.where(series < 100, 0.5, 1.3) * lucky
    winners = likely_winners(before, really, series, 201, 1)
    assert winners[:100].all() and winners[100:200].sum() <= 3


@pytest.fixture(scope="module")
def frame():
    return switching_frame()


@pytest.fixture(scope="module")
def taught(frame, tmp_path_factory):
    trained = sparecast.train(frame, lags=12, deep="fcnn", progress=False)
    return trained.report, trained.export(tmp_path_factory.mktemp("taught") / "b")


def test_by_default_a_student_answers_first_and_recovers_most_of_the_gap(taught):
    linear, student, deep, model = (taught[0]["test"][name]["rmse"] for name in ("linear", "student", "deep", "model"))
    assert taught[0]["routes"] == ["linear", "student", "deep"]
    assert max(student, model) < linear - 0.5 * (linear - deep) < 0.8 * linear


@pytest.mark.parametrize(
    "options",
    [
        {"deep": "fcnn"},
        {"deep": "fcnn", "teaching": "prequential"},
        {"teacher": "stacking", "refit": False},  # the conformance checks refit with an ensemble
        {"teacher": "ade", "teaching": "prequential", "refit": False},
    ],
)
def test_a_student_ships_alone(options):
    report = sparecast.train(switching_frame(), method="student", lags=6, progress=False, **options).report
    assert report["routes"] == ["linear", "student"] and report["test"]["model"] == report["test"]["student"]
    assert report["test"]["model"]["rmse"] < 0.85 * report["test"]["linear"]["rmse"]


def test_a_student_with_no_teacher_is_refused(frame):
    with pytest.raises(sparecast.SparecastError, match="needs a teacher"):
        sparecast.train(frame, method="student", deep="none")


def test_an_explanation_gives_the_score_the_rule_and_what_was_replaced(taught, frame):
    model, cheap = sparecast.load(taught[1]), sparecast.load(taught[1], deep_budget=0)
    seen = set()
    for row in zip(*windows(frame, 12, last=60), strict=True):
        explanation = model.explain(*row)
        seen.add(explanation["route"])
        assert (explanation["score"] > explanation["threshold"]) == (explanation["route"] == "deep")
        if explanation["route"] == "deep":
            assert explanation["replaced"]["values"] == cheap.forecast(*row).values.tolist()
        else:
            assert explanation["rules"][0]["if"] and explanation["contributions"][0]["value"] == row[0][-1]
    assert seen == {"student", "deep"}


def test_a_lag_weight_is_how_far_the_forecast_moves_with_that_lag(taught, frame):
    model = sparecast.load(taught[1], route="student")
    for history, series, time in zip(*windows(frame, 12, last=3), strict=True):
        weights = [part["weight"][0] for part in model.explain(history, series, time)["contributions"][:12]]
        moved = model.forecast_many(history + 1e-6 * np.eye(12)[::-1], series, time).values[:, 0]
        assert (moved - model.forecast(history, series, time).values[0]) / 1e-6 == pytest.approx(weights, abs=1e-4)


def test_the_rule_that_fired_is_true_of_the_row(taught, frame):
    model, checked = sparecast.load(taught[1], route="student"), 0
    for history, series, time in zip(*windows(frame, 12, last=48), strict=True):
        for condition in model.explain(history, series, time)["rules"][0]["if"]:
            if condition.startswith("the time is "):
                spans = [span.split(" to ") for span in condition.removeprefix("the time is ").split(", or ")]
                assert any(span[0] <= f"{time:%H:%M}" <= span[-1] for span in spans)
                checked += 1
    assert checked > 48


def test_the_command_prints_explanations_and_rules(taught, frame, tmp_path):
    bundle = taught[1]
    frame.to_csv(csv_file := tmp_path / "data.csv", index=False)
    forecasts = cli("forecast", bundle, csv_file).table()
    explanations = json.loads(cli("explain", bundle, csv_file, "--json").out)
    assert [explanation["values"][0] for explanation in explanations] == pytest.approx(forecasts["forecast"].tolist())
    assert json.loads(cli("explain", bundle, csv_file, "--json", "--series", "b").out) == explanations[1]
    text = cli("explain", bundle, csv_file, "--series", "b").out
    assert "Route: " in text and "recent movement" in text and "= forecast" in text
    assert cli("explain", bundle).out.count("\n  then linear") == taught[0]["models"]["student"]["rules"]
    assert 'no series "z"' in cli("explain", bundle, csv_file, "--series", "z").err


def test_rules_on_monthly_data_name_the_month_that_fired_them(tmp_path):
    times = pd.date_range("1960-01-01", periods=600, freq="MS")
    noise = np.random.default_rng(0).normal(size=(3, 600))
    parts = [
        pd.DataFrame({"unique_id": at, "ds": times, "y": series_noise * (1 + times.month % 3) + 4 * (times.month == 9)})
        for at, series_noise in enumerate(noise)
    ]
    trained = sparecast.train(pd.concat(parts), method="student", lags=3, deep="fcnn", progress=False)
    model, months, checked = sparecast.load(trained.export(tmp_path / "b")), list(calendar.month_abbr), 0
    for history, series, time in zip(*windows(parts[0], 3, last=200), strict=True):
        for condition in model.explain(history, series, time)["rules"][0]["if"]:
            if condition.startswith("the date is "):
                spans = [span.split(" to ") for span in condition.removeprefix("the date is about ").split(", or ")]
                assert any(months.index(span[0]) <= time.month <= months.index(span[-1]) for span in spans)
                checked += 1
    assert checked > 50


def test_no_split_lies_on_zero_where_rounding_would_decide():
    wave = np.tile([-0.5, 0.5], 100)
    shape = TreeShape(np.array([True, False]), np.array([False, True]), 2)
    tree = fit_model_tree(np.column_stack([wave, np.ones(200)]), wave[:, None], shape)
    assert len(tree.formulas) == 2 and np.ptp(tree.leaves(np.array([[-1e-11, 1], [1e-11, 1]]))) == 0
