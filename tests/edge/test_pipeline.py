"""Every way in, on either engine, gives the same forecast from the same awkward series."""

import itertools
import json
from contextlib import ExitStack
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import sparecast
from servers import serving
from support import BIN, cli, fit, needs_kernel, picking_network

ENGINES = ("native", "onnx")
LAGS, HORIZON, LENGTH = 36, 2, 110
FAULTS = ("hole", "run of holes", "trained sentinel", "other sentinel", "spike", "shift", "reset", "short")
_weeks = itertools.count()


def clean(series, times, rng):
    if series == "meter":
        return 5000 + np.cumsum(rng.uniform(0.5, 1.5, len(times)))
    shape = np.sin(2 * np.pi * times.hour.to_numpy() / 24) + 2 * (times.hour == 8) + rng.normal(0, 0.2, len(times))
    return 9000 + 2500 * shape if series == "wide" else 40 + 10 * shape


@pytest.fixture(scope="module", params=["corrector", "long context"])
def bundle(request, tmp_path_factory):
    needs_kernel()
    rng, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=400, freq="h")
    wide = pd.DataFrame({series: clean(series, times, rng) for series in ("load", "wide", "meter")}, times.rename("ds"))
    wide.iloc[[50, 90], 0] = -999
    folder = tmp_path_factory.mktemp("pipeline")
    deep = "fcnn" if request.param == "corrector" else picking_network(folder / "net.onnx", 72, HORIZON)
    frame = wide.reset_index().melt("ds", var_name="unique_id", value_name="y")
    options = {"first": "student", "max_leaves": 4, "deep_budget": 0.4, "refit": False}
    return fit(frame, folder / "bundle", horizon=HORIZON, lags=LAGS, deep=deep, **options)


@pytest.fixture(scope="module")
def clients(bundle, tmp_path_factory):
    with ExitStack() as stack:
        command = [BIN / "sparecast", "serve", bundle]
        yield {
            engine: stack.enter_context(serving(command, tmp_path_factory.mktemp("home"), SPARECAST_ENGINE=engine))
            for engine in ENGINES
        }


@cache
def loaded(bundle, engine, route=None):
    return sparecast.load(bundle, route=route, engine=engine)


def awkward(series, faults, seed):
    """The newest value is sound, since a file is forecast from its last known one."""
    rng = np.random.default_rng(seed)
    times = pd.date_range(pd.Timestamp("2025-01-01") + pd.Timedelta(weeks=2 * next(_weeks)), periods=LENGTH, freq="h")
    values = clean(series, times, rng)
    for fault in sorted(faults, key=FAULTS.index, reverse=True):
        at = LENGTH - int(rng.integers(5, LAGS if rng.random() < 0.8 else 70))
        if fault == "short":
            values[: LENGTH - int(rng.integers(LAGS + 5, 70))] = np.nan
        elif fault == "shift":
            values[-int(rng.integers(25, LAGS)) :] += 30 * values[-1]
        elif fault == "reset":
            values[at:] -= 0.9 * values[at]
        elif fault == "run of holes":
            values[at : at + 4] = np.nan
        else:
            values[at] = {"hole": np.nan, "trained sentinel": -999, "other sentinel": -9999, "spike": 5e6}[fault]
    first = np.isnan(values).argmin()
    return times[first:], values[first:]


def of_forecast(one):
    return {"route": one.route, "values": one.values, "upper": one.upper}


def of_table(rows):
    return {"route": rows["route"].iloc[0], "values": rows["forecast"], "upper": rows.get("hi-90")}


