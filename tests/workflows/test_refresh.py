import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import sparecast
from support import BIN, ROOT, cli, hourly_frame, windows


@pytest.fixture
def noisier(tmp_path):
    """The same series, with far more noise after the hours that the shared bundle was trained on."""
    frame = hourly_frame(hours=2400)
    size = frame["unique_id"].map({"a": 1, "b": 40, "c": 2}) * (frame["ds"] >= frame["ds"][810])
    frame["y"] += size * np.random.default_rng(1).normal(0, 1.5, len(frame))
    frame[frame["ds"] < frame["ds"][1800]].to_csv(tmp_path / "recent.csv", index=False)
    return frame, tmp_path / "recent.csv"


def later_figures(path, frame, lags=12):
    histories, ids, times = windows(frame, lags + 1, last=600)
    many = sparecast.load(path).forecast_many(
        histories[:, :-1], ids, [time - pd.Timedelta("1h") for time in times], level=90
    )
    inside = (many.lower[:, 0] <= histories[:, -1]) & (histories[:, -1] <= many.upper[:, 0])
    return inside.mean(), many.routes.count("deep") / len(ids)


def test_refresh_restores_the_budget_and_the_coverage_on_later_data(bundle, noisier, tmp_path):
    frame, data = noisier
    ran = cli("refresh", bundle, data, "-o", tmp_path / "new")
    assert "Recalibrated the gate" in ran.out and "Recalibrated the intervals" in ran.out
    (old_coverage, old_share), (coverage, share) = (later_figures(path, frame) for path in (bundle, tmp_path / "new"))
    assert abs(coverage - 0.9) < 0.03 < abs(old_coverage - 0.9)
    assert abs(share - 0.1) < 0.03 < abs(old_share - 0.1)
    rows = windows(frame, 12)
    for route in ("linear", "deep"):
        np.testing.assert_array_equal(
            *(sparecast.load(path, route=route).forecast_many(*rows).values for path in (bundle, tmp_path / "new"))
        )


def test_one_series_does_not_recalibrate_the_others(bundle, noisier, tmp_path):
    frame, data = noisier
    pd.read_csv(data).query("unique_id == 'b'").to_csv(data, index=False)
    assert "The gate is unchanged" in cli("refresh", bundle, data, "-o", tmp_path / "new").err
    assert later_figures(tmp_path / "new", frame.query("unique_id == 'b'"))[0] > 0.8
    others = windows(frame.query("unique_id != 'b'"), 12)
    np.testing.assert_array_equal(
        *(sparecast.load(path).forecast_many(*others, level=90).upper for path in (bundle, tmp_path / "new"))
    )


def test_a_running_stream_picks_up_a_refresh(bundle, noisier, tmp_path):
    frame, data = noisier
    path, rows = shutil.copytree(bundle, tmp_path / "b"), frame.query("unique_id == 'a'").tail(14)
    with subprocess.Popen(
        [BIN / "sparecast", "run", path, "--level", "90"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as runner:
        for at, (_, time, value) in enumerate(rows.itertuples(index=False)):
            if at == 13:
                assert cli("refresh", path, data).status == 0
            print(json.dumps({"series": "a", "time": time.isoformat(), "value": value}), file=runner.stdin, flush=True)
            answer = json.loads(runner.stdout.readline())
        runner.stdin.close()
    widths = [
        np.ptp([forecast.lower[0], forecast.upper[0]])
        for forecast in (
            sparecast.load(where, route=answer["route"]).forecast(rows["y"], "a", time, 90) for where in (bundle, path)
        )
    ]
    width = answer["upper"][0] - answer["lower"][0]
    assert abs(width - widths[1]) < abs(width - widths[0])


def test_a_bundle_of_the_first_format_can_be_refreshed(tmp_path):
    hourly_frame().to_csv(tmp_path / "data.csv", index=False)
    ran = cli("refresh", ROOT / "tests/fixtures/bundle-1-state-1/bundle", tmp_path / "data.csv", "-o", tmp_path / "new")
    assert "Recalibrated the gate" in ran.out and sparecast.load(tmp_path / "new").series == ["a", "b", "c"]


def test_old_or_foreign_data_change_nothing(bundle, frame, tmp_path):
    path = shutil.copytree(bundle, tmp_path / "b")
    ran = cli("refresh", path, "-", stdin=frame[frame["ds"] < frame["ds"][500]].to_csv(index=False).encode())
    assert (ran.status, ran.out) == (0, "Nothing changed.\n") and "pass --last" in ran.err
    ran = cli("refresh", path, "-", stdin=frame.assign(unique_id="x" + frame["unique_id"]).to_csv(index=False).encode())
    assert ran.status == 2 and "none of the bundle's series" in ran.err
    assert all(file.read_bytes() == (bundle / file.name).read_bytes() for file in path.iterdir())


def test_shap_attributions_add_up_to_the_gates_score_and_the_networks_forecast(
    bundle, model, frame, csv_file, tmp_path
):
    history, time = frame["y"][900:1800], frame["ds"][899]
    explanation = json.loads(
        cli("explain", bundle, csv_file, "--series", "b", "--json", "--plot", tmp_path / "why.png").out
    )
    totals = {
        name: attribution["base"] + np.sum([part["contribution"] for part in attribution["contributions"]], axis=0)
        for name, attribution in explanation["shap"].items()
    }
    assert totals["gate"] == pytest.approx(explanation["score"])
    np.testing.assert_allclose(
        totals["deep"], sparecast.load(bundle, route="deep").forecast(history, "b", time).values, rtol=1e-6
    )
    assert model.explain(history, "b", time, shap=True)["shap"] == explanation["shap"] and "shap" not in model.explain(
        history, "b", time
    )
    assert (tmp_path / "why.png").read_bytes().startswith(b"\x89PNG")
