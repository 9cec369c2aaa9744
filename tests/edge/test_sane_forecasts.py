"""The rules that keep forecasts sane hold alike in Python, `forecast`, `backtest`, streams, HTTP and the graph."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparecast
from servers import serving
from sparecast.core.contract import NEUTRAL_CREDIT
from sparecast.core.formulas.quantiles import PROBABILITIES
from sparecast.core.meters import repair_meter
from sparecast.core.sentinels import find_sentinels
from sparecast.edge.sessions import open_session
from support import BIN, cli, export_model, fit, one_series

TIMES = pd.date_range("2024-01-01", periods=24 * 42, freq="h")
HOUR, RNG = TIMES.hour.to_numpy(), np.random.default_rng(0)
DAYLIGHT = np.maximum(np.sin((HOUR - 6) / 12 * np.pi), 0).round(6)
SHOP = 40 + 25 * np.sin(HOUR) + RNG.normal(0, 1, len(TIMES))
SITE = pd.DataFrame(
    {
        "ds": TIMES,
        "air": np.where(RNG.random(len(TIMES)) < 0.02, -999, 10 + 5 * DAYLIGHT + RNG.normal(0, 0.3, len(TIMES))),
        "depth": -999 + np.rint(20 * np.sin(np.arange(len(TIMES)) / 20)),
        "solar": DAYLIGHT * RNG.uniform(500, 4000, 42).repeat(24),
        "battery": np.minimum(np.rint(60 + 70 * DAYLIGHT + RNG.normal(0, 4, len(TIMES))), 100),
        "meter": 5000 + np.cumsum(RNG.uniform(0.5, 1.5, len(TIMES))),
        "shop": np.where((HOUR >= 9) & (HOUR < 17) & (TIMES.day_of_week < 5), SHOP, np.nan),
        "Corner shop": np.where((HOUR >= 7) & (HOUR < 21), SHOP, np.nan),
    }
)


def train(data, path, **options):
    return fit(data, path, **{"deep": "none"} | options)


def forecast_file(bundle, frame, *flags):
    return cli("forecast", bundle, "-", *flags, stdin=frame.to_csv(index=False).encode())


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return train(SITE, tmp_path_factory.mktemp("site") / "b", horizon=12, lags=48)


@pytest.fixture(scope="module")
def everywhere(site, tmp_path_factory):
    """Forecasts from the rows of one column, checks that every way gives the same, and returns Python's answer."""
    model = sparecast.load(site)
    with serving([BIN / "sparecast", "serve", site], tmp_path_factory.mktemp("home")) as client:

        def run(rows, in_files=True):
            (name,), time = rows.columns[1:], rows["ds"].iloc[-1].isoformat()
            history = [None if value != value else value for value in rows[name]]
            answer = model.forecast(history, name, time, level=90)
            ways = [
                client.post("/forecast", json={"history": history, "series": name, "time": time, "level": 90}).json()
            ]
            many = model.forecast_many([history], [name], [time], level=90)
            ways.append({"values": many.values[0], "upper": many.upper[0], "repaired": many.repaired[0]})
            with model.stream(level=90) as stream:
                pushed = [stream.push(name, value, at) for value, at in zip(history, rows["ds"], strict=True)][-1]
                assert stream.explain(name)["values"] == pytest.approx(answer.values)
            ways.append({"values": pushed.values, "upper": pushed.upper, "repaired": pushed.repaired})
            if in_files:
                run.printed = forecast_file(site, rows, "--level", 90)
                table = run.printed.table()
                ways.append(
                    {
                        "values": table["forecast"],
                        "upper": table["hi-90"],
                        "repaired": int("Repaired" in run.printed.err),
                    }
                )
            for way in ways:
                np.testing.assert_allclose([way["values"], way["upper"]], [answer.values, answer.upper], rtol=1e-9)
                assert way.get("repaired", 0) == answer.repaired
            parts = [part["contribution"] for part in model.explain(history, name, time)["contributions"]]
            np.testing.assert_allclose(np.sum(parts, axis=0), answer.values, atol=1e-6)
            return answer

        yield run


