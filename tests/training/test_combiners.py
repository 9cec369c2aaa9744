import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparecast.training.progress import silent
from sparecast.training.student.ensemble import COMBINERS
from sparecast.training.student.ensemble.combiner import MemberForecasts, combine
from sparecast.training.student.ensemble.portfolio import out_of_sample
from sparecast.training.workers import Workers


def member_forecasts(forecasts, truth, features=None, series=None):
    forecasts, truth = np.array(forecasts, dtype=float), np.array(truth, dtype=float)
    features = np.zeros((len(truth), 1)) if features is None else features
    series = np.zeros(len(truth), dtype=int) if series is None else series
    return MemberForecasts(features, forecasts.reshape(*forecasts.shape[:2], -1), truth.reshape(len(truth), -1), series)


def run(name, rows, held_out=None):
    combiner = COMBINERS[name](rows.forecasts.shape[1])
    combiner.fit_offline(held_out or rows, seed=0)
    return combine(combiner, rows).squeeze()


# Squared errors: 1, 4, 9 and 16 on the first row, then 9, 1, 4 and 0.
WORKED = member_forecasts([[1, 2, 3, 4], [3, 1, 2, 0], [10, 20, 30, 40]], [0, 0, 0])


def test_simple_is_the_mean():
    assert run("simple", WORKED).tolist() == [2.5, 1.5, 25]


def test_simple_trim_is_the_mean_of_the_better_half():
    assert run("simple-trim", WORKED).tolist() == [2.5, 2, 15]


def test_wl_weighs_by_inverse_loss():
    assert run("wl", WORKED)[2] == pytest.approx(
        (10 / 10 + 20 / 5 + 30 / 13 + 40 / 16) / (1 / 10 + 1 / 5 + 1 / 13 + 1 / 16)
    )


def test_blast_takes_the_best_of_the_last_fifty_rows():
    assert run("blast", WORKED).tolist() == [2.5, 3, 20]
    one_blunder = member_forecasts([[100, 1]] + [[0, 1]] * 52, [0] * 53)
    assert run("blast", one_blunder)[[50, 51]].tolist() == [1, 0]


def test_aec_weighs_by_likelihood():
    # After one row each variance is its own squared error, so the weights go as 1 / |error|.
    assert run("aec", WORKED)[1] == pytest.approx((3 / 1 + 1 / 2 + 2 / 3 + 0 / 4) / (1 + 1 / 2 + 1 / 3 + 1 / 4))


def test_best_takes_the_member_with_the_least_held_out_error():
    assert run("best", WORKED, held_out=member_forecasts([[1, 2, 3, 4], [3, 1, 2, 0]], [0, 0])).tolist() == [2, 1, 20]


def test_ridge_equals_the_closed_form():
    rng = np.random.default_rng(0)
    forecasts, truth = rng.normal(size=(30, 3)), rng.normal(size=30)
    weights = np.linalg.lstsq(np.vstack([forecasts[:29], np.eye(3)]), np.append(truth[:29], [1 / 3] * 3), rcond=None)[0]
    assert run("ridge", member_forecasts(forecasts, truth))[29] == pytest.approx(forecasts[29] @ weights)


def test_stacking_recovers_a_planted_blend():
    forecasts = np.random.default_rng(0).normal(size=(50, 4))
    assert run("stacking", WORKED, member_forecasts(forecasts, forecasts @ [0.5, 0, 1.5, 0])) == pytest.approx(
        [5, 4.5, 50]
    )


def test_ade_leans_on_whichever_member_is_right_for_the_row():
    side = np.random.default_rng(0).integers(2, size=400)
    rows = member_forecasts(
        np.column_stack([side, 1 - side, [5] * 400, [6] * 400]), np.zeros(400), features=side[:, None] * 1.0
    )
    assert run("ade", rows)[1:] == pytest.approx(1 / (1 + np.e))  # the softmax of errors scaled to 0 and 1


@settings(max_examples=15)
@given(seed=st.integers(0, 999), members=st.integers(2, 8))
def test_online_rules_keep_their_regret_bounds(seed, members):
    rng, rows = np.random.default_rng(seed), 1000
    truth = rng.uniform(0, 0.2, rows)
    forecasts = np.column_stack([truth + rng.uniform(0, 0.05, rows), rng.uniform(0.6, 1, (rows, members - 1))])
    best = ((forecasts - truth[:, None]) ** 2).sum(axis=0).min()
    regret = {
        name: ((run(name, member_forecasts(forecasts, truth)) - truth) ** 2).sum() - best
        for name in ("ewa", "mlpol", "ogd", "simple")
    }
    log = np.log(members)
    assert regret["ewa"] <= 2 * np.sqrt(best * log) + 16 / 3 * log + 2  # AdaHedge, for losses in [0, 1]
    blend = run("ogd", member_forecasts(forecasts, truth))
    gradients = 2 * (blend - truth)[:, None] * (forecasts - forecasts.mean(axis=1, keepdims=True))
    assert regret["ogd"] <= 2 * np.sqrt((gradients**2).sum())  # adaptive steps on a set of diameter sqrt(2)
    blend = run("mlpol", member_forecasts(forecasts, truth))
    instant = 2 * (blend - truth) * (blend - forecasts[:, 0])
    assert regret["mlpol"] <= np.sqrt(members * (1 + np.log(1 + rows)) * (4 + (instant**2).sum()))
    assert regret["simple"] > 3 * max(regret[name] for name in ("ewa", "mlpol", "ogd"))


def test_fixed_share_follows_a_change_of_the_best_member_where_ewa_cannot():
    rows = member_forecasts([[0, 1]] * 400, [0] * 200 + [1] * 200)
    assert run("fixed-share", rows)[[199, 220]] == pytest.approx([0, 1], abs=0.03)
    assert run("ewa", rows)[220] < 0.01


@pytest.mark.parametrize("name", COMBINERS)
@pytest.mark.parametrize("horizon", [1, 3])
def test_no_rule_sees_a_value_before_its_time_or_another_series(name, horizon):
    rng = np.random.default_rng(0)
    forecasts, truth, features = (
        rng.normal(size=(80, 4, horizon)),
        rng.normal(size=(80, horizon)),
        rng.normal(size=(80, 2)),
    )
    held_out, series = member_forecasts(rng.normal(size=(80, 4, horizon)), truth, features), np.arange(80) // 40
    changed = truth.copy()
    changed[:40] += 50
    changed[60 - horizon + 1 :] -= 50  # every row whose horizon reaches the first value that row 60 forecasts
    one, other = (
        run(name, member_forecasts(forecasts, values, features, series), held_out) for values in (truth, changed)
    )
    np.testing.assert_array_equal(one[40:61], other[40:61])


def test_prequential_forecasts_come_from_earlier_blocks_alone():
    rng = np.random.default_rng(0)
    features, truth = rng.normal(size=(100, 3)), rng.normal(size=100)
    forecasts = []
    for values in (truth, np.where(np.arange(100) < 60, truth, 9)):
        kept, held_out = out_of_sample(member_forecasts(np.empty((100, 1)), values, features), 0, Workers(), silent)
        forecasts.append(held_out.forecasts)
    assert kept.tolist() == [False] * 20 + [True] * 80
    np.testing.assert_array_equal(forecasts[0][:60], forecasts[1][:60])
    assert not np.allclose(forecasts[0][60:], forecasts[1][60:])
