"""Made-up files in the shapes of real exports, whose layout was once misread or refused."""

import pandas as pd
import pytest
from known_series import known_values

from sparecast.data.options import ReadOptions
from sparecast.data.read import read
from support import CASES, cli

LONDON = {"timezone": "Europe/London"}
JOBLESS = ({}, "1 year", ["Aland", "Bland", "Cland"], 54, 316.6, "2006 2023")
ITEMS = [f"{item}_{store}" for store in ("north", "south") for item in ("tea", "jam", "oil")]

# file: (options, step, the ids or their number, known values, their sum, how the first and last time start)
READS = {
    "numbered-day-columns.csv": ({}, "1 step", ITEMS, 720, 1749, None),
    "settlement-periods-spring.csv": (
        LONDON, "30 minutes", ["LOAD"], 1054, 948988, "2023-03-12T00:00:00+00:00 2023-04-02T23:30:00+01:00"
    ),
    "settlement-periods-autumn.csv": (
        LONDON, "30 minutes", ["LOAD"], 1058, 951516, "2023-10-15T00:00:00+01:00 2023-11-05T23:30:00+00:00"
    ),
    "year-rows-month-columns.csv": ({}, "1 month", 1, 480, 224.13, "1984-01 2023-12"),
    "years-then-months.csv": ({}, "1 month", 1, 171, 20041.2, "2010-01 2024-03"),
    "starred-estimates.txt": ({}, "1 month", ["tmax", "rain"], 436, 3055.4 + 11711.4, "2005-01 2023-02"),
    "flag-letters-after-values.tsv": ({}, "1 year", 4, 76, 1326647, "2004 2023"),
    "workbook-notes-sheet.xlsx": JOBLESS,
    "legend-under-table.xlsx": ({"sheet": "Sheet 1"}, *JOBLESS[1:]),
    "json-one-series-empty.json": ({}, "1 day", ["site1:2", "site2:2"], 120, 18772 + 9370, "2024-01-01 2024-02-29"),
    "zone-name-then-offset.json": (
        {}, "1 hour", 1, 168, 77874, "2023-10-26T00:00:00+02:00 2023-11-01T22:00:00+01:00"
    ),
    "nem12-meter-name-removed.csv": (
        {}, "30 minutes", 1, 576, 262.668, "2024-03-01T00:00:00+10:00 2024-03-12T23:30:00+10:00"
    ),
}  # fmt: skip

# (file, id, known values, their sum)
SERIES = [
    ("numbered-day-columns.csv", "tea_north", 120, 79),
    ("list-in-a-cell.csv", "field1", 200, 201337),
    ("starred-estimates.txt", "tmax", 218, 3055.4),
    ("starred-estimates.txt", "rain", 218, 11711.4),
    ("analytics-blocks.csv", "Active users", 28, 1438),
    ("analytics-blocks.csv", "New users", 28, 822),
    ("json-one-series-empty.json", "site1:2", 60, 18772),
    ("json-one-series-empty.json", "site2:2", 60, 9370),
]


def read_case(file, **options):
    dataset = read(CASES / file, ReadOptions(**options))
    return dataset, {series.id: known_values(dataset, series) for series in dataset.series}


def forecast_after_training(folder, trained_on, file):
    trained = cli("train", CASES / trained_on, "-o", folder / "bundle", "--deep", "none")
    assert trained.status == 0, trained.err
    return cli("forecast", folder / "bundle", CASES / file)


@pytest.mark.parametrize("file", READS)
def test_a_file_is_read_right(file):
    options, step, ids, count, total, span = READS[file]
    dataset, found = read_case(file, **options)
    assert str(dataset.clock.frequency) in ((step, "1 step") if step == "1 year" else (step,))
    assert len(found) == ids if isinstance(ids, int) else sorted(found) == sorted(ids)
    values = pd.concat(found.values())
    assert (len(values), values.sum()) == (count, pytest.approx(total))
    if span:
        first, last = span.split()
        assert (min(values.index)[: len(first)], max(values.index)[: len(last)]) == (first, last)


@pytest.mark.parametrize(("file", "name", "count", "total"), SERIES)
def test_a_series_has_its_own_values(file, name, count, total):
    values = read_case(file)[1][name]
    assert (len(values), values.sum()) == (count, pytest.approx(total))


@pytest.mark.parametrize("season", ["spring", "autumn"])
def test_settlement_periods_follow_one_another_on_the_day_that_clocks_change(season):
    file = f"settlement-periods-{season}.csv"
    dataset, found = read_case(file, **LONDON)
    assert dataset.series[0].values.tolist() == pd.read_csv(CASES / file)["LOAD"].tolist()
    assert season == "autumn" or found["LOAD"]["2023-03-26T18:00:00+01:00"] == 1119


def test_a_list_in_a_cell_is_not_a_number():
    assert sorted(read_case("list-in-a-cell.csv")[1]) == ["field1", "field2"]


def test_order_lines_are_summed_by_day_with_no_id():
    _, found = read_case("order-lines.csv", time=["Created at"], value=["Total"], freq="1d", agg="sum")
    lines = pd.read_csv(CASES / "order-lines.csv")
    days = lines.groupby(lines["Created at"].str[:10])["Total"].sum()
    assert (days.sum(), days.index[0], days.index[-1]) == (33425, "2024-05-01", "2024-06-09")
    (sums,) = found.values()
    sums = {time[:10]: value for time, value in sums.items()}
    assert days.iloc[1:-1].to_dict().items() <= sums.items() <= days.to_dict().items()  # an end day is partly seen


def test_blocks_of_numbered_days_keep_their_times():
    found = read_case("analytics-blocks.csv")[1]
    for name in ("Active users", "New users"):
        assert (found[name].index[0][:10], found[name].index[-1][:10]) in [("2024-03-01", "2024-03-28"), ("0", "27")]
    assert not any(word in name for name in found for word in ("Search", "Direct", "Sessions"))


def test_names_wrapped_over_two_comments_do_not_split_the_years():
    dataset, found = read_case("names-wrapped-in-comments.txt")
    assert str(dataset.clock.frequency) == "1 month"
    assert {(values.index[0][:7], values.index[-1][:7]) for values in found.values()} == {("1995-04", "2020-03")}
    assert (300, 17234.08) in [(len(values), round(values.sum(), 2)) for values in found.values()]


def test_a_column_beside_tidy_ones_is_not_a_series():
    dataset, found = read_case("y-beside-a-column.csv")
    rows = pd.read_csv(CASES / "y-beside-a-column.csv")
    assert {name: values.tolist() for name, values in found.items()} == rows.groupby("unique_id").y.agg(list).to_dict()
    assert any('"x"' in note for note in dataset.notes)


def test_parts_of_the_date_that_training_left_out_are_not_forecast(tmp_path):
    file = "date-beside-year-month-day.csv"
    table = forecast_after_training(tmp_path, file, file).table()
    assert table[["unique_id", "ds"]].to_numpy().tolist() == [["Rain (mm)", "2024-01-01"], ["Snow (cm)", "2024-01-01"]]


def test_an_id_column_that_was_constant_in_training_still_tells_series_apart(tmp_path):
    ran = forecast_after_training(tmp_path, "one-store.csv", "two-stores.csv")
    if ran.status:
        assert ran.status == 2
        assert '"store"' in ran.err
    else:
        forecasts = ran.table().iloc[:, 2]
        assert len(forecasts) == 4
        assert sorted(forecasts)[2:] == pytest.approx([40, 45], abs=6)
        assert sorted(forecasts)[1] < 28