def test_filling_a_hole_makes_no_value_negative_and_so_keeps_the_floor(tmp_path):
    values = np.maximum(
        100 * (TIMES.day_of_week < 5) + np.linspace(0, 50, len(TIMES)) + RNG.normal(0, 5, len(TIMES)), 0
    )
    bundle = train(one_series(values), tmp_path / "b", horizon=6, lags=168)
    for engine in ("native", "onnx"):
        answer = sparecast.load(bundle, engine=engine).forecast([3, 1, 2], time="2024-02-09 22:00", level=90)
        assert answer.lower.min() == 0


def recent(name, until="2024-02-09 16:00", **changes):
    """The rows up to a Friday afternoon. `changes` map a lag, as in lag_1, to its new value."""
    rows = SITE.loc[SITE["ds"] <= until, ["ds", name]].tail(300).reset_index(drop=True)
    for lag, value in changes.items():
        rows.loc[len(rows) - int(lag[4:]), name] = value
    return rows


@pytest.mark.slow
def test_a_remembered_mark_is_missing_but_not_for_a_series_that_passes_through_it(everywhere):
    answer = everywhere(recent("air", lag_2=-999))
    assert answer.filled and 8 < answer.values.min() < answer.values.max() < 16
    assert everywhere(recent("depth", lag_2=-999)).filled == 0


def test_hours_that_were_always_0_are_0_with_their_interval(everywhere):
    answer = everywhere(recent("solar", lag_15=np.nan))
    assert answer.values[0] > 100 and not answer.upper[1:].any() and not answer.lower[1:].any()


def test_an_hour_stops_being_0_once_the_window_shows_a_value_in_it(everywhere):
    upper = everywhere(recent("solar", lag_23=150.0)).upper
    assert upper[1] > 0 and not upper[2:].any()


def test_a_ceiling_holds_until_the_window_breaks_it(everywhere):
    assert everywhere(recent("battery", "2024-02-09 08:00")).upper.max() == 100
    assert everywhere(recent("battery", "2024-02-09 08:00", lag_20=103)).upper.max() > 100


@pytest.mark.parametrize("age", [1, 2, 20, 47])
def test_a_meters_reset_and_drop_out_are_repaired(everywhere, age):
    rows = recent("meter")
    clean, dropped = everywhere(rows), everywhere(recent("meter", **{f"lag_{age}": 0.0}))
    shift = rows["meter"].iloc[-age] - 3
    rows.loc[len(rows) - age :, "meter"] -= shift
    reset = everywhere(rows)
    assert (clean.repaired, dropped.repaired, reset.repaired) == (0, 1, 1)
    np.testing.assert_allclose([dropped.values, reset.values + shift], [clean.values] * 2, atol=1)


@pytest.mark.parametrize("sent", [-999, -1, -0.5, 99.9, 999, 9999, 65535])
@pytest.mark.parametrize("times", [1, 3])
def test_a_meter_that_sends_an_error_code_goes_on_from_its_last_reading(everywhere, sent, times):
    failing = everywhere(recent("meter", **{f"lag_{age + 1}": sent for age in range(times)}), in_files=False)
    np.testing.assert_allclose(failing.values, everywhere(recent("meter")).values, atol=2)


@pytest.mark.parametrize(
    ("readings", "repaired"),
    [
        ([10, 11, 12, 0, 0, 0, 16, 17], [10, 11, 12, np.nan, np.nan, np.nan, 16, 17]),
        ([10, 11, 12, 9999, 14, 15], [10, 11, 12, np.nan, 14, 15]),
        ([10, 11, 12, 9999, 9999, 15, 16, 17, 18], [10, 11, 12, np.nan, np.nan, 15, 16, 17, 18]),
        ([10, 11, 12, 13, 14, 15, 9999], [10, 11, 12, 13, 14, 15, np.nan]),
        ([0, 0, 502, 503, 504, 505, 506, 507], [500, 501, 502, 503, 504, 505, 506, 507]),
        ([10, 11, 12, 0, 0, 0], [10, 11, 12, np.nan, np.nan, np.nan]),
        ([910, 911, 912, 700, 701], [697, 698, 699, 700, 701]),
        ([10, 11, 12, 11.9, 13], [10, 11, 12, 11.9, 13]),
        ([9, 1, 9, 1, 9, 1, 9, 1], [9, 1, 9, 1, 9, 1, 9, 1]),
    ],
)
def test_what_counts_as_a_fault_of_a_meter(readings, repaired):
    np.testing.assert_array_equal(repair_meter(np.array(readings, float), 3).values, repaired)


