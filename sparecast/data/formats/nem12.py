"""NEM12, the Australian format for interval meter data, to a table.

A record 200 names a meter's channel, each 300 after it holds one day, and a 400 gives the quality of part of that day.
"""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sparecast.core.arrays import Floats
from sparecast.core.errors import DataError, listed, quoted
from sparecast.data.formats.expansion import check_labels
from sparecast.data.formats.table import Table, texts

# The record 100 is often cut off, so a 200 with a unit and a length, and then a 300 with a date, will do.
_NEXT = rb'[" ]{0,9}[,;\t][" ]{0,9}'
_CHANNEL = rb"200%b[^\r\n]{0,300}[A-Za-z]%b\d{1,4}\b[^\r\n]{0,2000}+|200,\w{10,11},[^\r\n]{0,2000}+" % (_NEXT, _NEXT)
IS_NEM12 = re.compile(
    rb'[\s,;"]*+(?:100%b(?i:NEM12)|(?:[^\r\n]{0,2000}+[\r\n][\s,;"]*+){0,3}(?:%b)[\r\n][\s,;"]*+300%b\d{8}%b)'
    % (_NEXT, _CHANNEL, _NEXT, _NEXT)
)
_DELIMITER = re.compile(r'\b[123]00[" ]{0,9}([,;\t])')
_MARKET_ZONE, _MARKET_OFFSET = "+10:00", np.timedelta64(10, "h")  # in every state, and with no daylight saving
_MINUTES_A_DAY = 1440
_NULL = "N"  # the quality of an interval that has no reading
_PREFIXES = {"K": 1.0, "M": 1e3}
_LARGEST_VALUE = 1e300  # so that a day's sum is finite in any unit


@dataclass
class _Day:
    line: int
    values: Floats
    is_energy: bool


@dataclass
class _Channel:
    """What a record 200 says of the days after it. `to_kilo` is None if the unit is not one of energy."""

    days: dict[np.datetime64, _Day]
    intervals: int
    to_kilo: float | None


def read_nem12(content: bytes, name: str) -> Table:
    """A series for each meter and channel, timed by the start of each interval. Energy is in kWh or kvarh."""
    channels: dict[str, dict[np.datetime64, _Day]] = {}
    channel, day = None, None
    for line, record in _records(content.decode()):
        try:
            if record[0] == "200":
                days = channels.setdefault(f"{record[1]}/{record[4]}", {})
                channel, day = _Channel(days, _intervals(int(record[8])), _to_kilo(record[7])), None
            elif record[0] == "300":
                day = _add_day(channel, record, line)
            elif record[0] == "400" and day and record[3].startswith(_NULL):
                _blank(day, int(record[1]), int(record[2]))
        except (IndexError, ValueError):
            raise DataError(
                f"{name}, line {line}: the NEM12 record {quoted(','.join(record), 40)} is damaged, or does not have "
                "its channel's number of intervals. Get the file again."
            ) from None
    return _table({channel: days for channel, days in channels.items() if days}, name)


def _records(text: str) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and fields. A spreadsheet may have added quotes, and changed the delimiter."""
    delimiter = found[1] if (found := _DELIMITER.search(text)) else ","
    for number, line in enumerate(text.splitlines(), 1):
        fields = line.replace('"', "").split(delimiter)
        if '"' in line:
            with suppress(csv.Error):
                unquoted = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
                fields = unquoted if any(unquoted[1:]) else fields  # or else the whole line was in quotes
        yield number, [field.strip() for field in fields]


def _add_day(channel: _Channel | None, record: list[str], line: int) -> _Day:
    if channel is None or not re.fullmatch(r"\d{8}", date := record[1]):
        raise ValueError
    end = 2 + channel.intervals
    quality = record[end] if len(record) > end else ""
    values = np.array([cell.replace(",", ".") or "nan" for cell in record[2:end]], dtype=np.float64)
    if len(record) < end or quality[:1].isdigit() or (np.abs(values) > _LARGEST_VALUE).any():
        raise ValueError
    day = _Day(line, values * (channel.to_kilo or 1), bool(channel.to_kilo))
    if quality.startswith(_NULL):
        _blank(day, 1, channel.intervals)
    # A day that comes again is a correction.
    channel.days[np.datetime64(f"{date[:4]}-{date[4:6]}-{date[6:]}", "m")] = day
    return day


def _blank(day: _Day, first: int, last: int) -> None:
    """Intervals are numbered from 1."""
    if not 1 <= first <= last:
        raise ValueError
    day.values[first - 1 : last] = np.nan


def _intervals(minutes: int) -> int:
    if minutes <= 0 or _MINUTES_A_DAY % minutes:
        raise ValueError
    return _MINUTES_A_DAY // minutes


def _to_kilo(unit: str) -> float | None:
    """None if the unit is not one of energy."""
    prefix, base = re.fullmatch(r"([KM]?)(.*)", unit.upper()).groups()  # type: ignore[union-attr]
    return _PREFIXES.get(prefix, 1e-3) if base in ("WH", "VARH", "VAH") else None


def _table(channels: dict[str, dict[np.datetime64, _Day]], name: str) -> Table:
    """Meters are often changed to shorter intervals. Energy adds up, so all days are summed to the longest."""
    days = [(channel, date, day) for channel, by_date in channels.items() for date, day in by_date.items()]
    if not days:
        raise DataError(f"{name} is a NEM12 file with no days of data, which are records 300. Check the export.")
    counts = sorted({len(day.values) for _, _, day in days})
    count = int(np.gcd.reduce(counts))
    minutes, notes = _MINUTES_A_DAY // count, []
    if len(counts) > 1:
        lengths = listed(_MINUTES_A_DAY // each for each in counts)
        notes.append(f"The rate changes: intervals last {lengths} minutes, and were combined to {minutes} minutes.")
    check_labels(name, len(days) * count, sum(len(channel) for channel, _, _ in days) * count)
    times = np.array([date for _, date, _ in days])[:, None] - _MARKET_OFFSET + minutes * np.arange(count)
    arrays = [
        texts([channel for channel, _, _ in days]).take(np.arange(len(days)).repeat(count)),
        pa.array(times.ravel().astype("M8[us]"), pa.timestamp("us", _MARKET_ZONE)),
        pa.array(
            np.concatenate(
                [(np.sum if day.is_energy else np.mean)(day.values.reshape(count, -1), axis=1) for _, _, day in days]
            )
        ),
    ]
    names = ["unique_id", "ds", "y"]
    return Table.of(name, names, arrays, lambda row: f"{name}, line {days[row // count][2].line}", notes=notes)
