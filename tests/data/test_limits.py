import gzip
import tracemalloc

import pandas as pd
import pytest

from sparecast.data import limits
from support import cli


@pytest.mark.parametrize("stray", ["1970-01-01 00:00:00", "2999-01-01 00:00:00"])
@pytest.mark.parametrize("freq", ["s", "h"])
def test_a_stray_date_is_refused_by_its_line_before_the_grid_is_allocated(refusal, stray, freq):
    times = pd.date_range("2024-01-01", periods=500, freq=freq).astype(str).tolist()
    times[100] = stray
    tracemalloc.start()
    message = refusal("time,y\n" + "".join(f"{time},1\n" for time in times))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert f"line 102: the time {stray.replace(' ', 'T')}" in message and peak < 50e6


def test_a_grid_that_is_nearly_all_gap_is_refused(refusal):
    days = pd.date_range("2020-01-01", periods=1000)
    assert "coarser --freq" in refusal("time,y\n" + "".join(f"{day},1\n" for day in days), "--freq", "1s")


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "larger than the limit of 2,048 MiB" in cli("inspect", tmp_path / "huge.csv").err


def test_a_file_that_unpacks_to_too_much_is_refused(refusal):
    assert "unpacked, is larger than the limit of 256 MiB" in refusal(gzip.compress(b"0" * 2**24) * 100)


def test_too_many_columns_or_series_are_refused(refusal):
    assert "the limit is 50,000" in refusal(("1," * limits.COLUMNS + "1\n") * 3)
    rows = "".join(f"s{number},1,1\n" for number in range(limits.SERIES + 1))
    assert "the limit is 200,000" in refusal("unique_id,ds,y\n" + rows)


def test_an_id_stays_text_in_csv_and_html_and_reads_back(tmp_path):
    ids = ["=SUM(A1)", "@x", "a;=1+1", "<script>alert(1)</script>"]
    frame = pd.DataFrame([(name, step, 1.0) for name in ids for step in range(30)], columns=["unique_id", "ds", "y"])
    frame.to_parquet(tmp_path / "<b>.parquet")
    assert cli("train", tmp_path / "<b>.parquet", "-o", tmp_path / "b").status == 0
    page = (tmp_path / "b/report.html").read_text()
    assert "&lt;script&gt;" in page and "<script>" not in page and "<b>" not in page

    tidy = cli("inspect", tmp_path / "<b>.parquet", "--tidy").out
    ran = cli("forecast", tmp_path / "b", "-", stdin=tidy.encode())
    assert set(ran.table()["unique_id"]) == {"'=SUM(A1)", "'@x", "a;=1+1", ids[-1]}
    assert '"a;=1+1"' in ran.out and "never saw" not in ran.err
