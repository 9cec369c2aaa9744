"""Made-up files in the shapes of real exports that were once misread or refused."""

import numpy as np
import pytest

from sparecast.data.options import ReadOptions
from sparecast.data.read import read
from support import CASES, cli

HOURS, UTC = "2024-06-01T00:00:00 2024-06-02T23:00:00", "2024-06-01T00:00:00+00:00"
FOUR_DAYS = "2024-06-01T00:00:00 2024-06-04T23:00:00"

# file: (step, {series: (known values, their sum)}, the first series' first and last time, words of a note)
READS = {
    "sentinel-999-at-end.csv": ("1 day", {"temp_c": (597, 9285.3)}, "2023-01-01 2024-08-22", "--keep marks"),
    "total-row-with-dates.csv": ("1 day", {"Use": (90, 789.15)}, "2023-01-01 2023-03-31", "--keep totals"),
    "total-row-unlabelled.csv": (
        "1 hour", {"Price": (72, 9.116), "Use": (72, 40.929)}, "2024-01-01T00:00:00 2024-01-03T23:00:00", "line 75"
    ),
    "price-hourly-then-15min.csv": (
        "1 hour", {"eur_mwh": (792, 63415.55)}, "2025-09-01T00:00:00 2025-10-03T23:00:00", "changes at 2025-10-01T00:00"
    ),
    "influx-table-number-as-id.csv": (
        "1 hour",
        {"co/S1": (100, 50.281), "co/S2": (100, 50.217), "temp/S1": (100, 2103.261), "temp/S2": (100, 2105.342)},
        f"{UTC} 2024-06-05T03:00:00+00:00",
        '"table"',
    ),
    "yyyymmdd-column.txt": ("1 day", {"TG": (120, 8393), "RH": (120, 964)}, "2023-11-01 2024-02-28", "STN"),
    "yyyymmdd-no-header.csv": ("1 day", {"column 2": (120, 310541)}, "2023-11-01 2024-02-28", "no header"),
    "day-rows-time-columns.csv": (
        "1 hour", {"value": (504, 163.699)}, "2024-09-01T00:00:00 2024-09-21T23:00:00", "--keep columns"
    ),
    "meter-number-as-series.csv": ("1 hour", {"Use": (48, 41.12)}, HOURS, "EAN"),
    "opening-hours.csv": (
        "1 hour", {"visitors": (520, 18262)}, "2024-01-01T09:00:00 2024-03-29T16:00:00", "Mon-Fri 09:00-16:00"
    ),
    "trend-last-period-empty.csv": (
        "1 step", {"Aland": (57, 108761967), "Beland": (57, 533830005), "Celand": (57, 2105703333)}, "1960 2017", "row"
    ),
    "sales-no-zero-rows.csv zero": ("1 day", {"units": (500, 431)}, "2023-01-01 2024-05-14", "Gave 0 to 352"),
    # The rows sum to 408.1, and ten more steps hold a value that is not 0.
    "on-change-only.csv previous": (
        "15 minutes", {"sensor.gas": (2005, 418.37)}, "2024-01-01T00:00:00+00:00 2024-01-21T21:00:00+00:00", "before"
    ),
    # The Saturday's 50.1 and its Friday's 49.998 become their mean.
    "weekdays-one-saturday.csv": ("1 business day", {"rate": (399, 20045.91)}, "2019-01-01 2020-07-10", "1 value"),
    "ten-day-periods.csv": ("1st/11th/21st", {"ndvi": (216, 108.293)}, "2019-01-01 2024-12-21", ""),
    "grafana-w-and-kw.csv": ("1 hour", {"Power": (96, 86400)}, FOUR_DAYS, "was read in W"),
    "grafana-quoted-negatives.csv": ("1 hour", {"net": (96, 0)}, FOUR_DAYS, ""),
    "flag-column-mixed.csv": ("1 hour", {"Power": (48, 41.12), "Gas": (48, 45.41)}, HOURS, "Peak"),
    "repeated-column-name.csv": (
        "15 minutes", {"Usage": (48, 41.12), "Usage (2)": (192, 41.12)}, "2024-06-01T00:00:00 2024-06-02T23:45:00", ""
    ),
    "nested-records.json": ("1 hour", {"value": (96, 86400)}, FOUR_DAYS, ""),
    "prometheus-range.json": (
        "1 minute", {"a": (120, 242.23), "b": (120, 602.23)}, f"{UTC} 2024-06-01T01:59:00+00:00", ""
    ),
    "nem12.csv": (
        "30 minutes", {"0000000001/E1": (672, 235.188)}, "2024-09-01T00:00:00+10:00 2024-09-14T23:30:00+10:00", ""
    ),
    "green-button.xml": ("1 hour", {"value": (48, 41120)}, f"{UTC} 2024-06-02T23:00:00+00:00", ""),
    "two-blocks.csv": ("1 hour", {"out": (48, 41.12), "in": (48, 45.41)}, HOURS, "2 blocks"),
    "aligned-columns-no-header.txt": (
        "1 month",
        {"column 4": (240, 93675.6), "column 5": (240, 4372), "column 6": (180, 85.12)},
        "2000-01-01 2019-12-01",
        "-9.99",
    ),
    "year-doy-hhmm.csv": ("1 minute", {"GHI": (300, 22425)}, "2024-06-01T00:00:00 2024-06-01T04:59:00", ""),
    "comments-outnumber-rows.csv": (
        "1 hour", {"GHI": (4, 3.8), "DHI": (4, 3.39)}, "2024-06-01T00:00:00 2024-06-01T03:00:00", ""
    ),
}  # fmt: skip

