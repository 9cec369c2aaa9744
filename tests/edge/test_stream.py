import shutil
import sqlite3
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparecast
from sparecast.edge.streaming.answerer import Answerer
from sparecast.edge.streaming.observer import Observer
from sparecast.edge.streaming.receipts import Receipts
from sparecast.edge.streaming.record import to_bytes
from sparecast.edge.streaming.stream import MemoryStore, observe
from support import cli, fit, hourly_frame, one_series

START = pd.Timestamp("2024-02-05")


def at(hour):
    return START + pd.Timedelta(hours=hour)


def test_a_stream_warms_up_and_then_equals_the_stateless_call(bundle):
    model = sparecast.load(bundle, route="deep")
    stream, values = model.stream(), 10 + np.sin(np.arange(14))
    results = [stream.push("a", value, at(hour)) for hour, value in enumerate(values)]
    assert results[:11] == [None] * 11
    np.testing.assert_array_equal(results[-1].values, model.forecast(values, "a", at(13)).values)


def test_a_short_gap_is_filled_and_a_long_one_starts_the_warm_up_again(model):
    stream = model.stream()
    for hour in range(12):
        stream.push("a", 10.0, at(hour))
    assert stream.push("a", 10.0, at(14)).filled == 2
    assert [stream.push("a", 10.0, at(hour)) is None for hour in range(100, 108)] == [True] * 7 + [False]


def test_a_backtest_equals_a_stream_even_with_gaps(model, bundle, frame):
    rows = frame.assign(y=frame["y"].mask((frame.index % 37 == 5) | frame.index.isin(range(300, 330))))
    table = cli("backtest", bundle, "-", "--last", 1, stdin=rows.to_csv(index=False).encode()).table()
    stream, pushed = model.stream(), {}
    for name, time, value in rows.sort_values("ds", kind="stable").itertuples(index=False):
        if result := stream.push(name, value, time):
            for step, forecast in enumerate(result.values, 1):
                pushed[name, time.isoformat(), (time + pd.Timedelta(hours=step)).isoformat()] = forecast, result.route
    forecasts, routes = zip(
        *(pushed[key] for key in zip(table["unique_id"], table["cutoff"], table["ds"], strict=True)), strict=True
    )
    assert len(table) > 5000 and "deep" in routes
    assert table["route"].tolist() == list(routes)
    np.testing.assert_allclose(table["forecast"], forecasts, rtol=1e-6)


@pytest.mark.parametrize(("value", "time"), [("warm", at(12)), (np.inf, at(12)), (1.0, "noon"), (1.0, None)])
def test_a_bad_observation_is_refused_and_changes_nothing(model, value, time):
    streams = [model.stream(), model.stream()]
    for stream in streams:
        for hour in range(12):
            stream.push("a", 10.0 + hour % 3, at(hour))
    with pytest.raises(sparecast.SparecastError, match=r"value|time"):
        streams[0].push("a", value, time)
    np.testing.assert_array_equal(*(stream.push("a", 11.0, at(12)).values for stream in streams))


@pytest.fixture(scope="module")
def short_model(frame):
    return fit(frame, lags=4, deep="none")


def warm(model, hours=12, **options):
    stream = model.stream(**options)
    for hour in range(hours):
        stream.push("a", 10.0 + hour % 3, at(hour))
    return stream


def same(one, other):
    return (one is other is None) or (one.values.tolist(), one.route) == (other.values.tolist(), other.route)


@pytest.mark.parametrize("state", [None, "state.db"])
def test_sending_observations_twice_changes_nothing_and_gives_the_same_answers(model, frame, tmp_path, state):
    rows = [("a", None if at % 17 == 0 else value, time) for at, (_, time, value) in enumerate(frame[:300].values)]
    once, twice = model.stream(level=80), model.stream(state and tmp_path / state, level=80)
    expected = [once.push(*row) for row in rows]
    assert "deep" in {answer.route for answer in expected if answer}
    for at in range(len(rows)):
        for again in (at, at, max(at - 40, 0)):
            assert repr(twice.push(*rows[again])) == repr(expected[again])


