"""A pretrained model as a bundle's deep model: training, the bundle, and streams that carry its forecasts.

Random weights forecast nothing, so a stand-in for the network knows the future, as well as a good model would.
"""

import json
import pickle
import shutil
import sqlite3
from collections import Counter
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

import sparecast
from checkpoints import PROBABILITIES
from sparecast.edge.deep.carrying import Carrier
from sparecast.pretrained.network import Network
from support import cli, fit, needs_kernel, one_series

PERIOD, HORIZON, HOURS = 41, 3, 1500  # a cycle that no calendar knows, and that the window is too short to show
RNG = np.random.default_rng(0)
ALL = 50 + np.resize(RNG.normal(0, 5, PERIOD), 2 * HOURS) + lfilter([1], [1, -0.9], RNG.normal(0, 0.5, 2 * HOURS))
WHOLE = one_series(ALL)
FRAME, LATER = WHOLE[:HOURS], WHOLE[HOURS - 100 : HOURS + 500]
CALLS = []


def knowing_the_cycle(network, past, ahead):
    """The mean of the last two cycles, and the newest departure from that, fading away. Far steps are blurred."""
    CALLS.extend(row.tobytes() for row in past)
    values, steps = past[:, 0, -2 * PERIOD - 1 :], np.arange(ahead.shape[2])
    values = np.where(np.isnan(values), np.nanmean(values, axis=1, keepdims=True), values)
    cycle, departure = (
        (values[:, 1 : PERIOD + 1] + values[:, PERIOD + 1 :]) / 2,
        values[:, -1] - (values[:, 0] + values[:, PERIOD]) / 2,
    )
    center = cycle[:, steps % PERIOD] + departure[:, None] * 0.9 ** (1 + steps)
    center += (values.mean(axis=1, keepdims=True) - center) * (1 - 0.98**steps)
    return center[:, :, None] + 3 * norm.ppf(PROBABILITIES)


@pytest.fixture(scope="module")
def good_network():
    with mock.patch.object(Network, "quantiles", knowing_the_cycle):
        yield


@pytest.fixture(scope="module")
def trained(tiny, good_network):
    CALLS.clear()
    trained = sparecast.train(FRAME, horizon=HORIZON, lags=12, deep=tiny, progress=False)
    trained.calls = Counter(CALLS)
    return trained


@pytest.fixture(scope="module")
def bundle(trained, tmp_path_factory):
    return trained.export(tmp_path_factory.mktemp("pretrained") / "bundle")


def streamed(model, frame=LATER, **options):
    with model.stream(**options) as stream:
        return [result for _, time, value in frame.to_numpy() if (result := stream.push("a", value, time))]


@pytest.mark.parametrize("options", [{}, {"level": 80, "learn": True}, {"level": 99, "quantiles": [0.001, 0.5, 0.62]}])
@pytest.mark.parametrize(("series", "budget"), [("a", 0.1), ("stranger", 0.02)])
def test_the_kernel_carries_a_forecast_as_numpy_does(bundle, good_network, series, budget, options):
    needs_kernel()
    model = sparecast.load(bundle, budget, engine="native")
    quick, general = model.stream(**options), model.stream(**options)
    general._observer.next_step, routes = None, Counter()
    with mock.patch.object(Carrier, "in_turn", autospec=True, side_effect=Carrier.in_turn) as in_numpy:
        for number, (_, time, value) in enumerate(LATER[:250].to_numpy()):
            given = series, None if number % 53 == 52 else value + 500 * (number >= 200), time
            before, ours = in_numpy.call_count, quick.push(*given)
            routes[ours and ours.route, in_numpy.call_count > before] += 1
            reference = general.push(*given)
            assert (ours and ours.route) == (reference and reference.route)
            for name in ("values", "lower", "upper", "quantiles") if ours else ():
                if (expected := getattr(reference, name)) is not None:
                    np.testing.assert_allclose(getattr(ours, name), expected, rtol=1e-9)
            assert quick._in_memory[series].credit == general._in_memory[series].credit
    assert routes["carried", False] > 5 * routes["carried", True] and routes["deep", True] > 2


def errors(results):
    """Of the forecasts after the first 100 steps of `LATER`."""
    truth = np.lib.stride_tricks.sliding_window_view(ALL[HOURS + 1 :], HORIZON)[:500]
    return np.array([result.values for result in results[-500:]]) - truth, truth