def test_a_lone_spike_and_a_mark_that_training_never_saw_are_left_out(everywhere):
    clean = everywhere(recent("Corner shop"))
    for value, repaired in ((20_000.0, 1), (-9999.0, 0)):
        answer = everywhere(recent("Corner shop", lag_3=value))
        assert answer.repaired == repaired
        np.testing.assert_allclose(answer.values, clean.values, atol=8)


@pytest.mark.parametrize(("old", "new"), [(1000, 15), (20, 60), (100, 0)])
@pytest.mark.parametrize("seen", [True, False])
@pytest.mark.slow
def test_the_forecast_keeps_to_a_new_level(old, new, seen, tmp_path):
    shape = 1 + 0.1 * np.sin(2 * np.pi * np.arange(730) / 7) + np.random.default_rng(0).normal(0, 0.03, 730)
    frame = one_series(np.where(np.arange(730) < 705, old, new) * shape, "D")
    model = sparecast.load(train(frame if seen else frame[:700], tmp_path / "b", horizon=14))
    np.testing.assert_allclose(model.forecast(frame["y"]).values, new, rtol=0.25, atol=1)


def test_a_round_number_is_no_mark():
    assert not find_sentinels(np.array([*SHOP, 1e4, -1e5]))


def test_values_missing_at_the_end_are_forecast_and_not_held_flat(everywhere):
    whole, cut = (
        everywhere(recent("meter")),
        everywhere(recent("meter", **{f"lag_{lag}": np.nan for lag in range(1, 15)}), False),
    )
    np.testing.assert_allclose(cut.values, whole.values, atol=3)


@pytest.mark.parametrize(
    ("name", "hours"), [("shop", [*range(9, 17), *range(9, 13)]), ("Corner shop", [*range(17, 21), *range(7, 15)])]
)
@pytest.mark.parametrize("closed_rows", ["empty", "absent"])
def test_closed_hours_get_no_step(everywhere, name, hours, closed_rows):
    answer = everywhere(recent(name) if closed_rows == "empty" else recent(name).dropna())
    times = pd.to_datetime(everywhere.printed.table()["ds"])
    assert times.dt.hour.tolist() == hours and times[0].day == (12 if name == "shop" else 9)
    assert answer.filled == 0
    np.testing.assert_allclose(answer.values, 40 + 25 * np.sin(hours), atol=2.5)


def test_a_value_at_a_closed_time_is_left_out(site):
    rows = recent("shop", lag_12=500.0).dropna()
    with sparecast.load(site).stream() as stream:
        answers = [stream.push("shop", value, time) for time, value in rows.to_numpy()]
    ran = forecast_file(site, rows)
    assert answers[-9] is None and "Left out 1 value" in ran.err
    np.testing.assert_allclose(answers[-1].values, ran.table()["forecast"])


def test_an_id_with_a_no_break_space_is_the_same_series(everywhere):
    assert not everywhere(recent("Corner shop").rename(columns={"Corner shop": "Corner\xa0shop"}), False).pooled


def test_the_graphs_quantiles_keep_the_bounds_too(site):
    model, session = sparecast.load(site), open_session((site / "model.onnx").read_bytes(), "site")
    names, now = ["solar", "battery"], pd.Timestamp("2024-02-09 08:00")
    history = np.array([recent(name, now)[name][-48:] for name in names])
    inputs = {"history": history, "series": np.array([model.series.index(name) for name in names])}
    inputs |= {"time": np.full((2, 1), now.timestamp()), "credit": np.full((2, 1), NEUTRAL_CREDIT)}
    inputs |= {
        name: np.array(value)
        for name, value in {"budget": 0.1, "burst": 10.0, "force": -1, "with_quantiles": True}.items()
    }
    expected = model.forecast_many(history, names, now, quantiles=PROBABILITIES.round(6)).quantiles
    np.testing.assert_allclose(session.run(["quantiles"], inputs)[0], expected, rtol=1e-6, atol=1e-9)