# file: (flags, the first time forecast, the last series' forecasts, how far they may be off, words of a note)
FORECASTS = {
    "sentinel-999-at-end.csv": ("", "2024-08-20", [19], 1.5, "last known value"),
    "price-hourly-then-15min.csv": ("", "2025-10-04T00:00:00", [42], 4, "rate"),
    "yyyymmdd-column.txt": ("", "2024-02-29", [8], 3, ""),
    "yyyymmdd-no-header.csv": ("--decimal .", "2024-02-29", [2600], 600, ""),
    "opening-hours.csv": ("--horizon 8", "2024-04-01T09:00:00", [10, 25, 40, 70, 60, 35, 25, 15], 2, ""),
    "trend-last-period-empty.csv": ("--horizon 2", 2017, [62.2e6, 63.5e6], 1e5, "last known value"),
    "meter-replaced.csv": ("--horizon 3", "2024-01-02", [137, 143, 148], 2, "Repaired"),
    "meter-one-zero-recent.csv": ("", "2024-04-03T08:00:00", [12405.5], 0.2, "Repaired"),
    "level-shift-late.csv": ("", "2024-04-07T12:00:00", [60], 1.5, ""),
    "sales-no-zero-rows.csv": ("--absent zero", "2024-05-15", [0.86], 0.3, ""),
    "on-change-only.csv": ("--absent previous", "2024-01-21T21:15:00+00:00", [0], 0, ""),
    "soc-percent.csv": ("", "2024-06-09T12:00:00", [100], 0, ""),
    "weekdays-one-saturday.csv": ("--freq B", "2020-07-13", [49], 0.3, ""),
    "ten-day-periods.csv": ("--horizon 3", "2025-01-01", [0.5, 0.56, 0.6], 0.02, ""),
}


@pytest.mark.parametrize("case", READS)
def test_a_file_is_read_right(case):
    (file, _, absent), (step, sums, span, note) = case.partition(" "), READS[case]
    dataset = read(CASES / file, ReadOptions(absent=absent or None))
    assert str(dataset.clock.frequency) == step
    assert {
        series.id: (np.isfinite(series.values).sum(), round(np.nansum(series.values), 3)) for series in dataset.series
    } == sums
    assert dataset.clock.format(dataset.series[0].ticks()[[0, -1]]) == span.split()
    assert note in " ".join(dataset.notes)


def forecast(tmp_path, file, flags="", later=None):
    assert cli("train", CASES / file, "-o", tmp_path / "b", "--deep", "none", *flags.split()).status == 0
    return cli("forecast", tmp_path / "b", CASES / (later or file), "--level", 90)


@pytest.mark.parametrize("file", FORECASTS)
@pytest.mark.slow
def test_a_file_is_forecast_right(file, tmp_path):
    flags, first_time, values, tolerance, note = FORECASTS[file]
    ran = forecast(tmp_path, file, flags)
    rows = ran.table().tail(len(values))
    assert rows["ds"].iloc[0] == first_time and note in ran.err
    np.testing.assert_allclose(rows["forecast"], values, rtol=0, atol=tolerance)
    assert cli("backtest", tmp_path / "b", CASES / file).status == 0


def test_a_later_export_without_one_series_keeps_the_others_ids(tmp_path):
    ran = forecast(tmp_path, "influx-table-number-as-id.csv", later="influx-table-number-as-id.later.csv")
    rows = ran.table().set_index("unique_id")
    assert set(rows.index) == {"co/S2", "temp/S1", "temp/S2"} and "never saw" not in ran.err
    assert rows.loc["temp/S1", "hi-90"] - rows.loc["temp/S1", "lo-90"] > 0.4


def test_a_solar_panel_gives_nothing_at_night(tmp_path):
    rows = forecast(tmp_path, "solar-night-zero.csv", "--horizon 24").table()[["forecast", "lo-90", "hi-90"]]
    assert not rows.drop(range(7, 20)).any(axis=None) and (rows[7:20] > 0).all(axis=None)


@pytest.mark.parametrize(("file", "rule"), [("sales-no-zero-rows.csv", "zero"), ("on-change-only.csv", "previous")])
def test_a_note_suggests_what_an_absent_row_means(file, rule):
    assert f"pass --absent {rule}." in read(CASES / file).notes[-1]