def test_training_asks_for_each_forecast_once_and_shows_error_against_cost(trained, bundle):
    report, text = trained.report, " ".join(str(trained).split())
    assert 200 < len(trained.calls) < 0.2 * HOURS + 30
    assert sum(count > 1 for count in trained.calls.values()) <= 3  # those that were timed
    rmse = {name: scores["rmse"] for name, scores in report["test"].items()}
    assert rmse["deep"] < rmse["model"] < 0.5 * rmse["linear"] and report["test"]["model"]["deep_share"] <= 0.1
    costs = pd.DataFrame(report["costs"])
    assert costs["rmse"].is_monotonic_decreasing and costs["microseconds"].is_monotonic_increasing
    assert costs["rmse"].iloc[[0, -1]].tolist() == pytest.approx([rmse["linear"], rmse["deep"]], rel=0.01)
    assert "such as once a day, use a deep budget of 1" in text and "deep model (tiny)" in text
    assert "tiny" in [standing["model"] for standing in report["profile"]["ranking"]]
    assert "from a folder" in (bundle / "NOTICE.txt").read_text()
    assert not any(b"checkpoint0" in file.read_bytes() for file in bundle.iterdir())


def test_a_stream_keeps_most_of_the_gain_within_a_strict_budget_and_its_interval_holds(bundle):
    never, always, carrying = (streamed(sparecast.load(bundle, budget), level=80, burst=3) for budget in (0, 1, 0.1))
    cheap, deep, carried = (np.abs(errors(results)[0]).mean() for results in (never, always, carrying))
    assert deep < carried < deep + 0.2 * (cheap - deep)
    is_deep = np.array([result.route == "deep" for result in carrying])
    assert all(np.convolve(is_deep, np.ones(n)).max() <= 0.1 * n + 3 for n in (5, 20, 100)) and is_deep.mean() > 0.09
    assert {result.route for result in carrying[50:]} == {"deep", "carried"}
    for results in (always, carrying):
        truth, (lower, upper) = (
            errors(results)[1],
            (np.array([getattr(one, end) for one in results[-500:]]) for end in ("lower", "upper")),
        )
        assert 0.72 < ((lower <= truth) & (truth <= upper)).mean() < 0.88


@pytest.mark.parametrize("learn", [False, True])
@pytest.mark.parametrize("engine", ["native", "onnx"])
def test_a_restart_changes_nothing_and_a_backtest_equals_the_stream(bundle, tmp_path, learn, engine):
    model, frame = sparecast.load(bundle, engine=engine), LATER[:130]
    whole, options = streamed(model, frame, learn=learn), {"state": tmp_path / "state.db", "learn": learn}
    restarted = streamed(model, frame[:77], **options) + streamed(model, frame[77:], **options)
    rows = model.backtest(frame, last=1.0, learn=learn).groupby("cutoff").first()
    assert [one.route for one in restarted] == [one.route for one in whole] and "carried" in set(rows["route"])
    assert rows["route"].tolist() == [one.route for one in whole[:-1]]
    np.testing.assert_array_equal([one.values for one in restarted], [one.values for one in whole])
    np.testing.assert_allclose(rows["forecast"], [one.values[0] for one in whole[:-1]], 1e-9)


def test_each_forecast_is_explained_exactly_and_with_no_further_call(bundle):
    stream, seen = sparecast.load(bundle).stream(), set()
    for _, time, value in LATER[:70].to_numpy():
        if result := stream.push("a", value, time):
            CALLS.clear()
            why = json.loads(json.dumps(stream.explain("a"), allow_nan=False))
            assert why["route"] == result.route and not CALLS
            sums = (
                np.sum([part["contribution"] for part in why["contributions"]], axis=0),
                np.sum([*why["components"].values()], axis=0),
            )
            np.testing.assert_allclose([why["values"], *sums], [result.values] * 3, 1e-9)
            seen |= {why["reason"], *(part["name"] for part in why["contributions"])}
    assert "deep forecast's newest error" in seen and any("deep forecast of 3 steps ago" in text for text in seen)


def test_a_surprise_brings_the_next_call_forward_and_a_forecast_that_was_left_behind_is_dropped(bundle):
    model = sparecast.load(bundle)
    routes = [one.route for one in streamed(model)]
    at = len(LATER) - len(routes) + routes.index("deep", 200) + 5

    def after_a_step_of(size):
        return streamed(model, LATER.assign(y=LATER["y"] + size * (np.arange(len(LATER)) >= at))[: at + 3])[-3:]

    assert "deep" not in [one.route for one in after_a_step_of(0)] and "deep" in [
        one.route for one in after_a_step_of(12)
    ]
    assert after_a_step_of(5000)[0].route != "carried"


def test_a_value_that_is_missing_or_sent_again_makes_no_call(bundle):
    stream = sparecast.load(bundle, 1).stream()
    first = [stream.push("a", value, time) for _, time, value in LATER[:60].to_numpy()][-1]
    CALLS.clear()
    assert stream.push("a", *LATER.iloc[59][["y", "ds"]]).values.tolist() == first.values.tolist()
    assert stream.push("a", None, LATER["ds"].iloc[60]).route == "carried" and not CALLS