def test_a_bundle_cut_to_one_series_keeps_its_rules(site, tmp_path):
    for name in ("solar", "Corner shop"):
        assert cli("export", site, "--series", name, "-o", tmp_path / name).status == 0
        whole, cut = (forecast_file(path, recent(name), "--level", 90).table() for path in (site, tmp_path / name))
        assert whole.equals(cut)


def test_state_goes_on_under_a_bundle_with_other_opening_hours(site, tmp_path):
    other = train(SITE[["ds", "Corner shop"]].rename(columns={"Corner shop": "shop"}), tmp_path / "b", lags=3)
    rows = recent("shop").dropna().to_numpy()
    for bundle, part in ((other, rows[:10]), (site, rows[10:])):
        with sparecast.load(bundle).stream(tmp_path / "state") as stream:
            answer = [stream.push("shop", value, time) for time, value in part][-1]
    np.testing.assert_allclose(answer.values, forecast_file(site, recent("shop")).table()["forecast"])


def test_opening_hours_follow_the_local_clock_and_covariates_close_too(tmp_path):
    times = pd.date_range("2024-02-26", "2024-04-16", freq="h", tz="Europe/Berlin")
    times = times[(times.hour >= 9) & (times.hour < 15) & (times.day_of_week < 6)]
    offer = np.random.default_rng(0).integers(2, size=len(times))
    frame = pd.DataFrame({"ds": times, "y": 20.0 + times.hour + 10 * offer, "offer": offer})
    frame.loc[len(frame) - 6 :, "y"] = np.nan
    bundle = train(frame, tmp_path / "b", horizon=2, future="offer")
    table = forecast_file(bundle, frame).table()
    assert table["ds"].tolist() == ["2024-04-15T09:00:00+02:00", "2024-04-15T10:00:00+02:00"]
    np.testing.assert_allclose(table["forecast"], [29, 30] + 10 * offer[-6:-4], atol=1)


@pytest.mark.parametrize("method", ["aalf", "tsms", "mixture"])
@pytest.mark.slow
def test_given_bounds_limit_forecasts_and_intervals(method, tmp_path):
    model = sparecast.load(
        train(one_series(SHOP[:300]), tmp_path / "b", method=method, bounds=(20, 60), lags=8, horizon=2)
    )
    for end in range(200, 224):
        answer = model.forecast(SHOP[:end], time=TIMES[end - 1], level=99, quantiles=[0.001, 0.999])
        ends = np.concatenate([answer.values, answer.lower, answer.upper, answer.quantiles.ravel()])
        assert 20 <= ends.min() <= ends.max() <= 60
        assert model.explain(SHOP[:end], time=TIMES[end - 1])["values"] == answer.values.tolist()


@pytest.mark.parametrize("bounds", ["5", "9,1", "low,high", "0,nan", (1, 2, 3)])
def test_wrong_bounds_are_refused(bounds):
    with pytest.raises(sparecast.SparecastError, match="a low and a higher number"):
        sparecast.train(SITE, bounds=bounds)


def test_each_guess_can_be_turned_off(tmp_path):
    options = {
        "keep": ["marks", "meters", "zeros", "spikes", "shifts"],
        "absent": "missing",
        "bounds": ",inf",
        "lags": 24,
    }
    trained = sparecast.train(SITE, deep="none", progress=False, **options)
    assert not any(word in " ".join(trained.report["notes"]) for word in ("mark", "always 0", "ceiling", "closed"))
    model = sparecast.load(export_model(trained, tmp_path / "b"))
    assert model.forecast(recent("air", lag_1=-999)["air"], "air").filled == 0
    assert model.forecast(recent("meter", lag_3=0)["meter"], "meter").repaired == 0


@pytest.mark.parametrize("absent", ["zero", "previous"])
def test_a_stream_fills_absent_steps_as_a_file_does(absent, tmp_path):
    days = pd.date_range("2023-01-01", periods=400)
    rng = np.random.default_rng(1)
    sent = (rng.random(400) < 0.3) & (
        (np.arange(400) < 300) | (np.arange(400) > 380)
    )  # one gap is longer than a window
    rows = pd.DataFrame({"ds": days, "y": rng.integers(1, 9, 400)})[sent]
    bundle = train(rows, tmp_path / "b", absent=absent, lags=28)
    with sparecast.load(bundle).stream() as stream:
        answer = [stream.push("y", value, time) for time, value in rows.to_numpy()][-1]
    assert answer.filled == 0 and answer.values == pytest.approx(forecast_file(bundle, rows).table()["forecast"])