def test_a_late_value_fills_its_hole_and_gets_no_forecast(model):
    in_order, late = warm(model, 15), warm(model)
    late.push("a", 11.0, at(13))
    assert late.push("a", 10.0, at(12)) is None and late.push("a", 99.0, at(5)) is None
    answer = late.push("a", 12.0, at(14))
    assert answer.filled == 0 and same(answer, in_order.push("a", 12.0, at(14)))


def test_jittered_and_repeated_times_go_on_the_grid_as_in_training(bundle):
    model, rng = sparecast.load(bundle, route="deep"), np.random.default_rng(0)
    hours = np.sort(np.append(np.arange(60), [20, 20, 41]))
    rows = pd.DataFrame(
        {
            "unique_id": "a",
            "ds": at(0) + pd.to_timedelta(np.sort(hours * 3600 + rng.integers(-600, 600, 63)), "s"),
            "y": rng.normal(10, 1, 63),
        }
    )
    stream = model.stream()
    answers = [stream.push(name, value, time) for name, time, value in rows.values]
    table = cli(
        "backtest", bundle, "-", "--last", 1, "--route", "deep", stdin=rows.to_csv(index=False).encode()
    ).table()
    newest = {hour: answer.values[0] for hour, answer in zip(hours, answers, strict=True) if answer and hour < 59}
    assert table.groupby("cutoff")["forecast"].first().tolist() == pytest.approx(list(newest.values()))


def test_a_bundle_trained_on_sums_answers_when_a_step_is_complete_as_a_backtest_does(tmp_path, frame):
    hours = frame[frame["unique_id"] == "a"]["y"].to_numpy()
    quarters = one_series(np.repeat(hours / 4, 4), freq="15min")
    options = {"freq": "1h", "agg": "sum", "lags": 4, "deep": "fcnn", "first": "linear", "na": -1}
    path = fit(quarters, tmp_path / "b", **options)
    stream = sparecast.load(path).stream()
    answers = [stream.push(name, value, time) for name, time, value in quarters.values]
    table = cli("backtest", path, "-", "--last", 1, stdin=quarters.to_csv(index=False).encode()).table()
    assert answers[-4:-1] == [None] * 3 and not any(answer.drift for answer in answers if answer)
    assert [answer.route for answer in answers[15:-1:4]] == table["route"].tolist() and "deep" in set(table["route"])
    assert [answer.values[0] for answer in answers[15:-1:4]] == pytest.approx(table["forecast"].tolist())
    assert stream.push("a", -1, quarters["ds"].iloc[-1] + pd.Timedelta("15min")).filled == 1


@pytest.mark.parametrize("state", [None, "state.db"])
@pytest.mark.parametrize("strays", [[10**5], [-(10**5)], [10**5, 10**6], [10**6, 10**5], range(600, 640)])
def test_a_wrong_clock_costs_a_series_nothing(bundle, tmp_path, state, strays):
    model = sparecast.load(bundle, deep_budget=0)
    clean, strayed = warm(model, 30), warm(model, 30, state=state and tmp_path / state)
    for hour in strays:
        strayed.push("a", 10.0, at(hour))
    assert all(same(strayed.push("a", 11.0, at(hour)), clean.push("a", 11.0, at(hour))) for hour in (30, 31))


@pytest.mark.parametrize("earlier", [[10**5], [0, 9000, 9500], [*range(-30, 0), *range(9000, 9020), 9050]])
def test_wrong_times_never_strand_a_series(model, earlier):
    stream = model.stream()
    for hour in earlier:
        stream.push("a", 10.0, at(hour))
    assert [stream.push("a", 10.0, at(hour)) for hour in range(20, 32)][-1].filled == 0


