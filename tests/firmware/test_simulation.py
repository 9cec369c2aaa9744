"""Streams under faults of time and delivery, in Python and in firmware alike."""

import numpy as np
import pytest
from exports import FORECAST, LATE
from simulation import KINDS, InFirmware, InPython, Kind, Reading, simulate

pytestmark = pytest.mark.slow
both = pytest.mark.parametrize("receiver_class", [InPython, InFirmware])


@pytest.fixture(scope="module")
def kinds(tmp_path_factory):
    folder, made = tmp_path_factory.mktemp("kinds"), {}
    return lambda name: made.get(name) or made.setdefault(name, Kind(name, folder))


def hourly(hours, offset=0):
    return [Reading(60 * (hour + offset), 10 + np.sin(hour) + offset / 1e4) for hour in hours]


@both
@pytest.mark.parametrize("name", KINDS)
def test_random_mixes_of_faults_lose_nothing_and_count_nothing_twice(kinds, name, receiver_class):
    compared, steps = sum(simulate(kinds(name), receiver_class, seed) for seed in range(40))
    # Where a step with no row repeats the one before, one step in doubt puts all those after it in doubt too.
    assert steps > 10_000 and compared > (0.35 if name == "changes" else 0.6) * steps


@both
@pytest.mark.parametrize("ahead", [2, 3, 4, 10, 30, 36, 37, 100, 10**5])
def test_one_reading_that_is_dated_ahead_costs_at_most_two_forecasts(kinds, receiver_class, ahead):
    receiver, clean = receiver_class(kinds("long"), 1), hourly(range(200))
    for reading in [*clean[:50], Reading(60 * (49 + ahead), 500.0)]:
        receiver.send(reading)
    assert sum(receiver.send(reading) != FORECAST for reading in clean[50:]) <= 2
    np.testing.assert_allclose(receiver.window(), [reading.value for reading in clean[-36:]], rtol=1e-6)


@both
@pytest.mark.parametrize("offset", [8760, -8760, 100, 30, 5])
def test_a_clock_that_is_wrong_right_and_wrong_again_silences_nothing(kinds, receiver_class, offset):
    receiver = receiver_class(kinds("long"), 1)
    for part in range(5):
        statuses = [
            receiver.send(reading) for reading in hourly(range(200 * part, 200 * part + 200), part % 2 * offset)
        ]
        assert set(statuses[36:]) == {FORECAST}
        receiver.restart()


@both
def test_readings_out_of_order_within_a_step_all_count(kinds, receiver_class):
    receiver = receiver_class(kinds("plain"), 1)
    for reading in [*hourly(range(15)), *2 * [Reading(900, 1.0), Reading(920, 2.0), Reading(910, 6.0)]]:
        receiver.send(reading)
    assert receiver.window()[-1] == pytest.approx(3)


@both
@pytest.mark.parametrize("name", ["plain", "sales", "changes"])
def test_a_long_replay_is_late_and_changes_nothing(kinds, receiver_class, name):
    receiver, readings = receiver_class(kinds(name), 1), hourly(range(600))
    for reading in readings:
        receiver.send(reading)
    window, start = receiver.window().copy(), 200 if receiver_class is InPython else 400  # as far as the trail reaches
    assert {receiver.send(reading) for reading in readings[start:470]} == {LATE}
    for reading in readings[470:]:
        receiver.send(reading)
    np.testing.assert_array_equal(receiver.window(), window)
