"""An export gives the forecasts of a Python stream."""

from itertools import pairwise

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from exports import Firmware, compare, is_on_an_edge

import sparecast
from sparecast.workflows import demo
from support import ROOT, covariate_data, fit, one_series, shops_with_effects

pytestmark = pytest.mark.slow

FIXTURES = ROOT / "tests/fixtures"
HOURS = pd.date_range("2024-01-01", periods=2400, freq="h")


def with_holes(readings, seed=0):
    """Some are missing and some never sent, alone and in runs, and once for so long that the window starts again."""
    rng, kept = np.random.default_rng(seed), []
    for number, (time, value, *rest) in enumerate(readings):
        if rng.random() > 0.02 and not 300 <= number % 700 < 330 and not 1500 <= number < 1800:
            kept.append((time, np.nan if rng.random() < 0.02 or number % 500 > 495 else value, *rest))
    return kept


def daily_cycle(count, seed=0):
    return np.sin(2 * np.pi * np.arange(count) / 24) + np.random.default_rng(seed).normal(0, 0.2, count)


@pytest.fixture(scope="module")
def rides(tmp_path_factory):
    return pd.read_csv(demo.write_data(tmp_path_factory.mktemp("rides")), parse_dates=["time"])


@pytest.fixture(scope="module", params=[1, 24])
def rides_bundle(request, rides, tmp_path_factory):
    columns = {"value": "registered", "past": "temperature", "future": "humidity", "covariate_lags": 3}
    options = {"horizon": request.param, "holidays": "US", "bounds": (0, 450), "deep": "fcnn", "first": "student"}
    return fit(rides[:3600], tmp_path_factory.mktemp("rides") / "bundle", lags=48, **columns, **options)


@pytest.mark.parametrize("learn", [False, True])
def test_a_real_series_with_holes_bounds_holidays_and_covariates(rides, rides_bundle, learn, tmp_path):
    model, test = sparecast.load(rides_bundle), rides[3600:6400].reset_index(drop=True)
    times, actual = test["time"].tolist(), test["registered"].to_numpy(float)
    humidity = list(zip(times, test["humidity"], strict=True))
    readings = [
        (times[at], actual[at], {"temperature": test["temperature"][at], "humidity": dict(humidity[at : at + 25])})
        for at in range(len(test) - 25)
    ]
    readings, firmware = with_holes(readings), Firmware(rides_bundle, tmp_path, *["--learn"] * learn)
    for at, (time, value, covariates) in enumerate(readings):  # after a gap, the past temperatures come too
        past = test[test["time"].between(time - pd.Timedelta(hours=2), time)].set_index("time")
        readings[at] = (
            time,
            value,
            {
                "temperature": past["temperature"].to_dict(),
                "humidity": past["humidity"].to_dict() | covariates["humidity"],
            },
        )
    both = compare(firmware, model.stream(level=90, learn=learn), "registered", readings)

    both.assert_within(0.001 * actual.std())
    newest = np.searchsorted(times, [readings[number][0] for number in both.readings])
    truth = actual[newest[:, None] + np.arange(1, model.horizon + 1)]
    c_error, python_error = (np.sqrt(((side[:, 0] - truth) ** 2).mean()) for side in (both.c, both.python))
    assert c_error == pytest.approx(python_error, rel=0.001)
    assert both.c.min() == 0 and both.c.max() == 450
    excess = np.cumsum(np.append(0, (both.routes[:, 0] == "deep") - 0.1))
    assert (excess - np.minimum.accumulate(excess)).max() <= 10 and (both.routes[:, 0] == "deep").sum() > 50