@settings(max_examples=300)
@given(
    batches=st.lists(
        st.lists(st.tuples(st.integers(0, 90), st.sampled_from([None, 9.0, 11.0])), max_size=25), max_size=5
    )
)
def test_any_batch_may_be_sent_again_and_changes_nothing(model, batches):
    observer, store = Observer(Answerer(model._pipeline)), MemoryStore()
    for batch in batches:
        checked = [observer.check("a", value, at(hour)) for hour, value in batch]
        first = (
            repr(observe(observer, store, checked, whole=True)),
            [to_bytes(state) for state in store.states.values()],
        )
        again = (
            repr(observe(observer, store, checked, whole=True)),
            [to_bytes(state) for state in store.states.values()],
        )
        assert again == first


def test_sums_over_opening_hours_close_with_the_last_hour_and_leave_out_parts(tmp_path):
    hours = one_series(np.full(24 * 60, 10.0))
    hours = hours[hours["ds"].dt.hour.between(8, 17)]
    path = fit(hours, tmp_path / "b", freq="1d", agg="sum", lags=3)
    stream = sparecast.load(path).stream()
    answered = {time: answer for name, time, value in hours[5:60].values if (answer := stream.push(name, value, time))}
    assert [(time.day, time.hour) for time in answered] == [(4, 17), (5, 17), (6, 17)]
    assert [answer.values[0] for answer in answered.values()] == pytest.approx([100] * 3)

    dense = [("a", 0.5, at(-29 * 24 + 8) + pd.Timedelta(seconds=second)) for second in range(199)]
    for row in dense * 2:  # more than the log of answers holds, and then all again
        stream.push(*row)
    assert stream.push("a", 0.5, at(-29 * 24 + 17)).values == pytest.approx([100])


def test_a_backlog_between_live_values_and_a_replay_of_old_ones_cost_the_live_window_nothing(bundle):
    model = sparecast.load(bundle, deep_budget=0)
    clean, mixed = warm(model, 200), warm(model, 200)
    for hour in range(400, 440):
        assert same(mixed.push("a", hour % 5, at(hour)), clean.push("a", hour % 5, at(hour)))
        mixed.push("a", 10.0, at(hour - 200))
        assert mixed.push("a", 10.0, at(hour - 400)) is None


def test_local_times_with_no_offset_pass_through_the_hour_that_clocks_repeat(tmp_path):
    times = pd.date_range("2023-10-20", "2023-10-30", freq="30min", tz="Europe/Berlin")
    frame = pd.DataFrame({"ds": times, "y": np.random.default_rng(0).normal(size=len(times))})
    model = sparecast.load(fit(frame, tmp_path / "b", lags=6, deep="none"))
    aware, naive = model.stream(), model.stream()
    assert all(
        same(aware.push("y", value, time), naive.push("y", value, time.tz_localize(None)))
        for time, value in frame.values
    )


def test_unknown_series_are_limited_and_known_ones_go_on(model):
    stream = model.stream(max_unknown=2)
    for name in ("x", "y", "x", "a"):
        stream.push(name, 1.0, at(0))
    with pytest.raises(sparecast.SparecastError, match="limit of 2"):
        stream.push("z", 1.0, at(0))


@pytest.mark.parametrize("series", ["a", "stranger"])
def test_drift_is_marked_soon_after_a_change_and_seldom_otherwise(model, series):
    rows = hourly_frame(hours=6000, seed=3)[:6000]
    values = rows["y"] + np.where(np.arange(6000) >= 5500, np.random.default_rng(0).normal(0, 3, 6000), 0)
    stream = model.stream()
    answers = [stream.push(series, value, time) for value, time in zip(values, rows["ds"], strict=True)]
    alarms = [at for at, answer in enumerate(answers) if answer and answer.drift]
    assert 1 <= len(alarms) <= 3 and 5500 < alarms[0] < 5560
    assert answers[-1].recent_error > 3 * answers[5499].recent_error


def test_a_stream_explains_its_newest_forecast_with_its_own_credit(model, frame):
    stream, reasons = model.stream(), set()
    for name, time, value in frame[:120].values:
        if answer := stream.push(name, value, time):
            explanation = stream.explain(name)
            assert (explanation["route"], explanation["values"]) == (answer.route, answer.values.tolist())
            reasons.add(explanation["reason"][:22])
    assert "The budget has no room" in reasons and 0 <= explanation["budget_left"] <= 10


