"""Real files, against counts and sums taken from their text with the standard library alone."""

import csv
import math
from collections import defaultdict

import numpy as np
import pytest

from sparecast.data.read import read
from support import cli, real_data

pytestmark = pytest.mark.slow

# file: (frequency, lines above the data, the id's column or None, the first column of values)
FILES = {
    "exports/AirPassengers.csv": ("1 month", 1, None, 1),
    "exports/COMED_hourly.csv": ("1 hour", 1, None, 1),
    "exports/entsoe_load_2021.csv": ("1 hour", 1, None, 1),
    "exports/example_wp_log_R_outliers2.csv": ("1 day", 1, None, 1),
    "exports/grafana_pv_meter.csv": ("1 hour", 1, None, 1),
    "exports/home_assistant_history.csv": ("1 hour", 1, 0, 1),
    "exports/influxdb_chronograf.csv": ("1 hour", 1, None, 1),
    "exports/open_meteo_munich.csv": ("1 hour", 4, None, 1),
    "exports/smard_generation_forecast_2023_2024_hourly.csv": ("1 hour", 1, None, 2),
    "exports/taylor.csv": ("1 step", 1, None, 0),
    "exports/weather_lohja.csv": ("1 hour", 1, None, 5),
    "sensors/air_quality_valencia.csv": ("1 hour", 1, None, 1),
    "sensors/ec2_cpu_utilization_825cc2.csv": ("5 minutes", 1, None, 1),
    "sensors/machine_temperature_system_failure.csv": ("5 minutes", 1, None, 1),
    "sensors/melbourne_pedestrians.csv": ("1 hour", 1, 0, 2),
    "sensors/nyc_taxi.csv": ("30 minutes", 1, None, 1),
    "sensors/solar_5min.csv": ("5 minutes", 1, None, 1),
    "sensors/speed_t4013.csv": ("5 minutes", 1, None, 1),
}
LARGEST = ("air_quality", "COMED", "melbourne", "smard")  # choosing their lags would take a minute
UNEVEN = ("home_assistant", "speed")  # their rows do not map to steps one for one


def numbers_in(file):
    """{series: [(the cells before the values, value)]}"""
    _, above, id_column, first = FILES[file]
    german = "smard" in file
    rows = list(csv.reader(real_data(file).read_text("utf-8-sig").splitlines(), delimiter=";" if german else ","))
    by_series = defaultdict(list)
    for line, row in enumerate(rows[above:]):
        for at in range(first, len(row) if id_column is None else first + 1):
            if row[at] not in ("", "-", "unavailable", "unknown"):
                name = rows[above - 1][at] if id_column is None else row[id_column]
                stamp = tuple(row[: 1 if german else first]) or line
                by_series[name].append(
                    (stamp, float(row[at].replace(".", "").replace(",", ".") if german else row[at]))
                )
    return by_series


@pytest.mark.parametrize("file", FILES)
def test_no_value_is_lost_or_changed(file):
    expected = numbers_in(file)
    summed = cli("inspect", real_data(file), "--tidy", "--agg", "sum").table().groupby("unique_id")["y"]
    assert summed.sum().to_dict() == pytest.approx(
        {name: math.fsum(value for _, value in rows) for name, rows in expected.items()}
    )
    if not any(name in file for name in UNEVEN):
        assert summed.count().to_dict() == {name: len(dict(rows)) for name, rows in expected.items()}
    assert f"Frequency:     {FILES[file][0]}\n" in cli("inspect", real_data(file)).out


@pytest.mark.parametrize("file", FILES)
def test_each_file_trains_and_forecasts(file, tmp_path):
    """With no network, to keep the suite quick. benchmarks/real_files.py runs them with no flags."""
    lags = 48 if any(name in file for name in LARGEST) else "auto"
    assert cli("train", real_data(file), "-o", tmp_path / "b", "--deep", "none", "--lags", lags).status == 0
    forecasts = cli("forecast", tmp_path / "b", real_data(file)).table().set_index("unique_id")["forecast"]
    for name, rows in numbers_in(file).items():
        values = [value for _, value in rows]
        assert min(values) - 0.1 * np.ptp(values) <= forecasts[name] <= max(values) + 0.1 * np.ptp(values)


def test_every_monash_file_is_read_whole():
    files = sorted(real_data("monash").glob("*.tsf"))
    assert len(files) >= 22
    for file in files:
        lines = file.read_text("cp1252").split("@data")[1].strip().splitlines()
        values = [[float(cell) for cell in line.split(":")[-1].split(",") if cell != "?"] for line in lines]
        assert [series.values[~np.isnan(series.values)].tolist() for series in read(file).series] == values, file


@pytest.mark.parametrize(
    ("pattern", "count", "network"),
    [("car_parts*with_missing*", 2674, "none"), ("m1_quarterly*", 203, "fcnn"), ("cif*", 72, "fcnn")],
)
def test_short_monash_sets_train_and_forecast(pattern, count, network, tmp_path):
    file = real_data(f"monash/{pattern}")
    assert cli("train", file, "-o", tmp_path / "b", "--deep", network).status == 0
    table = cli("forecast", tmp_path / "b", file, "--level", 80).table()
    assert len(table) == count and np.isfinite(table[["forecast", "lo-80", "hi-80"]]).all(axis=None)
