import json
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import sparecast
from sparecast.evaluation import ranking
from sparecast.evaluation.baselines import published, statistical
from sparecast.evaluation.baselines.table import BASELINES, choose
from sparecast.evaluation.comparison import comparable_methods
from sparecast.training.student.ensemble.combiner import MemberForecasts
from support import cli, hourly_frame, one_series

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def small_forests(monkeypatch):
    monkeypatch.setattr(published, "TREES", 4)


def member_forecasts(rows, seed, horizon=1):
    """The second member is right where the window is high, and the first where it is low. Each stays so for a while."""
    rng = np.random.default_rng(seed)
    high = np.arange(rows) // 100 % 2
    truth = rng.normal(size=(rows, horizon))
    forecasts = truth[:, None] + np.column_stack([high, 1 - high])[:, :, None] + rng.normal(0, 0.05, (rows, 2, horizon))
    return MemberForecasts(
        5 * high[:, None] + rng.normal(size=(rows, 4)), forecasts, truth, np.zeros(rows, dtype=int)
    ), high


def test_every_method_is_run_ranked_and_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(statistical, "is_installed", lambda: False)
    frame = hourly_frame(hours=300)
    frame.to_csv(tmp_path / "data.csv", index=False)
    flags = ("compare", tmp_path / "data.csv", "--lags", 6, "--deep", "fcnn", "--jobs", 1)
    comparison = json.loads(cli(*flags, "--json", "--plot", tmp_path / "ranks.svg").out)
    methods = {method["method"]: method for method in comparison["methods"]}
    assert set(methods) == set(comparable_methods()) - {"ets", "arima"} and np.mean(
        [method["rank"] for method in methods.values()]
    ) == pytest.approx(7)
    assert (
        comparison["friedman_p"] < 0.05
        and methods["deep"]["rank"] < methods["linear"]["rank"] < methods["window-mean"]["rank"]
    )
    assert "pip install statsforecast" in " ".join(comparison["notes"])
    assert methods["published-aalf"]["network_share"] == 1 > methods["published-aalf"]["deep_share"]
    test = sparecast.train(frame, lags=6, deep="fcnn", progress=False).report["test"]
    assert [methods[name]["rmse"] for name in ("linear", "aalf")] == pytest.approx(
        [test[name]["rmse"] for name in ("linear", "model")]
    )
    assert len(comparison["selector_f1"]["scores"]) == 5 and "published-aalf" in (tmp_path / "ranks.svg").read_text()

    text = cli(*flags, "--methods", "linear,published-aalf,last-value", "--no-f1").out
    assert all(words in text for words in ("published-aalf *", "Saves no compute", "Friedman", "Critical-difference"))
    assert all(name in "".join(cli("compare", "--help").out.split()) for name in comparable_methods())


def test_short_data_are_compared_without_a_network_and_bad_input_is_named():
    data = one_series(np.sin(np.arange(120.0))).to_csv(index=False).encode()
    ran = cli("compare", "-", "--methods", "linear,ade,last-value", stdin=data)
    assert ran.status == 0 and 'Left out "ade", as there is too little data' in ran.out
    for flags, words in (
        ("--methods linear,theta", "must be one of"),
        ("--methods linear,aalf@50", "a share from 0 to 1"),
        ("--methods linear,ade@0.5", "only aalf and published-aalf"),
        ("--plot a.txt", ".png"),
        ("--split .9,.1,0", "test part"),
    ):
        ran = cli("compare", "-", *flags.split(), stdin=data)
        assert ran.status == 2 and words in ran.err


@pytest.mark.parametrize("name", BASELINES)
def test_each_baseline_learns_who_is_right_and_never_sees_the_truth_it_forecasts(name):
    (past, _), (now, high) = member_forecasts(400, 0, horizon=2), member_forecasts(400, 1, horizon=2)
    picks = choose([name], past, now, 0.5, 0)[name]
    assert np.mean(picks == high) > (0.7 if name == "dets" else 0.95)
    now.truth[249:] = now.forecasts[249:, 1] + 100  # the truth of row 249 is complete two rows later
    np.testing.assert_array_equal(choose([name], past, now, 0.5, 0)[name][:251], picks[:251])


