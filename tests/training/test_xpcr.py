import json
import subprocess
import sys
from itertools import combinations
from unittest import mock
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import sparecast
from sparecast.training.deep.networks import NETWORKS
from sparecast.training.property_weights import check_weights
from sparecast.training.xpcr import scoring
from sparecast.training.xpcr.candidates import load_estimator, pool, shortlist
from sparecast.training.xpcr.database import SHIPPED, Runs, read_records
from sparecast.training.xpcr.estimator import (
    Estimator,
    choose_for_shortlist,
    choose_regressor,
    constant_shortlist,
    folds,
)
from support import cli, hourly_frame, one_series, real_data

pytestmark = pytest.mark.slow

COLUMNS = "MASE RMSE MAPE parameters file_size_bytes train_energy_ws train_time_s infer_energy_ws infer_time_s".split()
EVEN = check_weights("performance=1,complexity=1,resources=1")


@pytest.fixture(scope="module")
def published():
    table = pd.read_csv(real_data("xpcr/published_runs.csv")).sort_values(["dataset", "model"])
    sets = table.groupby("dataset").first()
    features = np.arcsinh(sets.loc[:, "num_ts":].drop(columns="freq").to_numpy(float))
    values = table[COLUMNS].to_numpy(float).reshape(len(sets), -1, 9)
    return table, Runs(sorted(set(table["model"])), sets["group"].tolist(), features, values)


def recommend(*arguments):
    ran = cli("recommend", *arguments, "--json")
    assert ran.status == 0, ran.err
    return json.loads(ran.out)


def test_scores_equal_the_published_ones(published):
    table, runs = published
    np.testing.assert_allclose(scoring.compound_scores(runs.index, EVEN).ravel(), table["compound_eq1"], atol=1e-12)


def test_the_top_two_on_held_out_groups_are_good_and_cheap(published):
    runs, estimate = published[1], np.zeros_like(published[1].index)
    for seen, held in folds(runs.groups):
        assert not {runs.groups[at] for at in seen} & {runs.groups[at] for at in held}
        estimate[held] = Estimator.fit(runs.subset(seen)).index(runs.features[held])
    top = np.lexsort((-estimate[..., 5], -estimate[..., 0]))[:, :2]
    index, energy = runs.index[..., 0], runs.values[..., 5]
    assert np.take_along_axis(index, top, 1).max(axis=1)[index.any(axis=1)].mean() >= 0.85
    assert (np.take_along_axis(energy, top, 1).sum(axis=1) / energy.sum(axis=1)).mean() <= 0.2


def test_zero_infinite_and_missing_values_keep_the_index_between_0_and_1():
    values = np.array([[2, 0, np.inf, np.inf, np.nan], [8, 3, 5, np.inf, 1], [4, 0, 10, np.inf, 2]])
    expected = [[1, 1, 0, 0, 0], [0.25, 0, 1, 0, 1], [0.5, 1, 0.5, 0, 0.5]]
    np.testing.assert_array_equal(scoring.index_values(values), expected)


def test_the_pareto_front_and_the_ratings():
    assert scoring.pareto_front(np.array([[1, 0.2], [0.5, 1], [0.5, 0.9], [1, 0.2]])).tolist() == [1, 1, 0, 1]
    assert "".join(map(scoring.rating, (1, 0.8, 0.79, 0.5, 0.2, 0))) == "AABCDE"


