"""Which columns are taken as the time, the id and the values."""

import numpy as np
import pandas as pd
import pytest

from sparecast.data.read import read
from support import cli, fit

DAYS = pd.date_range("2023-12-01", periods=90)
HOURS = pd.date_range("2023-12-30", periods=90, freq="h")
HALVES = pd.date_range("2023-12-30", periods=96, freq="30min")
MONDAYS = pd.date_range("2020-11-02", periods=90, freq="W-MON")
RNG = np.random.default_rng(0)
LATER = DAYS + pd.to_timedelta(RNG.integers(300, 1400, 90), "min")

# name: (the times, the columns beside "v")
ONE_SERIES = {
    "day name": (DAYS, {"date": DAYS, "day_name": DAYS.day_name()}),
    "month name": (DAYS, {"date": DAYS, "month_name": DAYS.month_name()}),
    "holiday name": (DAYS, {"date": DAYS, "holiday_name": np.where(DAYS.day == 25, "Feast", "")}),
    "weather code": (HOURS, {"dt_iso": HOURS, "weather_id": RNG.choice([500, 800, 801], 90)}),
    "time of the update": (DAYS, {"updated_at": LATER, "date": DAYS}),
    "time of the peak": (DAYS, {"date": DAYS, "peak_time": LATER.strftime("%H:%M")}),
    "stamp beside its date": (HOURS, {"date": HOURS.date, "timestamp": HOURS}),
    "hour named time": (HOURS, {"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "time": HOURS.hour}),
    "day of month": (DAYS, {"year": DAYS.year, "month": DAYS.month, "day_of_month": DAYS.day}),
    "day of year": (DAYS, {"year": DAYS.year, "doy": DAYS.day_of_year}),
    "year and week": (MONDAYS, {"year": MONDAYS.strftime("%G"), "week": MONDAYS.strftime("%V")}),
    "year with week": (MONDAYS, {"yearweek": MONDAYS.strftime("%G%V")}),
    "period of the day": (HALVES, {"date": HALVES.date, "period": np.arange(96) % 48 + 1}),
    "hours and minutes": (HALVES, {"date": HALVES.date, "time": HALVES.hour * 100 + HALVES.minute}),
    "packed date": (HOURS, {"MESS_DATUM": HOURS.strftime("%Y%m%d%H")}),
    "epoch": (HOURS, {"event_ts": HOURS.as_unit("s").asi8 + RNG.integers(-9, 9, 90)}),
    "fractional years": (pd.date_range("1949", periods=30, freq="MS"), {"time": (1949 + np.arange(30) / 12).round(3)}),
    "elapsed seconds": (np.arange(90), {"Time (s)": np.arange(90) / 2}),
    "negative steps": (np.arange(-5, 85), {"t": np.arange(-5, 85)}),
}


@pytest.mark.parametrize("case", ONE_SERIES)
def test_the_time_is_found_and_no_other_column_splits_the_series(tmp_path, case):
    times, columns = ONE_SERIES[case]
    frame = pd.DataFrame(columns | {"v": np.arange(len(times)) + 0.5})
    frame.to_csv(tmp_path / "data.csv", index=False)
    for data in (tmp_path / "data.csv", frame):
        (series,) = read(data).series
        np.testing.assert_array_equal(series.values, frame["v"])
        np.testing.assert_array_equal(series.ticks(), times.as_unit("us").asi8 if hasattr(times, "asi8") else times)


def test_measurements_with_the_names_of_time_parts_stay_series():
    frame = pd.DataFrame({"date": DAYS, "H": RNG.integers(0, 24, 90), "HR": RNG.integers(50, 120, 90), "min": 3})
    assert [series.id for series in read(frame).series] == ["H", "HR", "min"]


def test_a_numeric_id_is_found_wherever_it_stands():
    frame = pd.DataFrame(
        {"date": DAYS.repeat(2), **dict.fromkeys("abc", RNG.integers(0, 99, 180)), "store": [1, 2] * 90}
    )
    assert [series.id for series in read(frame).series] == [f"{store}/{name}" for store in (1, 2) for name in "abc"]


@pytest.mark.parametrize(
    "top",
    [
        "Date,Temp,Hum\n(UTC),degC,pct",
        "Recorded,Temp,Hum\nyyyy-mm-dd,°C,%",
        "TIMESTAMP,Temp,Hum\nTS,Deg C,%",
        "Price,Temp,Hum\nTicker,A,A\nDate,,",
    ],
)
def test_a_row_of_units_is_not_the_header(tidy, top):
    assert {name for name, *_ in tidy(f"{top}\n2024-01-01,1,2\n2024-01-02,3,4\n")} == {"Temp", "Hum"}


def test_a_sideways_table_may_have_a_total_or_run_in_steps_of_years(tidy):
    assert tidy("sku,2024-01,2024-02,2024-03,Total\nA,1,2,3,6\nB,4,5,6,15\n")[2] == ("A", "2024-03-01", 3)
    assert tidy("Country,1960,1965,1970,1975,1980\nPeru,1,2,3,4,5\nChad,6,7,8,9,9\n")[1] == ("Chad", 1965, 7)


def test_two_tables_side_by_side_and_days_with_no_year_are_refused(refusal):
    assert "side by side" in refusal("date,a,date.1,b\n2024-01-01,1,2024-02-01,2\n2024-01-02,1,2024-02-02,2\n")
    assert "no year" in refusal("date,a\n" + "".join(f"{day:%b %d},1\n" for day in DAYS))


def test_a_bundle_remembers_the_columns_that_it_worked_out(tmp_path):
    rows = [(day, store, item, 10.0 * store + item) for day in DAYS for store in (1, 2) for item in (1, 2, 3)]
    frame = pd.DataFrame(rows, columns=["date", "store", "item", "sales"])
    path = fit(frame, tmp_path / "b", deep="none")
    table = cli("forecast", path, "-", stdin=frame[frame["store"] == 2].to_csv(index=False).encode()).table()
    assert dict(zip(table["unique_id"], table["forecast"], strict=True)) == pytest.approx(
        {"2/1": 21, "2/2": 22, "2/3": 23}
    )


def test_a_remembered_decimal_comma_does_not_rescale_a_file_with_points(tmp_path):
    frame = pd.DataFrame({"date": DAYS, "v": 2.319})
    frame.to_csv(tmp_path / "de.csv", sep=";", decimal=",", index=False)
    path = fit(tmp_path / "de.csv", tmp_path / "b")
    assert cli("forecast", path, "-", stdin=frame.to_csv(index=False).encode()).table()["forecast"][0] == pytest.approx(
        2.319
    )