def test_a_state_file_that_cannot_be_used_is_named_and_left_alone(model, tmp_path):
    warm(model, state=tmp_path / "good.db").close()
    for name, statement in (
        ("newer.db", "PRAGMA user_version = 99"),
        ("daily.db", "UPDATE about SET timeline = 'steps of 1 day'"),
        ("other.db", "PRAGMA application_id = 1"),
        ("bad.db", "UPDATE series SET state = x'00'"),
    ):
        with sqlite3.connect(shutil.copy(tmp_path / "good.db", tmp_path / name), isolation_level=None) as db:
            db.execute(statement)
        db.close()
    (tmp_path / "notes.txt").write_text("mine, and long enough to be no database")
    faults = {
        "newer.db": "newer than",
        "daily.db": "1 day",
        "other.db": "another program",
        "bad.db": "is damaged",
        "notes.txt": "not a state file",
        "no/where.db": "Cannot open",
    }
    for name, message in faults.items():
        with pytest.raises(sparecast.SparecastError, match=message):
            model.stream(tmp_path / name).push("a", 1.0, at(12))
    assert (tmp_path / "notes.txt").read_text().startswith("mine")


def test_a_file_sums_a_duplicate_row_and_says_that_a_stream_does_not(tmp_path):
    sales = one_series(np.tile([3.0, 5.0, 4.0], 40), "D")
    path = fit(sales, tmp_path / "b", absent="zero", lags=3, deep="none")
    doubled, stream = pd.concat([sales, sales.tail(1)]), sparecast.load(path).stream()
    ran = cli("forecast", path, "-", stdin=doubled.to_csv(index=False).encode())
    assert "1 row with the same time and value" in ran.err and "A stream would count each only once" in ran.err
    *_, once, twice = (stream.push(name, value, time) for name, time, value in doubled.values)
    assert same(once, twice)


def test_a_step_that_an_earlier_release_left_unfinished_takes_its_other_parts_once(tmp_path):
    path = fit(one_series(np.full(800, 1.0), "15min"), tmp_path / "b", freq="1h", agg="sum", lags=3, deep="none")
    stream = sparecast.load(path).stream()
    for minute in (0, 30):
        stream.push("a", 1.0, at(minute / 60))
    state = stream._in_memory["a"]
    state.receipts = Receipts()  # such a state has only the log of answers
    for minute in (15, 30, 15, 0):
        stream.push("a", 1.0, at(minute / 60))
    assert state.current.window[-1] == 3


@pytest.mark.parametrize("ahead", range(2, 14))
def test_a_reading_that_is_dated_beyond_a_short_window_costs_at_most_two_forecasts(short_model, ahead):
    stream = warm(short_model, 30)
    stream.push("a", 10.0, at(29 + ahead))
    assert sum(stream.push("a", 11.0, at(hour)) is None for hour in range(30, 60)) <= 2


def test_covariates_outlast_a_reading_that_is_dated_ahead(tmp_path):
    frame = one_series(np.random.default_rng(0).normal(size=400)).assign(
        price=lambda rows: rows["y"].shift(-1).fillna(0)
    )
    model = fit(frame, past="price", covariate_lags=6, lags=48, deep="none", deep_budget=0)
    rows = [("a", value, time, {"price": price}) for _, time, value, price in frame[:110].values]
    clean, strayed = model.stream(), model.stream()
    expected = [clean.push(*row) for row in rows]
    for row in rows[:100]:
        strayed.push(*row)
    with suppress(sparecast.SparecastError):  # it lacks the covariates of that time
        strayed.push("a", 0.0, rows[99][2] + pd.Timedelta(hours=10), {"price": 0.0})
    assert strayed.push(*rows[100]) is None
    assert all(same(strayed.push(*rows[at]), expected[at]) for at in range(101, 110))
