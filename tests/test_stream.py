import numpy as np
import pandas as pd
import pytest

import sparecast
from support import cli

START = pd.Timestamp("2024-02-05")


def at(hour):
    return START + pd.Timedelta(hours=hour)


def test_a_stream_warms_up_and_then_equals_the_pure_call(bundle):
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


@pytest.mark.parametrize(
    ("value", "time"), [("warm", at(12)), (np.inf, at(12)), (1.0, "noon"), (1.0, None), (1.0, at(3))]
)
def test_a_bad_observation_is_refused_and_changes_nothing(model, value, time):
    streams = [model.stream(), model.stream()]
    for stream in streams:
        for hour in range(12):
            stream.push("a", 10.0 + hour % 3, at(hour))
    with pytest.raises(sparecast.SparecastError, match=r"value|time"):
        streams[0].push("a", value, time)
    np.testing.assert_array_equal(*(stream.push("a", 11.0, at(12)).values for stream in streams))