@pytest.mark.parametrize("learn", [False, True])
def test_a_meter_that_reads_1e9_with_drop_outs_a_leap_and_a_reset(learn, tmp_path):
    rises = 1.5 + daily_cycle(2400).clip(-1.4)
    values = 1e9 + np.cumsum(rises)
    bundle = fit(one_series(values[:800]), tmp_path / "bundle", horizon=3, lags=48, deep="none")
    values[[900, 1010, 1011, 1012]], values[1150] = 0, 4e9
    values[2000:] -= values[2000] - 1
    values[800:803], values[[940, 941, 970]] = 0, [-999, -999, 65535]
    readings = with_holes(zip(HOURS[800:], values[800:], strict=True))
    firmware, stream = (
        Firmware(bundle, tmp_path / "c", *["--learn"] * learn),
        sparecast.load(bundle).stream(level=90, learn=learn),
    )
    both = compare(firmware, stream, "a", readings)
    # Once the reset has put all that was learnt 1e9 away, float32 and float64 relearn from different roundings.
    sound = both.readings < (1050 if learn else 2400)
    np.testing.assert_allclose(both.c[sound], both.python[sound], rtol=0, atol=0.01 * rises.std())
    np.testing.assert_allclose(both.c[:, 0], both.python[:, 0], rtol=0, atol=2 * rises.std())
    assert both.repaired > 150


@pytest.mark.parametrize("level", [20, 1e9])
def test_sentinels_spikes_and_a_shift_of_level(level, tmp_path):
    values = level + daily_cycle(2400)
    bundle = fit(one_series(values[:800]), tmp_path / "bundle", lags=72, deep="none", na="-200")
    values[[900, 901, 1000]], values[1100], values[[1300, 1320]] = [-9999, -9999, -200], level + 500, level - 300
    values[2000:] += 40
    both = compare(
        Firmware(bundle, tmp_path / "c"),
        sparecast.load(bundle).stream(level=90),
        "a",
        zip(HOURS[800:], values[800:], strict=True),
    )
    both.assert_within(0.001)
    assert both.repaired > 100
    assert np.abs(both.c[both.readings < 290, 0] - level).max() < 3


def test_learning_through_bad_stretches_and_a_change_of_unit(tmp_path):
    values = 10 + daily_cycle(2400)
    bundle = fit(one_series(values[:400]), tmp_path / "bundle", lags=48, deep="none")
    values[700:800] *= 1000
    values[1100:1250] = np.random.default_rng(0).uniform(0, 30, 150)
    values[1700:] /= 1000
    stream, readings = sparecast.load(bundle).stream(level=90, learn=True), zip(HOURS[400:], values[400:], strict=True)
    both = compare(Firmware(bundle, tmp_path / "c", "--learn"), stream, "a", readings)
    np.testing.assert_allclose(both.c[:, 0], both.python[:, 0], rtol=0.002, atol=1e-4)
    np.testing.assert_allclose(both.c[-300:], both.python[-300:], rtol=0.02)


@pytest.mark.parametrize("kind", ["ordinary", "high", "meter"])
def test_alarms_with_their_scores_and_reasons(kind, tmp_path):
    values = 10 + daily_cycle(2400)
    values[[800, 1200]], values[1600:1660], values[2000:2040] = [20, 7], values[1600], np.nan
    values[2040] = 30
    values = {"ordinary": values, "high": 1e9 + values, "meter": 1e9 + np.nancumsum((64 * values).round() / 64)}[kind]
    bundle = fit(one_series(values[:600]), tmp_path / "bundle", lags=48, deep="none")
    firmware = Firmware(bundle, tmp_path / "c", "--anomaly-threshold", 0.6)
    stream, alarms = sparecast.load(bundle).stream(anomaly_threshold=0.6), 0
    for time, value in zip(HOURS, values, strict=True):
        firmware.send(time, value)
        if answer := stream.push("a", value, time):
            assert (firmware.anomaly(), firmware.anomaly_reason().decode()) == (
                answer.anomaly,
                answer.anomaly_reason or "",
            )
            assert firmware.anomaly_score() == pytest.approx(answer.anomaly_score, abs=0.01)
            alarms += answer.anomaly
    assert alarms == 4


def run_network(folder):
    session = onnxruntime.InferenceSession(next(folder.glob("*.onnx")))

    def on_flag(firmware, time, answer):
        inputs = {given.name: np.empty((1, given.shape[1]), np.float32) for given in session.get_inputs()}
        assert firmware.network_inputs(inputs["window"], inputs["context"])
        assert firmware.set_network_output(session.run(None, inputs)[0])

    return on_flag


