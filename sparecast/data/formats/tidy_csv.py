"""Reads the CSV that `inspect --tidy` prints, for devices that have only the base install.

Covariates are further columns. A file of covariates alone has no y, and needs no unique_id.
"""

import csv
import io
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from sparecast.core.clock.zones import EPOCH, MICROSECOND
from sparecast.core.contract import LARGEST_VALUE
from sparecast.core.covariates import FLAGS
from sparecast.core.errors import MissingExtraError
from sparecast.core.ids import plain_id
from sparecast.core.sentinels import numbers_among
from sparecast.data.formats.source import Source
from sparecast.data.formats.spreadsheet_text import unescape
from sparecast.data.observations import CovariateRequest, Observations, ObservedSeries, Stamps
from sparecast.data.words import read_static, read_words

COLUMNS = ["unique_id", "ds", "y"]


def read_tidy(source: Source, na: Sequence[str], request: CovariateRequest) -> Observations:
    reader = csv.reader(io.TextIOWrapper(io.BytesIO(source.content), encoding="utf-8-sig", newline=""), strict=True)
    rows: dict[str, list[int]] = {}
    lines: list[int] = []
    times, offsets, values = [], [], []
    kinds = set()
    try:
        header = [name.strip().lower() for name in next(reader)]
        shared = request.alone and header[0] == "ds"
        if header[: len(needed := COLUMNS[shared : 3 - request.alone])] != needed:
            raise ValueError
        names = [name for name in request.names if name.lower() in header[len(needed) :]]
        with_words = [name for name in names if name in (request.with_words or ())]
        names = [name for name in names if name not in with_words]
        static = [name for name in request.static if name.lower() in header]
        texts: dict[str, list[str]] = {name: [] for name in (*with_words, *static)}
        value_columns = [*([] if request.alone else [2]), *(header.index(name.lower(), len(needed)) for name in names)]
        for cells in filter(None, reader):
            series, time = ("", cells[0]) if shared else cells[:2]
            rows.setdefault(plain_id(unescape(series.strip())), []).append(len(lines))
            lines.append(reader.line_num)
            row_values = [
                np.nan if not cells[at].strip() or cells[at] in na else _number(cells[at], at > 2 or request.alone)
                for at in value_columns
            ]
            values += row_values
            for name, column_texts in texts.items():
                column_texts.append(cells[header.index(name.lower())])
            if time.removeprefix("-").isdecimal() and len(time) < 8:  # longer numbers may be dates or epoch times
                kinds.add("step")
                times.append(int(time))
            else:
                moment = datetime.fromisoformat(time if "-" in time else "")
                kinds.add("naive" if (offset := moment.utcoffset()) is None else "aware")
                times.append((moment.replace(tzinfo=None) - EPOCH) // MICROSECOND)
                offsets.append(offset // MICROSECOND if offset else 0)
            huge = any(abs(value) > LARGEST_VALUE for value in row_values)
            if len(kinds) > 1 or huge or len(cells) != len(header) or not (shared or series.strip()):
                raise ValueError
    except (ValueError, IndexError, csv.Error):
        layout = "[unique_id,]ds and the covariates" if request.alone else "unique_id,ds,y"
        raise MissingExtraError(
            f"{source.name}, line {max(reader.line_num, 1)}: the base install reads only CSV with the columns "
            f"{layout}, ISO times and plain numbers, as `sparecast inspect --tidy` prints it. For other files, "
            'install sparecast[train] from the Sparecast checkout or wheel, for example: pip install ".[train]"'
        ) from None
    numbers = np.array(values).reshape(len(lines), len(value_columns))
    numbers[np.isin(numbers, numbers_among(na))] = np.nan
    stamps = Stamps(
        np.array(times, dtype=np.int64), kinds == {"step"}, np.array(offsets) if kinds == {"aware"} else None
    )
    groups = {series: np.array(series_rows) for series, series_rows in rows.items()}
    coded = {name: np.unique(column_texts, return_inverse=True)[::-1] for name, column_texts in texts.items()}
    worded = {name: read_words(source.name, name, coded[name][0], coded[name][1].tolist(), na) for name in with_words}
    observed = [
        [ObservedSeries(series, series_rows, column[series_rows]) for series, series_rows in groups.items()]
        for column in (*numbers.T, *(word_numbers for word_numbers, _ in worded.values()))
    ]
    return Observations(
        source.name,
        stamps,
        [] if request.alone else observed.pop(0),
        lambda row: f"{source.name}, line {lines[row]}",
        covariates=dict(zip([*names, *worded], observed, strict=True)),
        header=header,
        words={name: words for name, (_, words) in worded.items()},
        static={
            name: read_static(source.name, name, coded[name][0], coded[name][1].tolist(), na, groups) for name in static
        },
    )


def _number(cell: str, is_covariate: bool) -> float:
    return FLAGS[word] if is_covariate and (word := cell.strip().lower()) in FLAGS else float(cell)
