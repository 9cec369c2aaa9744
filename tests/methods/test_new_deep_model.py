"""A whole new deep model in one module, by the steps in sparecast/core/deep.py and with no other edit.

It reads three weeks of hours, far more than the cheap routes do, and gives quantiles of its own.
"""

import pickle
from dataclasses import dataclass, field
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import sparecast
from sparecast.core.deep import DeepForecast, DeepSpec
from sparecast.edge.deep import LOADERS
from support import cli, needs_kernel

WEEK, HORIZON, LAGS = 173, 2, 12  # a "week" that no calendar knows


# 1. The model
@dataclass(frozen=True)
class EarlierWeeks:
    """Each step is the median of the same hour in the last three weeks, with their least and greatest as quantiles."""

    margin: float
    rows_seen: list = field(default_factory=list)
    name = "earlier-weeks"
    spec = DeepSpec("earlier-weeks", context=3 * WEEK, probabilities=(0.1, 0.5, 0.9), serves_unseen=True)

    def forecast(self, rows):
        self.rows_seen.append(len(rows))
        weeks = rows.context(3 * WEEK).reshape(-1, 3, WEEK)[:, :, :HORIZON]
        known = np.ma.masked_invalid(weeks)
        ends = known.min(axis=1) - self.margin, np.ma.median(known, axis=1), known.max(axis=1) + self.margin
        quantiles = np.ma.stack(ends, axis=2).filled(np.nan)
        return DeepForecast(quantiles[:, :, 1], quantiles)

    def parameters(self):
        return 1

    def arrays(self):
        return {"earlier_weeks.margin": np.array(self.margin)}


# 2. A line in the table of loaders
@pytest.fixture(scope="module", autouse=True)
def registered():
    with mock.patch.dict(
        LOADERS, {"earlier-weeks": lambda bundle: EarlierWeeks(float(bundle.arrays["earlier_weeks.margin"]))}
    ):
        yield


def weekly(level, weeks=12, seed=0):
    """Every hour of the week has a level of its own, which a short window cannot foresee."""
    rng = np.random.default_rng(seed)
    return np.tile(level * rng.uniform(0.5, 1.5, WEEK), weeks) + rng.normal(0, 0.01 * level, weeks * WEEK)


TIMES = pd.date_range("2024-01-01", periods=12 * WEEK, freq="h")
FRAME = pd.DataFrame({"ds": TIMES, "a": weekly(10), "b": weekly(500, seed=1)})
VALUES = FRAME["a"].to_numpy()


@pytest.fixture(scope="module")
def trained(registered):
    needs_kernel()
    options = {"lags": LAGS, "horizon": HORIZON, "bounds": (0, 700), "max_leaves": 8, "first": "student"}
    return sparecast.train(FRAME, deep=EarlierWeeks(margin=0.05), progress=False, **options)


@pytest.fixture(scope="module")
def bundle(trained, tmp_path_factory):
    return trained.export(tmp_path_factory.mktemp("deep") / "bundle")


def earlier_weeks(history):
    return history[-3 * WEEK :].reshape(3, WEEK)[:, :HORIZON]


@pytest.mark.slow
def test_training_scores_it_and_leaves_the_lags_alone(trained):
    assert (trained.model.lags, trained.model.context) == (LAGS, 3 * WEEK)
    scores = trained.report["test"]
    assert trained.report["models"]["deep"] == "earlier-weeks"
    assert scores["deep"]["rmse"] < 0.1 * scores["linear"]["rmse"] and 0.03 < scores["model"]["deep_share"] <= 0.1


def test_the_kernel_answers_the_cheap_routes_and_the_model_sees_only_the_chosen_rows(bundle):
    model, graph = (sparecast.load(bundle, engine=engine) for engine in ("native", "onnx"))
    ends = range(len(VALUES) - 400, len(VALUES))
    calls = [VALUES[:end] for end in ends], "a", TIMES[[end - 1 for end in ends]].to_numpy()
    ours, reference = (one.forecast_many(*calls, level=80) for one in (model, graph))
    assert model._pipeline.deep_model.rows_seen == [ours.routes.count("deep")]
    assert ours.routes == reference.routes and 10 < ours.routes.count("deep") < 80
    np.testing.assert_allclose([ours.values, ours.upper], [reference.values, reference.upper], 1e-9)

    cheap = ours.routes.index("student")
    with mock.patch.object(type(model._pipeline), "forecast", side_effect=AssertionError("it left the kernel")):
        alone = model.forecast(calls[0][cheap], "a", calls[2][cheap], level=80)
    np.testing.assert_allclose([alone.values, alone.upper], [ours.values[cheap], ours.upper[cheap]], 1e-9)