@pytest.mark.parametrize("start", ["2024-03-20", "2024-10-15"])
@pytest.mark.parametrize("answered_by", ["runtime", "service"])
def test_another_network_and_daily_covariates_across_daylight_saving(start, answered_by, tmp_path):
    bundle, (load, daily) = FIXTURES / "bundle-3-state-3/bundle", covariate_data(days=30)
    firmware, readings = Firmware(bundle, tmp_path), []
    times = pd.date_range(start, periods=600, freq="h", tz="Europe/Berlin")
    for time, row in zip(times, load[load["unique_id"] == "b"].itertuples(), strict=False):
        days = {time.date() + pd.Timedelta(days=ahead): daily.iloc[(time.day + ahead) % 28] for ahead in range(-1, 3)}
        by_day = {name: {day: cells[name] for day, cells in days.items()} for name in ("temp", "holiday")}
        readings.append((time, row.y, by_day | {"price": row.price}))

    def ask_service(firmware, time, answer):
        firmware.history(history := np.empty(8))
        assert history[-1] == pytest.approx(readings[times.get_loc(time)][1])
        assert not firmware.set_deep_forecast(np.array([1.0, np.nan])) and firmware.route() == b"student"
        assert firmware.set_deep_forecast(answer.values) and not firmware.wants_network()

    on_flag = run_network(tmp_path) if answered_by == "runtime" else ask_service
    both = compare(firmware, sparecast.load(bundle).stream(level=90), "b", readings, on_flag)
    both.assert_within(0.001 * load["y"].std())
    assert (both.routes[:, 0] == "deep").sum() > 10


def test_opening_hours_with_a_step_that_is_always_0(tmp_path):
    bundle, (load, _) = FIXTURES / "bundle-3-state-3-site/bundle", covariate_data(days=30)
    times = pd.date_range("2024-12-10", periods=720, freq="h")
    values = np.where(times.hour == 6, 0, load["y"][720:])
    stream, firmware = (
        sparecast.load(bundle).stream(level=80, learn=True),
        Firmware(bundle, tmp_path, "--level", 80, "--learn"),
    )
    both = compare(firmware, stream, "b", with_holes(zip(times, values, strict=True)))
    both.assert_within(0.001 * values.std())
    assert (both.c[:, 0] == 0).any() and len(both.c) < 480


@pytest.mark.parametrize("agg", ["mean", "sum", "max"])
@pytest.mark.parametrize("hours", [range(24), range(8, 18)], ids=["always", "shop"])
def test_readings_that_are_denser_than_the_step(agg, hours, tmp_path):
    frame = one_series(10 + daily_cycle(1000).repeat(4) + daily_cycle(4000, 1) / 4, "15min")
    frame = frame[frame["ds"].dt.hour.isin(hours)]
    bundle = fit(frame, tmp_path / "bundle", freq="1h", agg=agg, lags=12, deep="none")
    readings = with_holes(frame[["ds", "y"]][1:900].itertuples(index=False))
    both = compare(
        Firmware(bundle, tmp_path / "c", "--learn"), sparecast.load(bundle).stream(level=90, learn=True), "a", readings
    )
    both.assert_within(0.001)
    assert {readings[number][0].hour for number in both.readings} == set(hours)