def stateless_ways(bundle, engine, client, series, times, values):
    model, time = loaded(bundle, engine), times[-1].isoformat()
    history = [None if value != value else value for value in values.tolist()]
    frame = pd.DataFrame({"unique_id": series, "ds": times, "y": values})
    yield "array", of_forecast(model.forecast(values, series, time, 90))
    yield "list with quantiles", of_forecast(model.forecast(history, series, time, 90, quantiles=[0.5]))
    yield "explanation", model.explain(values, series, time)
    for quantiles in (None, [0.5]):
        many = model.forecast_many([values[::-1][:50], history], ["wide", series], time, 90, quantiles=quantiles)
        yield f"batch with {quantiles}", {"route": many.routes[1], "values": many.values[1], "upper": many.upper[1]}
    yield "frame", of_table(model.predict(frame, level=90))
    yield (
        "file",
        of_table(cli("forecast", bundle, "-", "--level", 90, stdin=frame.to_csv(index=False).encode()).table()),
    )
    yield (
        "/forecast",
        client.post("/forecast", json={"history": history, "series": series, "time": time, "level": 90}).json(),
    )
    table, sink = pa.table({"history": [history], "series": [series], "time": [time]}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    headers = {"content-type": "application/vnd.apache.arrow.stream"}
    reply = client.post("/forecast_arrow?level=90", content=sink.getvalue().to_pybytes(), headers=headers)
    yield "/forecast_arrow", pa.ipc.open_stream(reply.content).read_all().to_pylist()[0]


def streamed_ways(bundle, engine, client, series, times, values):
    model = loaded(bundle, engine)
    sent = [
        {"series": series, "time": time.isoformat(), "value": None if value != value else value}
        for time, value in zip(times, values.tolist(), strict=True)
    ]
    with model.stream(level=90) as stream:
        yield "stream", of_forecast([stream.push(**observation) for observation in sent][-1])
        yield "stream's explanation", stream.explain(series)
    lines = "".join(json.dumps(observation) + "\n" for observation in sent).encode()
    yield "run", json.loads(cli("run", bundle, "--level", 90, stdin=lines).out.splitlines()[-1])
    yield "/observe", client.post("/observe", json={"observations": sent}).json()["forecasts"][-1]
    later = pd.date_range(times[0], periods=len(times) + HORIZON, freq="h")
    rows = model.backtest(pd.DataFrame({"unique_id": series, "ds": later, "y": [*values, values[-1], values[-1]]}), 0.3)
    yield "backtest", of_table(rows[rows["cutoff"] == times[-1]])


@pytest.mark.slow
@settings(max_examples=30)
@given(
    series=st.sampled_from(["load", "wide", "meter", "stranger", "stranger"]),
    faults=st.sets(st.sampled_from(FAULTS), min_size=1, max_size=3),
    seed=st.integers(0, 10**6),
)
@example(series="stranger", faults={"other sentinel"}, seed=0)
@example(series="wide", faults={"other sentinel"}, seed=0)
@example(series="meter", faults={"other sentinel", "reset"}, seed=0)
def test_every_way_in_and_both_engines_agree(bundle, clients, series, faults, seed):
    """A stream's credit may give it another route, so it is compared with the stateless call on that route."""
    times, values = awkward(series, faults, seed)
    expected = loaded(bundle, "onnx").forecast(values, series, times[-1], 90)
    for engine, ways in itertools.product(ENGINES, (stateless_ways, streamed_ways)):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("SPARECAST_ENGINE", engine)
            answers = dict(ways(bundle, engine, clients[engine], series, times, values))
        for way, answer in answers.items():
            assert ways is streamed_ways or answer["route"] == expected.route, (engine, way)
            on_route = loaded(bundle, "onnx", answer["route"]).forecast(values, series, times[-1])
            tolerance = 1e-5 if answer["route"] == "deep" else 1e-9
            np.testing.assert_allclose(answer["values"], on_route.values, tolerance, err_msg=f"{engine}, {way}")
            if answer.get("upper") is not None and answer["route"] == expected.route:
                np.testing.assert_allclose(answer["upper"], expected.upper, tolerance, err_msg=f"{engine}, {way}")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("series", "fault", "filled", "repaired"),
    [("stranger", -9999, 1, 0), ("stranger", 50_000, 0, 1), ("wide", -9999, 1, 0), ("meter", 65535, 1, 0)],
)
def test_a_fault_is_forecast_as_a_hole_would_be(bundle, engine, series, fault, filled, repaired):
    times = pd.date_range("2025-01-01", periods=LENGTH, freq="h")
    faulty, with_hole = np.tile(clean(series, times, np.random.default_rng(1)), (2, 1))
    faulty[-2], with_hole[-2] = fault, np.nan
    one, other = (loaded(bundle, engine).forecast(values, series, times[-1]) for values in (faulty, with_hole))
    np.testing.assert_allclose(one.values, other.values, 1e-9)
    assert (one.filled, one.repaired) == (filled, repaired)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_sentinel_as_a_meters_newest_value_is_no_reset(bundle, engine):
    model, readings = loaded(bundle, engine, "linear"), 7322 + np.arange(60.0)
    one, other = (model.forecast([*readings, newest], "meter", "2025-01-01") for newest in (-999.9, np.nan))
    assert one.values == pytest.approx(other.values) and one.values == pytest.approx([7383, 7384], abs=2)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_unseen_series_that_has_stepped_to_a_new_level_is_forecast_there(bundle, engine):
    values = clean("load", pd.date_range("2025-01-01", periods=LAGS, freq="h"), np.random.default_rng(1))
    values[8:] += 1000
    one = loaded(bundle, engine).forecast(values, "stranger", "2025-01-02T11:00")
    assert one.repaired == 1 and (np.abs(one.values - 1040) < 15).all()


@settings(max_examples=150)
@given(
    series=st.sampled_from(["load", "wide", "meter", "stranger"]),
    seed=st.integers(0, 10**6),
    count=st.integers(0, 8),
)
def test_the_kernel_and_numpy_make_the_same_repairs_however_bad_the_window(bundle, series, seed, count):
    rng = np.random.default_rng(seed)
    table = np.array([clean(series, pd.date_range("2025", periods=80, freq="h"), rng) for _ in range(20)])
    for values, at in itertools.product(table, rng.integers(80, size=count)):
        until = at + rng.choice([1, 1, 1, 2, 5, 80])
        odd = rng.choice([np.nan, 0, -9, -99, 99.9, -999, 9999, 65535, 1e30, 10**7])
        values[at:until] = values[at:until] * rng.choice([0.01, 50]) if rng.random() < 0.3 else odd
    table[:, -9] = np.where(np.isnan(table[:, -9]) | (table[:, -9] == -999), 1.0, table[:, -9])
    ours, reference = (loaded(bundle, engine, "deep").forecast_many(table, series, "2025-01-01") for engine in ENGINES)
    assert (ours.filled, ours.repaired) == (reference.filled, reference.repaired)
    size = np.abs(np.nan_to_num(table)).max(axis=1, keepdims=True)
    assert (np.abs(ours.values - reference.values) <= 1e-4 * np.abs(reference.values) + 1e-6 * size).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_an_unseen_series_keeps_a_peak_that_comes_every_season(engine, tmp_path):
    needs_kernel()
    months, rng = pd.date_range("2018-01-01", periods=83, freq="MS"), np.random.default_rng(0)
    sales = 100 + 300 * (months.month.to_numpy() == 12) + rng.normal(0, 3, (21, 83))
    shops = pd.DataFrame(sales[:20].T, months.rename("ds")).add_prefix("shop ").reset_index()
    one = loaded(fit(shops, tmp_path / "b", deep="none"), engine).forecast(sales[20, -35:], "new", months[-1])
    assert one.repaired == 0 and one.values == pytest.approx([400], rel=0.05)
