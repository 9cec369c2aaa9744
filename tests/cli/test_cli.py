import json
import subprocess

import numpy as np
import pytest

from support import BIN, cli

pytestmark = pytest.mark.slow


def test_train_shows_progress_and_ends_with_the_table(csv_file, tmp_path):
    ran = cli("train", csv_file, "-o", tmp_path / "b", "--deep", "fcnn", "--lags", 6)
    assert ran.status == 0 and "Training fcnn" in ran.err
    for name in ("linear", "deep model (fcnn)", "oracle", "shipped model"):
        assert any(line.startswith(name) and "%" in line for line in ran.out.splitlines())


def test_forecast_prints_what_python_gives(bundle, model, frame, csv_file):
    table = cli("forecast", bundle, csv_file, "--level", 90).table()
    assert list(table) == ["unique_id", "ds", "forecast", "route", "lo-90", "hi-90"]
    rows = table[table["unique_id"] == "b"]
    assert rows["ds"].tolist() == ["2024-02-07T12:00:00", "2024-02-07T13:00:00"]
    one = model.forecast(frame["y"][900:1800], "b", "2024-02-07T11:00", level=90)
    np.testing.assert_allclose(rows[["forecast", "lo-90", "hi-90"]].T, [one.values, one.lower, one.upper])


def test_a_backtest_of_the_test_part_reproduces_the_report(bundle, frame, csv_file):
    table = cli("backtest", bundle, csv_file).table()
    assert list(table) == ["unique_id", "ds", "cutoff", "y", "forecast", "route"]
    scale = frame.groupby("unique_id")["y"].apply(lambda values: values[:720].std(ddof=0))
    loss = ((table["y"] - table["forecast"]) ** 2).groupby([table["unique_id"], table["cutoff"]]).mean()
    reported = json.loads((bundle / "report.json").read_text())["test"]["model"]
    assert (np.sqrt(loss.groupby("unique_id").mean()) / scale).mean() == pytest.approx(reported["rmse"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train nowhere.csv -o {out}", "Cannot read nowhere.csv"),
        ("train {data} -o {data}", "is a file"),
        ("train {data} -o {out} --horizon x", "--horizon"),
        ("forecast nowhere {data}", "no bundle at nowhere"),
        ("forecast {bundle} {data} --level 0.9", "level is a percentage"),
        ("forecast {bundle} {data} --route student", "not in this bundle"),
        ("backtest {bundle} {data} --last 2", "--last"),
        ("run nowhere", "no bundle at nowhere"),
    ],
)
def test_bad_input_exits_with_2_and_prints_no_result(bundle, csv_file, tmp_path, arguments, message):
    ran = cli(*arguments.format(bundle=bundle, data=csv_file, out=tmp_path / "out").split())
    assert (ran.status, ran.out) == (2, "") and message in ran.err
    assert not (tmp_path / "out").exists()


def test_a_closed_pipe_is_no_traceback(bundle, csv_file):
    command = [BIN / "sparecast", "backtest", bundle, csv_file, "--last", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"unique_id")
        process.stdout.close()
        assert process.stderr.read() == b""


def test_the_demo_trains_and_forecasts(tmp_path):
    ran = cli("demo", "-o", tmp_path)
    assert ran.status == 0 and "CC BY 4.0" in ran.err
    assert "shipped model" in ran.out and "registered,2012-01-01T00:00:00," in ran.out
    assert "temperature" in ran.out.partition("Now a day ahead")[2] and (tmp_path / "components.png").exists()
    test = json.loads((tmp_path / "bundle/report.json").read_text())["test"]
    assert test["model"]["rmse"] < test["linear"]["rmse"]