def test_with_absent_zero_every_series_goes_on_to_the_end_of_the_file():
    content = b"item,date,units\na,2024-01-01,2\na,2024-01-01,3\na,2024-01-03,\nb,2024-01-02,1\nb,2024-01-05,4\n"
    table = pd.read_csv(io.StringIO(cli("inspect", "-", "--tidy", "--absent", "zero", stdin=content).out))
    assert table["y"].fillna(-1).tolist() == [5, 0, -1, 0, 0, 1, 0, 0, 4]


@pytest.mark.parametrize("readings", [{0: -3, 15: -1, 30: 1, 45: 3}, {0: -3, 15: -1, 45: 4}], ids=["all", "one lost"])
@pytest.mark.slow
def test_a_stream_whose_rate_rises_keeps_each_value_in_the_step_that_contains_it(model, frame, readings):
    rows = frame[frame["unique_id"] == "a"].head(20)
    with model.stream() as hourly, model.stream() as finer:
        for time, value in rows[["ds", "y"]].to_numpy():
            expected = hourly.push("a", value, time)
            for minutes, change in readings.items():
                finer.push("a", value + change, time + pd.Timedelta(minutes, "min"))
        assert expected is not None
        lags = [
            [part["value"] for part in (stream.explain("a")["replaced"] or stream.explain("a"))["contributions"][:12]]
            for stream in (hourly, finer)
        ]
    np.testing.assert_allclose(*lags)


@settings(max_examples=15)
@given(
    seed=st.integers(0, 10**6),
    is_meter=st.booleans(),
    faults=st.sets(st.sampled_from(["shift", "spike", "closed", "mark", "reset", "drop-out"])),
    age=st.integers(1, 200),
)
@pytest.mark.slow
def test_forecasts_stay_near_the_recent_values(tmp_path_factory, seed, is_meter, faults, age):
    rng, times = np.random.default_rng(seed), TIMES[: 24 * 28]
    values = rng.uniform(20, 60) + 10 * np.sin(times.hour.to_numpy() / 4) + rng.normal(0, 2, len(times))
    if "shift" in faults:
        values[-rng.integers(30, 400) :] += rng.uniform(20, 200)
    if "spike" in faults and not is_meter:
        values[rng.integers(len(values))] *= 50
    use = values
    values = 1e5 + np.cumsum(use) if is_meter else values
    if "closed" in faults:
        is_open = (times.hour >= 8) & (times.hour < 20)
        times, values = times[is_open], 1e5 + np.cumsum(use[is_open]) if is_meter else values[is_open]
    if is_meter and "reset" in faults:
        values[-age:] -= values[-age] - 5
    truth = values.copy()
    if is_meter and "drop-out" in faults:
        values[-rng.integers(1, 30)] = 0
    if "mark" in faults:
        values[-rng.integers(2, 30)] = -9999
    bundle = train(
        pd.DataFrame({"ds": times, "y": values}), tmp_path_factory.mktemp("sane") / "b", horizon=6, refit=bool(seed % 2)
    )
    forecast = sparecast.load(bundle).forecast(values, time=times[-1]).values
    if is_meter:
        assert truth[-1] - 2 * use.max() <= forecast.min() <= forecast.max() <= truth[-1] + 2 * 6 * use.max()
    else:
        low, high = truth[-96:].min(), truth[-96:].max()
        assert low - (high - low) / 2 <= forecast.min() <= forecast.max() <= high + (high - low) / 2


def test_one_series_that_only_rises_does_not_make_meters_of_other_short_series(tmp_path):
    rng = np.random.default_rng(0)
    sales = {f"shop {number}": rng.uniform(100, 500, 40) for number in range(5)}
    frame = pd.concat(one_series(values, "MS", name) for name, values in (sales | {"index": np.arange(40.0)}).items())
    model = sparecast.load(fit(frame, tmp_path / "b", horizon=12, deep="none"))
    for name, values in (sales | {"stranger": sales["shop 0"]}).items():
        forecast = model.forecast([*values, 500, 100, 300], name, "2027-07-01")
        assert not forecast.repaired and 150 < forecast.values.mean() < 450
