"""Reads the CSV that `inspect --tidy` prints, for devices that have only the base install."""

import csv
import io
from datetime import datetime

import numpy as np

from sparecast.clock.zones import EPOCH, MICROSECOND
from sparecast.contract import LARGEST_VALUE
from sparecast.data.observations import Observations, Stamps, Track
from sparecast.data.source import Source
from sparecast.data.spreadsheet_text import unescape
from sparecast.errors import MissingExtraError
from sparecast.gaps import sentinels

COLUMNS = ["unique_id", "ds", "y"]


def read_tidy(source: Source, na: tuple[str, ...]) -> Observations:
    reader = csv.reader(io.TextIOWrapper(io.BytesIO(source.content), encoding="utf-8-sig", newline=""), strict=True)
    rows: dict[str, list[int]] = {}
    lines: list[int] = []
    times, offsets, values = [], [], []
    kinds = set()
    try:
        if [name.strip().lower() for name in next(reader)] != COLUMNS:
            raise ValueError
        for series, time, value in filter(None, reader):
            rows.setdefault(unescape(series.strip()), []).append(len(lines))
            lines.append(reader.line_num)
            values.append(np.nan if not value.strip() or value in na else float(value))
            if time.removeprefix("-").isdecimal() and len(time) < 8:  # longer numbers may be dates or epoch times
                kinds.add("step")
                times.append(int(time))
            else:
                moment = datetime.fromisoformat(time if "-" in time else "")
                kinds.add("naive" if (offset := moment.utcoffset()) is None else "aware")
                times.append((moment.replace(tzinfo=None) - EPOCH) // MICROSECOND)
                offsets.append(offset // MICROSECOND if offset else 0)
            if len(kinds) > 1 or abs(values[-1]) > LARGEST_VALUE or not series.strip():
                raise ValueError
    except (ValueError, csv.Error):
        raise MissingExtraError(
            f"{source.name}, line {max(reader.line_num, 1)}: the base install reads only CSV with the columns "
            "unique_id,ds,y, ISO times and plain numbers, as `sparecast inspect --tidy` prints it. For other files, "
            'install sparecast[train] from the Sparecast checkout or wheel, for example: pip install ".[train]"'
        ) from None
    numbers = np.array(values)
    numbers[np.isin(numbers, sentinels(na))] = np.nan
    stamps = Stamps(
        np.array(times, dtype=np.int64), kinds == {"step"}, np.array(offsets) if kinds == {"aware"} else None
    )
    tracks = [Track(series, np.array(own), numbers[own]) for series, own in rows.items()]
    return Observations(source.name, stamps, tracks, lambda row: f"{source.name}, line {lines[row]}")