@pytest.mark.parametrize("absent", ["zero", "previous"])
def test_steps_with_no_reading(absent, tmp_path):
    rng = np.random.default_rng(0)
    frame = one_series(rng.poisson(4, 900) + 1.0, "D")[(rng.random(900) < 0.5) & (np.arange(900) // 50 != 15)]
    bundle = fit(frame[:300], tmp_path / "bundle", freq="1d", absent=absent, lags=14, deep="none")
    readings = list(frame[["ds", "y"]][300:].itertuples(index=False))
    both = compare(
        Firmware(bundle, tmp_path / "c", "--learn"), sparecast.load(bundle).stream(level=90, learn=True), "a", readings
    )
    both.assert_within(0.002)


def test_jitter_late_readings_repeats_and_a_wrong_clock(bundle, model, frame, tmp_path):
    rng, rows = np.random.default_rng(0), frame[frame["unique_id"] == "b"]
    times = rows["ds"] + pd.to_timedelta(rng.integers(-300, 300, len(rows)), "s")
    readings = list(zip(times, rows["y"], strict=True))
    for at in range(850, 20, -40):
        readings[at - 3], readings[at] = readings[at], readings[at - 3]
        readings.insert(at + 9, readings[at + 8])
        wrong_time = pd.Timestamp("1970-01-01" if at % 80 == 10 else "2106-01-01") + pd.Timedelta(days=at)
        readings[at + 20 : at + 20] = [(wrong_time + pd.Timedelta(hours=hour), 500.0 + hour) for hour in range(3)]
    both = compare(Firmware(bundle, tmp_path), model.stream(level=90), "b", readings)
    both.assert_within(0.001 * rows["y"].std())


@pytest.mark.parametrize(
    "times", [np.arange(0, 3000, 5), pd.date_range("2024", periods=600, freq="250ms")], ids=["steps", "4 Hz"]
)
def test_integer_steps_and_steps_of_under_a_second(times, tmp_path):
    frame = pd.DataFrame({"unique_id": "a", "ds": times, "y": daily_cycle(600)})
    bundle = fit(frame[:400], tmp_path / "bundle", lags=4, horizon=6, deep="none")
    readings = with_holes(zip(frame["ds"].tolist(), frame["y"], strict=True))
    both = compare(Firmware(bundle, tmp_path / "c"), sparecast.load(bundle).stream(level=90), "a", readings)
    both.assert_within(0.001)


def test_solar_power_that_sits_on_0_and_on_a_ceiling_that_float32_rounds_up(tmp_path):
    clouds = np.random.default_rng(0).uniform(0.5, 1, 2400)
    values = (9 * np.sin(2 * np.pi * (np.arange(2400) - 6) / 24) * clouds).clip(0, 4.8).round(3)
    bundle = fit(one_series(values[:900]), tmp_path / "bundle", horizon=24, lags=48, deep="none")
    stream, readings = sparecast.load(bundle).stream(level=90, learn=True), zip(HOURS[900:], values[900:], strict=True)
    both = compare(Firmware(bundle, tmp_path / "c", "--learn"), stream, "a", readings)
    both.assert_within(0.001 * values.std())
    assert both.c.max() == 4.8


@pytest.mark.parametrize(("minutes", "options"), [(15, {"agg": "sum"}), (60, {"absent": "zero"})])
def test_sums_in_local_time_pass_the_repeated_hour_and_a_replay_of_it(minutes, options, tmp_path):
    times = pd.date_range("2024-10-01", "2024-10-27 01:45", freq=f"{minutes}min", tz="UTC").tz_convert("Europe/Berlin")
    frame = pd.DataFrame({"unique_id": "a", "ds": times, "y": np.random.default_rng(0).uniform(1, 9, len(times))})
    bundle = fit(frame[:-100], tmp_path / "bundle", freq="1h", lags=12, deep="none", **options)
    firmware, stream = Firmware(bundle, tmp_path / "c"), sparecast.load(bundle).stream()
    for _, time, value in pd.concat([frame[-300:], frame[-200:]]).values:
        firmware.send(time, value)
        stream.push("a", value, time.tz_localize(None))
    firmware.history(history := np.empty(12))
    expected = frame["y"].to_numpy()[-12 * 60 // minutes :].reshape(12, -1).sum(axis=1)
    np.testing.assert_allclose([history, stream._in_memory["a"].current.window], [expected] * 2, rtol=1e-6)


def test_an_hourly_future_covariate_when_the_clocks_go_back(tmp_path):
    times = pd.date_range("2024-10-01", periods=700, freq="h", tz="Europe/Berlin")
    price = np.random.default_rng(0).normal(size=700)
    frame = pd.DataFrame({"unique_id": "a", "ds": times, "y": daily_cycle(700) - 2 * price, "price": price})
    bundle = fit(frame[:500], tmp_path / "bundle", future="price", horizon=6, lags=12, covariate_lags=2, deep="none")
    readings = [
        (times[at], frame["y"][at], {"price": {times[ahead].isoformat(): price[ahead] for ahead in range(at, at + 7)}})
        for at in range(550, 690)
    ]
    both = compare(Firmware(bundle, tmp_path / "c"), sparecast.load(bundle).stream(level=90), "a", readings)
    both.assert_within(0.001)


@pytest.mark.parametrize(("in_proportion", "hours"), [(True, range(24)), (False, range(7, 20))], ids=["shares", "shop"])
def test_effects_with_words_holes_and_a_change_of_the_clocks(in_proportion, hours, tmp_path):
    frame, options = shops_with_effects(in_proportion)
    weather = frame[frame["unique_id"] == "shop 2"][["ds", "temperature"]]
    weather = weather if 2 in hours else weather[~weather["ds"].dt.tz_localize(None).duplicated()]
    frame, daily = frame[frame["ds"].dt.hour.isin(hours)].drop(columns="temperature"), options["covariates"]
    options["covariates"] = [daily, weather]
    bundle = fit(frame, tmp_path / "bundle", horizon=4, deep="none", **options)
    rows, events = frame[frame["unique_id"] == "shop 2"], daily.set_index("date")["event"].copy()
    events.iloc[30] = "parade"
    temperatures = weather.set_index("ds")["temperature"].drop(rows["ds"].iloc[[400, 500]])
    readings = []
    for at, (time, value) in enumerate(rows[["ds", "y"]][:-4].itertuples(index=False)):
        date, ahead = pd.Timestamp(time.date()), temperatures[time : rows["ds"].iloc[at + 4]]
        by_day = {day.date(): word for day, word in events[date : date + pd.Timedelta(days=2)].items()}
        by_hour = {moment.isoformat(): degrees for moment, degrees in ahead.items()}
        readings.append((time, np.nan if at % 37 == 0 else value, {"temperature": by_hour, "event": by_day}))
    model = sparecast.load(bundle)
    both = compare(Firmware(bundle, tmp_path / "c", "--learn"), model.stream(level=90, learn=True), "shop 2", readings)
    both.assert_within(0.002 * rows["y"].std())
    assert len(both.c) > 0.9 * len(readings)
    assert model._bundle.effects.is_proportional[0] == in_proportion
    assert {term.name for term in model._bundle.effects.terms.all} >= {"temperature", "event", "holiday"}


def test_a_launch_after_zeros_and_a_stock_out(tmp_path):
    values = 50 + 10 * np.sin(np.arange(600) * 2 * np.pi / 7) + np.random.default_rng(0).normal(0, 3, 600)
    frame = one_series(values, "D")
    bundle = fit(frame[:300], tmp_path / "bundle", horizon=7, deep="none")
    values[300:340], values[450:455] = 0, 0
    readings = zip(frame["ds"][300:], values[300:], strict=True)
    both = compare(Firmware(bundle, tmp_path / "c"), sparecast.load(bundle).stream(level=90), "a", readings)
    both.assert_within(0.01)
    settled = np.isin(both.readings, [*range(47, 140), *range(157, 290)])
    np.testing.assert_allclose(both.c[settled, 0].mean(axis=1), 50, rtol=0.1)


def test_only_a_row_on_a_split_is_excused():
    values, rng = [10.0], np.random.default_rng(0)
    for _ in range(900):  # it climbs, and falls back from above 12
        values.append((9 if values[-1] > 12 else values[-1] + 0.7) + rng.normal(0, 0.3))
    model = fit(one_series(values), lags=12, first="student", max_leaves=8, deep="fcnn", deep_budget=0)
    times, values = HOURS[:12], values[:12]

    def rule(newest):
        return model.explain([*values[:-1], newest], "a", times[-1])["rules"][0]["rule"]

    def is_excused(newest):
        with model.stream() as stream:
            for time, value in zip(times, [*values[:-1], newest], strict=True):
                stream.push("a", value, time)
            return is_on_an_edge(stream, "a")

    low, high = next(pair for pair in pairwise(np.arange(8, 15, 0.5)) if rule(pair[0]) != rule(pair[1]))
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if rule(middle) == rule(low) else (low, middle)
    assert is_excused(low) and not is_excused(low - 1e-3)
