"""Our graph against the `chronos-forecasting` package, which is the oracle."""

import ml_dtypes
import numpy as np
import pandas as pd
import pytest

import sparecast
from checkpoints import PROBABILITIES, real_checkpoint, tiny_checkpoint
from sparecast.edge.sessions import open_session
from sparecast.pretrained.conversion import convert
from sparecast.pretrained.network import Network
from sparecast.pretrained.nodes import in_8_bits
from sparecast.pretrained.source import Folder
from support import weather_load

RNG = np.random.default_rng(0)
LOAD = weather_load(30)
VALUES, WEATHER = LOAD["y"].to_numpy(), LOAD["temperature"].to_numpy()


def package(folder):
    import torch
    from chronos import Chronos2Pipeline

    return Chronos2Pipeline.from_pretrained(folder, dtype=torch.float32)


def exact(folder, with_covariates):
    graph, checkpoint = convert(Folder(folder), with_covariates, in_8_bits=False)
    return Network(open_session(graph, "test"), checkpoint.patching)


def with_holes(values):
    values = values.copy()
    values[20:45], values[-3] = np.nan, np.nan
    return values


def assert_same(network, oracle, values, steps, future=None, past=None, level=0.0):
    """The oracle is not given the `level`, as its float32 could not hold the values then."""
    case, variates, unknown = {"target": values, "past_covariates": {}}, [], np.full(steps, np.nan)
    if future is not None:
        case["past_covariates"]["future"], case["future_covariates"] = future[:-steps], {"future": future[-steps:]}
        variates.append(future)
    if past is not None:
        case["past_covariates"]["past"] = past
        variates.append(np.append(past, unknown))
    table = np.array([[np.append(values + level, unknown), *variates]])
    ours = network.quantiles(table[:, :, :-steps], table[:, :, -steps:])[0] - level
    theirs = oracle.predict([case], steps)[0][0].numpy().T
    assert np.abs(ours - theirs).max() < 1e-4 * (np.nanstd(values) or 1)


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tiny_checkpoint(tmp_path_factory.mktemp("tiny"))
    return exact(folder, False), exact(folder, True), package(folder), folder


@pytest.mark.parametrize("length", [1, 2, 8, 13, 96, 200])
@pytest.mark.parametrize("steps", [1, 8, 21])
def test_one_series_of_any_length(pair, length, steps):
    assert_same(pair[0], pair[2], VALUES[:length] - 1000, steps)


def test_holes_covariates_and_a_level_of_a_billion(pair):
    alone, grouped, oracle, _ = pair
    values = with_holes(VALUES[:90])
    assert_same(alone, oracle, values, 10, level=1e9)
    assert_same(grouped, oracle, values, 10)
    assert_same(grouped, oracle, values, 10, future=with_holes(WEATHER[:100]), past=RNG.normal(size=90), level=1e9)


@pytest.mark.filterwarnings("ignore:We recommend")
def test_a_horizon_beyond_the_reach_of_one_call(pair):
    assert_same(pair[0], pair[2], VALUES[:60], 110)
    assert_same(pair[1], pair[2], VALUES[:60], 110, future=WEATHER[:170], past=RNG.normal(size=60))


@pytest.mark.parametrize(
    "options",
    [{"dtype": ml_dtypes.bfloat16, "feed_forward_proj": "gelu"}, {"feed_forward_proj": "silu", "rope_theta": 50}],
)
def test_other_checkpoints_of_the_architecture(tmp_path, options):
    folder = tiny_checkpoint(tmp_path, seed=1, **options)
    assert_same(exact(folder, True), package(folder), VALUES[:50], 5, future=WEATHER[:55])


def test_a_frame_with_words_and_numbers_gets_the_packages_forecast_in_8_bits(pair):
    frame = LOAD[:100].assign(sky=RNG.choice(["sun", "rain", "fog"], 100), wind=RNG.normal(size=100))
    frame.loc[97, "sky"] = "snow"
    history, ahead = frame[:94], frame[94:].drop(columns=["y", "wind"])
    model = sparecast.load(f"pretrained:{pair[3]}")
    ours = model.predict(
        pd.concat([history, ahead]), horizon=6, future=["temperature", "sky"], past="wind", quantiles=PROBABILITIES
    )
    names = ["temperature", "sky"]
    case = {
        "target": history["y"].to_numpy(),
        "past_covariates": {name: np.array(history[name].tolist()) for name in [*names, "wind"]},
    }
    case["future_covariates"] = {name: np.array(ahead[name].tolist()) for name in names}
    theirs = pair[2].predict([case], 6)[0][0].numpy().T
    without = model.predict(history[["ds", "y"]], horizon=6, quantiles=PROBABILITIES)
    error, effect = (np.abs(table.filter(like="q-").to_numpy() - theirs).mean() for table in (ours, without))
    assert error < 0.005 * history["y"].std() and effect > 5 * error


def test_no_pair_of_weights_can_saturate_a_sum_of_16_bits():
    weights = np.vstack([np.ones((2, 50)), RNG.normal(size=(301, 50))]).astype(np.float32)
    integers, scales = in_8_bits(weights)
    assert np.abs(np.add.reduceat(integers.astype(int), range(0, 303, 2))).max() <= 128
    assert np.abs(integers * scales - weights).max() <= 0.501 * scales.max()


@pytest.mark.slow
def test_the_real_model():
    folder = real_checkpoint()
    oracle, values = package(folder), with_holes(VALUES[:400])
    assert_same(exact(folder, True), oracle, values, 24, future=WEATHER[:424], past=RNG.normal(size=400), level=1e9)

    model, histories = (
        sparecast.load("pretrained:chronos-2", horizon=24),
        [values, VALUES[:395], VALUES[:30], 1e6 * VALUES[:400]],
    )
    many = model.forecast_many(histories, quantiles=oracle.quantiles)
    for row, history in enumerate(histories):
        assert np.array_equal(model.forecast(history, quantiles=oracle.quantiles).quantiles, many.quantiles[row])
    assert np.abs(many.quantiles[0] - oracle.predict([values], 24)[0][0].numpy().T).mean() < 0.02 * np.nanstd(values)
    assert np.abs(many.values[1] - VALUES[395:419]).mean() < 0.4 * VALUES.std()