def test_the_state_file_is_not_locked_during_a_call_and_a_failure_says_so(bundle, tmp_path):
    def other_writer(*arguments):
        with sqlite3.connect(tmp_path / "state.db", timeout=0) as other:
            other.execute("BEGIN IMMEDIATE")
        return knowing_the_cycle(*arguments)

    model = sparecast.load(bundle, 1)
    with mock.patch.object(Network, "quantiles", other_writer):
        assert {one.route for one in streamed(model, LATER[:20], state=tmp_path / "state.db")} == {"deep"}
    with mock.patch.object(Network, "quantiles", side_effect=MemoryError):
        once, again = (streamed(model, LATER[20:21], state=tmp_path / "state.db")[0] for _ in range(2))
        alone = model.forecast(ALL[:200], time=WHOLE["ds"][199], level=80)
    assert (once.route, once.deep_failed) == (again.route, again.deep_failed) == ("carried", True)
    cheap = sparecast.load(bundle, 0).forecast(ALL[:200], time=WHOLE["ds"][199], level=80)
    assert (alone.route, alone.deep_failed, alone.upper.tolist()) == ("linear", True, cheap.upper.tolist())


def test_it_serves_an_unseen_series_and_the_gate_spends_the_budget(bundle):
    ends = np.arange(HOURS, HOURS + 400)
    call = [7 * ALL[:end] for end in ends], "new", WHOLE["ds"].to_numpy()[ends - 1]
    always = sparecast.load(bundle, 1).forecast_many(*call)
    assert set(always.routes) == {"deep"} and np.abs(always.values[:, 0] - 7 * ALL[ends]).mean() < 7
    assert (
        10 < sparecast.load(bundle).forecast_many([ALL[:end] for end in ends], "a", call[2]).routes.count("deep") < 70
    )


def test_the_bundle_needs_no_checkpoint_and_guards_its_graph(bundle, tmp_path, monkeypatch):
    monkeypatch.setenv("SPARECAST_CACHE", str(tmp_path / "empty"))
    copy = tmp_path / "copy"
    assert cli("export", bundle, "--series", "a", "--deep-budget", 1, "-o", copy).status == 0
    LATER.to_csv(data := tmp_path / "later.csv", index=False)
    assert "Recalibrated the intervals" in cli("refresh", copy, data).out
    assert set(pickle.loads(pickle.dumps(sparecast.load(copy))).predict(LATER)["route"]) == {"deep"}
    assert "Route: deep" in cli("explain", copy, data, "--plot", tmp_path / "why.png").out
    assert cli("export", copy, "--c", tmp_path / "c", "--deep-budget", 0).status == 0
    (copy / "pretrained.onnx").write_bytes(b"cut")
    assert "pretrained.onnx does not match its checksum" in cli("export", copy).err
    (copy / "pretrained.onnx").unlink()
    assert "pretrained.onnx is missing" in cli("export", copy).err
    fit(FRAME[:200], replaced := shutil.copytree(bundle, tmp_path / "replaced"), deep="none")
    assert not {"pretrained.onnx", "NOTICE.txt"} & {file.name for file in replaced.iterdir()}


def test_a_budget_in_time_or_energy_becomes_this_machines_share(bundle, tmp_path):
    now = [0.0]

    def clock():
        now[0] += 1e-3
        return now[0]

    def slow(*arguments):
        now[0] += 0.1
        return knowing_the_cycle(*arguments)

    with (
        mock.patch.object(Network, "quantiles", slow),
        mock.patch("sparecast.edge.costs.perf_counter", clock),
        mock.patch("sparecast.edge.costs.process_time", clock),
        mock.patch("sparecast.edge.costs.find_meter", side_effect=sparecast.edge.costs.NoSensorError),
    ):
        shares = [sparecast.load(bundle, cost).deep_budget for cost in ("21.5ms", "107 mJ", "1s", "5us", "0.25")]
        assert cli("export", bundle, "--deep-budget", "51.5ms", "-o", tmp_path / "b").status == 0
        shares.append(sparecast.load(tmp_path / "b").deep_budget)
    assert shares == pytest.approx([0.2, 0.2, 1, 0, 0.25, 0.5], abs=0.01)
    assert sparecast.load(tmp_path / "b").deep_budget == 1  # here a call is quick
    assert "Pass --deep-budget as a share" in cli("export", tmp_path / "b", "--c", tmp_path / "c").err
    with pytest.raises(sparecast.SparecastError, match="such as 5ms or 20mJ"):
        sparecast.load(bundle, "5 parsecs")


def test_the_test_part_has_no_say_without_a_refit(tiny, good_network, tmp_path):
    frames = FRAME[:500], FRAME[:500].assign(y=FRAME["y"][:500] + 30 * (np.arange(500) >= 450))
    one, other = (
        fit(frame, tmp_path / str(at), deep=tiny, lags=12, horizon=2, refit=False) for at, frame in enumerate(frames)
    )
    assert all((one / name).read_bytes() == (other / name).read_bytes() for name in ("arrays.npz", "model.onnx"))