@pytest.mark.parametrize("engine", ["native", "onnx"])
def test_its_own_quantiles_come_back_and_others_follow_from_them(bundle, engine):
    model, weeks = sparecast.load(bundle, route="deep", engine=engine), earlier_weeks(VALUES)
    one = model.forecast(VALUES, "a", TIMES[-1], level=80, quantiles=[0.01, 0.1, 0.3, 0.5, 0.9, 0.99])
    own = [weeks.min(axis=0) - 0.05, np.median(weeks, axis=0), weeks.max(axis=0) + 0.05]
    np.testing.assert_allclose(one.quantiles.T[[1, 3, 4]], own)
    np.testing.assert_allclose([one.lower, one.values, one.upper], own)
    assert (np.diff(one.quantiles) > 0).all()


def test_it_gets_holes_as_holes_with_faults_taken_out_and_is_held_to_the_bounds(bundle):
    model, history = sparecast.load(bundle, route="deep"), VALUES.copy()
    history[-3 * WEEK], history[-2 * WEEK] = np.nan, -9999
    assert model.forecast(history, "a", TIMES[-1]).values[0] == history[-WEEK]
    high = model.forecast(1000 * VALUES, "b", TIMES[-1], level=80)
    assert (high.values == 700).all() and (high.upper == 700).all()


def test_where_it_has_no_answer_the_cheap_forecast_stands(bundle):
    deep, linear = (
        sparecast.load(bundle, route=route).forecast(VALUES[-20:], "a", TIMES[-1], 80) for route in ("deep", "linear")
    )
    np.testing.assert_allclose(deep.values, linear.values)
    assert (deep.lower < deep.values).all() and (deep.values < deep.upper).all()


@pytest.mark.parametrize("engine", ["native", "onnx"])
def test_the_gate_chooses_it_for_an_unseen_series_at_any_scale(bundle, engine):
    model, ends = sparecast.load(bundle, engine=engine), np.arange(len(VALUES) - 500, len(VALUES))
    histories = np.array([VALUES[end - 3 * WEEK : end] for end in ends])
    small, large = (
        model.forecast_many(scale * histories, "new", TIMES[ends - 1].to_numpy()) for scale in (2**-6, 2**5)
    )
    assert small.routes == large.routes and 5 < small.routes.count("deep") < 125 and all(small.pooled)


def test_a_stream_keeps_its_context_over_a_restart_and_a_gap_and_equals_the_backtest(bundle, tmp_path):
    model, frame = sparecast.load(bundle, route="deep"), FRAME[["ds", "a"]][: 4 * WEEK].copy()
    frame.loc[2 * WEEK + 30 : 2 * WEEK + 90, "a"] = np.nan
    for part in np.array_split(frame.dropna().to_numpy()[:-HORIZON], 2):
        with model.stream(tmp_path / "state.db", learn=False) as stream:
            pushed = [stream.push("a", value, time) for time, value in part][-1]
    np.testing.assert_allclose(pushed.values, np.median(earlier_weeks(frame["a"].to_numpy()[:-HORIZON]), axis=0))
    rows = model.backtest(frame)
    np.testing.assert_allclose(rows[rows["cutoff"] == part[-1][0]]["forecast"], pushed.values)


@pytest.mark.slow
def test_the_commands_take_it(bundle, tmp_path):
    FRAME.to_csv(data := tmp_path / "data.csv", index=False)
    table = cli("forecast", bundle, data, "--route", "deep").table()
    np.testing.assert_allclose(table["forecast"][:HORIZON], np.median(earlier_weeks(VALUES), axis=0))
    assert "forced to deep" in cli("explain", bundle, data, "--route", "deep", "--series", "a").out
    assert cli("profile", bundle, data, "--seconds", 0.01).status == 0
    assert cli("refresh", bundle, data, "--last", 0.2, "-o", tmp_path / "fresh").status == 0
    assert cli("export", bundle, "--series", "b", "-o", tmp_path / "cut").status == 0
    assert pickle.loads(pickle.dumps(sparecast.load(tmp_path / "cut"))).context == 3 * WEEK
    assert "Pass --deep-budget 0" in cli("export", bundle, "--c", tmp_path / "c").err
    assert cli("export", bundle, "--c", tmp_path / "c", "--deep-budget", 0).status == 0


def test_without_its_loader_the_bundle_says_so_and_the_cheap_routes_still_answer(bundle):
    with mock.patch.dict(LOADERS, clear=True):
        with pytest.raises(sparecast.SparecastError, match='no deep model of the kind "earlier-weeks"'):
            sparecast.load(bundle)
        assert sparecast.load(bundle, deep_budget=0).forecast(VALUES, "a", TIMES[-1]).route == "student"