@pytest.mark.parametrize("name", statistical.STATISTICAL)
def test_statsforecasts_models_equal_its_own_cross_validation_and_never_look_ahead(name):
    import statsforecast

    values = 10 + np.sin(np.arange(70) * np.pi / 2) + np.random.default_rng(0).normal(0, 0.2, 70)
    forecast, failed = statistical.statistical_forecasts(name, values, cutoffs := np.arange(59, 68), 2, 4)
    theirs = statsforecast.StatsForecast([statistical._model(name, 4)], freq=1).cross_validation(
        df=one_series(values).assign(ds=np.arange(70)), h=2, n_windows=9, refit=False
    )
    np.testing.assert_allclose(forecast.ravel(), theirs.iloc[:, -1], rtol=1e-4)
    values[64:] += 5
    assert not failed and (statistical.statistical_forecasts(name, values, cutoffs, 2, 4)[0][:5] == forecast[:5]).all()


def test_a_statistical_model_is_scored_on_the_same_windows_and_its_failures_are_counted(monkeypatch):
    def last_value(values, horizon):
        if np.isnan(values).any() or len(values) == 115:
            raise ValueError("no model fits")
        return {"mean": np.full(horizon, values[-1])}

    monkeypatch.setattr(statistical, "is_installed", lambda: True)
    monkeypatch.setattr(statistical, "_model", lambda *_: SimpleNamespace(fit=len, forward=last_value))
    monkeypatch.setattr("sparecast.evaluation.comparison.main_cycles", lambda panel: (1,))
    frame = one_series(np.random.default_rng(0).normal(size=120)).assign(ds=np.arange(120)).drop([40, 41])
    flags = ("--methods", "ets,last-value", "--horizon", 2, "--no-f1", "--jobs", 1, "--json")
    comparison = json.loads(cli("compare", "-", *flags, stdin=frame.to_csv(index=False).encode()).out)
    one, other = comparison["methods"]
    assert one["rmse"] == pytest.approx(other["rmse"]) and "ets failed on 1 forecast," in comparison["notes"][0]


def test_the_published_features_match_a_worked_example():
    forecasts = np.array([[[1.0], [4.0]], [[2.0], [2.5]]])
    features, gain = published.features_and_gain(
        MemberForecasts(np.array([[1.0, 3], [3, 7]]), forecasts, np.array([[3.0], [2]]), np.zeros(2))
    )
    assert features.tolist() == [[1, 3, -3, 0, 2, 1, 3], [3, 7, -0.5, 3, 5, 3, 7]] and gain.tolist() == [3, -0.25]


def test_ranks_holms_correction_and_cliques():
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(30, 4)) + np.array([0, 0.05, 3, 3.05])
    ranks, p_values = ranking.average_ranks(errors), ranking.pairwise_p(errors)
    raw = sorted(
        stats.wilcoxon(errors[:, one], errors[:, other], method="approx").pvalue
        for one in range(4)
        for other in range(one)
    )
    assert ranks.sum() == 10 and p_values.min() == pytest.approx(6 * raw[0]) and (p_values == p_values.T).all()
    assert [set(clique) for clique in ranking.cliques(ranks, p_values)] == [{0, 1}, {2, 3}]
    assert ranking.friedman(np.ones((5, 3))) == 1 and ranking.average_ranks(np.ones((5, 3))).tolist() == [2, 2, 2]


def test_with_first_linear_the_comparison_builds_on_least_squares(csv_file, trained):
    flags = ("--lags", 12, "--horizon", 2, "--deep", "fcnn", "--first", "linear", "--no-f1", "--json")
    methods = "linear,deep,aalf,aalf@0,aalf@0.5,published-aalf@0,published-aalf@0.5"
    rows = json.loads(cli("compare", csv_file, "--methods", methods, "--jobs", 1, *flags).out)["methods"]
    shares = {row["method"]: row["deep_share"] for row in rows}
    assert shares["aalf@0"] == shares["published-aalf@0"] == 0 < shares["published-aalf@0.5"]
    assert shares["aalf"] <= 0.1 < shares["aalf@0.5"] <= 0.5
    reported = trained.report["test"]
    assert {row["method"]: row["rmse"] for row in rows if "@" not in row["method"]} == pytest.approx(
        {"linear": reported["linear"]["rmse"], "deep": reported["deep"]["rmse"], "aalf": reported["model"]["rmse"]}
    )
