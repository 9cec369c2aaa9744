"""NEM12, the Australian format for interval meter data, to a table.

A record 200 names a meter's channel, each 300 after it holds one day, and a 400 gives the quality of part of that day.
"""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sparecast.core.arrays import Floats
from sparecast.core.errors import DataError, listed, quoted
from sparecast.data.formats.table import Table, texts

IS_NEM12 = re.compile(rb'\s*(?:"?100"?,"?NEM12|200,\w{10,11},[^\r\n]*[\r\n]+300,\d{8},)')
_MINUTES_A_DAY = 1440
_NULL = "N"  # the quality of an interval that has no reading
_PREFIXES = {"K": 1.0, "M": 1e3}


@dataclass
class _Day:
    line: int
    values: Floats
    is_energy: bool


def read_nem12(content: bytes, name: str) -> Table:
    """A series for each meter and channel, timed by the start of each interval. Energy is in kWh or kvarh."""
    channels: dict[str, dict[np.datetime64, _Day]] = {}
    days: dict[np.datetime64, _Day] | None = None
    day, count, factor = None, 0, None
    for line, text in enumerate(content.decode().splitlines(), 1):
        record = text.replace('"', "").split(",")
        try:
            if record[:1] == ["200"]:
                days = channels.setdefault(f"{record[1]}/{record[4]}", {})
                count, factor = _intervals(int(record[8])), _to_kilo(record[7])
            elif record[:1] == ["300"] and days is not None:
                date = record[1]
                quality = record[2 + count] if len(record) > 2 + count else ""
                values = np.array([cell or "nan" for cell in record[2 : 2 + count]], dtype=np.float64) * (factor or 1)
                if len(values) != count or quality[:1].isdigit() or np.isinf(values).any():
                    raise ValueError
                values[slice(None) if quality.startswith(_NULL) else slice(0)] = np.nan
                # A day that comes again is a correction.
                day = days[np.datetime64(f"{date[:4]}-{date[4:6]}-{date[6:]}", "m")] = _Day(line, values, bool(factor))
            elif record[:1] == ["400"] and day and record[3].startswith(_NULL):
                day.values[int(record[1]) - 1 : int(record[2])] = np.nan
        except (IndexError, ValueError):
            raise DataError(
                f"{name}, line {line}: the NEM12 record {quoted(','.join(record), 40)} is damaged, or does not have "
                "its channel's number of intervals. Get the file again."
            ) from None
    return _table({channel: days for channel, days in channels.items() if days}, name)


def _intervals(minutes: int) -> int:
    if minutes <= 0 or _MINUTES_A_DAY % minutes:
        raise ValueError
    return _MINUTES_A_DAY // minutes


def _to_kilo(unit: str) -> float | None:
    """None if the unit is not one of energy."""
    prefix, base = re.fullmatch(r"([KM]?)(.*)", unit.strip().upper()).groups()  # type: ignore[union-attr]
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
    times = np.array([date for _, date, _ in days])[:, None] + minutes * np.arange(count)
    arrays = [
        texts([channel for channel, _, _ in days]).take(np.arange(len(days)).repeat(count)),
        pa.array(times.ravel().astype("M8[us]")),
        pa.array(
            np.concatenate(
                [(np.sum if day.is_energy else np.mean)(day.values.reshape(count, -1), axis=1) for _, _, day in days]
            )
        ),
    ]
    names = ["unique_id", "ds", "y"]
    return Table.of(name, names, arrays, lambda row: f"{name}, line {days[row // count][2].line}", notes=notes)
