"""Programs that were written against a release still work. Add to this file, but change nothing in it."""

import json

import numpy as np
import pytest

import sparecast
from released_interface import interface
from servers import serving
from support import BIN, ROOT, cli, hourly_frame


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/fixtures/interface-*.json")), ids=lambda path: path.stem)
def test_every_name_flag_and_parameter_is_still_there(path):
    released, today = json.loads(path.read_text()), interface()
    assert set(released["names"]) - set(today["names"]) == set()
    for name, then in released["calls"].items():
        now = today["calls"][name]
        assert now["positional"][: len(then["positional"])] == then["positional"], name
        assert set(then["keywords"]) <= {*now["positional"], *now["keywords"]}, name
        assert set(now["required"]) <= set(then["required"]), name


def test_a_program_that_uses_the_functions_the_commands_and_the_routes(tmp_path):
    frame, data, bundle = hourly_frame(300), tmp_path / "data.csv", tmp_path / "bundle"
    frame.to_csv(data, index=False)
    trained = sparecast.train(data, horizon=2, lags=24, deep="none", progress=False)
    assert trained.report["test"]["model"]["rmse"] < 1 and trained.export(bundle) == bundle

    model, rows = sparecast.load(bundle, 0.2, None), frame[frame["unique_id"] == "a"]
    history, time = rows["y"].tolist(), rows["ds"].iloc[-1].isoformat()
    one = model.forecast(history, "a", time, 90)
    assert isinstance(model, sparecast.Forecaster) and isinstance(one, sparecast.Forecast)
    assert (model.series, model.lags, model.horizon, one.route, one.pooled) == (list("abc"), 24, 2, "linear", False)
    same = pytest.approx(one.values.tolist())
    assert model.forecast_many([history], ["a"], [time], 90).values[0].tolist() == same
    assert model.explain(history, "a", time)["values"] == same
    with model.stream(tmp_path / "state.db", burst=5, level=90) as stream:
        pushed = [stream.push("a", value, moment) for moment, value in zip(rows["ds"], history, strict=True)]
        assert pushed[22] is None and pushed[-1].values.tolist() == same == stream.explain("a")["values"]
    with pytest.raises(sparecast.SparecastError):
        model.forecast([], "a", time)

    table = cli("forecast", bundle, data, "--level", "90.0").table()
    assert list(table) == ["unique_id", "ds", "forecast", "route", "lo-90", "hi-90"]
    assert table["ds"][0] == "2024-01-13T12:00:00" and np.allclose(table["hi-90"][:2], one.upper)
    assert list(cli("backtest", bundle, data, "--last", 0.05).table()) == "unique_id ds cutoff y forecast route".split()
    assert json.loads(cli("explain", bundle, data, "--series", "a", "--json").out)["values"] == same
    lines = cli("run", bundle, stdin=rows.to_csv(index=False).encode()).out.splitlines()
    assert json.loads(lines[-1])["values"] == same
    assert cli("export", bundle, "--series", "a", "-o", tmp_path / "one").status == 0
    assert sparecast.load(tmp_path / "one").forecast(history, time=time).values.tolist() == same

    body = {"series": "a", "history": history, "time": time}
    observations = [{"series": "a", "time": str(moment), "value": value} for _, moment, value in rows.to_numpy()]
    with serving([BIN / "sparecast", "serve", bundle], tmp_path / "home") as client:
        assert [client.post(path, json=body).json()["values"] for path in ("/forecast", "/explain")] == [same, same]
        many = {"series": ["a"], "histories": [history], "time": time}
        assert client.post("/forecast_many", json=many).json()["values"] == [same]
        assert client.post("/observe", json={"observations": observations}).json()["forecasts"][-1]["values"] == same
        assert client.post("/forecast_arrow", content=b"no table").status_code == 400
        for path in ("/", "/model", "/docs.json", "/metrics", "/livez", "/readyz"):
            assert client.get(path).status_code == 200