def test_the_estimator_finds_the_meta_feature_that_matters():
    features = np.random.default_rng(0).random((60, 3))
    values = np.ones((60, 2, 9))
    values[features[:, 1] > 0.5, 0, 0] = 4
    estimator = Estimator.fit(Runs(["a", "b"], [str(at // 3) for at in range(60)], features, values))
    assert estimator.index(np.array([[0.5, 0.9, 0.5], [0.5, 0.1, 0.5]]))[:, 0, 0] == pytest.approx([0.25, 1])
    first, second, third = estimator.effects(np.array([0.5, 0.9, 0.5]))[:, 0, 0]
    assert second < -0.25 and [first, third] == pytest.approx([0, 0])


def test_the_constant_is_chosen_unless_the_meta_features_tell_the_order():
    rng = np.random.default_rng(0)
    features, groups = rng.random((60, 3)), [str(at // 3) for at in range(60)]
    target = np.array([0.5, 0.7, 0.6]) + rng.normal(0, 0.02, (60, 3))
    name, predict, _ = choose_regressor(features, target, groups)
    assert name == "constant" and predict(features[:2]) == pytest.approx(np.tile(target.mean(axis=0), (2, 1)))
    shared = target + 0.2 * features[:, :1]  # which lowers a regressor's error, and changes no order
    assert choose_regressor(features, shared, groups)[0] != "constant"
    assert choose_for_shortlist(features, shared, groups, 1)[0] == "constant"
    target[:, 0] += 0.4 * (features[:, 1] > 0.5)
    predict = choose_for_shortlist(features, target, groups, 1)[1]
    assert predict(np.array([[0.5, 0.9, 0.5], [0.5, 0.1, 0.5]])).argmax(axis=1).tolist() == [0, 1]


def test_a_constant_shortlist_is_the_cheapest_pair_that_covers_each_others_faults():
    """The first two are best on average, but fail together. The last two do not, and one costs less."""
    is_hard, groups = np.arange(40) % 4 == 0, [str(at) for at in range(40)]
    target = np.where(is_hard[:, None], [0.8, 0.8, 1.0, 1.0], [1.0, 1.0, 0.8, 0.8])
    assert constant_shortlist(target, np.tile([2.0, 1, 9, 5], (40, 1)), groups, 2) == [1, 3]


def test_on_held_out_groups_the_shortlist_is_as_good_as_the_best_fixed_pair():
    runs, sizes = load_estimator(()).runs, dict.fromkeys(NETWORKS, 1)
    rmse = pd.DataFrame(runs.values[..., 1], columns=runs.candidates)[list(NETWORKS)]
    index, lead = rmse.rdiv(rmse.min(axis=1), axis=0), 0.0
    for seen, held in folds(runs.groups):
        fixed = max(map(list, combinations(NETWORKS, 2)), key=lambda pair: index.loc[seen, pair].max(axis=1).mean())
        for at in held:
            chosen = shortlist(runs.subset(seen), runs.features[at], sizes, None)
            lead += index.loc[at, chosen].max() - index.loc[at, fixed].max()
    assert lead >= 0
    assert shortlist(runs, runs.features[0], {"cnn": 1, "new": 1}, None) == ["new", "cnn"]


def test_the_plot_shows_each_candidate_and_property_and_keeps_a_name_as_text(tmp_path):
    hourly_frame(hours=200).to_csv(data := tmp_path / "$x^<b>.csv", index=False)
    ran = cli("recommend", data, "--lags", 8, "--model", "cnn", "--plot", tmp_path / "plot.svg")
    assert ran.status == 0 and "--plot" not in ran.out
    texts = "|".join(ElementTree.parse(tmp_path / "plot.svg").getroot().itertext())
    assert all(f". {name}|" in texts for name in pool(list(NETWORKS))) and "|cnn|" in texts
    assert all(words in texts for words in (data.name, "Error against cost", "training energy"))
    refused = cli("recommend", data, "--plot", tmp_path / "plot.txt")
    assert refused.status == 2 and ".png" in refused.err and not refused.out


def test_the_shipped_database_holds_the_whole_pool_on_enough_sets():
    runs, records = load_estimator(()).runs, read_records(SHIPPED)
    assert runs.candidates == pool(list(NETWORKS))
    assert len(set(runs.groups)) >= 15 and len(runs.groups) >= 2 * len(set(runs.groups))
    assert len(records) == runs.values[..., 0].size and all(record["hardware"] for record in records)


def test_the_weights_steer_the_recommendation(csv_file):
    def first(weights):
        report = recommend(csv_file, "--weights", weights)
        scores = [standing["score"] for standing in report["ranking"]]
        assert scores == sorted(scores, reverse=True) and len(scores) == len(pool(list(NETWORKS)))
        assert scores[0] == pytest.approx(
            sum(scored["share"] for scored in report["ranking"][0]["properties"].values())
        )
        return report["ranking"][0]

    assert first("resources=1")["model"] == first("complexity=1")["model"] == "linear"
    accurate = first("performance=1")
    assert accurate["model"] != "linear" and accurate["properties"]["parameters"]["share"] == 0
    assert any(scored["because"] for scored in accurate["properties"].values())


def test_recommending_does_not_even_import_torch(csv_file):
    code = "import sys; from sparecast.cli import sparecast as s; s.main(standalone_mode=False)"
    code += "; assert 'torch' not in sys.modules"
    text = subprocess.run(
        [sys.executable, "-c", code, "recommend", csv_file, "--lags", "9"], capture_output=True, text=True, check=True
    ).stdout
    assert "share of score" in text and f"sparecast train {csv_file} --lags=9 -o bundle" in text


def test_with_too_little_data_only_the_linear_model_is_offered(tmp_path):
    one_series(np.arange(40.0) % 7).to_csv(tmp_path / "short.csv", index=False)
    report = recommend(tmp_path / "short.csv", "--try", 3)
    assert (
        [standing["model"] for standing in report["ranking"]]
        == ["linear"]
        == [standing["model"] for standing in report["tried"]["ranking"]]
    )
    assert "too little data" in " ".join(report["notes"])


def test_trying_measures_the_top_candidates_without_seeing_the_test_part(tmp_path):
    frame, reports = hourly_frame(hours=200), []
    for change in (0, 1000):
        frame.assign(y=frame["y"] + change * (frame["ds"] >= frame["ds"][180])).to_csv(
            tmp_path / "data.csv", index=False
        )
        reports.append(recommend(tmp_path / "data.csv", "--try", 2, "--lags", 8))
    tried = [
        {standing["model"]: standing["properties"] for standing in report["tried"]["ranking"]} for report in reports
    ]
    assert set(tried[0]) == {standing["model"] for standing in reports[0]["ranking"][:2]}
    assert all(scored["value"] > 0 for properties in tried[0].values() for scored in properties.values())
    assert [properties["rmse"] for properties in tried[0].values()] == [tried[1][name]["rmse"] for name in tried[0]]


def test_measuring_resumes_and_its_runs_can_be_added(tmp_path):
    data, output = tmp_path / "=mine.csv", tmp_path / "runs.csv"
    hourly_frame(hours=200).to_csv(data, index=False)
    with mock.patch.dict(NETWORKS, {"fcnn": NETWORKS["fcnn"]}, clear=True):
        assert "Added 1 data set" in cli("measure", data, "-o", output).out
        before = output.read_text()
        assert "Added 0 data sets" in cli("measure", data, "-o", output).out and output.read_text() == before
        assert "Added 1 data set" in cli("measure", data, "-o", output, "--subsamples", 0, "--horizon", 2).out
    table = pd.read_csv(output)
    assert output.read_text().startswith(before) and set(table["group"]) == {"'=mine"}
    assert table["model"].tolist() == ["linear", "student", "fcnn", "gated-fcnn"] * 2
    assert (table["train_seconds"].to_numpy()[[1, 3]] > table["train_seconds"][2]).all()

    shipped = recommend(data)["database"]["data_sets"]
    partial = recommend(data, "--database", output)
    assert partial["database"]["data_sets"] == shipped and "lack some candidates" in " ".join(partial["notes"])
    user_runs = pd.read_csv(SHIPPED).head(len(pool(list(NETWORKS)))).assign(group="mine", hardware="a Raspberry Pi")
    user_runs.to_csv(output, index=False, sep=";", decimal=",", encoding="utf-8-sig")
    assert recommend(data, "--database", output)["database"]["data_sets"] == shipped + 1


def test_a_faulty_database_is_named_and_left_alone(csv_file, tmp_path):
    pd.read_csv(SHIPPED).head(3).assign(rmse=["1", "fast", "2"]).to_csv(tmp_path / "runs.csv", index=False)
    assert (
        'line 3: "fast" does not fit column "rmse"'
        in cli("recommend", csv_file, "--database", tmp_path / "runs.csv").err
    )
    before = csv_file.read_bytes()
    ran = cli("measure", csv_file, "-o", csv_file)
    assert ran.status == 2 and "not a property database" in ran.err and csv_file.read_bytes() == before


def test_a_bundle_carries_its_profile(bundle):
    report = json.loads((bundle / "report.json").read_text())
    profile = {standing["model"]: standing["properties"] for standing in report["profile"]["ranking"]}
    assert set(profile) == {"model", "linear", "fcnn"} and tuple(profile["model"]) == scoring.PROPERTIES
    assert profile["model"]["size_bytes"]["value"] == (bundle / "model.onnx").stat().st_size
    for name, scored in (("model", "model"), ("linear", "linear"), ("fcnn", "deep")):
        assert profile[name]["rmse"]["value"] == pytest.approx(report["test"][scored]["rmse"])
    assert (
        profile["linear"]["parameters"]["index"] == 1 and report["profile"]["energy"]["training"]["kind"] == "estimated"
    )


def test_auto_trains_two_networks_and_picks_by_the_weights():
    def train(weights):
        report = sparecast.train(
            hourly_frame(hours=400), lags=12, method="deep", weights=weights, progress=False
        ).report
        errors = {name: error for name, error in report["models"]["validation_rmse"].items() if name != "linear"}
        return report, errors

    report, errors = train("complexity=1")
    sizes = {
        standing["model"]: standing["properties"]["parameters"]["value"] for standing in report["profile"]["ranking"]
    }
    (other,) = errors.keys() - {report["models"]["deep"]}
    assert len(errors) == 2 and sizes["model"] < sizes[other] and "deepar" not in errors


def test_a_size_limit_gives_a_lighter_model_or_a_clear_refusal(tmp_path):
    frame = hourly_frame(hours=300)
    trained = sparecast.train(frame, lags=12, max_size="90kB", progress=False)
    assert sum(file.stat().st_size for file in trained.export(tmp_path / "b").iterdir()) <= 90_000
    assert "deep" not in trained.report["routes"] and "over --max-size 90 kB" in trained.report["notes"][0]
    with pytest.raises(sparecast.SparecastError, match=r"Nothing fits.*over max_latency_us=0.01"):
        sparecast.train(frame, lags=12, deep="none", max_latency_us=0.01, progress=False)
