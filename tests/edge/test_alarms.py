"""Alarms in streams, in the runner and in files."""

import json

import numpy as np
import pandas as pd
import pytest

import sparecast
from sparecast.edge.alarms import detector
from sparecast.kernel.interface import compiled
from support import cli, fit, one_series

HOURS = np.arange(2200)
DAY = 5 * np.sin(2 * np.pi * HOURS / 24)
USUAL = 50 + DAY + np.random.default_rng(0).normal(0, 0.5, len(HOURS))
AT = 1500


def during(steps):
    return (HOURS >= AT) & (AT + steps > HOURS)


# name: the values, the steps within which the alarm must come, and a word of its reason
EVENTS = {
    "spike": (USUAL + 12 * during(1), 1, "above"),
    "dip within the range": (USUAL - 7 * (HOURS == AT + 18), 19, "forecast"),
    "sentinel": (np.where(during(1), -999, USUAL), 1, "below"),
    "slow slide": (USUAL - np.clip(HOURS - AT, 0, 400) / 25, 150, "below|fallen"),
    "missing pattern": (USUAL - DAY * during(72), 24, "pattern|forecast"),
    "stuck": (np.where(during(200), USUAL[AT], USUAL), 30, "stuck|pattern|forecast"),
    "new level": (USUAL + 20 * (HOURS >= AT), 1, "above"),
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return fit(one_series(USUAL[:700]), tmp_path_factory.mktemp("alarms") / "bundle", lags=48, deep="none")


def pushed(stream, values):
    return [stream.push(name, value, time) for name, time, value in one_series(values).itertuples(index=False)]


def raised(answers):
    return [at for at, answer in enumerate(answers) if answer and answer.anomaly]


@pytest.mark.parametrize("learn", [False, True])
@pytest.mark.parametrize("event", EVENTS)
def test_one_event_raises_one_alarm_soon_and_says_why(path, event, learn):
    values, within, words = EVENTS[event]
    answers = pushed(sparecast.load(path).stream(learn=learn), values)
    (at,) = raised(answers)
    assert AT <= at < AT + within and answers[at].anomaly_score > 0.5
    assert any(word in answers[at].anomaly_reason for word in words.split("|"))


def test_a_sensor_with_no_pattern_that_sticks_is_called_stuck(path):
    noise = np.random.default_rng(1).normal(50, 1, len(HOURS))
    answers = pushed(sparecast.load(path).stream(), np.where(during(100), 50.2, noise))
    assert [answers[at].anomaly_reason for at in raised(answers)] == [
        "The value has not changed for unusually long. The sensor may be stuck."
    ]


def test_a_wild_value_hides_no_later_event(path):
    values = USUAL + 1e9 * (HOURS == 1000) + 12 * (HOURS == AT + 18)
    assert raised(pushed(sparecast.load(path).stream(), values)) == [1000, AT + 18]


def test_the_threshold_trades_misses_for_false_alarms(path):
    model, values = sparecast.load(path), EVENTS["spike"][0]
    eager, usual, none = (raised(pushed(model.stream(anomaly_threshold=one), values)) for one in (0.05, 0.5, 1))
    assert len(eager) > 3 and usual == [AT] and none == []
    with pytest.raises(sparecast.SparecastError, match="anomaly_threshold is a score above 0 and up to 1"):
        model.stream(anomaly_threshold=95)


def test_a_meter_is_judged_by_its_rises(tmp_path):
    rises = USUAL + 30 * during(1)
    model = fit(one_series(np.cumsum(rises)[:700]), lags=48, deep="none")
    assert raised(pushed(model.stream(), np.cumsum(rises))) == [AT]


def test_a_promotion_that_was_foreseen_is_no_alarm():
    promotion = np.where(HOURS == AT, 2.0, (HOURS % 97 == 0) * 1.0)
    frame = one_series(USUAL + 20 * promotion).assign(promotion=promotion)
    frame.loc[300, ["y", "promotion"]] = USUAL[300] + 40, 2.0
    model = fit(frame[:900], future="promotion", lags=48, deep="none")
    later = frame[900:]
    assert not model.anomalies(later)["anomaly"][AT - 900]
    assert model.anomalies(later.assign(promotion=later["promotion"].where(later.index != AT, 0.0)))["anomaly"][
        AT - 900
    ]


def test_an_alarm_is_not_lost_for_holes_in_the_window(path):
    values = np.where((HOURS > AT - 30) & (HOURS < AT), np.nan, EVENTS["spike"][0])
    answers = pushed(sparecast.load(path).stream(), values)
    assert raised(answers) == [AT] and answers[AT + 1] is None


def test_alarms_survive_a_restart_and_a_repeat_gets_the_same_one(path, tmp_path):
    rows, model = one_series(EVENTS["spike"][0])[1200 : AT + 1].values, sparecast.load(path)
    for part in (rows[:-1], rows[-1:], rows[-2:]):
        with model.stream(tmp_path / "state.db") as stream:
            answer = [stream.push(name, value, time) for name, time, value in part][-1]
        assert answer.anomaly == (len(part) < 3)
    assert "above" in answer.anomaly_reason


def test_a_file_gets_the_scores_of_a_stream_from_the_past_alone(path):
    model, frame = sparecast.load(path, deep_budget=0), one_series(EVENTS["missing pattern"][0])
    frame.loc[[100, 900, 901], "y"] = np.nan
    rows = model.anomalies(frame)
    assert list(rows.columns) == ["unique_id", "ds", "y", "forecast", "anomaly_score", "anomaly"]
    answers = [answer for answer, y in zip(pushed(model.stream(), frame["y"]), frame["y"], strict=True) if y == y]
    np.testing.assert_allclose(rows["anomaly_score"][50:], [answer.anomaly_score for answer in answers[50:]], atol=1e-6)
    assert np.flatnonzero(rows["anomaly"]).tolist() == raised(answers) != []
    pd.testing.assert_frame_equal(model.anomalies(frame[:1000]), rows[:997])


@pytest.mark.slow
def test_the_command_lists_and_draws_them(path, tmp_path):
    content = one_series(EVENTS["spike"][0]).to_csv(index=False).encode()
    ran = cli("anomalies", path, "-", "--plot", tmp_path / "alarms.svg", "--reasons", stdin=content)
    assert ran.table().query("anomaly")["anomaly_reason"].tolist() == ["The value is above its usual range."]
    assert ran.out.splitlines()[1].split(",")[3] == "", "the first value has no forecast"
    assert "1 alarm in 2,200 values" in ran.err and "alarm" in (tmp_path / "alarms.svg").read_text()
    lines = [json.loads(line) for line in cli("run", path, stdin=content).out.splitlines()[1:]]
    assert [(at, line["anomaly_reason"]) for at, line in enumerate(lines) if line["anomaly"]] == [
        (AT, "The value is above its usual range.")
    ]
    assert not any(
        '"anomaly": true' in line for line in cli("run", path, "--anomaly-threshold", 1, stdin=content).out.splitlines()
    )


@pytest.mark.skipif(compiled() is None, reason="this install has no compiled kernel")
@pytest.mark.parametrize("cycle", [1, 7, 24, 288])
def test_the_kernel_and_python_have_the_same_detector(cycle):
    values, states = sum(event[0] for event in EVENTS.values()).round(), [detector.new_state(), detector.new_state()]
    for at, value in enumerate(values.tolist()):
        step = value, np.nan if at % 9 == 0 else values.item(at - 1), at % cycle, cycle, 0.3
        assert compiled().watch(states[0], *step) == pytest.approx(detector.watch(states[1], *step), abs=1e-9)
    np.testing.assert_allclose(*states, atol=1e-9)
